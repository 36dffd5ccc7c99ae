"""ADP, `sum`, `lr`, on atoms at large n: a short series in x = (o - e)/e replaces the table.

    o ln(o/e) - (o - e) = e x^2 (1/2 - x/6 + x^2/12 - ...)

Cells too far from their expectation for the series take a logarithm instead.
"""

from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.simd import lane_max, load, maximum, muladd, splat, store
from hhg_core.partitions.cells import cumulate, deviance, weigh_grid
from hhg_core.partitions.weights import end_weights

LANES = 32
_FEWEST_TERMS, _MAX_TERMS = 5, 40
_RELATIVE_ERROR = 1e-11
_USUAL_DEVIATIONS = 3.5
_TERMS = np.arange(_MAX_TERMS + 1)
COEFFICIENTS = (-1.0) ** _TERMS / ((_TERMS + 1) * (_TERMS + 2))
_REACH = (_RELATIVE_ERROR / 2 / np.abs(COEFFICIENTS)) ** (2 / np.maximum(_TERMS, 1))
"""The largest x^2 that each number of terms serves."""


def terms_needed(variances: Floats) -> Array:
    """For all but a few null cells, given the variance of x. Here that is a first guess, which is checked."""
    return np.maximum(np.searchsorted(_REACH, _USUAL_DEVIATIONS**2 * variances), _FEWEST_TERMS)


class SeriesSetup(NamedTuple):
    groups: Array
    """The x intervals, as `_intervals_by_width` gives them."""
    first_terms: Array
    """For each group and height, how many terms to try first."""
    edges: Array
    series: Floats
    """The coefficients for each height, and for intervals that hold one rank more."""
    taller: Array
    """For each height and first atom, whether the interval holds that one rank more."""
    weights: Floats


class SeriesScratch(NamedTuple):
    prefix: Array
    excess: Floats
    strips: Floats
    """For each y edge, the cumulated excess of a group's x intervals, one a lane."""
    sums: Floats
    totals: Floats
    shares: Floats
    by_class: Floats
    """Totals by whether the x interval is inner, by its atoms, and by the folded height."""
    partial: Floats


@helper
def _cells(strips: Floats, low: int, height: int, series: Floats, taller: Array, terms: int) -> Any:
    """u^2 and the series for one y interval of each strip, where u = x * (the interval's share of n)."""
    u = load(strips, (low + height) * LANES, LANES) - load(strips, low * LANES, LANES)
    at, which = np.uint64(height), np.uint64(taller[np.uint64(height), np.uint64(low)])
    total = splat(series[at, which, np.uint64(terms - 1)], LANES)
    for term in range(terms - 2, -1, -1):
        total = muladd(total, u, splat(series[at, which, np.uint64(term)], LANES))
    return u * u, total


@helper
def _by_series(strips: Floats, height: int, series: Floats, taller: Array, terms: int) -> Any:
    """The end and the inner cells' deviances, per unit of width, and the largest u^2."""
    last = len(strips) - 1 - height
    largest, bottom = _cells(strips, 0, height, series, taller, terms)
    squared, top = _cells(strips, last, height, series, taller, terms)
    ends, inner, largest = (
        muladd(largest, bottom, squared * top),
        splat(0.0, LANES),
        maximum(squared, largest),
    )
    for low in range(1, last):
        squared, total = _cells(strips, low, height, series, taller, terms)
        inner, largest = muladd(squared, total, inner), maximum(squared, largest)
    return ends, inner, lane_max(largest)


@helper
def _by_logarithm(strips: Floats, edges: Array, height: int, totals: Floats) -> Any:
    last = len(strips) - 1 - height
    totals.fill(0)
    for low in range(last + 1):
        share = (edges[low + height] - edges[low]) / edges[-1]
        for lane in range(LANES):
            x = (strips[low + height, lane] - strips[low, lane]) / share
            totals[0 if low == 0 or low == last else 1, lane] += share * deviance(1 + x, x)
    return load(totals, 0, LANES), load(totals, LANES, LANES)


@kernel
def _score(counts: Array, setup: SeriesSetup, square: bool, scratch: SeriesScratch, out: Floats) -> None:
    """The weighted sum of `adp_lr`, over deviances.

    The o - e of a partition's cells add up to 0, so its score is also the sum of o ln(o/e) - (o - e). These
    terms are small and never negative, so floats add them without cancellation.
    """
    groups, edges, series, taller = setup.groups, setup.edges, setup.series, setup.taller
    prefix, excess, strips = scratch.prefix, scratch.excess, scratch.strips
    sums, shares, by_class = scratch.sums, scratch.shares, scratch.by_class
    n, n_atoms = edges[-1], len(edges) - 1
    for replicate in range(len(counts)):
        cumulate(counts[replicate], prefix)
        for i in range(n_atoms + 1):
            for j in range(n_atoms + 1):
                excess[i, j] = n * prefix[i, j] - edges[i] * edges[j]  # n (o - e), exactly.
        by_class.fill(0)
        for group in range(len(groups)):
            for lane in range(LANES):
                start, stop = np.uint64(groups[group, lane, 0]), np.uint64(groups[group, lane, 1])
                width = max(edges[stop] - edges[start], 1)
                shares[lane], scale = width / n, 1 / (width * n)
                for edge in range(n_atoms + 1):
                    strips[edge, lane] = (excess[stop, edge] - excess[start, edge]) * scale
            narrower = ends = inner = splat(0.0, LANES)
            for height in range(1, n_atoms):
                terms, least_share = setup.first_terms[group, height], edges[height] / n
                while terms <= _MAX_TERMS:
                    # With a constant number of terms, the usual cases compile to straight-line code.
                    if terms == 5:
                        ends, inner, largest = _by_series(strips, height, series, taller, 5)
                    elif terms == 6:
                        ends, inner, largest = _by_series(strips, height, series, taller, 6)
                    elif terms == 7:
                        ends, inner, largest = _by_series(strips, height, series, taller, 7)
                    else:
                        ends, inner, largest = _by_series(strips, height, series, taller, terms)
                    if largest <= _REACH[terms] * least_share**2:
                        break
                    while terms <= _MAX_TERMS and largest > _REACH[terms] * least_share**2:
                        terms += 1
                if terms > _MAX_TERMS:
                    ends, inner = _by_logarithm(strips, edges, height, scratch.totals)
                store(sums, (height - 1) * LANES, (ends + inner - narrower) * load(shares, 0, LANES))
                narrower = inner
            for lane in range(LANES):
                is_inner = np.uint64(groups[group, lane, 2])
                atoms = np.uint64(groups[group, lane, 1] - groups[group, lane, 0])
                for height in range(n_atoms - 1):
                    by_class[is_inner, atoms, height] += sums[height, lane]
        for atoms_less_one in range(n_atoms - 1):  # Fold along x, into the place of the ends.
            for height in range(n_atoms - 1):
                by_class[0, atoms_less_one + 1, height] += (
                    by_class[1, atoms_less_one + 1, height] - by_class[1, atoms_less_one, height]
                )
        weigh_grid(setup.weights, by_class[0, 1:], setup.weights, square, scratch.partial, out[replicate])


def _intervals_by_width(n_atoms: int) -> Array:
    """(first atom, atom after the last, 1 if inner), in groups of LANES padded with empty intervals."""
    widths = np.repeat(np.arange(1, n_atoms), np.arange(n_atoms, 1, -1))
    starts = np.concatenate([np.arange(n_atoms - width + 1) for width in range(1, n_atoms)])
    inner = (starts > 0) & (starts + widths < n_atoms)
    intervals = np.zeros((round_up(len(widths), LANES), 3), np.int32)
    intervals[: len(widths)] = np.column_stack([starts, starts + widths, inner])
    return intervals.reshape(-1, LANES, 3)


class SeriesKernel:
    def __init__(self, edges: Array, sizes: range, square: bool) -> None:
        n, n_atoms = edges[-1], len(edges) - 1
        # Neighbouring lanes have similar widths, and so need a similar number of terms.
        groups = _intervals_by_width(n_atoms)
        shares = np.maximum(edges[:-1], 1) / n
        narrowest = shares[groups[:, 0, 1] - groups[:, 0, 0]]
        variances = np.outer(1 / narrowest - 1, 1 / shares - 1) / n
        first_terms = terms_needed(variances)
        # An interval of h atoms holds edges[h] ranks, or one more; each has its own coefficients.
        both_shares = np.add.outer(shares, [0, 1 / n])
        series = COEFFICIENTS / np.maximum(both_shares, 1 / (2 * n_atoms))[..., None] ** (_TERMS + 1)
        taller = np.zeros((n_atoms, n_atoms), np.uint8)
        for height in range(1, n_atoms):
            taller[height, : n_atoms - height + 1] = edges[height:] - edges[:-height] - edges[height]
        self._setup = SeriesSetup(groups, first_terms, edges, series, taller, end_weights(n_atoms, sizes))
        self._square = square

    def __call__(self, counts: Array, out: Floats) -> None:
        n_atoms = counts.shape[1]
        scratch = SeriesScratch(
            prefix=np.zeros((n_atoms + 1, n_atoms + 1), np.int32),
            excess=np.empty((n_atoms + 1, n_atoms + 1)),
            strips=aligned_zeros((n_atoms + 1, LANES)),
            sums=aligned_zeros((n_atoms - 1, LANES)),
            totals=aligned_zeros((2, LANES)),
            shares=np.empty(LANES),
            by_class=np.empty((2, n_atoms, n_atoms - 1)),
            partial=np.empty(n_atoms - 1),
        )
        _score(counts, self._setup, self._square, scratch, out)
