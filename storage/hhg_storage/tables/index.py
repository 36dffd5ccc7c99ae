"""The list of a store's tables; and index.json and index.html, which give it to a plain web server."""

import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from hhg_core.display.html import Link, page_html
from hhg_core.display.text import format_bytes, listing
from hhg_storage.errors import DamagedTable, StoreUnreachable, TableNotFound, UnsupportedFormat
from hhg_storage.format import names
from hhg_storage.format.sealed import seal
from hhg_storage.stores.store import Store
from hhg_storage.tables.catalogue import INDEX, Catalogue
from hhg_storage.tables.selection import Selection

_TRIES = 5
_WIDEST = 60
HEADER = ("name", "statistic", "replicates", "size")
_INTRODUCTION = """To use them, give hhg-tables this page's folder as the repository:
<code>hhg.independence_test(x, y, repository="URL")</code> or <code>hhg test --repo URL</code>.
Programs read <a href="index.json">index.json</a>."""


def summaries(
    catalogue: Catalogue, kind: Callable[[str], bool] = names.is_entry, selection: Selection | None = None
) -> list[dict[str, Any]]:
    entries = filter(kind, catalogue.entries())
    return _summaries(catalogue, filter(selection.has, entries) if selection else entries, {})


def _summaries(
    catalogue: Catalogue, entries: Iterable[str], known: Mapping[str, Any]
) -> list[dict[str, Any]]:
    def summary(name: str) -> dict[str, Any] | None:
        if name in known:
            return known[name]
        try:
            return catalogue.manifest(name).summary()
        except (DamagedTable, UnsupportedFormat) as error:
            return {"name": name, "problem": str(error)}
        except TableNotFound:  # Removed since the listing.
            return None

    ordered = sorted(entries, key=_natural_order)
    return [found for found in catalogue.store.map(summary, ordered) if found]


def _natural_order(name: str) -> tuple[Any, ...]:
    family, n, digest = names.key_of(name).split("-")
    return family, int(n[1:]), digest, names.is_tail(name), int(name.split(".")[1][1:]), name


def describe_spec(fields: Mapping[str, Any]) -> str:
    """A stored spec in a few words. Works on its JSON, so a family from a later version lists too."""
    words = [
        f"({describe_spec(value)})" if isinstance(value, Mapping) else f"{name}={_compact(value)}"
        for name, value in fields.items()
        if name != "family" and value is not None
    ]
    return " ".join([str(fields.get("family")), *words])


def _compact(value: Any) -> str:
    if not isinstance(value, list):
        return str(value)
    text = (";" if value and isinstance(value[0], list) else ",").join(map(_compact, value[:_WIDEST]))
    return text if len(text) <= _WIDEST else f"{text[:_WIDEST]}..."


def row_of(summary: Mapping[str, Any]) -> tuple[str, str, str, str]:
    if "problem" in summary:
        return summary["name"], summary["problem"], "", ""
    if "tail" in summary:
        reach = f"tail to {summary['min_pvalue']:.0e}"
        return summary["name"], describe_spec(summary["spec"]), reach, format_bytes(summary["bytes"])
    replicates = f"{summary['n_replicates']:,}{' (exact)' if summary['exact'] else ''}"
    return summary["name"], describe_spec(summary["spec"]), replicates, format_bytes(summary["bytes"])


def write_index(store: Store, summaries: Sequence[Mapping[str, Any]]) -> None:
    rows = []
    for summary in summaries:
        name, *cells = row_of(summary)
        rows.append([Link(name, f"{summary['path']}/zarr.json") if "path" in summary else name, *cells])
    store.write("index.html", page_html("HHG null tables", _INTRODUCTION, HEADER, rows).encode())
    tails = [summary for summary in summaries if names.is_tail(summary["name"])]
    tables = [summary for summary in summaries if names.is_name(summary["name"])]
    store.write(INDEX, seal({"tables": tables, **({"tails": tails} if tails else {})}))


def _still_true(indexed: Iterable[dict[str, Any]], groups: Mapping[str, set[str]]) -> dict[str, Any]:
    return {
        each["name"]: each
        for each in indexed
        if {each.get("path", "").rpartition("/")[2]} == groups.get(each["name"])
    }


def rewrite(catalogue: Catalogue, indexed: Sequence[dict[str, Any]] = ()) -> None:
    """Only the manifests of entries that are not `indexed` already are read."""
    groups = catalogue.groups()
    for _ in range(_TRIES):
        indexed = _summaries(catalogue, groups, _still_true(indexed, groups))
        write_index(catalogue.store, indexed)
        groups = catalogue.groups()  # A racing writer may have published since our listing.
        if {summary["name"] for summary in indexed} == groups.keys():
            return


def refresh(catalogue: Catalogue) -> None:
    """Bring the index up to date, if the store has one."""
    with contextlib.suppress(StoreUnreachable):  # The table stands; the next change catches up.
        try:
            indexed = catalogue.index()
        except DamagedTable:
            indexed = []
        except UnsupportedFormat:  # A later version's, and left to it.
            return
        if indexed is not None:
            rewrite(catalogue, indexed)


def problem_of(catalogue: Catalogue) -> str | None:
    try:
        indexed = catalogue.index()
    except (DamagedTable, UnsupportedFormat) as error:
        return str(error)
    if indexed is None or not (odd := {summary["name"] for summary in indexed} ^ set(catalogue.entries())):
        return None
    return f"{INDEX} is out of date about {listing(sorted(odd), most=3)}; run 'hhg index' again"
