"""ADP, `sum`, `lr`, on atoms at large n: a short series in x = (o - e)/e replaces the table.

    o ln(o/e) - (o - e) = e x^2 (1/2 - x/6 + x^2/12 - ...)

Cells too far from their expectation for the series take a logarithm instead.
"""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.kernels.cells import cumulate, deviance, weigh_grid
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.simd import lane_max, load, maximum, muladd, splat, store
from hhg_core.kernels.weights import end_weights

LANES = 32
_MAX_TERMS = 40
_RELATIVE_ERROR = 1e-11
_USUAL_DEVIATIONS = 3.5  # Only a first guess at the terms needed: every result is checked.
_TERMS = np.arange(_MAX_TERMS + 1)
_COEFFICIENTS = (-1.0) ** _TERMS / ((_TERMS + 1) * (_TERMS + 2))
_REACH = (_RELATIVE_ERROR / 2 / np.abs(_COEFFICIENTS)) ** (2 / np.maximum(_TERMS, 1))
"""The largest x^2 that each number of terms serves."""


@helper
def _terms_for(x_squared: float) -> int:
    terms = 5
    while terms <= _MAX_TERMS and _REACH[terms] < x_squared:
        terms += 1
    return terms


@helper
def _by_series(strips: Floats, edges: Floats, height: int, terms: int, totals: Floats) -> float:
    """Put the ends' and the inner cells' deviances, per unit of width, in `totals`; return the largest x^2."""
    last = len(strips) - 1 - height
    ends = inner = largest = splat(0.0, LANES)
    for low in range(last + 1):
        ranks = edges[low + height] - edges[low]
        x = (load(strips, (low + height) * LANES, LANES) - load(strips, low * LANES, LANES)) * (1 / ranks)
        series = splat(_COEFFICIENTS[terms - 1], LANES)
        for term in range(terms - 2, -1, -1):
            series = muladd(series, x, splat(_COEFFICIENTS[np.uint64(term)], LANES))
        squared = x * x
        largest = maximum(squared, largest)
        if low == 0 or low == last:
            ends = muladd(squared * ranks, series, ends)
        else:
            inner = muladd(squared * ranks, series, inner)
    store(totals, 0, ends)
    store(totals, LANES, inner)
    return lane_max(largest)


@helper
def _by_logarithm(strips: Floats, edges: Floats, height: int, totals: Floats) -> None:
    last = len(strips) - 1 - height
    totals.fill(0)
    for low in range(last + 1):
        ranks = edges[low + height] - edges[low]
        for lane in range(LANES):
            x = (strips[low + height, lane] - strips[low, lane]) / ranks
            totals[0 if low == 0 or low == last else 1, lane] += ranks * deviance(1 + x, x)


@kernel
def _score(
    counts: Array,
    plan: tuple[Array, Array, Floats, Floats],
    square: bool,
    scratch: tuple[Array, ...],
    out: Floats,
) -> None:
    groups, edges, float_edges, weights = plan
    prefix, excess, strips, sums, totals, shares, folded, partial = scratch
    n, n_atoms = edges[-1], len(edges) - 1
    for replicate in range(len(counts)):
        cumulate(counts[replicate], prefix)
        for i in range(n_atoms + 1):
            for j in range(n_atoms + 1):
                excess[i, j] = n * prefix[i, j] - edges[i] * edges[j]  # n (o - e), exactly.
        folded.fill(0)
        for group in groups:
            for lane in range(LANES):
                low, high = excess[group[lane, 0]], excess[group[lane, 1]]
                width = max(edges[group[lane, 1]] - edges[group[lane, 0]], 1)
                shares[lane], inverse = width / n / n, 1 / width
                for edge in range(n_atoms + 1):
                    strips[edge, lane] = (high[edge] - low[edge]) * inverse
            narrower = splat(0.0, LANES)
            for height in range(1, n_atoms):
                least_expected = shares[0] * n * edges[height]
                terms = _terms_for(_USUAL_DEVIATIONS**2 / least_expected)
                while terms <= _MAX_TERMS:
                    # With a constant number of terms, the usual cases compile to straight-line code.
                    if terms <= 5:
                        terms, largest = 5, _by_series(strips, float_edges, height, 5, totals)
                    elif terms <= 7:
                        terms, largest = 7, _by_series(strips, float_edges, height, 7, totals)
                    else:
                        largest = _by_series(strips, float_edges, height, terms, totals)
                    if largest <= _REACH[terms]:
                        break
                    terms = _terms_for(largest)
                if terms > _MAX_TERMS:
                    _by_logarithm(strips, float_edges, height, totals)
                inner = load(totals, LANES, LANES)
                store(
                    sums,
                    (height - 1) * LANES,
                    (load(totals, 0, LANES) + inner - narrower) * load(shares, 0, LANES),
                )
                narrower = inner
            for lane in range(LANES):
                atoms, is_inner = group[lane, 1] - group[lane, 0], group[lane, 2]
                for height in range(n_atoms - 1):
                    folded[atoms, height] += sums[height, lane]
                    folded[atoms + 1, height] -= sums[height, lane] * is_inner
        weigh_grid(weights, folded[1:n_atoms], square, partial, out[replicate])


def _intervals_by_width(n_atoms: int) -> Array:
    """(first atom, atom after the last, 1 if inner), in groups of LANES padded with empty intervals."""
    widths = np.repeat(np.arange(1, n_atoms), np.arange(n_atoms, 1, -1))
    starts = np.concatenate([np.arange(n_atoms - width + 1) for width in range(1, n_atoms)])
    inner = (starts > 0) & (starts + widths < n_atoms)
    intervals = np.zeros((round_up(len(widths), LANES), 3), np.int32)
    intervals[: len(widths)] = np.column_stack([starts, starts + widths, inner])
    return intervals.reshape(-1, LANES, 3)


class Scorer:
    def __init__(self, edges: Array, sizes: range, square: bool) -> None:
        n_atoms = len(edges) - 1
        # Neighbouring lanes have similar widths, and so need a similar number of terms.
        groups = _intervals_by_width(n_atoms)
        self._plan = groups, edges, edges.astype(np.float64), end_weights(n_atoms, sizes)
        self._square = square

    def __call__(self, counts: Array, out: Floats) -> None:
        n_atoms = counts.shape[1]
        scratch = (
            np.zeros((n_atoms + 1, n_atoms + 1), np.int32),
            np.empty((n_atoms + 1, n_atoms + 1)),
            *(aligned_zeros((rows, LANES)) for rows in (n_atoms + 1, n_atoms - 1, 2)),
            np.empty(LANES),
            np.empty((n_atoms + 1, n_atoms - 1)),
            np.empty(n_atoms - 1),
        )
        _score(counts, self._plan, self._square, scratch, out)
