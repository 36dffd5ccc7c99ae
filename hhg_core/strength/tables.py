"""Estimates from count tables, in double precision. It serves single pairs, gaps, strata and many groups."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.information.chance import chance_at
from hhg_core.strength.axis import Axis, axis_of, cells_of, n_parts_of
from hhg_core.strength.estimates import estimates_of, unknown

_VALUES_AT_ONCE = 2**16  # So that they stay in the cache.
_LARGEST_LOOKED_UP = 2**14


class Counted(NamedTuple):
    """A pair's count table, in which no atom is empty; or a stack of such pairs, all of one `kind`."""

    table: Array
    x_is_ordered: bool
    y_is_ordered: bool
    x_counts: Array | None = None
    """By stratum and atom, if there are strata."""
    y_counts: Array | None = None

    @property
    def kind(self) -> tuple[object, ...]:
        n_strata = None if self.x_counts is None else len(self.x_counts)
        return self.table.shape, int(self.table.sum()), self.x_is_ordered, self.y_is_ordered, n_strata


def estimates_of_each(pairs: Iterable[Counted]) -> Array:
    """Pairs of one kind are worked out together."""
    listed = list(pairs)
    kinds: dict[object, list[int]] = {}
    for position, pair in enumerate(listed):
        kinds.setdefault(pair.kind, []).append(position)
    estimates = unknown(len(listed))
    for positions in kinds.values():
        some = [listed[position] for position in positions]
        stack = some[0]._replace(table=np.array([pair.table for pair in some]))
        if stack.x_counts is not None:
            stack = stack._replace(
                x_counts=np.array([pair.x_counts for pair in some]),
                y_counts=np.array([pair.y_counts for pair in some]),
            )
        estimates[positions] = estimates_of_stack(stack)
    return estimates


def estimates_of_stack(stack: Counted) -> Array:
    """NaN if a variable is constant."""
    count, rows, columns = stack.table.shape
    if min(rows, columns) < 2:
        return unknown(count)
    x = axis_of(rows, n_parts_of(rows, stack.x_is_ordered))
    y = axis_of(columns, n_parts_of(columns, stack.y_is_ordered))
    x_totals = _once_if_alike(stack.table.sum(axis=2))
    y_totals = _once_if_alike(stack.table.sum(axis=1))
    n = int(x_totals[0].sum())
    chance = chance_at(n)
    x_profiles = chance.profiles(x.sizes(x_totals), x.shares)
    y_profiles = chance.profiles(y.sizes(y_totals), y.shares)
    by_chance = (x_profiles @ chance.means * y_profiles).sum(axis=1) / n
    information, inflation = np.empty(count), np.ones(count)
    n_strata = 0 if stack.x_counts is None else stack.x_counts.shape[1]
    size = max(1, _VALUES_AT_ONCE // ((len(x.shares) + n_strata) * len(y.shares)))
    for start in range(0, count, size):
        some = slice(start, start + size)
        cells = cells_of(stack.table[some].astype(np.float64), x, y)
        information[some] = _xlogx(cells, n) @ y.shares @ x.shares / n
        if stack.x_counts is not None and stack.y_counts is not None:
            expected, inflation[some] = _within_strata(x, y, stack.x_counts[some], stack.y_counts[some])
            information[some] -= (cells * np.log(np.maximum(expected, 1e-300))) @ y.shares @ x.shares / n
    if not n_strata:
        information += x.entropies(x_totals) + y.entropies(y_totals) - np.log(n)
    spread = x.spreads(x_totals) * y.spreads(y_totals)
    # Strata that leave nothing to permute say nothing of the relation.
    information[inflation == 0] = np.nan
    return estimates_of(information - inflation * by_chance, spread, n / np.maximum(inflation, 1))


def _once_if_alike(totals: Array) -> Array:
    """Untied pairs of one size all have the same, and what follows from those is then broadcast."""
    return totals[:1] if (totals == totals[0]).all() else totals


def _xlogx(counts: Floats, n: int) -> Floats:
    if n > _LARGEST_LOOKED_UP:
        return counts * np.log(np.maximum(counts, 1))
    return _small_xlogx().take(counts.astype(np.intp))


@functools.cache
def _small_xlogx() -> Floats:
    counts = np.arange(_LARGEST_LOOKED_UP + 1.0)
    return counts * np.log(np.maximum(counts, 1))


def _within_strata(x: Axis, y: Axis, x_counts: Array, y_counts: Array) -> tuple[Floats, Floats]:
    """The cells' expected counts, and how many times the strata multiply each pair's null mean.

    A cell's mean score is close to its count's variance over twice its expected count, and both of those
    add up over the strata.
    """
    expected, dispersion = _moments(x, y, x_counts, y_counts)
    pooled = x_counts.sum(axis=1, keepdims=True), y_counts.sum(axis=1, keepdims=True)
    return expected, dispersion / _moments(x, y, *pooled)[1]


def _moments(x: Axis, y: Axis, x_counts: Array, y_counts: Array) -> tuple[Floats, Floats]:
    sizes = x_counts.sum(axis=2, keepdims=True).astype(np.float64)
    widths, heights = x.sizes(x_counts) / sizes, y.sizes(y_counts)
    expected = widths.transpose(0, 2, 1) @ heights
    x_variances = widths * (1 - widths) / np.maximum(sizes - 1, 1)
    variances = x_variances.transpose(0, 2, 1) @ (heights * (sizes - heights))
    return expected, (variances * _score_by_variance(expected)) @ y.shares @ x.shares


def _score_by_variance(expected: Floats) -> Floats:
    """Roughly, for a Poisson count. It tends to 1 / 2e, but stays finite where a cell is mostly empty."""
    return (expected + 0.55) / ((2 * expected + 0.5) * expected + 0.2)
