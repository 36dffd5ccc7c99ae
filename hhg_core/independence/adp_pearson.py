"""ADP, `sum`, `pearson`, on atoms: the quadratic form trace(Q_m D Q_l D'), in O(atoms^3).

D holds o - e for each pair of atoms. Q_m[a, b] is the total of weight / length over the intervals that
cover atoms a and b.
"""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.simd import lane_sum, load, muladd, splat, store
from hhg_core.partitions.weights import interval_shares, tail_sums

LANES = 8
_WIDE = 4 * LANES


@helper
def _transposed_product(a: Floats, b: Floats, out: Floats) -> None:
    """a.T @ b for square matrices whose side is a multiple of LANES, four rows at a time."""
    side = len(a)
    for i in range(0, side, 4):
        for j in range(0, side, LANES):
            first = second = third = fourth = splat(0.0, LANES)
            for k in range(side):
                row, at = load(b, k * side + j, LANES), a[k]
                first = muladd(splat(at[np.uint64(i)], LANES), row, first)
                second = muladd(splat(at[np.uint64(i + 1)], LANES), row, second)
                third = muladd(splat(at[np.uint64(i + 2)], LANES), row, third)
                fourth = muladd(splat(at[np.uint64(i + 3)], LANES), row, fourth)
            store(out, i * side + j, first)
            store(out, (i + 1) * side + j, second)
            store(out, (i + 2) * side + j, third)
            store(out, (i + 3) * side + j, fourth)


@kernel
def _score(counts: Array, widths: Array, forms: Floats, square: bool, scratch: Floats, out: Floats) -> None:
    """The trace, for each pair of sizes.

    A cell's o - e is the sum of D over its atoms, so its square is a sum over pairs of atoms, and 1/e is
    n / (width * height). Adding up over cells therefore leaves one matrix Q for each axis.
    """
    excess, half, whole = scratch[0], scratch[1], scratch[2]
    n, n_sizes = widths.sum(), len(forms)
    for replicate in range(len(counts)):
        for i in range(len(widths)):
            for j in range(len(widths)):
                excess[i, j] = (n * counts[replicate, i, j] - widths[i] * widths[j]) / n
        for m in range(n_sizes):
            _transposed_product(forms[m], excess, half)
            _transposed_product(excess, half, whole)
            for l in range(m if square else 0, m + 1 if square else n_sizes):
                form, total = forms[l], splat(0.0, _WIDE)
                for at in range(0, whole.size, _WIDE):
                    total = muladd(load(whole, at, _WIDE), load(form, at, _WIDE), total)
                out[replicate, m if square else m * n_sizes + l] = max(lane_sum(total), 0.0)


class Scorer:
    def __init__(self, edges: Array, sizes: range, square: bool) -> None:
        n_atoms = len(edges) - 1
        side = round_up(n_atoms, LANES)
        self._widths, self._square = np.diff(edges), square
        self._forms = aligned_zeros((len(sizes), side, side))
        lengths = np.maximum(edges[1:] - edges[:-1, None], 1)
        for form, m in zip(self._forms, sizes, strict=True):
            covering = np.triu(tail_sums((interval_shares(n_atoms, m) / lengths).cumsum(axis=0)))
            form[:n_atoms, :n_atoms] = covering + np.triu(covering, 1).T

    def __call__(self, counts: Array, out: Floats) -> None:
        scratch = aligned_zeros((3, *self._forms.shape[1:]))
        _score(counts, self._widths, self._forms, self._square, scratch, out)
