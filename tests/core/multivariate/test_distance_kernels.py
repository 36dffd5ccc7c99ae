import itertools

import numba
import numpy as np
import pytest

from hhg_core.multivariate import kernels as multivariate
from hhg_core.multivariate.corners import FAN_OUT, count_corners
from hhg_core.multivariate.kernels import GroupKernel, LineKernel, PairKernel, rank_distances
from hhg_core.sampling.streams import shuffled
from tests.core.multivariate.naive import THRESHOLDS, naive_statistics, naive_tables, sample


@pytest.mark.parametrize("kernel_class, width", [(PairKernel, 2), (LineKernel, 1)])
@pytest.mark.parametrize("x_tied, y_tied", list(itertools.product([False, True], repeat=2)))
@pytest.mark.parametrize("n", [4, 5, 9, 10, 66, 90])
def test_pair_kernels_equal_naive(kernel_class, width, x_tied, y_tied, n):
    (dx, x), (dy, y) = sample(n, width, x_tied, 0), sample(n, width, y_tied, 1)
    permutations = shuffled(np.arange(n), 0, 0, 2)
    tables = [naive_tables(dx, dy[np.ix_(p, p)]) for p in permutations]
    for thresholds in THRESHOLDS:
        kernel = kernel_class(x, y, thresholds)
        expected = [naive_statistics(each, thresholds) for each in tables]
        np.testing.assert_allclose(kernel.score(permutations), expected, rtol=1e-11)
    np.testing.assert_array_equal(kernel.tables(), naive_tables(dx, dy))


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("sizes", [(2, 2), (1, 6), (1, 2, 30), (35, 35), (9, 10, 11, 17)])
def test_group_kernel_equals_naive(tied, sizes):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    dx, x = sample(len(groups), 2, tied, 0)
    labellings = shuffled(groups, 0, 0, 2)
    for thresholds in THRESHOLDS:
        kernel = GroupKernel(x, groups, thresholds)
        expected = [naive_statistics(naive_tables(dx, g[:, None] != g), thresholds) for g in labellings]
        np.testing.assert_allclose(kernel.score(labellings), expected, rtol=1e-11)
    np.testing.assert_array_equal(kernel.tables(), naive_tables(dx, groups[:, None] != groups))


@pytest.mark.parametrize("n, tied", [(1025, False), (1026, False), (1100, True)])
def test_tree_is_right_where_it_gains_a_level(monkeypatch, n, tied):
    monkeypatch.setattr(multivariate, "MAX_BLOCKED_N", 0)
    (dx, x), (dy, y) = sample(n, 2, tied, 0), sample(n, 2, tied, 1)
    kernel, centres = PairKernel(x, y, (0, 2)), [0, n // 2, n - 1]
    tables = kernel.tables()
    np.testing.assert_array_equal(tables[centres], naive_tables(dx, dy, centres)[centres])
    np.testing.assert_allclose(kernel.score(kernel.labels[None])[0], naive_statistics(tables), rtol=1e-10)


def test_tree_of_three_levels():
    n, rng = 20_000, np.random.default_rng(0)
    x, y = np.sort(rng.integers(0, n, n - 1)), rng.permutation(n - 1)
    near_x, both = x.searchsorted(x, side="right") - 1, np.empty(n - 1, int)
    steps = (np.arange(FAN_OUT) > np.arange(FAN_OUT)[:, None]).astype(np.int16)
    run = numba.njit(lambda a, b, leaves, nodes, c, d: count_corners(a, b, b, n, leaves, nodes, c, d))
    run(near_x, y, np.empty(n, np.uint64), np.empty(n, np.int16), steps, both)
    for t in range(0, n - 1, 37):
        assert both[t] == ((x <= x[t]) & (y <= y[t])).sum() - 1


def test_wide_ranks_give_the_same_statistics(monkeypatch):
    def scores():
        (_, x), (_, y) = sample(70, 2, False, 0), sample(70, 2, True, 1)
        kernels = PairKernel(x, y, (0, 2)), GroupKernel(x, np.arange(70) % 2, (0, 2))
        return x.ranks.dtype, [kernel.score(shuffled(kernel.labels, 0, 0, 3)) for kernel in kernels]

    _, narrow = scores()
    monkeypatch.setattr(multivariate, "_MAX_NARROW_N", 0)
    dtype, wide = scores()
    assert dtype == np.int32
    np.testing.assert_array_equal(wide, narrow)


def test_small_gaps_do_not_chain_into_one_tie():
    row = np.array([0, 1, 1.006, 1.012, 1.018, 2])
    ranks = rank_distances(lambda start, stop: np.tile(row, (6, 1)), np.zeros(6), 0.01)
    assert ranks[0, 1:].tolist() == [1, 1, 3, 3, 4]
