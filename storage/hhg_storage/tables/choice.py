"""Which stored tables may be picked without being asked for by name."""

import contextlib
from typing import Any, NamedTuple

from hhg_core.custom.spec import CustomSpec
from hhg_core.errors import warn
from hhg_core.spec import Spec
from hhg_core.table.audit import content_problem, tail_problem
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.tail import Tail
from hhg_storage import settings
from hhg_storage.errors import StorageError
from hhg_storage.format import names
from hhg_storage.format.manifest import Manifest
from hhg_storage.stores.store import Store
from hhg_storage.tables.catalogue import Catalogue

NEVER_PICKED = "so no test picks it; take it out with 'hhg remove'"
_passed: set[str] = set()


def audit(manifest: Manifest, opened: Any) -> str | None:
    """What is wrong with the content of a table or a tail. A pass is remembered, in the user's cache too."""
    with contextlib.suppress(StorageError):
        if manifest.group in _passed or Store(settings.cache_folder()).stat(_note_of(manifest)):
            _passed.add(manifest.group)
            return None
    if problem := tail_problem(opened) if isinstance(opened, Tail) else content_problem(opened):
        return problem
    note_as_sound(manifest, opened.spec)
    return None


def _note_of(manifest: Manifest) -> str:
    return f"audited/{manifest.group.removesuffix('.zarr')}"


def note_as_sound(manifest: Manifest, spec: Spec) -> None:
    _passed.add(manifest.group)
    if not isinstance(spec, CustomSpec):  # Whose code may be absent today, or differ tomorrow.
        with contextlib.suppress(StorageError):
            Store(settings.cache_folder()).write(_note_of(manifest), b"", durable=False)


def is_pickable(manifest: Manifest, opened: Any) -> bool:
    if problem := audit(manifest, opened):
        warn(f"{manifest.name} was passed over: {problem}, {NEVER_PICKED}")
    return not problem


class Answer(NamedTuple):
    """What a store has for a request. A damaged entry is named only if building it again repairs it."""

    table: str | None = None
    tail: str | None = None
    damaged: tuple[str, ...] = ()

    def name(self, wanted_tail: TailPlan | None) -> str | None:
        """That of the table with its tail, if nothing is left to do."""
        if self.damaged or not self.table or (wanted_tail and not (self.tail or names.is_exact(self.table))):
            return None
        return self.table if names.is_exact(self.table) else names.joined(self.table, self.tail)


def answer(catalogue: Catalogue, spec: Spec, n_replicates: int, tail: TailPlan | None) -> Answer:
    """From the store itself, and not from any cache."""
    entries, damaged = catalogue.entries(spec.key), []

    def first_of(candidates: list[str]) -> str | None:
        for name in candidates:
            if standing := catalogue.intact(name):
                if is_pickable(standing[0], standing[0].open(standing[1])):
                    return name
            elif names.is_tail(name) or names.recipe_of(name):
                damaged.append(name)
                return name
        return None

    table = first_of([name for name in names.ranked(spec, entries) if names.suffices(name, n_replicates)])
    return Answer(table, first_of(names.ranked_tails(entries, tail)), tuple(damaged))
