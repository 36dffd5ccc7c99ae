"""Each design lists, draws and walks among just the arrangements that its definition allows."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from hhg_core.atoms import Grades, grades_of
from hhg_core.designs.clusters import Clusters
from hhg_core.designs.runs import Runs, run_length
from hhg_core.designs.series import Series
from hhg_core.designs.strata import Free, within
from tests import naive

STRATA, ONE = np.array([0, 0, 0, 0, 1, 1, 1]), np.zeros(7, int)
LABELS, DISTINCT = np.array([0, 2, 2, 1, 1, 0, 1]), np.arange(7)
CASES = {
    "free": (Free(7), naive.arrangements_within, LABELS, ONE),
    "strata": (within(STRATA, 7), naive.arrangements_within, LABELS, STRATA),
    "clusters": (Clusters(np.arange(20) % 7, within(STRATA, 7)), naive.arrangements_within, LABELS, STRATA),
    "a series": (Series(None, 7), naive.shifts_within, DISTINCT, ONE),
    "two series": (Series(STRATA, 7), naive.shifts_within, DISTINCT, STRATA),
    "two mingled series": (Series(DISTINCT % 2, 7), naive.shifts_within, DISTINCT, DISTINCT % 2),
}


@pytest.mark.parametrize("name", CASES)
def test_the_arrangements_are_listed_once_each_and_drawn_evenly(name):
    design, enumerate_all, labels, strata = CASES[name]
    shuffle = design.shuffle
    wanted = sorted(map(tuple, enumerate_all(labels, strata)))
    assert (shuffle.count_for(labels, len(wanted)), shuffle.count_for(labels, len(wanted) - 1)) == (
        len(wanted),
        None,
    )
    assert (
        sorted(map(tuple, np.vstack([shuffle.listed(labels, 0, 3), shuffle.listed(labels, 3, len(wanted))])))
        == wanted
    )
    drawn = shuffle.drawn(labels, 1, 0, 6000)
    assert (shuffle.drawn(labels, 1, 70, 73) == drawn[70:73]).all()
    from_the_data = np.tile(labels.astype(np.int32), (6000, 1))
    for step in range(40):
        from_the_data = shuffle.moved(from_the_data, step, 0, 1.5)
    for rows in (drawn, shuffle.moved(drawn, 2, 0, 1.0), from_the_data):
        counts = Counter(map(tuple, rows))
        assert sorted(counts) == wanted and stats.chisquare(list(counts.values())).pvalue > 1e-4


def test_ranks_within_strata_match_their_definition():
    rng = np.random.default_rng(0)
    for n in rng.integers(2, 60, 100):
        values, strata = rng.poisson(rng.choice([0.5, 30]), n), rng.integers(rng.integers(1, 9), size=n)
        found = within(strata, n).ranked(grades_of(values, True)).codes
        assert found.tolist() == (stats.rankdata(naive.ranks_in_strata(values, strata), "dense") - 1).tolist()


def test_few_values_stay_only_in_strata_that_overlap_whatever_their_arrangement():
    rng, strata = np.random.default_rng(1), np.arange(200) % 10
    design, counts = within(strata, 200), rng.poisson(0.7, 200)
    for values, stays in ((counts, True), (counts + 3 * strata, False), (rng.normal(size=200), False)):
        for arranged in design.shuffle.drawn(grades_of(values, True).codes, 0, 0, 5):
            assert (design._graded(Grades(arranged, True), 40).codes is arranged) == stays


@pytest.mark.parametrize("n_covariates", [1, 2, 3])
def test_runs_hold_near_neighbours_of_one_stratum_whatever_the_order_of_the_rows(n_covariates):
    rng, n = np.random.default_rng(2), 3000
    covariates, blocks, order = (
        rng.random((n_covariates, n)).round(3),
        rng.integers(2, size=n),
        rng.permutation(n),
    )
    design = Runs(covariates, blocks)
    assert (Runs(covariates[:, order], blocks[order]).strata == design.strata[order]).all()
    assert (
        np.median(design.shuffle.sizes) == pytest.approx(run_length(n, n_covariates), abs=1.5)
        and not design.is_exact
    )
    assert all(np.ptp(blocks[rows]) == 0 for rows in design.shuffle.members)
    widths = [np.ptp(covariates[:, rows], axis=1).max() for rows in design.shuffle.members]
    assert np.mean(widths) < 1.5 * (2 / len(design.shuffle.sizes)) ** (1 / n_covariates)
    alike = np.unique(np.vstack([covariates, blocks]), axis=1, return_inverse=True)[1].ravel()
    assert len(set(zip(alike, design.strata, strict=True))) == len(set(alike))


def test_a_covariate_with_few_values_gives_exact_strata():
    grade, flag = np.arange(120) % 4, np.arange(120) // 60
    design = Runs([grade, flag], None)
    assert design.is_exact and design.shuffle.sizes.tolist() == [15] * 8
