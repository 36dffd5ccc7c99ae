"""ADP, `sum`, `pearson`, on atoms: the quadratic form trace(Q_m D Q_l D'), in O(atoms^3).

D holds o - e for each pair of atoms. Q_m[a, b] is the total of weight / length over the intervals that
cover atoms a and b.
"""

from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.simd import lane_sum, load, muladd, splat, store
from hhg_core.partitions.weights import Cuts, interval_shares, tail_sums

LANES = 8
_WIDE = 4 * LANES


@helper
def _transposed_product(a: Floats, b: Floats, out: Floats) -> None:
    """a.T @ b for matrices whose sides are multiples of LANES, four rows at a time."""
    side = b.shape[1]
    for i in range(0, a.shape[1], 4):
        for j in range(0, side, LANES):
            first = second = third = fourth = splat(0.0, LANES)
            for k in range(len(a)):
                row, at = load(b, k * side + j, LANES), a[k]
                first = muladd(splat(at[np.uint64(i)], LANES), row, first)
                second = muladd(splat(at[np.uint64(i + 1)], LANES), row, second)
                third = muladd(splat(at[np.uint64(i + 2)], LANES), row, third)
                fourth = muladd(splat(at[np.uint64(i + 3)], LANES), row, fourth)
            store(out, i * side + j, first)
            store(out, (i + 1) * side + j, second)
            store(out, (i + 2) * side + j, third)
            store(out, (i + 3) * side + j, fourth)


class Axis(NamedTuple):
    widths: Array
    forms: Floats
    """Q for each partition size, padded with zeros."""


@kernel
def _score(
    counts: Array, x: Axis, y: Axis, square: bool, excess: Floats, half: Floats, whole: Floats, out: Floats
) -> None:
    """The trace, for each pair of sizes.

    A cell's o - e is the sum of D over its atoms, so its square is a sum over pairs of atoms, and 1/e is
    n / (width * height). Adding up over cells therefore leaves one matrix Q for each axis.
    """
    n, n_sizes = x.widths.sum(), len(y.forms)
    for replicate in range(len(counts)):
        for i in range(len(x.widths)):
            for j in range(len(y.widths)):
                excess[i, j] = (n * counts[replicate, i, j] - x.widths[i] * y.widths[j]) / n
        for m in range(len(x.forms)):
            _transposed_product(x.forms[m], excess, half)
            _transposed_product(excess, half, whole)
            for l in range(m if square else 0, m + 1 if square else n_sizes):
                form, total = y.forms[l], splat(0.0, _WIDE)
                for at in range(0, whole.size, _WIDE):
                    total = muladd(load(whole, at, _WIDE), load(form, at, _WIDE), total)
                out[replicate, m if square else m * n_sizes + l] = max(lane_sum(total), 0.0)


def _axis(cuts: Cuts) -> Axis:
    n_atoms, side = cuts.n_atoms, round_up(cuts.n_atoms, LANES)
    forms = aligned_zeros((len(cuts.sizes), side, side))
    lengths = np.maximum(cuts.edges[1:] - cuts.edges[:-1, None], 1)
    for form, m in zip(forms, cuts.sizes, strict=True):
        covering = np.triu(tail_sums((interval_shares(n_atoms, m) / lengths).cumsum(axis=0)))
        form[:n_atoms, :n_atoms] = covering + np.triu(covering, 1).T
    return Axis(np.diff(cuts.edges), forms)


class Scorer:
    def __init__(self, x: Cuts, y: Cuts, square: bool) -> None:
        self._x, self._square = _axis(x), square
        self._y = self._x if y is x else _axis(y)

    def __call__(self, counts: Array, out: Floats) -> None:
        rows, columns = self._x.forms.shape[1], self._y.forms.shape[1]
        scratch = aligned_zeros((2 * rows + columns, columns))
        _score(
            counts,
            self._x,
            self._y,
            self._square,
            scratch[:rows],
            scratch[rows : 2 * rows],
            scratch[2 * rows :],
            out,
        )
