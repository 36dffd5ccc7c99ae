"""The reference pages, written from the docstrings and the commands' parsers."""

import argparse
import contextlib
import inspect
import io
import itertools
import operator
import re
import textwrap
from typing import Any

import griffe

import hhg
from hhg._cli.main import build_parser

LINE_LIMIT = 80
"""The site shows 85 characters of code on a desktop screen, and its copy button covers the last few."""
_KINDS = griffe.DocstringSectionKind

ERRORS = "Errors and warnings"
PYTHON_BY_TASK = {
    "Test one pair": "independence_test ksample_test Result mutual_information",
    "Screen many pairs": "pairwise",
    "Measure how strong relations are": "strength Strength",
    "Test sets of variables": (
        "multivariate_test multivariate_ksample_test MultivariateResult "
        "reference_point_test reference_point_ksample_test ReferencePointResult"
    ),
    "Plot": (
        "plot.dependence plot.groups plot.screen plot.pvalue_grid plot.null_distribution plot.power plot.roc"
    ),
    "Choose a statistic": (
        "IndependenceSpec KSampleSpec MarginSpec PenalisedSpec NeighbourSpec spec_from_dict"
    ),
    "Build and share tables": (
        "build_table build_tables add_tail Repository Request NullTable misses TablePlan"
    ),
    "Answer for any sample size": "build_standard standard_specs BorrowedNull",
    "Work with R": "import_r export_r r_client",
    "Compute statistics alone": "statistics simulate neighbour_distance_pmf",
    "Simulate data and power": (
        "power_study PowerStudy datasets.shape datasets.SHAPES datasets.normal_mixtures "
        "datasets.noisy_function datasets.FUNCTIONS datasets.noise_level datasets.patchwork "
        "datasets.patchwork_weights"
    ),
    "Add your own statistics": "register_statistics CustomSpec Spec Keyword Cost",
    ERRORS: (
        "HHGError InputError TableMismatch TooExpensive TableNotFound StorageError AccessDenied "
        "StoreUnreachable DamagedTable UnsupportedFormat BuildError ClusterError RequestFailed HHGWarning"
    ),
    "Cite the version": "__version__",
}
COMMANDS_BY_TASK = {
    "Analyse a file": "test screen strength",
    "Make tables": "build",
    "Exchange tables with R": "import-r export-r",
    "Manage a repository": "list show verify copy remove clean index",
    "Use the table service": "request status cancel misses serve",
}


def command_parsers() -> dict[str, argparse.ArgumentParser]:
    (commands,) = (action for action in build_parser()._actions if isinstance(action.choices, dict))
    for parser in commands.choices.values():  # A command gets its flags once it is chosen.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit):
            parser.parse_args(["--help"])
    return commands.choices


def commands_page() -> str:
    parts, parsers = ["# Commands", "`hhg COMMAND --help` prints the same."], command_parsers()
    for task, names in COMMANDS_BY_TASK.items():
        parts.append(f"## {task}")
        for name in names.split():
            parts += [f"### hhg {name}", f"{_capitalised(parsers[name].description)}."]
            for group in parsers[name]._action_groups:
                rows = [_flag_row(action) for action in group._group_actions if action.dest != "help"]
                parts += [_table((_capitalised(group.title), "Meaning"), rows)] * bool(rows)
    return "\n\n".join(parts)


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def _flag_row(action: argparse.Action) -> tuple[str, str]:
    value = action.metavar or (
        "{" + ",".join(action.choices) + "}" if action.choices else action.dest.upper()
    )
    typed = " ".join(filter(None, [", ".join(action.option_strings), value if action.nargs != 0 else ""]))
    return f"`{typed}`", _escaped(action.help.replace("%%", "%"))


def python_page() -> str:
    parts = ["# Python", "`help(hhg.NAME)` prints the same. The [glossary](glossary.md) explains the terms."]
    for task, names in PYTHON_BY_TASK.items():
        members = {f"hhg.{name}": operator.attrgetter(name)(hhg) for name in names.split()}
        parts.append(f"## {task}")
        if task == ERRORS:
            parts.append(_table(("Class", "Meaning"), [_error_row(*each) for each in members.items()]))
            continue
        for name, member in members.items():
            parts += _entry(name, member, "###") if callable(member) else _constant(name, member)
    return "\n\n".join(parts)


def _error_row(name: str, error: type) -> tuple[str, str]:
    bases = " and ".join(f"`{base.__name__}`" for base in error.__bases__)
    return f"`{name}`", f"{_escaped(inspect.getdoc(error))} It derives from {bases}."


def _constant(name: str, value: Any) -> list[str]:
    values = [value] if isinstance(value, str) else value
    return [f"### `{name.removeprefix('hhg.')}`", ", ".join(f"`{each!r}`" for each in values)]


def _entry(name: str, member: Any, level: str) -> list[str]:
    parts = [f"{level} `{name.removeprefix('hhg.')}`"]
    if callable(member):
        parts.append(f"```python\n{_call(name, member)}\n```")
    parts += _sections(inspect.getdoc(member) or "")
    for own in _documented_members(member) if inspect.isclass(member) else ():
        parts += _entry(f"{name}.{own}", getattr(member, own), "####")
    return parts


def _documented_members(cls: type) -> list[str]:
    """Its own, and for a table `lookup`, which it has from a private base."""
    members = {"lookup": hhg.NullTable.lookup, **vars(cls)} if cls is hhg.NullTable else vars(cls)
    return [
        name
        for name, value in members.items()
        if isinstance(value, classmethod | property) or inspect.isfunction(value)
        if not name.startswith("_") and (value.__doc__ or "").strip()
    ]


def _call(name: str, member: Any) -> str:
    signature = inspect.signature(member)
    bare = [
        each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"
    ]
    call = f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    return textwrap.fill(
        call, LINE_LIMIT, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )


def folded(line: str, depth: int = 0) -> str:
    """A docstring's line of Python, continued after a comma inside brackets, of which `depth` are open."""
    if len(line) <= LINE_LIMIT or not line.startswith((">>> ", "... ")):
        return line
    depths = list(itertools.accumulate(((mark in "([{") - (mark in ")]}") for mark in line), initial=depth))
    ends = [comma.end() for comma in re.finditer(", ", line[: LINE_LIMIT + 1]) if depths[comma.end()]]
    if not ends:
        return line
    return f"{line[: ends[-1] - 1]}\n{folded('...     ' + line[ends[-1] :], depths[ends[-1]])}"


def _sections(docstring: str) -> list[str]:
    parts = []
    for section in griffe.Docstring(docstring).parse("numpy", warnings=False):
        if section.kind is _KINDS.text:
            parts.append(_escaped(section.value))
        elif section.kind is _KINDS.examples:
            for kind, text in section.value:
                code = "\n".join(map(folded, text.splitlines()))
                parts.append(text if kind is _KINDS.text else f"```pycon\n{code}\n```")
        elif section.kind is _KINDS.admonition and section.title.endswith("?"):  # More parameters.
            (more,) = griffe.Docstring(f"\nParameters\n---\n{section.value.description}").parse(
                "numpy", warnings=False
            )
            parts.append(_items(section.title, more.value))
        elif section.kind is _KINDS.admonition:
            parts += [f"**{section.title}**", _escaped(section.value.description)]
        else:
            parts.append(_items(section.kind.value.capitalize(), section.value))
    return parts


def _items(title: str, items: list[Any]) -> str:
    alike = itertools.groupby(items, lambda each: (each.annotation, each.description))
    return _table(
        (title, "Meaning"), [(_named(list(same)), _escaped(meaning)) for (_, meaning), same in alike]
    )


def _named(items: list[Any]) -> str:
    """Neighbours of one type and one meaning share a row."""
    names = ", ".join(f"`{item.name}`" for item in items if getattr(item, "name", ""))
    return "<br>".join(filter(None, [names, _escaped(str(items[0].annotation or ""))]))


def _escaped(text: str) -> str:
    """Outside backticks, docstrings are plain text."""
    pieces = re.split(r"(``.+?``|`.+?`)", text, flags=re.DOTALL)
    pieces[::2] = [re.sub(r"[*\[]", r"\\\g<0>", piece).replace("<", "&lt;") for piece in pieces[::2]]
    return "".join(pieces)


def _table(header: tuple[str, str], rows: list[tuple[str, str]]) -> str:
    lines = [header, ("---", "---"), *rows]
    return "\n".join(
        "| " + " | ".join(" ".join(cell.split()).replace("|", "&#124;") for cell in row) + " |"
        for row in lines
    )
