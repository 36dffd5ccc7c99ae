"""Small studies, through the public calls, against the definitions and every arrangement."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import hhg
from tests import naive

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

STATISTICS = [{}, {"score": "pearson"}, {"aggregation": "max"}]
statistics = pytest.mark.parametrize("statistic", STATISTICS, ids=str)
kinds = pytest.mark.parametrize("grouped", [False, True])


def run(grouped, x, y, **options):
    return (hhg.ksample_test if grouped else hhg.independence_test)(x, y, m_max=3, **options)


def by_size(labels):
    """Groups, numbered by ascending size."""
    return np.argsort(np.argsort(np.bincount(labels), kind="stable"))[labels]


def assert_enumerated(result, x, y, arrangements, strata, weights=1.0, spread=slice(None)):
    """x and y are atoms. `spread` takes an arrangement of units to the observations."""

    def row(labels):
        return naive.given_ties(result.spec, *naive.tables_in_strata(x, labels[spread], strata, weights))

    assert result.statistics == pytest.approx(row(y), rel=1e-9, abs=1e-13)
    assert result.table.exact
    assert result.pvalue == pytest.approx(naive.exact_minp(list(map(row, arrangements)), row(y)))


@kinds
@statistics
def test_strata(grouped, statistic):
    rng, strata = np.random.default_rng(0), np.array([0, 1, 2, 0, 1, 2, 0, 1, 0])
    x, y = rng.normal(size=(2, 9)) + 5 * strata
    y = by_size(np.array([0, 0, 1, 1, 1, 0, 0, 1, 1])) if grouped else y
    result = run(grouped, x, y, strata=strata, n_atoms=4, **statistic)
    x = naive.tied_atoms(naive.ranks_in_strata(x, strata), 4)
    y = y if grouped else naive.tied_atoms(naive.ranks_in_strata(y, strata), 4)
    assert_enumerated(result, x, y, naive.arrangements_within(y, strata), strata)


@pytest.mark.parametrize("rising", [0, 3, 10, 15])
def test_pairs_give_the_sign_test(rising):
    before = 100.0 * np.arange(20)
    values = np.r_[before, before + np.where(np.arange(20) < rising, 1, -1)]
    result = hhg.ksample_test(values, np.arange(40) // 20, strata=np.arange(40) % 20)
    assert result.pvalue == pytest.approx(stats.binomtest(rising, 20).pvalue)
    assert (result.least_pvalue, result.n_strata) == (2 / 2**20, 20)


@kinds
@statistics
def test_a_covariate(grouped, statistic):
    rng = np.random.default_rng(1)
    covariate, x, y = rng.normal(size=(3, 12))
    y, runs = by_size((y > 0).astype(int)) if grouped else y, (naive.ranks(covariate) - 1) // 2
    result = run(grouped, x, y, covariate=covariate, n_atoms=4, **statistic)
    y = y if grouped else naive.tied_atoms(y, 4)
    assert_enumerated(result, naive.tied_atoms(x, 4), y, naive.arrangements_within(y, runs), runs)
    assert (result.design, result.n_strata, result.level) == ("covariate", 6, "approximate")


@kinds
@statistics
@pytest.mark.parametrize("batches", [np.zeros(7, int), np.array([0, 1, 0, 1, 0, 1, 1])])
def test_clusters(grouped, statistic, batches):
    rng, sizes = np.random.default_rng(2), np.array([2, 6, 3, 12, 4, 1, 6])
    donor = rng.permutation(np.arange(7).repeat(sizes))
    x, labels = rng.poisson(0.8, len(donor)).clip(0, 2), np.array([0, 1, 2, 2, 1, 2, 0])
    result = run(grouped, x, labels[donor], clusters=donor, strata=batches[donor], **statistic)
    assert result.spec.table_shape == (3, 3) and (result.n, result.n_units) == (len(donor), 7)
    arrangements = naive.arrangements_within(labels, batches)
    assert_enumerated(result, x, labels, arrangements, batches[donor], 12 / sizes[donor], donor)
    if not grouped:
        turned = run(False, labels[donor], x, clusters=donor, strata=batches[donor], **statistic)
        assert turned.pvalue == result.pvalue


def test_clusters_of_awkward_sizes_are_scaled_all_but_exactly():
    rng, sizes = np.random.default_rng(3), np.array([101, 103, 107, 109, 113, 1270])
    donor, labels = np.arange(6).repeat(sizes), np.arange(6) % 2
    x = rng.poisson(1 + labels[donor]).clip(0, 4)
    result = hhg.ksample_test(x, labels[donor], clusters=donor)
    wanted = naive.given_ties(
        result.spec, naive.tables_in_strata(x, labels[donor], 0 * x, 1 / sizes[donor])[0]
    )
    assert result.statistics == pytest.approx(wanted, rel=1e-3)
    assert result.pvalue == result.least_pvalue == 0.1 and result.is_least


@kinds
@statistics
@pytest.mark.parametrize("strata", [np.zeros(13, int), np.arange(13) % 2])
def test_a_series(grouped, statistic, strata):
    x, y = np.random.default_rng(4).normal(size=(2, 13))
    y = by_size((y > 0).astype(int)) if grouped else y
    result = run(grouped, x, y, series=True, strata=strata, n_atoms=4, **statistic)
    x = naive.tied_atoms(naive.ranks_in_strata(x, strata), 4)
    y = y if grouped else naive.tied_atoms(naive.ranks_in_strata(y, strata), 4)
    assert_enumerated(result, x, y, naive.shifts_within(y, strata), strata)
    assert result.least_pvalue == 1 / np.prod(np.bincount(strata))


def test_a_share_of_the_shifts_is_not_rounded_above_itself():
    x = np.random.default_rng(5).normal(size=300)
    test = partial(hhg.independence_test, series=True, n_atoms=3, m_max=2, partition=2)
    pvalues = {test(x, np.roll(x[::-1], step)).pvalue for step in range(0, 300, 7)}
    assert len(pvalues) > 15 and pvalues <= {count / 300 for count in range(301)}


@pytest.mark.parametrize("design", ["clusters", "series"])
@kinds
def test_the_distance_test(design, grouped):
    rng, donor = np.random.default_rng(6), np.arange(5).repeat([2, 4, 1, 3, 3])
    x, units = rng.normal(size=(13, 2)), donor if design == "clusters" else np.arange(13)
    labels = np.arange(units.max() + 1) % (2 if grouped else 4)
    places, one = rng.normal(size=(4, 2)), np.zeros(len(labels), int)
    test = hhg.multivariate_ksample_test if grouped else hhg.multivariate_test

    def second(labels):
        return labels[units] if grouped else places[labels[units]]

    def plain(labels):
        distances = (
            1.0 * (second(labels)[:, None] != second(labels)) if grouped else cdist(*[second(labels)] * 2)
        )
        return list(
            hhg.multivariate_test(x, distances, 1, metric=("euclidean", "precomputed")).statistics.values()
        )

    options = {"clusters": donor} if design == "clusters" else {"series": True}
    result = test(x, second(labels), **options)
    rows = np.array(
        list(
            map(
                plain,
                (naive.arrangements_within if design == "clusters" else naive.shifts_within)(labels, one),
            )
        )
    )
    assert list(result.statistics.values()) == pytest.approx(plain(labels))
    assert list(result.pvalues.values()) == pytest.approx(
        (rows >= np.array(plain(labels)) - 1e-9).mean(axis=0)
    )
    assert (result.is_listed, result.n_resamples) == (True, len(rows))
    if design == "clusters" and not grouped:
        turned = test(second(labels), x, **options, keep_tables=True)
        assert turned.pvalues == result.pvalues
        assert (turned.tables == test(second(labels), x, 1, keep_tables=True).tables).all()
