"""Nulls that are drawn on the spot: their lookup, stages and memory."""

import itertools

import numpy as np
import pytest
from scipy import stats

import hhg
from hhg_core.nulls import memory
from hhg_core.nulls.nulls import Nulls
from hhg_core.nulls.recipes import Drawing
from hhg_core.nulls.stages import MEAN_REPLICATES, doubling_stages, stages
from hhg_core.table.pooled import finer_minp, pooled_minp
from tests import naive


@pytest.mark.parametrize("levels", [3, 12, 10**9])
def test_minp_straight_from_rows_is_the_pooled_rule(levels):
    rng = np.random.default_rng(3)
    for count, columns in itertools.product((1, 5, 60), (1, 4)):
        spec = hhg.KSampleSpec((9, 9), m_max=columns + 1)
        null = rng.integers(levels, size=(count, columns)) / levels
        table, descending = hhg.NullTable.from_statistics(spec, null), -np.sort(-null.T)
        for observed in rng.integers(-1, levels + 1, size=(40, columns)) / levels:
            found, result = pooled_minp(null, descending, observed), table.lookup(observed)
            assert found.pvalue == pytest.approx(naive.pooled_minp(null, observed))
            assert found == (result.statistic, result.pvalue, result.best_column, result.at_floor)
            bound = pooled_minp(null, descending, observed, bound_floor=True).pvalue
            assert bound == ((1 + table.minp_counts[0]) / (count + 1) if found.at_floor else found.pvalue)


def test_the_stages_hold_the_level_at_a_small_cost():
    assert stages(19_999) == [(199, 0.1), (1999, 0.01), (19_999, 0)]
    assert (stages(99), stages(999)) == ([(99, 0)], [(199, 0.1), (999, 0)])
    spec = hhg.MarginSpec((60, 15, 10, 8, 7), (30, 30, 20, 20), m_max=3)
    observed = hhg.simulate(spec, 10_000, seed=10**6)
    found = [Nulls(seed=seed // 20).outcome(spec, row, "minp", spec) for seed, row in enumerate(observed)]
    naive.assert_level([each.pvalue for each in found], (0.05, 0.005, 0.001), sharp=True)
    naive.assert_level([each.pvalue for each in found], (0.1, 0.01), sharp=False)
    assert np.mean([each.n_replicates for each in found]) == pytest.approx(MEAN_REPLICATES, rel=0.2)


def test_the_cache_is_bounded_and_shared_by_equal_margins(monkeypatch):
    monkeypatch.setattr(memory, "CACHE_BYTES", 200_000)
    first = Drawing(hhg.MarginSpec((60, 40), (30, 70)), 0, 1000, None).rows()
    assert Drawing(hhg.MarginSpec((60, 40), (30, 70)), 0, 1000, None).rows() is first
    for seed in range(1, 30):
        Drawing(hhg.MarginSpec((60, 40), (30, 70)), seed, 1000, None).rows()
    assert 0 < sum(size for _, size in memory._kept.values()) <= 200_000
    assert Drawing(hhg.MarginSpec((60, 40), (30, 70)), 0, 1000, None).rows() is not first


def test_doubling_stages_hold_the_level_wherever_they_are_stopped():
    assert doubling_stages(500, 0.05) == [
        (24, 0.4),
        (49, 0.2),
        (99, 0.1),
        (199, 0.05),
        (399, 0.025),
        (500, 0),
    ]
    spec = hhg.MarginSpec((20, 15, 10, 8, 7, 20, 20), (10, 20, 20, 10, 20, 20), m_max=6)
    observed = hhg.simulate(spec, 4000, seed=10**6)
    for until in (0.025, 0.0):
        nulls_of = [
            Nulls(seed=seed // 2, count=1999, alpha=0.05, until=until) for seed in range(len(observed))
        ]
        found = [each.outcome(spec, row, "minp", spec) for each, row in zip(nulls_of, observed, strict=True)]
        pvalues = [each.pvalue for each in found]
        naive.assert_level(pvalues, (0.3, 0.1, 0.05, 0.02, 0.005), sharp=False)
        assert (
            np.mean(np.array(pvalues) <= 0.05) > 0.035 and np.mean([each.n_replicates for each in found]) < 80
        )
        assert {each.pvalue for each in found if each.is_open} == ({until} if until else set())


def test_the_finer_pvalue_is_a_rank_among_exchangeable_rows():
    rng = np.random.default_rng(4)
    for rows in (rng.gamma(2, size=(30, 12)), rng.poisson(6, (30, 12)) * 1.0):
        least = naive.ranks_within(rows).min(axis=1)
        wanted = stats.rankdata(100 * least - stats.zscore(rows).max(axis=1), "max") / 30
        nulls = [np.delete(rows, b, 0) for b in range(30)]
        found = [finer_minp(null, -np.sort(-null.T), rows[b], least[b]) for b, null in enumerate(nulls)]
        assert found == pytest.approx(wanted)
