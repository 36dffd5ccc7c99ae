"""DDP: each partition size goes to the kernel that its definition calls for."""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.independence import ddp_cells, ddp_small
from hhg_core.partitions.weights import xlogx


class DdpKernel:
    def __init__(self, n: int, sizes: range, pearson: bool, maximum: bool) -> None:
        self._table = np.append(0, 1 / np.arange(1, n + 1)) if pearson else xlogx(n).astype(np.float64)
        self._pearson, self._maximum = pearson, maximum
        self._small = range(sizes.start, min(sizes.stop, ddp_small.MAX_SIZE + 1))
        large = sizes[len(self._small) :]
        self._large = ddp_cells.DdpCellKernel(n, large, self._table, pearson) if large else None

    def __call__(self, orders: Array, out: Floats) -> None:
        for column, m in enumerate(self._small):
            means, best, _ = ddp_small.search(orders, m, self._table, self._pearson)
            out[:, column] = best if self._maximum else means / orders.shape[1]
        if self._large:
            out[:, len(self._small) :] = self._large(orders)

    def cut_ranks(self, orders: Array, column: int) -> tuple[Array, ...]:
        cuts = ddp_small.search(orders, self._small[column], self._table, self._pearson)[2][0]
        cuts = cuts[cuts < orders.shape[1]]
        return cuts + 1, np.sort(orders[0, cuts]) + 1
