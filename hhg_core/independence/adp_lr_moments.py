"""`adp_lr_series` for null tables: sixteen at once, and in single precision where that loses nothing.

Each class of cells gets a whole number e near its expected counts, so d = o - e is whole, and

    o ln(o/e) - d = (d^2 - d^3 / 3e + d^4 / 6e^2 - ...) / 2e.

A strip's sum of d^2 is exact in float32. The later terms are a hundredth of it or less, so their roundings
come to about 5e-12 of a statistic. Using this e for the true one adds a constant, which is taken off.
The number of terms is what the null needs, so other tables must go to the series.
"""

from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.independence.adp_lr_series import COEFFICIENTS, terms_needed
from hhg_core.kernels.buffers import aligned_zeros
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.planes import LANES
from hhg_core.kernels.simd import bits_at_least, converted, load, maximum, muladd, splat, store
from hhg_core.partitions.lanes import (
    Weighing,
    cumulate_lanes,
    fold,
    new_weighing,
    take_folded,
    weigh,
    write_columns,
)
from hhg_core.partitions.weights import Cuts

_STRIPS = 8  # So many stay in the first-level cache.
_EXACT = 2.0**24  # Sums start from minus this, since float32 holds every whole number up to it, either way.


def fits(n: int, n_atoms: int) -> bool:
    """Whether there are cells enough to average the roundings, the smallest cells' series converge quickly,
    and the strips' sums of d^2 are mostly exact."""
    return 32 <= n_atoms <= 100 and 200 * n_atoms**2 <= n <= 10**8 / n_atoms


class MomentSetup(NamedTuple):
    """Counts are times `scale`, a power of two that keeps high powers within the range of float32."""

    scale: float
    steps: Array
    """For each width, the e of a cell one atom high."""
    terms: Array
    """For each width and height, how many terms follow the cubic one."""
    ratios: Array
    """Their coefficients over the first one's, and before them that one's over the cubic's."""
    baseline: Floats


@helper
def _nothing(setup: MomentSetup) -> Any:
    zero = splat(np.float32(0), LANES)
    return zero - _EXACT * setup.scale**2, zero, zero


@helper
def _add_cell(sums: Any, strips: Array, at: int, height: int, ratios: Array, terms: int) -> Any:
    d = load(strips, at + height * LANES, LANES) - load(strips, at, LANES)
    squared, later = d * d, splat(ratios[np.uint64(terms - 1)], LANES)
    cubed = squared * d
    for term in range(terms - 2, 1, -1):
        later = muladd(later, d, splat(ratios[np.uint64(term)], LANES))
    later = muladd(cubed, later, muladd(squared, splat(ratios[1], LANES), d))
    # Only the smallest terms are fused, so that processors which cannot fuse get nearly the same sums.
    return sums[0] + squared, sums[1] + cubed, muladd(cubed, later, sums[2])


@helper
def _in_doubles(sums: Any, ratios: Array, cubic: float, setup: MomentSetup) -> Any:
    beyond = converted(sums[1] + sums[2] * ratios[0], np.float64)
    return beyond * cubic + (converted(sums[0], np.float64) + _EXACT * setup.scale**2)


@helper
def _class_sums(
    strips: Array, n_strips: int, height: int, ratios: Array, terms: int, e: float, setup: MomentSetup
) -> Any:
    """The deviances of the end and of the inner y intervals, and the largest sum of squares."""
    side, cubic = strips.shape[1] * LANES, -1 / (3 * e)
    room, ends, inner = side - (height + 1) * LANES, _nothing(setup), splat(0.0, LANES)
    largest = ends[0]
    for first in range(0, n_strips * side, side):
        ends = _add_cell(ends, strips, first, height, ratios, terms)
        ends = _add_cell(ends, strips, first + room, height, ratios, terms)
        sums, at = _nothing(setup), first
        while (at := at + LANES) < first + room:
            sums = _add_cell(sums, strips, at, height, ratios, terms)
        inner, largest = inner + _in_doubles(sums, ratios, cubic, setup), maximum(sums[0], largest)
    factor = 1 / (2 * e * setup.scale)
    return _in_doubles(ends, ratios, cubic, setup) * factor, inner * factor, maximum(ends[0], largest)


@helper
def _add_strips(
    strips: Array, n_strips: int, width: int, is_inner: bool, setup: MomentSetup, folded: Floats
) -> int:
    """Returns a bit for each table in which a sum of squares was rounded."""
    rounded = 0
    for height in range(1, strips.shape[1] - 1):
        terms = setup.terms[width, height]
        ratios = setup.ratios[width, height]
        e = setup.steps[width] * height
        # With a constant number of terms, the usual cases compile to straight-line code.
        if terms == 3:
            ends, inner, largest = _class_sums(strips, n_strips, height, ratios, 3, e, setup)
        elif terms == 4:
            ends, inner, largest = _class_sums(strips, n_strips, height, ratios, 4, e, setup)
        elif terms == 5:
            ends, inner, largest = _class_sums(strips, n_strips, height, ratios, 5, e, setup)
        elif terms == 6:
            ends, inner, largest = _class_sums(strips, n_strips, height, ratios, 6, e, setup)
        else:
            ends, inner, largest = _class_sums(strips, n_strips, height, ratios, terms, e, setup)
        fold(folded, height, is_inner, ends, inner)
        rounded |= bits_at_least(largest, splat(np.float32(_EXACT * setup.scale**2), LANES))
    return rounded


@helper
def _lay_strip(prefix: Array, start: int, width: int, setup: MomentSetup, strips: Array, place: int) -> None:
    edges = prefix.shape[1]
    for j in range(edges):
        counts = load(prefix, ((start + width) * edges + j) * LANES, LANES)
        counts -= load(prefix, (start * edges + j) * LANES, LANES)
        store(strips, (place * edges + j) * LANES, counts * setup.scale - setup.steps[width] * j)


@kernel
def _score(
    counts: Array,
    setup: MomentSetup,
    unit: float,
    weighing: Weighing,
    prefix: Array,
    strips: Array,
    folded: Floats,
    out: Floats,
    is_left: Array,
) -> None:
    n_atoms = counts.shape[1]
    for first in range(0, len(counts), LANES):
        cumulate_lanes(counts, first, prefix)
        folded.fill(0)
        rounded = 0
        for width in range(1, n_atoms):
            spare = n_atoms - width
            for start in range(1 - _STRIPS, spare, _STRIPS):  # The first round takes the two end strips.
                n_strips = min(_STRIPS, spare - start) if start > 0 else 2
                for place in range(n_strips):
                    _lay_strip(
                        prefix, start + place if start > 0 else place * spare, width, setup, strips, place
                    )
                rounded |= _add_strips(strips, n_strips, width, start > 0, setup, folded)
            for height in range(1, n_atoms):
                total = take_folded(folded, height) - setup.baseline[width - 1, height - 1]
                weigh(weighing, width, height, total * unit)
        write_columns(weighing, first, out)
        for lane in range(min(LANES, len(counts) - first)):
            is_left[first + lane] = rounded >> lane & 1


def _baseline(edges: Array, steps: Array) -> Floats:
    """The folded deviances of the expected counts. An interval holds edges[width] ranks, or one more."""
    n, n_atoms = edges[-1], len(edges) - 1
    folding = np.zeros((n_atoms, n_atoms - 1, 2))
    for width in range(1, n_atoms):
        is_larger = edges[width:] - edges[:-width] - edges[width]
        folding[width - 1, width - 1] = np.bincount(is_larger, minlength=2)
        folding[width, width - 1] = -np.bincount(is_larger[1:-1], minlength=2)
    sizes, by_size = np.add.outer(edges[1:-1], [0, 1]).ravel(), folding[:-1].reshape(n_atoms - 1, -1)
    e = np.outer(steps[1:].repeat(2), np.arange(1, n_atoms).repeat(2))
    x = (np.outer(sizes, sizes) - n * e) / (n * e)
    return by_size @ (e * x**2 * np.polyval(COEFFICIENTS[::-1], x)) @ by_size.T


class MomentKernel:
    def __init__(self, cuts: Cuts) -> None:
        n, atoms = int(cuts.edges[-1]), np.arange(cuts.n_atoms)
        steps = np.rint(atoms * n / cuts.n_atoms**2).astype(np.int64)
        scale = 2.0 ** -int(steps[1]).bit_length()
        e, others = np.maximum(np.outer(steps, atoms), 1), 1 - atoms / cuts.n_atoms
        terms = terms_needed(np.outer(others, others) / e) - 2
        powers = np.arange(terms[1, 1])
        ratios = COEFFICIENTS[2 + powers] / COEFFICIENTS[2] / (scale * e[..., None]) ** powers
        ratios[..., 0] = COEFFICIENTS[2] / COEFFICIENTS[1] / (scale * e)
        ratios[0] = ratios[:, 0] = 0
        self._setup = MomentSetup(
            scale, steps * scale, terms, ratios.astype(np.float32), _baseline(cuts.edges, steps)
        )
        self._unit, self._weights = 1 / n, cuts.weights

    def __call__(self, counts: Array, out: Floats) -> Array:
        """Fill the rows of `out`, and say which were left, as having too large a sum of squares."""
        edges, is_left = counts.shape[1] + 1, np.empty(len(counts), bool)
        _score(
            counts,
            self._setup,
            self._unit,
            new_weighing(self._weights, self._weights),
            aligned_zeros((edges, edges, LANES), np.float32),
            aligned_zeros((_STRIPS, edges, LANES), np.float32),
            aligned_zeros((2, edges, LANES)),
            out,
            is_left,
        )
        return is_left
