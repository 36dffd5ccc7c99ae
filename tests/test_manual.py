"""The manual's examples run and print what it shows, and its reference is whole."""

import ast
import doctest
import inspect
import re
import shlex
import textwrap

import pytest

import hhg
from hhg._cli.main import build_parser
from manual import pages, pictures, reference
from tests.client.r.packages import needs_r

WITH_EXAMPLES = [
    pytest.param(page, id=page.stem, marks=needs_r("reticulate") if page == pages.R_PAGE else ())
    for page in filter(pages.examples_of, pages.PAGES)
]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_a_pages_examples(page):
    for example in pages.run(page):
        assert example.is_as_shown, f"{example.match['code']}\nprinted\n{example.printed}"
        assert example.figure or not example.match["picture"]


def test_output_that_differs_from_the_page_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(1 + 1)\n```\n\n```text\n3\n```\n")
    assert [example.is_as_shown for example in pages.run(page)] == [False]
    pages.renew(page)
    assert page.read_text().endswith("```text\n2\n```\n")


def test_the_diagram_is_of_the_worked_example():
    assert str(pictures.WORKED_Y) in (pages.ROOT / "docs" / "method.md").read_text()
    assert "o = 6\ne = 3" in [text.get_text() for text in pictures.partition().axes[1].texts]


def test_every_documented_command_parses_and_every_link_leads_somewhere():
    commands = []
    for page in pages.PAGES:
        text = page.read_text().replace("\\\n", " ")
        commands += re.findall(r"^(?:\$ )?hhg ([a-z][^|<>\n]*)$", text, re.MULTILINE)
        for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    assert len(commands) > 15
    for command in commands:
        build_parser().parse_args(shlex.split(command, comments=True))


@pytest.mark.parametrize("module", [hhg, hhg.plot, hhg.datasets], ids=lambda module: module.__name__)
def test_each_public_function_describes_its_parameters(module):
    page = reference.python_page()
    functions = {name: each for name in module.__all__ if inspect.isfunction(each := getattr(module, name))}
    assert len(functions) > 5
    for name, function in functions.items():
        section = inspect.getdoc(function).partition("Parameters\n")[2]
        described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^\S[^:\n]*", section)))
        assert set(inspect.signature(function).parameters) <= set(described), name
        assert f"{module.__name__}.{name}(" in page


def test_the_reference_has_each_public_name_under_one_task():
    public = [
        f"{module.__name__}.{name}".removeprefix("hhg.")
        for module in (hhg, hhg.plot, hhg.datasets)
        for name in module.__all__
    ]
    assert sorted(" ".join(reference.PYTHON_BY_TASK.values()).split()) == sorted(public)
    page = reference.python_page()
    assert [name for name in public if f"### `{name}`" not in page and f"| `hhg.{name}` |" not in page] == []
    assert "#### `NullTable.lookup`" in page


def test_a_screens_options_are_grouped_by_question_the_common_ones_first():
    entry = reference.python_page().partition("### `pairwise`")[2].partition("\n## ")[0]
    tables = dict(re.findall(r"(?m)^\| (.+) \| Meaning \|\n((?:\|.*\n)+)", entry))
    assert list(tables)[:3] == ["Parameters", "Which pairs are wanted?", "What are the data like?"]
    assert "| `subjects`<br>" in tables["How was the study designed?"]
    listed = re.findall(r"(?m)^\| `\**(\w+)`<?", "".join(tables.values()))
    assert listed == list(inspect.signature(hhg.pairwise).parameters)
    assert (
        "how was the study designed:\n  --adjust-for" in reference.command_parsers()["screen"].format_help()
    )


def test_the_reference_has_each_command_under_one_task():
    shown = re.findall(r"(?m)^### hhg (.+)$", reference.commands_page())
    assert sorted(shown) == sorted(reference.command_parsers())


def code_lines(text):
    """Those of fenced blocks, and of indented ones."""
    fenced = re.compile(r"(?ms)^```\w*\n(.*?)^```$")
    indented = re.findall(r"(?m)^\n((?: {4}.*\n)+)", fenced.sub("", text))
    return "".join([*fenced.findall(text), *map(textwrap.dedent, indented)]).splitlines()


def test_no_line_of_code_is_cut_off_in_the_site():
    assert code_lines("A\n\n```sh\nb\n```\n\nC\n\n    d\n") == ["b", "d"]
    texts = [*(page.read_text() for page in pages.PAGES), reference.python_page()]
    lines = [line for text in texts for line in code_lines(text)]
    assert len(lines) > 500
    assert [line for line in lines if len(line) > reference.LINE_LIMIT] == []


def test_folding_a_docstrings_example_keeps_its_meaning():
    line = f">>> a, b = f({', '.join(map(str, range(60)))}), {'c' * 10}"
    (example,) = doctest.DocTestParser().get_examples(folded := reference.folded(line))
    assert max(map(len, folded.splitlines())) <= reference.LINE_LIMIT
    assert ast.dump(ast.parse(example.source)) == ast.dump(ast.parse(line[4:]))


def test_the_sites_menu_has_every_page():
    listed = set(re.findall(r'"([\w/-]+\.md)"', (pages.ROOT / "zensical.toml").read_text()))
    written = {page.relative_to(pages.ROOT / "docs").as_posix() for page in pages.PAGES[1:]}
    assert listed - {"index.md", "python.md", "commands.md"} == written


def test_the_format_pages_reader_gives_our_marginal_pvalues(tmp_path):
    exec(pages.examples_of(pages.ROOT / "docs" / "format.md")[0]["code"], namespace := {})
    table = hhg.build_table(hhg.IndependenceSpec(30, m_max=3), 3000, tmp_path)
    result = hhg.independence_test(*hhg.datasets.shape("clouds", 30), table=table)
    found, bound = namespace["pvalues"](next(tmp_path.rglob("*.zarr")), result.statistics)
    assert found.tolist() == result.marginal_pvalues.tolist()
    assert result.pvalue <= bound < 1.05 * result.pvalue
