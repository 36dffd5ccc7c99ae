"""Nulls that are computed on the spot, and kept in a bounded memory that equal margins share."""

import copy
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.spec import Spec
from hhg_core.table.listed import ListedNull
from hhg_core.table.null_table import NullTable
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.tail import make_tail

CACHE_BYTES = 128 * 10**6
MOST_LISTED = 20_000
_ENTRY_BYTES = 2000
_ROWS_AT_ONCE = 1000
_kept: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_lock, _total = threading.Lock(), 0


def remembered(key: Hashable, make: Callable[[], Any]) -> Any:
    """What `make` returns: None, or something with `nbytes`. The least recently used go first."""
    global _total
    with _lock:
        if key in _kept:
            _kept.move_to_end(key)
            return _kept[key][0]
    value = make()
    size = _ENTRY_BYTES + getattr(value, "nbytes", 0)
    with _lock:
        if key not in _kept:
            _kept[key], _total = (value, size), _total + size
        while _total > CACHE_BYTES:
            _total -= _kept.popitem(last=False)[1][1]
    return value


def listed_null(spec: Spec, limit: int) -> ListedNull | None:
    """The exact null, if it has at most `limit` outcomes."""

    def make() -> ListedNull | None:
        listed = spec.weighted_rows(limit)
        return ListedNull(copy.copy(spec), *listed) if listed else None  # A copy holds no kernel's tables.

    return remembered((spec.identity, "listed", limit), make)


def sampled_null(
    spec: Spec, seed: int, count: int, plan: TailPlan | None, map: Callable[..., Any] = map
) -> NullTable:
    """The table that a build of this seed would give, with the tail of `plan`. `map` may work in parallel."""

    def make() -> NullTable:
        n_listed = spec.count_arrangements(count)
        rows, total = (spec.listed_rows, n_listed) if n_listed else (partial(spec.sampled_rows, seed), count)
        starts = range(0, total, _ROWS_AT_ONCE)
        parts = list(map(lambda start: rows(start, min(start + _ROWS_AT_ONCE, total)), starts))
        table = NullTable.from_statistics(copy.copy(spec), np.concatenate(parts), exact=bool(n_listed))
        return table if n_listed else replace(table, seed=seed)

    table = remembered((spec.identity, seed, count, "table"), make)
    if plan is None or table.exact:
        return table
    return table.with_tail(
        remembered((spec.identity, plan), lambda: replace(make_tail(spec, plan, map), spec=table.spec))
    )


def turned_to(spec: Any, table: Any) -> Any:
    """A table of the spec or of its transpose, as one of the spec."""
    if table.spec == spec:
        return table
    if isinstance(table, ListedNull):
        return listed_null(spec, MOST_LISTED)
    tail, columns = table.tail, spec.twin[1]
    if tail:
        curves = [0, *(1 + column for column in columns)]
        arrays = {name: getattr(tail, name)[:, curves] for name in ("estimates", "errors", "pvalues")}
        tail = replace(
            tail, spec=spec, thresholds=tail.thresholds[:, columns], peaks=tail.peaks[columns], **arrays
        )
    return replace(
        table, spec=spec, values=table.values[columns], tail_rows=table.tail_rows[columns], tail=tail
    )


class Rows(NamedTuple):
    rows: Floats
    descending: Floats
    """Each column, sorted, as a row."""

    @property
    def nbytes(self) -> int:
        return 2 * self.rows.nbytes


def null_rows(spec: Spec, seed: int, count: int, first: Rows | None) -> Rows:
    """So many replicates, of which the `first` are known."""

    def make() -> Rows:
        known = [] if first is None else [first.rows]
        rows = np.concatenate([*known, spec.sampled_rows(seed, sum(map(len, known)), count)])
        descending = np.negative(rows.T, order="C")
        descending.sort()
        return Rows(rows, np.negative(descending, out=descending))

    return remembered((spec.identity, seed, count), make)
