"""Gathers the site's sources in build/manual: docs/, the README as the home page, and the reference."""

import re
import shutil

from manual import reference
from manual.pages import ROOT

SOURCES = ROOT / "build" / "manual"


def gather() -> None:
    shutil.rmtree(SOURCES, ignore_errors=True)
    shutil.copytree(ROOT / "docs", SOURCES)
    shutil.copy(ROOT / "manual" / "site.css", SOURCES)
    readme = re.sub(r"\]\((?!docs/|\w+:|#)", "](../", (ROOT / "README.md").read_text(encoding="utf-8"))
    pages = {
        path.relative_to(SOURCES).as_posix(): path.read_text(encoding="utf-8")
        for path in SOURCES.rglob("*.md")
    }
    pages["index.md"] = readme.replace("](docs/", "](")
    pages |= {"python.md": reference.python_page(), "commands.md": reference.commands_page()}
    for name, text in pages.items():
        # Files outside docs/ that a page links to are copied into the site.
        up = "../" * name.count("/")
        outside = re.compile(rf"\]\({re.escape(up)}\.\./([^)]+)\)")
        for path in outside.findall(text):
            (copy := SOURCES / "project" / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(ROOT / path, copy)
        (SOURCES / name).write_text(outside.sub(rf"]({up}project/\1)", text), encoding="utf-8")


if __name__ == "__main__":
    gather()
