"""Fill Numba's cache before the tests, whose many processes would each compile the same kernels."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import hhg
from hhg_core.kernels.jit import Brief

SPECS = [
    hhg.IndependenceSpec(100),
    hhg.IndependenceSpec(10**6, n_atoms=3),
    hhg.IndependenceSpec(12, partitions="ddp"),
    hhg.IndependenceSpec(12),
    hhg.IndependenceSpec(12, aggregation="max"),
    hhg.KSampleSpec((9, 9)),
    hhg.KSampleSpec((9, 9), aggregation="max"),
    hhg.NeighbourSpec(12),
    hhg.MarginSpec((9, 2), (4, 7), score="pearson"),
]


def compile_for(spec):
    Brief.seconds_left = 0
    if spec is not None:
        hhg.simulate(spec, 40_000 if spec == SPECS[0] else 1)  # So many bring in the sixteen-table kernel.
        return
    groups = hhg.KSampleSpec((2, 2))
    table = hhg.NullTable.from_statistics(groups, np.ones((2, 3)))
    for values in (np.arange(4), np.arange(4.0)):
        hhg.ksample_test(values, list("aabb"), table=table)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(compile_for, [*SPECS, None]))
