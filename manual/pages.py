"""Running the examples of the manual's pages. `python -m manual.pages` renews their output and pictures.

A page's Python blocks run in order, in one namespace and an empty folder; so do a tutorial's shell blocks,
and those of the README that show their output. The R blocks of R_PAGE run in one session of R.
A `text` block that comes next is the output, in which ... stands for anything. A picture that comes next is
the figure.
"""

import contextlib
import doctest
import io
import os
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import matplotlib
from matplotlib import pyplot

import hhg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
R_PAGE = ROOT / "docs" / "r-client.md"
_EXAMPLE = re.compile(
    r"^```(?P<language>python|sh|r)\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?(?:\n!\[[^\]]*\]\((?P<picture>[^)]*)\))?",
    re.MULTILINE | re.DOTALL,
)


class Example(NamedTuple):
    match: re.Match[str]
    printed: str
    figure: Any

    @property
    def is_as_shown(self) -> bool:
        shown, flags = self.match["output"], doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        return shown is None or doctest.OutputChecker().check_output(shown, self.printed, flags)


def examples_of(page: Path) -> list[re.Match[str]]:
    found = _EXAMPLE.finditer(page.read_text(encoding="utf-8"))
    if page == R_PAGE:
        return [match for match in found if match["language"] == "r"]
    return [
        match
        for match in found
        if match["language"] == "python"
        or page.parent.name == "tutorials"
        or (page.name == "README.md" and match["output"])
    ]


def run(page: Path) -> Iterator[Example]:
    matplotlib.use("agg")
    namespace: dict[str, Any] = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", hhg.HHGWarning)
        for name in ("examples", "tests"):
            Path(name).symlink_to(ROOT / name)
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        with mock.patch.dict(os.environ, HHG_CACHE_DIR=f"{folder}/cache", PATH=path):
            os.environ.pop("HHG_REPOSITORY", None)
            os.environ.pop("HHG_IF_MISSING", None)
            matches = examples_of(page)
            if page == R_PAGE:
                outputs = printed_by_r('cat("\\f")\n'.join(match["code"] for match in matches)).split("\f")
            else:
                outputs = (_printed_by(match, namespace, page.name) for match in matches)
            for match, printed in zip(matches, outputs, strict=True):
                figure = pyplot.gcf() if pyplot.get_fignums() else None
                yield Example(match, printed.replace(os.path.realpath(folder), "..."), figure)
                pyplot.close("all")


def _printed_by(match: re.Match[str], namespace: dict[str, Any], name: str) -> str:
    if match["language"] == "sh":
        return subprocess.check_output(["sh", "-ec", match["code"]], text=True)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(match["code"], name, "exec"), namespace)
    return printed.getvalue()


def printed_by_r(code: str) -> str:
    """With this Python as reticulate's."""
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable, "LC_ALL": "C.UTF-8"}
    return subprocess.check_output(["Rscript", "-"], input=code, encoding="utf-8", env=environment)


def save(figure: Any, path: Path) -> None:
    """With a palette, which takes a third of the room."""
    from PIL import Image

    figure.savefig(drawn := io.BytesIO(), dpi=100)
    Image.open(drawn).convert("RGB").quantize(255, dither=Image.Dither.NONE).save(path, optimize=True)


def renew(page: Path) -> None:
    text = page.read_text(encoding="utf-8")
    changes = []
    for example in run(page):
        if not example.is_as_shown:
            changes.append((example.match.span("output"), re.sub(r"(?m) +$", "", example.printed)))
        if picture := example.match["picture"]:
            save(example.figure, page.parent / picture)
    for (start, stop), printed in reversed(changes):
        text = text[:start] + printed + text[stop:]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        renew(each)
