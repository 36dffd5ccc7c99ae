"""Sums over partitions whose expected counts are taken within strata, and so do not factor."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.products import LANES, block_of_product
from hhg_core.kernels.simd import load, muladd, splat, store
from hhg_core.partitions.weights import Cuts, end_weights, inner_weights

_ABREAST = 32  # Tables, one in each lane. So many keep the multipliers busy.


class Expected(NamedTuple):
    prefix: Array
    """The cumulated table, in whole units: a cell that no stratum reaches then gets exactly 0."""
    unit: float


def expected_within(x_counts: Array, y_counts: Array) -> Expected | None:
    """The mean table under the null; None if it is that of the pooled margins."""
    sizes, n = x_counts.sum(axis=1), int(x_counts.sum())
    table = np.einsum("si,sj->ij", x_counts / sizes[:, None], y_counts.astype(np.float64))
    pooled = np.outer(x_counts.sum(axis=0) / n, y_counts.sum(axis=0))
    if (np.abs(table - pooled) <= 1e-13 * pooled).all():
        return None
    unit, prefix = 2.0 ** (n.bit_length() - 61), np.zeros((len(table) + 1, table.shape[1] + 1), np.int64)
    prefix[1:, 1:] = np.rint(table / unit)
    return Expected(prefix.cumsum(0).cumsum(1), unit)


@helper
def expected_in(expected: Expected, start: int, stop: int, low: int, high: int) -> float:
    prefix = expected.prefix
    return (prefix[stop, high] - prefix[stop, low] - prefix[start, high] + prefix[start, low]) * expected.unit


class Intervals(NamedTuple):
    """Those that are cells of some partition, by class. A class has one width, and touches an end or not."""

    edges: Array
    starts: Array
    stops: Array
    firsts: Array
    """Where each class begins, and where the last ends."""
    shares: Floats
    """By class and partition size."""


def _intervals(cuts: Cuts) -> Intervals:
    return Intervals(cuts.edges, *_classes(cuts.n_atoms, cuts.sizes))


@functools.lru_cache(maxsize=128)
def _classes(atoms: int, sizes: range) -> tuple[Array, Array, Array, Floats]:
    inner = inner_weights(at_end := end_weights(atoms, sizes))
    classes = [
        (width, starts, weights[:, width - 1])
        for width in range(1, atoms - sizes[0] + 2)
        for starts, weights in ((np.array([0, atoms - width]), at_end), (np.arange(1, atoms - width), inner))
        if len(starts) and weights[:, width - 1].any()
    ]
    widths, starts, shares = zip(*classes, strict=True)
    counts, flat = list(map(len, starts)), np.concatenate(starts)
    return flat, flat + np.repeat(widths, counts), np.cumsum([0, *counts]), np.array(shares)


@kernel
def _spread_logs(x: Intervals, y: Intervals, expected: Expected, strip: Floats, steps: Floats) -> None:
    """Each cell's share times ln(pooled e / e), at its corners: cumulating spreads it over the cell."""
    n = x.edges[-1]
    for across in range(len(x.shares)):
        for a in range(x.firsts[across], x.firsts[across + 1]):
            start, stop = x.starts[a], x.stops[a]
            part = (x.edges[stop] - x.edges[start]) / n
            strip.fill(0)
            for up in range(len(y.shares)):
                shares = y.shares[up]
                for b in range(y.firsts[up], y.firsts[up + 1]):
                    low, high = y.starts[b], y.stops[b]
                    e = expected_in(expected, start, stop, low, high)
                    if e > 0:
                        value = np.log(part * (y.edges[high] - y.edges[low]) / e)
                        for l in range(len(shares)):
                            strip[np.uint64(low * len(shares) + l)] += value * shares[l]
                            strip[np.uint64(high * len(shares) + l)] -= value * shares[l]
            for m in range(x.shares.shape[1]):
                share, begun, ended = x.shares[across, m], steps[start, m], steps[stop, m]
                for at in range(len(strip)):
                    begun[at] += share * strip[at]
                for at in range(len(strip)):
                    ended[at] -= share * strip[at]


@kernel
def _add_products(counts: Array, weights: Floats, cells: Floats, terms: Floats, out: Floats) -> None:
    """Eight tables at a time. `cells` holds them as floats, one a column."""
    for first in range(0, len(out), LANES):
        count = min(LANES, len(out) - first)
        for table in range(count):
            source, target = counts[first + table], cells.T[table]
            for cell in range(len(source)):
                target[cell] = source[cell]
        for block in range(len(weights)):
            block_of_product(cells, weights[block], 0, 0, terms, block * LANES, terms.shape[1])
        for table in range(count):
            row, more = out[first + table], terms[table]
            for column in range(len(row)):
                row[column] = max(row[column] + more[column], 0.0)


class CorrectedKernel:
    """`lr`: o ln(o/e) is the usual kernel's, plus o ln(pooled e / e). That adds one dot product a column."""

    def __init__(
        self, usual: Callable[[Array, Floats], None], x: Cuts, y: Cuts, expected: Expected, divisor: int
    ) -> None:
        steps = np.zeros((x.n_atoms + 1, len(x.sizes), (y.n_atoms + 1) * len(y.sizes)))
        _spread_logs(_intervals(x), _intervals(y), expected, np.empty(steps.shape[2]), steps)
        spread = (
            steps.reshape(*steps.shape[:2], -1, len(y.sizes)).swapaxes(1, 2)[:-1, :-1].cumsum(0).cumsum(1)
        )
        cells, n_columns = x.n_atoms * y.n_atoms, len(x.sizes) * len(y.sizes)
        padded = np.zeros((cells, round_up(n_columns, LANES)))
        padded[:, :n_columns] = spread.reshape(cells, n_columns) / divisor
        self._usual, self._weights = usual, aligned_zeros((padded.shape[1] // LANES, cells, LANES))
        self._weights[:] = padded.reshape(cells, -1, LANES).swapaxes(0, 1)

    def __call__(self, counts: Array, out: Floats) -> None:
        self._usual(counts, out)
        blocks, cells, _ = self._weights.shape
        scratch = np.zeros((LANES, cells)).T, np.empty((LANES, blocks * LANES))
        _add_products(counts.reshape(len(counts), cells), self._weights, *scratch, out)


@kernel
def _add_squares(
    excess: Floats,
    x: Intervals,
    y: Intervals,
    inverses: Floats,
    strip: Floats,
    by_class: Floats,
    totals: Floats,
) -> None:
    """`excess` is the cumulated o - e. totals[m, class of y] gets each cell's share on x times its score."""
    side = strip.size
    for across in range(len(x.shares)):
        by_class.fill(0)
        for a in range(x.firsts[across], x.firsts[across + 1]):
            start, stop, row = x.starts[a] * side, x.stops[a] * side, inverses[a]
            for at in range(0, side, _ABREAST):
                store(strip, at, load(excess, stop + at, _ABREAST) - load(excess, start + at, _ABREAST))
            for up in range(len(y.shares)):
                total = load(by_class, up * _ABREAST, _ABREAST)
                for place in range(y.firsts[up], y.firsts[up + 1]):
                    b = np.uint64(place)
                    cell = load(strip, y.stops[b] * _ABREAST, _ABREAST) - load(
                        strip, y.starts[b] * _ABREAST, _ABREAST
                    )
                    total = muladd(cell * row[b], cell, total)
                store(by_class, up * _ABREAST, total)
        for m in range(len(totals)):
            share = splat(x.shares[across, m], _ABREAST)
            for at in range(0, by_class.size, _ABREAST):
                here = m * by_class.size + at
                store(totals, here, muladd(share, load(by_class, at, _ABREAST), load(totals, here, _ABREAST)))


class PearsonWithinKernel:
    """`pearson`: with a denominator that does not factor, every cell has to be visited."""

    def __init__(self, x: Cuts, y: Cuts, expected: Expected, divisor: int) -> None:
        self._x, self._y, self._below = _intervals(x), _intervals(y), expected.prefix * expected.unit
        strips = expected.prefix[self._x.stops] - expected.prefix[self._x.starts]
        cells = (strips[:, self._y.stops] - strips[:, self._y.starts]) * (expected.unit * divisor)
        self._inverses = np.divide(1, cells, out=np.zeros(cells.shape), where=cells > 0)

    def __call__(self, counts: Array, out: Floats) -> None:
        x, y, below = self._x, self._y, self._below
        excess, strip = aligned_zeros((*below.shape, _ABREAST)), aligned_zeros((below.shape[1], _ABREAST))
        by_class = aligned_zeros((len(y.shares), _ABREAST))
        for first in range(0, len(counts), _ABREAST):
            tables = counts[first : first + _ABREAST]
            totals = aligned_zeros((x.shares.shape[1], *by_class.shape))
            excess[1:, 1:, : len(tables)] = (tables.cumsum(1).cumsum(2) - below[1:, 1:]).transpose(1, 2, 0)
            _add_squares(excess, x, y, self._inverses, strip, by_class, totals)
            rows = (totals[:, :, None] * y.shares[:, :, None]).sum(axis=1).reshape(-1, _ABREAST).T
            out[first : first + _ABREAST] = rows[: len(tables)]
