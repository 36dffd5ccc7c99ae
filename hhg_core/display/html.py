"""HTML, for notebooks and web pages. Every cell is escaped here, so users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple
from urllib.parse import quote

from hhg_core.display.text import Fields

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; margin: 2em; }}
table {{ border-collapse: collapse; }}
td:nth-child(n+3) {{ white-space: nowrap; }}
td, th {{ border-bottom: 1px solid #ccc; padding: .3em .8em .3em 0; text-align: left; vertical-align: top; }}
</style>
<h1>{title}</h1>
<p>{introduction}</p>
<table>
<tr>{header}</tr>
{rows}
</table>
</html>
"""


class Link(NamedTuple):
    text: str
    path: str


def fields_html(title: str, fields: Fields) -> str:
    rows = "".join(f"<tr>{_cells('th', [name])}{_cells('td', [value])}</tr>" for name, value in fields)
    return _table_html(title, rows)


def grid_html(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    body = "".join(f"<tr>{_cells('td', row)}</tr>" for row in rows)
    return _table_html(title, f"<tr>{_cells('th', header)}</tr>{body}")


def page_html(title: str, introduction: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A whole page around one table. The `introduction` is our own HTML, and is not escaped."""
    body = "\n".join(f"<tr>{_cells('td', row)}</tr>" for row in rows)
    return _PAGE.format(
        title=escape(title), introduction=introduction, header=_cells("th", header), rows=body
    )


def _cells(tag: str, values: Iterable[object]) -> str:
    return "".join(f'<{tag} style="text-align:left">{_content(value)}</{tag}>' for value in values)


def _content(value: object) -> str:
    if isinstance(value, Link):
        return f'<a href="{quote(value.path)}">{escape(value.text)}</a>'
    return escape(str(value))


def _table_html(title: str, rows: str) -> str:
    # The class stops notebooks from typesetting a name such as "$x$" as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f'<caption style="text-align:left;font-weight:bold">{escape(title)}</caption>{rows}</table>'
    )
