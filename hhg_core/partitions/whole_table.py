"""Two unordered variables have one partition: the whole table."""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import kernel
from hhg_core.partitions.cells import lr_cell, pearson_cell
from hhg_core.partitions.weights import log_table


@kernel
def _score(counts: Array, widths: Array, heights: Array, pearson: bool, logs: Floats, out: Floats) -> None:
    n = widths.sum()
    for replicate in range(len(counts)):
        total = 0.0
        for i in range(len(widths)):
            for j in range(len(heights)):
                cell = np.int64(counts[replicate, i, j]), widths[i], heights[j], n
                total += pearson_cell(*cell) if pearson else lr_cell(*cell, logs)
        out[replicate, 0] = max(total, 0.0)


class WholeTableKernel:
    def __init__(self, widths: Array, heights: Array, pearson: bool, divisor: int) -> None:
        self._cells, self._divisor = (widths, heights, pearson, log_table(int(widths.sum()))), divisor

    def __call__(self, counts: Array, out: Floats) -> None:
        _score(counts, *self._cells, out)
        out /= self._divisor
