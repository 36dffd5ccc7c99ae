"""Clearing away what no table and no live build needs."""

from collections import defaultdict
from typing import Any, NamedTuple

from hhg_storage.errors import DamagedTable, TableNotFound, UnsupportedFormat
from hhg_storage.format import names
from hhg_storage.format.blocks import Block
from hhg_storage.queue.tickets import Queue, signs_of_life
from hhg_storage.stores.backends import TEMPORARY_PREFIX, Entry
from hhg_storage.stores.store import Store
from hhg_storage.tables import staging
from hhg_storage.tables.catalogue import Catalogue


class _Leftover(NamedTuple):
    path: str
    entries: list[Entry]
    series: str | None = None
    """Whose builds may use it."""
    has_heartbeat: bool = False
    """Whether whoever writes it shows so. A copy or an import does not."""


def clean(store: Store, older_than: float, dry_run: bool) -> list[dict[str, Any]]:
    """Remove leftovers untouched for `older_than` seconds, and report each, removed or not."""
    if store.is_absent_folder:
        return []
    now, report = store.now(), []
    tables, kept, requests = (store.walk(folder) for folder in ("tables", "replicates", "requests"))
    staged = store.walk("staging")  # Last: whoever wrote the above has its heartbeat by now.
    builds, catalogue = _unfinished_builds(staged), Catalogue(store)
    leftovers = [
        *_unpublished_groups(catalogue, tables),
        *_kept_without_table(catalogue, kept),
        *_temporary_files([*tables, *kept, *requests, *(e for e in staged if e.path.count("/") == 1)]),
        *_temporary_files(store.temporary_files_at_root()),  # The index is written there.
        *(_Leftover(sign.path, [sign]) for sign in signs_of_life(requests).values()),
    ]
    building = {build.series for build in builds if staging.shows_life(build.entries, now)}
    for path, entries, series, has_heartbeat in (*builds, *leftovers):
        age = max(now - max(entry.modified for entry in entries), 0)
        live = series in building or (not has_heartbeat and age < staging.LIVE_SECONDS)
        state = "live" if live else "recent" if age < older_than else "abandoned"
        if state == "abandoned" and not dry_run:
            if entries[0].path != path:
                store.delete_tree(path)
            for entry in entries:  # A marker goes after its group.
                if not entry.path.startswith(f"{path}/"):
                    store.delete(entry.path)
        report.append(_line(path, sum(entry.size for entry in entries), age, state))
    return report + _clean_requests(Queue(store), now, older_than, dry_run)


def _line(path: str, size: int, age: float, state: str) -> dict[str, Any]:
    return {"path": path, "bytes": size, "idle_seconds": age, "state": state}


def _unfinished_builds(staged: list[Entry]) -> list[_Leftover]:
    found = defaultdict(list)
    for entry in staged:
        if names.is_entry(name := entry.path.split("/")[1]):  # Strangers' files are left alone.
            found[name].append(entry)
    return [_Leftover(staging.folder_of(name), found[name], names.series_of(name), True) for name in found]


def _kept_without_table(catalogue: Catalogue, kept: list[Entry]) -> list[_Leftover]:
    """What an unfinished build with `keep_replicates` leaves."""
    found = defaultdict(list)
    for entry in kept:
        if Block.parse(entry.path):
            found["/".join(entry.path.split("/")[1:3])].append(entry)
    published = set(map(names.series_of, catalogue.names())) if found else set()
    return [
        _Leftover(f"replicates/{series}", entries, series, True)
        for series, entries in found.items()
        if series not in published and names.is_name(series.replace("/", ".b1."))
    ]


def _unpublished_groups(catalogue: Catalogue, stored: list[Entry]) -> list[_Leftover]:
    found = []
    for marker in (entry for entry in stored if entry.path.endswith(".pending")):
        group = marker.path.removesuffix(".pending") + ".zarr"
        if names.is_entry(name := group.rpartition("/")[2].rsplit(".", 2)[0]):
            if _may_be_published(catalogue, name, group):
                found.append(_Leftover(marker.path, [marker], names.series_of(name)))
            else:
                objects = [entry for entry in stored if entry.path.startswith(f"{group}/")]
                found.append(_Leftover(group, [marker, *objects], names.series_of(name)))
    return found


def _may_be_published(catalogue: Catalogue, name: str, group: str) -> bool:
    try:
        return group.endswith(f"/{catalogue.manifest(name).group}")
    except TableNotFound:
        return False
    except (DamagedTable, UnsupportedFormat):
        return True


def _temporary_files(entries: list[Entry]) -> list[_Leftover]:
    return [
        _Leftover(entry.path, [entry])
        for entry in entries
        if entry.path.rpartition("/")[2].startswith(TEMPORARY_PREFIX)
    ]


def _clean_requests(queue: Queue, now: float, older_than: float, dry_run: bool) -> list[dict[str, Any]]:
    report = []
    for ticket in queue.tickets().values():
        if ticket.outcome and (age := max(now - ticket.outcome.modified, 0)) >= older_than:
            if not dry_run:
                queue.forget(ticket)
            report.append(_line(f"requests/{ticket.id}", ticket.outcome.size, age, "abandoned"))
    return report
