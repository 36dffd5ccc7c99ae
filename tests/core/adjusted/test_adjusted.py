"""Clusters with adjusters, against the definition of Freedman and Lane's scheme."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hhg
from benchmarks import donors
from hhg._analyses.univariate import run_test
from hhg._options import OneTestOptions
from hhg_core.adjusted.design import AdjustedClusters
from hhg_core.adjusted.spec import AdjustedSpec
from hhg_core.atoms import Grades, grades_of
from hhg_core.designs.clusters import Clusters
from hhg_core.designs.strata import within
from hhg_core.information.estimate import information
from hhg_core.wanted import Wanted
from tests import naive

SMALL = {"n_atoms": 6, "m_max": 3}


def design_of(donor, adjusters, strata=None):
    columns = np.column_stack(list(adjusters.values()))
    return AdjustedClusters(donor, within(strata, donor.max() + 1), columns)


def run(x, label, donor, adjusters, strata=None, **keywords):
    settings = {} if "table" in keywords else SMALL | {"n_replicates": 199}
    options = OneTestOptions.of({"ties": "exact", "rng": 0} | settings | keywords)
    return run_test(
        x, label, options, grouped=label.dtype == bool, design=design_of(donor, adjusters, strata)
    )


def paired(x, label, donor, adjusters, strata=None):
    grades = grades_of(x, True), grades_of(label, label.dtype != bool)
    return design_of(donor, adjusters, strata).pair(*grades, Wanted(SMALL))


def left_by(known, columns):
    return columns - known @ np.linalg.lstsq(known, columns, rcond=None)[0]


def indicators(codes):
    return np.eye(max(codes) + 1)[list(codes)]


def strata_of(spec):
    return np.repeat(np.arange(len(spec.strata)), spec.strata)


def naive_table(spec, order):
    """In shares, of x atoms by y atoms, when cluster i takes the residuals of order[i]."""
    shares, labels = np.array(spec.values) / np.sum(spec.values), indicators(spec.labels)
    known = np.hstack([indicators(strata_of(spec)), np.array(spec.adjusters) / 1e6])
    residuals = left_by(known, shares)
    again = left_by(known, residuals[order])
    again *= np.linalg.norm(residuals) / np.linalg.norm(again)
    table = np.outer(labels.mean(axis=0), shares.sum(axis=0)) + labels.T @ again

    table = np.maximum(table, 0)
    table *= shares.sum(axis=0) / table.sum(axis=0)
    table *= np.minimum(labels.mean(axis=0) / table.sum(axis=1), 1)[:, None]
    lacking = labels.mean(axis=0) - table.sum(axis=1), shares.sum(axis=0) - table.sum(axis=0)
    if lacking[0].sum() > 1e-12:
        table += np.outer(*lacking) / lacking[0].sum()
    return table if spec.labels_are_x else table.T


def random_pair(rng):
    """Any kinds of variable, strata and statistic, with clusters that may be single rows."""
    n_clusters = 6 * rng.integers(2, 5)
    donor = np.repeat(np.arange(n_clusters), rng.integers(1, rng.choice([2, 4, 30]), n_clusters))
    strata = [None, np.arange(n_clusters) // 2, np.arange(n_clusters) // 3][rng.integers(3)]
    age = rng.normal(size=n_clusters)[donor]
    values = grades_of(np.round(age + rng.normal(size=len(donor))), rng.random() < 0.7)
    label = Grades(rng.permutation(np.arange(n_clusters) % rng.integers(2, 6))[donor], rng.random() < 0.5)
    x, y = sorted([values, label][:: rng.choice([1, -1])], key=lambda each: not each.is_ordered)
    keywords = {
        "score": str(rng.choice(["lr", "pearson"])),
        "aggregation": str(rng.choice(["sum", "max"])),
        "square": bool(rng.integers(2)),
    }
    design = design_of(donor, {"age": age, "noise": rng.normal(size=len(donor))}, strata)
    return design.pair(x, y, Wanted(SMALL | keywords))


@pytest.mark.parametrize("seed", range(40))
def test_tables_and_statistics_follow_the_definition(seed):
    rng = np.random.default_rng(seed)
    pair = random_pair(rng)
    spec, n_clusters = pair.spec, len(pair.spec.labels)
    orders = [np.lexsort((rng.random(n_clusters), strata_of(spec))) for _ in range(20)]
    orders = np.array([np.arange(n_clusters), *orders], np.int32)
    tables = spec.tables(orders, np.tile(pair.codes[1], (len(orders), 1)))
    assert tables.min() >= 0
    assert not np.ptp(tables.sum(axis=1), axis=0).any() and not np.ptp(tables.sum(axis=2), axis=0).any()
    for table, order in zip(tables, orders, strict=True):
        assert_allclose(table, naive_table(spec, order) * table.sum(), atol=3)
    assert_allclose(
        pair.statistics()[0], naive.given_ties(spec, tables[0].astype(int)), rtol=1e-7, atol=1e-10
    )


def test_a_spec_holds_the_adjusters_means():
    rng = np.random.default_rng(0)
    donor = np.arange(12).repeat(5)
    adjusters = {"depth": rng.normal(size=60), "age": rng.normal(size=12)[donor]}
    spec = paired(rng.normal(size=60), donor * 1.0, donor, adjusters).spec
    means = np.column_stack([each.reshape(12, 5).mean(axis=1) for each in adjusters.values()])
    leverages = np.square(np.linalg.qr(means - means.mean(axis=0))[0]).sum(axis=1)
    assert_allclose(sorted(np.square(spec.adjusters).sum(axis=1) / 1e12), sorted(leverages), atol=1e-5)


@pytest.mark.parametrize("is_binary", [False, True])
def test_a_listing_counts_every_order_of_the_rows(is_binary):
    x, label, donor, adjusters = donors.two_groups(np.random.default_rng(1), 3, shift=1.0)
    result = run(x, label, donor, {"sex": donor % 2.0} if is_binary else adjusters)
    spec = result.spec
    orders = np.array(list(naive.arrangements_within(np.arange(6), np.zeros(6))), np.int32)
    rows = spec.score_pairs(orders, np.arange(720), np.zeros(720, int))
    assert result.n_replicates == (180 if is_binary else 720)
    assert result.least_pvalue == 1 / result.n_replicates
    assert result.pvalue == pytest.approx(naive.exact_minp(rows, result.statistics))


@pytest.mark.parametrize("seed", range(5))
def test_exchanging_every_pair_ties_with_the_data(seed):
    study = donors.before_and_after(np.random.default_rng(seed), 7, shift=1.0)
    result = run(*study, np.arange(14) // 2)
    rows = result.spec.listed_rows(0, 128)
    assert_allclose(rows, rows[::-1], rtol=1e-11)
    assert result.pvalue >= result.least_pvalue == 2 / 128


@pytest.mark.parametrize("n_cells", [1, 40])
@pytest.mark.parametrize("has_strata", [False, True])
def test_the_key_ignores_order_numbering_and_noise(n_cells, has_strata):
    rng = np.random.default_rng(2)
    x, label, donor, adjusters = donors.three_adjusters(rng, 15, n_cells=n_cells)
    strata = np.arange(30) % 5 if has_strata else None
    rows, numbers = rng.permutation(len(x)), rng.permutation(30)
    others = {
        name: (3 * each + rng.normal(7, 1e-13, len(x)))[rows] for name, each in reversed(adjusters.items())
    }
    others |= {"sum": others["age"] + others["sex"], "constant": np.ones(len(x)), "zero": np.zeros(len(x))}
    renumbered = 4 - strata[np.argsort(numbers)] if has_strata else None
    again = run(x[rows], label[rows], numbers[donor][rows], others, renumbered)
    result = run(x, label, donor, adjusters, strata)
    assert (again.spec.key, again.pvalue) == (result.spec.key, result.pvalue)


def test_adjusters_that_add_nothing_leave_the_plain_test():
    x, label, donor, _ = donors.two_groups(np.random.default_rng(3), 6)
    strata = np.arange(12) % 2
    within_donors = x - (np.bincount(donor, x) / np.bincount(donor))[donor]
    pair = paired(x, label, donor, {"site": strata[donor] * 1.0, "centred": within_donors}, strata)
    plain = Clusters(donor, within(strata, 12)).pair(
        grades_of(x, True), grades_of(label, False), Wanted(SMALL)
    )
    assert pair.spec == plain.spec


def test_a_replicate_depends_on_its_number_alone():
    spec = paired(*donors.two_groups(np.random.default_rng(4))).spec
    rows = spec.sampled_rows(5, 0, 60)
    for again in (
        pickle.loads(pickle.dumps(spec)),
        hhg.spec_from_dict(json.loads(json.dumps(spec.to_dict()))),
    ):
        assert (type(again), again, again.key) == (AdjustedSpec, spec, spec.key)
        assert (again.sampled_rows(5, 37, 41) == rows[37:41]).all()


def test_a_stored_table_is_given_back(tmp_path):
    study = donors.two_groups(np.random.default_rng(5), shift=0.5)
    result = run(*study, score="pearson", n_replicates=999)
    repository = hhg.Repository(tmp_path)
    repository.request(result.spec, 999)
    assert result.spec.key in str(repository.status())
    hhg.build_table(result.spec, 999, repository)
    table = hhg.Repository(tmp_path).get(result.spec)
    assert run(*study, table=table).pvalue == result.pvalue
    with pytest.raises(hhg.TableMismatch):
        run(*study[:3], {"age": study[3]["age"] ** 2}, table=table)


def test_a_tail_agrees_with_many_replicates():
    study = donors.two_groups(np.random.default_rng(6), 10, shift=0.7)
    deep = run(*study, m_max=2, min_pvalue=1e-4, rng=1)
    share = np.mean(deep.spec.sampled_rows(1, 0, 100_000)[:, 0] >= deep.statistics[0])
    assert 1e-4 < share < 1 / 400
    assert share / 1.5 < deep.pvalue < share * 2


def test_the_information_is_that_of_the_likelihood_ratio():
    pair = paired(*donors.two_groups(np.random.default_rng(7), shift=1.0))
    other = pair.spec.with_statistic(score="pearson", aggregation="max")
    assert information(pair._replace(spec=other, own=other), m=3) == pytest.approx(pair.statistics()[0, 1])


def test_residuals_and_the_explained_share_are_those_of_least_squares():
    x, _, donor, adjusters = donors.three_adjusters(np.random.default_rng(8), 10)
    strata = np.arange(20) % 3
    rows = np.flatnonzero(donor > 1)
    design = pickle.loads(pickle.dumps(design_of(donor, adjusters, strata).take(rows)))
    by_row = stats.rankdata(x[rows]), *(each[rows] for each in adjusters.values())
    ranks, *means = (np.bincount(donor[rows] - 2, each) / np.bincount(donor[rows] - 2) for each in by_row)
    left = left_by(np.column_stack([indicators(strata[2:]), *means]), ranks)
    assert_allclose(design.residuals(ranks), left, atol=1e-9)
    assert_allclose(design.residuals(np.column_stack([ranks, -ranks]))[:, 1], -left, atol=1e-9)
    unexplained = np.square(left).sum() / np.square(left_by(indicators(strata[2:]), ranks)).sum()
    assert design.explained(grades_of(x[rows], True)) == pytest.approx(1 - unexplained)
    assert design.explained(Grades(np.zeros(len(rows), int), True)) == 0


def test_a_variable_that_the_adjusters_fix_cannot_vary():
    _, label, donor, adjusters = donors.three_adjusters(np.random.default_rng(9), 8)
    with pytest.warns(hhg.HHGWarning, match="p-value is 1"):
        assert run(adjusters["sex"], label, donor, adjusters).pvalue == 1


def test_refusals_name_the_cause():
    rng = np.random.default_rng(10)
    with pytest.raises(hhg.InputError, match="too few clusters for the adjusters: there are 6"):
        run(*donors.three_adjusters(rng, 3))
    x, label, donor, adjusters = donors.two_groups(rng)
    with pytest.raises(hhg.InputError, match="label is a function of the adjusters"):
        run(x, label, donor, adjusters | {"batch": label * 1.0})
    with pytest.raises(hhg.InputError, match="label is a function of the adjusters"):
        run(x, adjusters["age"], donor, {"skewed": np.exp(3 * adjusters["age"])})
    spec = paired(x, label, donor, adjusters).spec
    for unsound in (spec.adjusters[1:], [[]] * 16, [[10**7]] * 16, "age"):
        with pytest.raises(hhg.InputError, match="not the adjusters"):
            replace(spec, adjusters=unsound)


@pytest.mark.parametrize(
    ("study", "settings"),
    [(donors.two_groups, {}), (donors.ordered_label, {"n_donors": 40, "slope": 1.5, "correlation": 0.8})],
    ids=["a confounder", "one so strong that it bends the counts"],
)
def test_the_level_holds(study, settings):
    rng = np.random.default_rng(11)
    pvalues = []
    for _ in range(150):
        pair = paired(*study(rng, n_cells=20, **settings))
        null = pair.spec.sampled_rows(0, 0, 99)[:, -1]
        pvalues.append((1 + np.sum(null >= pair.statistics()[0, -1])) / 100)
    naive.assert_level(pvalues, [0.05, 0.2], sharp=True)
