"""Products of matrices whose every entry is summed in one order, wherever it lies."""

from typing import Any

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.kernels.jit import helper
from hhg_core.kernels.simd import has_features, load, muladd, splat, store

LANES = 8
_ABREAST = LANES if has_features("avx512f") else LANES // 2  # Eight sums must fit in the registers.


@helper
def _add_row(total: Any, row: Any, factors: Floats, at: int) -> Any:
    return muladd(splat(factors[np.uint64(at)], _ABREAST), row, total)


@helper
def block_of_product(a: Floats, b: Floats, i: int, j: int, out: Floats, at: int, stride: int) -> None:
    """The square of a.T @ b from (i, j) on. It takes eight sums at once to keep two multipliers busy."""
    for part in range(0, LANES, _ABREAST):
        t0 = t1 = t2 = t3 = t4 = t5 = t6 = t7 = splat(0.0, _ABREAST)
        for k in range(len(a)):
            row, by = load(b, k * b.shape[1] + j + part, _ABREAST), a[k]
            t0, t1 = _add_row(t0, row, by, i), _add_row(t1, row, by, i + 1)
            t2, t3 = _add_row(t2, row, by, i + 2), _add_row(t3, row, by, i + 3)
            t4, t5 = _add_row(t4, row, by, i + 4), _add_row(t5, row, by, i + 5)
            t6, t7 = _add_row(t6, row, by, i + 6), _add_row(t7, row, by, i + 7)
        place = at + part
        for total in (t0, t1, t2, t3, t4, t5, t6, t7):
            store(out, place, total)
            place += stride
