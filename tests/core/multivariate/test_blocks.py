"""Counts in blocks, and the estimates that spare most permutations an exact score."""

import pickle

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hhg
from hhg_core.kernels import permutes
from hhg_core.kernels.logarithms import LOG2_ERROR, LOG2_UNIT, log2_near
from hhg_core.kernels.simd import load, splat, store
from hhg_core.multivariate import kernels
from hhg_core.multivariate.blocks import MAX_BLOCKED_N
from hhg_core.multivariate.estimates import MAX_ESTIMATED_N, add_estimates, estimate_error
from hhg_core.multivariate.kernels import LineKernel, PairKernel, RankedDistances
from hhg_core.multivariate.permutations import observe
from hhg_core.multivariate.scores import new_run
from hhg_core.sampling.streams import shuffled
from tests.core.multivariate.naive import THRESHOLDS, naive_statistics, naive_tables, sample, statistics_of

in_blocks = pytest.mark.skipif(not permutes.are_available(), reason="this processor lacks AVX-512")


@pytest.fixture(autouse=True)
def blocks_at_any_size(monkeypatch):
    monkeypatch.setattr(kernels, "_MIN_BLOCKED_N", 0)


def random_ranks(n, levels, seed):
    """Rows whose distances take so many values, or all differ."""
    rng = np.random.default_rng([n, seed])
    others = rng.permuted(np.tile(np.arange(n - 1, dtype=np.int16), (n, 1)), axis=1)
    if levels:
        ends = np.append(np.sort(rng.integers(0, n - 1, levels - 1)), n - 2).astype(np.int16)
        others = ends[ends.searchsorted(np.arange(n - 1))][others]
    ranks = np.zeros((n, n), np.int16)
    ranks[~np.eye(n, dtype=bool)] = others.ravel()
    return RankedDistances(ranks)


@in_blocks
@pytest.mark.parametrize("x_levels, y_levels", [(0, 0), (0, 3), (3, 0), (2, 2), (1, 0), (40, 40)])
@pytest.mark.parametrize("n", [4, 5, 32, 33, 34, 65, 70])
def test_blocks_equal_naive(n, x_levels, y_levels):
    x, y = random_ranks(n, x_levels, 0), random_ranks(n, y_levels, 1)
    permutations = shuffled(np.arange(n), 0, 0, 2)
    tables = [naive_tables(x.ranks, y.ranks[np.ix_(p, p)]) for p in permutations]
    for thresholds in THRESHOLDS:
        expected = [naive_statistics(each, thresholds) for each in tables]
        assert_allclose(PairKernel(x, y, thresholds).score(permutations), expected, rtol=1e-11)


@in_blocks
@pytest.mark.parametrize(
    "n, x_levels, y_levels",
    [(512, 0, 0), (513, 0, 0), (514, 0, 0), (513, 300, 5), (1100, 5, 700), (MAX_BLOCKED_N, 0, 0)],
)
def test_a_worker_without_blocks_gets_the_same_bits(monkeypatch, n, x_levels, y_levels):
    kernel = PairKernel(random_ranks(n, x_levels, 0), random_ranks(n, y_levels, 1), (0, 2))
    permutations = shuffled(kernel.labels, 0, 0, 1 if n > 2000 else 3)
    here = kernel.score(permutations)
    monkeypatch.setattr(permutes, "are_available", lambda: False)
    assert_array_equal(kernel.score_against(permutations, here[0]), here)


@in_blocks
def test_blocks_round_as_the_grid_does(monkeypatch):
    kernel = LineKernel(sample(90, 1, True, 0)[1], sample(90, 1, True, 1)[1], (0, 2))
    permutations = shuffled(kernel.labels, 0, 0, 9)
    here = kernel.score(permutations)
    monkeypatch.setattr(permutes, "are_available", lambda: False)
    assert_array_equal(pickle.loads(pickle.dumps(kernel)).score(permutations), here)


def test_the_logarithm_of_every_count_is_within_its_bound():
    @numba.njit
    def logarithms(counts, origin, out):
        for at in range(0, len(counts), 16):
            store(out, at, log2_near(load(counts, at, 16), splat(origin, 16)))

    counts, found = np.arange(1, MAX_ESTIMATED_N + 1, dtype=np.float32), np.empty(MAX_ESTIMATED_N, np.float32)
    for origin in (1, 2, 498, 1477, MAX_ESTIMATED_N - 2):
        logarithms(counts, np.float32(origin), found)
        whole = origin.bit_length() - 1
        expected = np.log2(counts, dtype=float) - whole - (origin / 2**whole - 1)
        assert (abs(found * LOG2_UNIT - expected) <= LOG2_ERROR + 2.0**-24 * abs(expected)).all()


@pytest.mark.parametrize("n", [4, 7, 100, 500, MAX_ESTIMATED_N])
def test_estimates_of_any_tables_are_within_their_bound(n):
    """Runs that repeat one table are the worst: their errors cannot cancel."""
    rng, total, run = np.random.default_rng(n), n - 2, new_run(n)
    scoring = kernels._scoring(n, (0, 2))
    for trial in range(150):
        size = 1 if trial % 3 else n - 1
        cells = rng.multinomial(total, rng.dirichlet([rng.choice([0.1, 1, 1000])] * 4, size))
        cells = np.broadcast_to(cells, (n - 1, 4))
        rows, columns = cells[:, 0] + cells[:, 1], cells[:, 0] + cells[:, 2]
        run.near_x[: n - 1], run.near_y[: n - 1], run.both[: n - 1] = rows, columns, cells[:, 0]
        found, margins = np.zeros(4), (scoring.margin_terms[rows] + scoring.margin_terms[columns]).sum()
        estimated(run, n - 1, margins, scoring, found)
        expected = np.array(statistics_of(cells.reshape(-1, 2, 2)))
        error = estimate_error(n, expected) / [1, n, 1, 1]  # This is one centre of n.
        assert (abs(found - expected) <= error + 16 * scoring.unit).all()


@numba.njit
def estimated(run, count, margins, scoring, row):
    add_estimates(run, count, margins, scoring, row)


@in_blocks
@pytest.mark.parametrize("n, levels", [(5, 0), (9, 2), (40, 0), (40, 3), (200, 0)])
def test_estimates_fall_on_the_same_side_of_the_closest_floors(n, levels):
    kernel = PairKernel(random_ranks(n, levels, 0), random_ranks(n, levels, 1), (0, 0.5))
    permutations = shuffled(kernel.labels, 0, 0, 40)
    exact = kernel.score(permutations)
    floors = [observe(kernel)[1], np.zeros(4)]
    for row, column in zip(exact[:12], 3 * [0, 1, 2, 3], strict=True):
        for value in (row[column], np.nextafter(row[column], np.inf)):
            floors.append(np.where(np.arange(4) == column, value, -1))
    for floor in floors:
        kernel._expects_close_calls = False
        assert_array_equal(kernel.score_against(permutations, floor) >= floor, exact >= floor)


@in_blocks
def test_estimates_are_used_until_close_calls_are_common():
    kernel = PairKernel(random_ranks(100, 0, 0), random_ranks(100, 0, 1), (0, 2))
    permutations, floor = shuffled(kernel.labels, 0, 0, 50), observe(kernel)[1]
    exact = kernel.score(permutations)
    assert (kernel.score_against(permutations, floor) != exact).any(axis=1).mean() > 0.9
    kernel.score_against(kernel.labels[None], floor)
    assert_array_equal(kernel.score_against(permutations, floor), exact)


@in_blocks
@pytest.mark.parametrize("stop_after", [None, 5])
@pytest.mark.parametrize("n, x_values, y_values", [(5, 0, 0), (8, 0, 2), (30, 2, 2), (30, 0, 1), (120, 0, 0)])
def test_pvalues_are_those_of_exact_scores(monkeypatch, n, x_values, y_values, stop_after):
    rng = np.random.default_rng(n)
    x, y = (rng.integers(0, k, n) if k else rng.normal(size=(n, 2)) for k in (x_values, y_values))

    def run(**options):
        return hhg.multivariate_test(x, y, 299, stop_after=stop_after, threads=1, **options)

    quick, kept = run(), run(keep_permuted=True)
    monkeypatch.setattr(permutes, "are_available", lambda: False)
    plain = run(keep_permuted=True)
    assert quick.to_dict() == kept.to_dict() == plain.to_dict()
    assert_array_equal(list(kept.permuted.values()), list(plain.permuted.values()))
