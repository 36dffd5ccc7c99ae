"""ADP, `sum`, `pearson`, on atoms: the quadratic form trace(Q_m D Q_l D'), in O(atoms^3).

D holds o - e for each pair of atoms. Q_m[a, b] is the total of weight / length over the intervals that
cover atoms a and b.
"""

from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.kernels.jit import kernel
from hhg_core.kernels.products import LANES, block_of_product
from hhg_core.kernels.simd import lane_sum, load, muladd, splat
from hhg_core.partitions.weights import Cuts, interval_shares, tail_sums

_WIDE = 4 * LANES


class Axis(NamedTuple):
    widths: Array
    forms: Floats
    """Q for each partition size, padded with zeros."""
    halves: Floats
    """The same as a row of its squares on and above the diagonal, those above doubled."""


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
            side, filled = excess.shape[1], 0
            for i in range(0, len(excess), LANES):
                for j in range(0, side, LANES):
                    block_of_product(x.forms[m], excess, i, j, half, i * side + j, side)
            for i in range(0, side, LANES):  # D' Q D is symmetric.
                for j in range(i, side, LANES):
                    block_of_product(excess, half, i, j, whole, filled, LANES)
                    filled += LANES * LANES
            for l in range(m if square else 0, m + 1 if square else n_sizes):
                form, total = y.halves[l], splat(0.0, _WIDE)
                for at in range(0, filled, _WIDE):
                    total = muladd(load(whole, at, _WIDE), load(form, at, _WIDE), total)
                out[replicate, m if square else m * n_sizes + l] = max(lane_sum(total), 0.0)


def _axis(cuts: Cuts) -> Axis:
    n_atoms, side = cuts.n_atoms, round_up(cuts.n_atoms, LANES)
    forms = aligned_zeros((len(cuts.sizes), side, side))
    lengths = np.maximum(cuts.edges[1:] - cuts.edges[:-1, None], 1)
    for form, m in zip(forms, cuts.sizes, strict=True):
        covering = np.triu(tail_sums((interval_shares(n_atoms, m) / lengths).cumsum(axis=0)))
        form[:n_atoms, :n_atoms] = covering + np.triu(covering, 1).T
    rows, columns = np.triu_indices(side // LANES)
    squares = forms.reshape(len(forms), -1, LANES, side // LANES, LANES).swapaxes(2, 3)[:, rows, columns]
    halves = aligned_zeros((len(forms), squares[0].size))
    halves[:] = (squares * (1 + (columns > rows))[:, None, None]).reshape(halves.shape)
    return Axis(np.diff(cuts.edges), forms, halves)


class AdpPearsonKernel:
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
