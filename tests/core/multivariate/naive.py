"""The distance test from its definition, and samples for it."""

import itertools

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import rel_entr

from hhg_core.multivariate.kernels import RankedDistances, rank_distances

THRESHOLDS = [(0, 2), (1.5, 0.5)]


def naive_tables(dx, dy, centres=None):
    n = len(dx)
    tables = np.zeros((n, n, 2, 2), int)
    for i in range(n) if centres is None else centres:
        far_x, far_y = dx[i] > dx[i, :, None], dy[i] > dy[i, :, None]
        counted = ~np.eye(n, dtype=bool)
        counted[i] = counted[:, i] = False
        for a, b in itertools.product([0, 1], repeat=2):
            tables[i, :, a, b] = ((far_x == a) & (far_y == b) & counted).sum(axis=1)
    return tables


def naive_statistics(tables, thresholds=(0, 2)):
    return statistics_of(tables[~np.eye(len(tables), dtype=bool)], thresholds)


def statistics_of(observed, thresholds=(0, 2)):
    expected = observed.sum(2, keepdims=True) * observed.sum(1, keepdims=True) / observed[0].sum()
    with np.errstate(invalid="ignore"):
        pearson = ((observed - expected) ** 2 / expected).sum((1, 2))
    lr, least = rel_entr(observed, expected).sum((1, 2)), expected.min((1, 2))
    for_sum, for_max = (pearson[least > bound] for bound in thresholds)
    return [for_sum.sum(), lr.sum(), for_max.max(initial=0), lr.max()]


def sample(n, width, tied, seed):
    rng = np.random.default_rng([n, seed])
    points = rng.integers(0, max(3, n // 8), (n, width)) if tied else rng.normal(size=(n, width))
    matrix = cdist(points, points)
    ranks = rank_distances(lambda start, stop: matrix[start:stop], np.zeros(n), 0.0)
    return matrix, RankedDistances(ranks, points[:, 0].argsort() if width == 1 else None)
