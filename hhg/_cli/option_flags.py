"""The flags of an analysis, made from its options' declarations."""

import argparse
from typing import TYPE_CHECKING, Any, TypeVar

from hhg._cli import flags
from hhg._cli.file_flags import add_file_flags
from hhg._cli.spec_flags import add_spec_flags, spec_keywords

if TYPE_CHECKING:
    from hhg._options import Option, TableOptions

Options = TypeVar("Options", bound="TableOptions")
_READERS = {
    "int": flags.count,
    "float": float,
    "seconds": flags.duration,
    "int or numpy.random.Generator": int,
}


def add_analysis_flags(parser: argparse.ArgumentParser, options: type["TableOptions"]) -> None:
    add_option_flags(parser, options)
    add_spec_flags(parser)
    add_file_flags(parser)


def add_option_flags(parser: argparse.ArgumentParser, options: type) -> None:
    from hhg._options import declared
    from hhg._questions import by_question

    with_flags = {name: each for name, each in declared(options).items() if each[1].flag != ""}
    for question, names in by_question(with_flags).items():
        group = parser.add_argument_group(question[0].lower() + question[1:].removesuffix("?"))
        for name in names:
            _add_flag(group, name, *with_flags[name])


def _add_flag(group: Any, name: str, default: Any, option: "Option") -> None:
    from hhg._data.design import ROLES

    flag = option.flag or name
    value: dict[str, Any] = {"type": _READERS.get(option.kind), "choices": option.choices}
    value["metavar"] = None if option.choices else option.metavar or flag.upper()
    if option.kind == "bool":
        value = {"action": argparse.BooleanOptionalAction if default is None else "store_true"}
    elif name in (*ROLES, "only_groups", "reference"):
        value["action"] = "append"
    shown = "" if default in (None, False) else f" Default: {default}."
    group.add_argument(
        flags.flag_of(flag),
        dest=name,
        default=argparse.SUPPRESS if option.variable else default,
        help=(option.help + shown).replace("%", "%%"),
        **value,
    )


def keywords_of(arguments: argparse.Namespace, options: type) -> dict[str, Any]:
    from hhg._options import declared

    given = {name: value for name, value in vars(arguments).items() if name in declared(options)}
    for name in ("variables", "layer"):  # The reader has seen to these.
        given.pop(name, None)
    return given


def options_of(arguments: argparse.Namespace, options: type[Options]) -> Options:
    given = keywords_of(arguments, options) | {"repository": flags.repository_of(arguments)}
    return options.of(given | spec_keywords(arguments))
