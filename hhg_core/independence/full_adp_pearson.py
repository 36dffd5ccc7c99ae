"""ADP, `sum`, `pearson`, without atoms: the quadratic form of a permutation, in O(n^2).

The statistic is the sum over pairs of points of Q_m[x ranks] Q_l[y ranks], with Q centred. For ranks
a <= b, Q[a, b] = near[b - a] + far[b] + far[n - 1 - a], so Q is never stored. Lanes hold partition sizes.
"""

from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.simd import load, muladd, splat, store
from hhg_core.partitions.weights import end_weights, inner_weights, tail_sums

LANES = 16


@helper
def _form(near: Floats, far: Floats, low: int, high: int) -> Any:
    ends = load(far, high * LANES, LANES) + load(far, (len(far) - 1 - low) * LANES, LANES)
    return load(near, (high - low) * LANES, LANES) + ends


@kernel
def _score(
    orders: Array, near: Floats, far: Floats, n_sizes: int, square: bool, scratch: Floats, out: Floats
) -> None:
    """Add Q_m[a, b] Q_l[y[a], y[b]] over the pairs a <= b: the trace of `adp_pearson`, without atoms."""
    n = orders.shape[1]
    x_form, totals = scratch[0], scratch[1:]
    for replicate in range(len(orders)):
        y = orders[replicate]
        for block in range(len(near)):
            block_near, block_far = near[block], far[block]
            diagonal = splat(0.0, LANES)
            totals.fill(0)
            for a in range(n):
                for b in range(a, n):
                    y_a, y_b = y[a], y[np.uint64(b)]
                    y_form = _form(block_near, block_far, min(y_a, y_b), max(y_a, y_b)) * (1.0 + (b > a))
                    if square:
                        diagonal = muladd(_form(block_near, block_far, a, b), y_form, diagonal)
                        continue
                    for m in range(n_sizes):
                        if m % LANES == 0:
                            store(x_form, 0, _form(near[m // LANES], far[m // LANES], a, b))
                        total = load(totals, m * LANES, LANES)
                        store(totals, m * LANES, muladd(splat(x_form[m % LANES], LANES), y_form, total))
            if square:
                store(totals, 0, diagonal)
            for m in range(1 if square else n_sizes):
                for l in range(block * LANES, min((block + 1) * LANES, n_sizes)):
                    out[replicate, m * n_sizes + l] = max(totals[m, l % LANES], 0.0)


def _in_lanes(by_size: Floats) -> Floats:
    """(sizes, n - 1) to (blocks, n, LANES), padded with zeros."""
    n_sizes, n = len(by_size), by_size.shape[1] + 1
    padded = np.zeros((round_up(n_sizes, LANES), n))
    padded[:n_sizes, :-1] = by_size
    blocks = aligned_zeros((len(padded) // LANES, n, LANES))
    blocks[:] = padded.reshape(-1, LANES, n).transpose(0, 2, 1)
    return blocks


class FullPearsonKernel:
    def __init__(self, n: int, sizes: range, square: bool) -> None:
        ends, widths = end_weights(n, sizes), np.arange(1, n)
        covering = tail_sums(tail_sums(inner_weights(ends) / widths))
        self._near, self._far = _in_lanes(covering), _in_lanes(tail_sums(ends / widths) - covering)
        self._near -= 1 / n
        self._n_sizes, self._square = len(sizes), square

    def __call__(self, orders: Array, out: Floats) -> None:
        scratch = aligned_zeros((self._n_sizes + 1, LANES))
        _score(orders, self._near, self._far, self._n_sizes, self._square, scratch, out)
