import functools
import math
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hhg
from hhg_core.designs.strata import within
from hhg_core.sampling import walks
from hhg_core.table.ties import tie_floors
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.tail import make_tail
from hhg_dask.executors import Threads
from tests import naive
from tests.tables import reference

# Each spec, and the same null as count tables that can be listed with their probabilities.
LISTABLE = {
    "two groups": (
        hhg.KSampleSpec((60, 60), n_atoms=5, m_max=4),
        hhg.MarginSpec((24,) * 5, (60, 60), ordered="x", m_max=4),
    ),
    "4 x 4": (hhg.IndependenceSpec(32, n_atoms=4), hhg.MarginSpec((8,) * 4, (8,) * 4)),
    "sparse 4 x 4": (SPARSE := hhg.MarginSpec((60, 8, 6, 5), (59, 7, 6, 7)), SPARSE),
    "strata": (
        STRATIFIED := hhg.MarginSpec([(30, 20, 10), (10, 15, 25)], [(35, 25), (20, 30)], ordered="x"),
        STRATIFIED,
    ),
}


@functools.cache
def law(name):
    return LISTABLE[name][1].weighted_rows(10**6)


@functools.cache
def deep(spec, digits, seed=0):
    return reference(9999, spec).with_tail(make_tail(spec, TailPlan(digits, seed=seed), Threads().map))


@pytest.mark.parametrize("name", ["two groups", "sparse 4 x 4", "strata"])
def test_the_true_size_is_near_alpha_down_to_1e_15(name):
    (rows, weights), table = law(name), deep(LISTABLE[name][0], 15)
    pvalues = table.lookup(rows).pvalue
    for alpha in 10.0 ** -np.arange(7, 16):
        assert 0.3 <= weights[pvalues <= alpha].sum() / alpha <= 1.3, alpha


def test_a_law_in_lumps_is_followed_to_its_end():
    """Here one outcome can weigh two thirds of alpha, so a size has no useful lower bound."""
    (rows, weights), table = law("4 x 4"), deep(LISTABLE["4 x 4"][0], 15)
    pvalues, tail = table.lookup(rows).pvalue, table.tail
    for alpha in 10.0 ** -np.arange(7, 16):
        step = np.searchsorted(-tail.estimates[:, 0], -alpha)
        truth = weights[(rows >= tie_floors(tail.thresholds[step])).any(axis=1)].sum()
        assert abs(tail.estimates[step, 0] - truth) < 3.5 * tail.errors[step, 0]
        assert 0 < weights[pvalues <= alpha].sum() <= 1.3 * alpha


@pytest.mark.parametrize("column", range(3))
def test_so_is_that_of_one_column_and_its_marginal_pvalue_is_the_same(column):
    (rows, weights), table = law("two groups"), deep(LISTABLE["two groups"][0], 15)
    pvalues = table.lookup(rows, partition=table.spec.columns[column]).pvalue
    for alpha in 10.0 ** -np.arange(7, 16):
        assert 0.3 <= weights[pvalues <= alpha].sum() / alpha <= 1.3, alpha
    assert_array_equal(table.lookup(rows).marginal_pvalues[:, column], pvalues)


def test_the_stated_error_is_honest_and_the_estimate_unbiased():
    (rows, weights), spec, ratios, scores = law("two groups"), LISTABLE["two groups"][0], [], []
    for seed in range(40):
        tail = make_tail(spec, TailPlan(7, seed=seed))
        step = np.searchsorted(-tail.estimates[:, 0], -1e-7)
        truth = weights[(rows >= tie_floors(tail.thresholds[step])).any(axis=1)].sum()
        ratios.append(tail.estimates[step, 0] / truth)
        scores.append((tail.estimates[step, 0] - truth) / tail.errors[step, 0])
    assert abs(np.mean(ratios) - 1) < 3 * stats.sem(ratios)
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_the_default_spec_agrees_with_direct_simulation_at_1e_5():
    spec, count = hhg.KSampleSpec((40, 60)), 3 * 10**6
    tail = deep(spec, 6).tail
    step = np.searchsorted(-tail.estimates[:, 0], -1e-5)
    floors = tie_floors(tail.thresholds[step])

    def hits(start):
        return np.count_nonzero((spec.sampled_rows(1, start, start + 10**5) >= floors).any(axis=1))

    found, expected = sum(Threads().map(hits, range(0, count, 10**5))), count * tail.estimates[step, 0]
    assert abs(found - expected) < 3 * math.hypot(expected**0.5, count * tail.errors[step, 0])


def test_the_default_effort_gives_15_percent_at_1e_12_and_more_islands_give_less():
    spec = hhg.KSampleSpec((100, 100))
    errors = []
    for n_islands in (20, 80):
        tail = make_tail(spec, TailPlan(12, n_islands), Threads().map)
        step = np.searchsorted(-tail.estimates[:, 0], -1e-12)
        errors.append(tail.errors[step, 0] / tail.estimates[step, 0])
    assert errors[0] < 0.15 and errors[1] < 0.75 * errors[0]


@pytest.mark.parametrize("combine", ["minp", "fisher"])
def test_only_pvalues_at_the_floor_change_and_none_rises_or_is_zero(combine):
    rows, table = law("two groups")[0][::7], deep(LISTABLE["two groups"][0], 15)
    before, after = table.with_tail(None).lookup(rows, combine), table.lookup(rows, combine)
    assert_array_equal(after.pvalue[~before.at_floor], before.pvalue[~before.at_floor])
    above = before.marginal_pvalues > table.floor
    assert_array_equal(after.marginal_pvalues[above], before.marginal_pvalues[above])
    assert (after.pvalue > 0).all() and (after.marginal_pvalues > 0).all()
    assert (after.pvalue[before.at_floor] <= before.pvalue[before.at_floor].max()).all()
    assert_array_equal(np.broadcast_to(after.from_tail, len(rows)), before.at_floor & (combine == "minp"))


def test_a_result_says_where_its_pvalue_comes_from():
    table, groups = deep(LISTABLE["two groups"][0], 15), np.arange(120) // 60
    values = np.random.default_rng(0).normal(size=120) + 1.4 * groups
    result = hhg.ksample_test(values, groups, table=table)
    assert result.from_tail and not result.at_floor and 1e-15 < result.pvalue < 1e-6
    assert 0.01 < result.standard_error / result.pvalue < 0.2
    assert "from the tail, standard error" in repr(result) and "20 islands, seed 0" in repr(result)
    beyond = hhg.ksample_test(np.arange(120), groups, table=table)
    assert beyond.at_floor and not beyond.is_least and "a smaller min_pvalue or more" in repr(beyond)
    fisher = hhg.ksample_test(values, groups, table=table, combine="fisher")
    assert fisher.at_floor and "Fisher's rule has no tail" in repr(fisher)


def test_where_the_support_ends_the_result_says_so():
    table = deep(hhg.KSampleSpec((12, 12), m_max=3), 15)
    result = hhg.ksample_test(np.arange(24), np.arange(24) // 12, table=table, partition=2)
    assert 1 <= result.pvalue / (2 / math.comb(24, 12)) < 1.6
    assert result.is_least and not result.at_floor and "no smaller p-value exists" in repr(result)


@pytest.mark.parametrize(
    "spec",
    [
        hhg.IndependenceSpec(2),
        hhg.IndependenceSpec(5),
        hhg.KSampleSpec((1, 30)),
        hhg.MarginSpec((50,), (20, 30)),
        hhg.MarginSpec((1999, 1), (1999, 1)),
        hhg.MarginSpec((2000, 3, 2, 1), (250, 250, 500, 1006)),
    ],
    ids=str,
)
def test_tiny_constant_and_heavily_tied_nulls_end_with_little_work(spec):
    tail = make_tail(spec, TailPlan(50, 8))
    assert tail.is_complete and len(tail.thresholds) < 200 and tail.min_pvalue > 1e-9


def test_a_million_observations_need_no_more_room_than_their_count_table():
    spec = hhg.KSampleSpec((400_000, 600_000), n_atoms=2, m_max=2)
    assert spec.walk().state_size == 4
    tail = make_tail(spec, TailPlan(10))
    step = np.searchsorted(-tail.estimates[:, 0], -1e-10)
    truth = stats.chi2.sf(2 * spec.n * tail.thresholds[step, 0], 1)
    assert abs(tail.estimates[step, 0] - truth) < 3.5 * tail.errors[step, 0]


@pytest.mark.parametrize(
    "spec",
    [
        hhg.IndependenceSpec(40, n_atoms=8, m_max=3, score="pearson"),
        hhg.IndependenceSpec(40, n_atoms=6, m_max=3, aggregation="max"),
        hhg.IndependenceSpec(14, partitions="ddp", m_max=3),
        hhg.KSampleSpec((10, 12, 14), m_max=3, aggregation="max"),
        hhg.PenalisedSpec(hhg.KSampleSpec((20, 30), m_max=4), "poisson"),
        hhg.NeighbourSpec(16, "distributional"),
        hhg.CustomSpec("shift-scale", sizes=(20, 30)),
        hhg.MarginSpec([(20, 10, 5), (5, 20, 12)], [(9, 9, 9, 8), (10, 9, 9, 9)], ordered="neither"),
        hhg.MarginSpec([(1, 1, 0), (0, 1, 1), (1, 0, 1)] * 9, [(1, 1, 0), (1, 0, 1), (0, 1, 1)] * 9),
    ],
    ids=lambda spec: spec.key,
)
def test_every_familys_tail_agrees_with_its_table_where_both_reach(spec):
    tail, rows = make_tail(spec, TailPlan(3)), hhg.simulate(spec, 30_000, 5)
    step = np.searchsorted(-tail.estimates[:, 0], -3e-3)
    share = (rows >= tie_floors(tail.thresholds[step])).any(axis=1).mean()
    error = math.hypot(tail.errors[step, 0], (share / len(rows)) ** 0.5)
    assert abs(tail.estimates[step, 0] - share) < 3.5 * error and tail.min_pvalue < 1e-3


@pytest.mark.parametrize("depth", [0, -1e-9, 1, 1e-51, float("nan"), "1e-9", True])
def test_an_impossible_depth_is_refused(depth):
    spec = hhg.KSampleSpec((20, 30))
    for ask in (
        lambda: hhg.build_table(spec, 99, min_pvalue=depth),
        lambda: hhg.Repository().request(spec, 99, min_pvalue=depth),
        lambda: hhg.independence_test(range(30), range(30), min_pvalue=depth),
        lambda: hhg.pairwise(np.eye(30)[:, :3], min_pvalue=depth),
    ):
        with pytest.raises(hhg.InputError, match="min_pvalue must be below 1 and at least 1e-50"):
            ask()


X, Y, STRATA = np.array([0, 0, 1, 2, 0, 1, 1]), np.array([0, 1, 1, 0, 1, 0, 1]), np.array([0] * 4 + [1] * 3)


def crossed(labels, strata=STRATA):
    tables = np.zeros((2, 3, 2), np.int32)
    np.add.at(tables, (strata, X, labels), 1)
    return tables


def small_walks():
    start = crossed(Y)
    table_walk = walks.table_walk(start.sum(axis=2, dtype=np.int64), start.sum(axis=1, dtype=np.int64), None)
    design = within(STRATA, len(Y)).shuffle
    label_walk = walks.Walk(len(Y), lambda seed, count: design.drawn(Y, seed, 0, count), design.moved, None)
    return {"labels": (label_walk, Y, crossed), "tables": (table_walk, start, np.array)}


def assert_follows(tables, law):
    found = Counter(tuple(table.flat) for table in tables)
    assert set(found) == set(law)
    assert stats.chisquare([found[each] for each in law], [len(tables) * law[each] for each in law])[1] > 1e-4


@pytest.mark.parametrize("kind", ["labels", "tables"])
def test_a_single_step_swaps_the_partners_of_two_observations_of_one_stratum(kind):
    (walk, start, as_tables), expected = small_walks()[kind], Counter()
    for a in range(len(X)):
        for b in (fellows := np.flatnonzero(STRATA[a] == STRATA)):
            labels = Y.copy()
            labels[[a, b]] = labels[[b, a]]
            expected[tuple(crossed(labels).flat)] += 1 / len(X) / len(fellows)
    moved = walk.moved(np.array([start] * 6000, np.int32), 1, 0, 0.5)
    assert_follows(list(map(as_tables, moved)), expected)


@pytest.mark.parametrize("swaps", [0, 1, 3, 60])
@pytest.mark.parametrize("kind", ["labels", "tables"])
def test_steps_of_any_size_leave_the_null_as_it_is(kind, swaps):
    walk, _, as_tables = small_walks()[kind]
    states = walk.fresh(0, 6000)
    states = walk.moved(states, 1, 0, swaps) if swaps else states
    assert_follows([as_tables(state).sum(axis=0) for state in states], naive.law_of_tables(X, Y, STRATA))


def test_redrawing_a_part_of_a_table_is_as_likely_as_its_reverse():
    walk = walks.table_walk(np.array([[20, 30]]), np.array([[25, 25]]), None)
    states = walk.fresh(0, 60_000)
    steps = np.zeros((21, 21))
    np.add.at(steps, (states[:, 0, 0, 0], walk.moved(states, 1, 0, 12)[:, 0, 0, 0]), 1)
    pairs = np.triu(steps + steps.T > 20, 1)
    assert stats.chi2.sf(((steps - steps.T)[pairs] ** 2 / (steps + steps.T)[pairs]).sum(), pairs.sum()) > 1e-4
    assert_allclose(steps.sum(axis=0) / 60_000, stats.hypergeom(50, 25, 20).pmf(range(21)), atol=0.006)
