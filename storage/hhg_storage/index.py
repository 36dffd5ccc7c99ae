"""index.json and index.html, with which a plain web server, that cannot list, serves a repository."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any
from urllib.parse import quote

from hhg_core.display import format_bytes
from hhg_storage.catalogue import INDEX
from hhg_storage.sealed import seal
from hhg_storage.store import Store

HEADER = ("name", "statistic", "replicates", "size")
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>HHG null tables</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; margin: 2em; }}
table {{ border-collapse: collapse; }}
td:nth-child(n+3) {{ white-space: nowrap; }}
td, th {{ border-bottom: 1px solid #ccc; padding: .3em .8em .3em 0; text-align: left; vertical-align: top; }}
</style>
<h1>HHG null tables</h1>
<p>To use them, give hhg-tables this page's folder as the repository:
<code>hhg.independence_test(x, y, repository="URL")</code> or <code>hhg test --repo URL</code>.
Programs read <a href="index.json">index.json</a>.</p>
<table>
<tr>{header}</tr>
{rows}
</table>
</html>
"""


def describe_spec(fields: Mapping[str, Any]) -> str:
    """A stored spec in a few words. Works on its JSON, so a family from a later version lists too."""
    words = [
        f"({describe_spec(value)})" if isinstance(value, Mapping) else f"{name}={_compact(value)}"
        for name, value in fields.items()
        if name != "family" and value is not None
    ]
    return " ".join([str(fields.get("family")), *words])


def _compact(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def row_of(summary: Mapping[str, Any]) -> tuple[str, str, str, str]:
    if "problem" in summary:
        return summary["name"], summary["problem"], "", ""
    replicates = f"{summary['n_replicates']:,}{' (exact)' if summary['exact'] else ''}"
    return summary["name"], describe_spec(summary["spec"]), replicates, format_bytes(summary["bytes"])


def write_index(store: Store, summaries: Sequence[Mapping[str, Any]]) -> None:
    rows = []
    for summary in summaries:
        name, *cells = map(escape, row_of(summary))
        if "path" in summary:
            name = f'<a href="{quote(summary["path"])}/zarr.json">{name}</a>'
        rows.append("<tr>" + "".join(f"<td>{cell}</td>" for cell in (name, *cells)) + "</tr>")
    header = "".join(f"<th>{title}</th>" for title in HEADER)
    store.write("index.html", _PAGE.format(header=header, rows="\n".join(rows)).encode())
    store.write(INDEX, seal({"tables": list(summaries)}))
