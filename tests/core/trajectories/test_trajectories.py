"""The statistic and the null of trajectories, against their definition and through whole tests."""

import itertools
import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hhg
from benchmarks import visits
from hhg._analyses.univariate import run_test
from hhg._options import OneTestOptions
from hhg_core.atoms import grades_of
from hhg_core.trajectories.design import trajectories_of
from hhg_core.wanted import Wanted
from tests import naive

SMALL = {"n_atoms": 6, "m_max": 3}
SUBJECTS = np.arange(7).repeat([3, 3, 3, 3, 2, 2, 2])
TIMES = np.array([0, 1, 2] * 4 + [0, 3] * 3)
SETS = [(0, 1, 2, 3), (4, 5, 6)]


def result_of(x, y, subjects, times, **keywords):
    rows, design = trajectories_of(subjects, times, None)
    options = OneTestOptions.of({"ties": "exact", **keywords})
    return run_test(design.centred(x[rows]), design.centred(y[rows]), options, grouped=False, design=design)


def naive_rows(spec, x, y):
    """The statistics of every exchange in the tiny study, the data's own first."""
    x, y = (naive.tied_atoms(each, spec.n_atoms) for each in (x, y))
    tables = []
    for orders in itertools.product(*map(itertools.permutations, SETS)):
        exchanged = np.concatenate([y[partner == SUBJECTS] for partner in itertools.chain(*orders)])
        tables.append(naive.cross_tabulate(x, exchanged)[0])
    return np.array([naive.given_ties(spec, table, np.mean(tables, axis=0)) for table in tables])


@pytest.mark.parametrize(
    "statistic", [{}, {"score": "pearson"}, {"aggregation": "max"}, {"square": True}], ids=str
)
def test_a_tiny_study_follows_the_definition(statistic):
    x, y, _, _ = visits.measured(np.random.default_rng(0), SUBJECTS, TIMES, correlation=0.6)
    result = result_of(x, y, SUBJECTS, TIMES, n_atoms=4, m_max=3, **statistic)
    _, design = trajectories_of(SUBJECTS, TIMES, None)
    rows = naive_rows(result.spec, design.centred(x), design.centred(y))
    assert_allclose(result.statistics, rows[0], atol=1e-12)
    listed = result.spec.listed_rows(0, result.n_replicates)
    assert_allclose(np.quantile(listed, [0, 1], axis=0), np.quantile(rows, [0, 1], axis=0), atol=1e-12)
    assert_allclose(listed.mean(axis=0), rows.mean(axis=0), atol=1e-12)
    assert result.table.exact and result.least_pvalue == 1 / 144
    assert result.pvalue == pytest.approx(naive.pooled_minp(rows[1:], rows[0]))


def test_equal_courses_are_listed_once_and_groups_may_stand_for_y():
    x = np.random.default_rng(1).normal(size=18)
    y = np.array([0, 1, 1] * 3 + [1, 0, 1] + [0, 1, 0, 1, 1, 0])
    _, design = trajectories_of(SUBJECTS, TIMES, None)
    paired = design.pair(grades_of(x, True), grades_of(y, False), Wanted(SMALL))
    rows = naive_rows(paired.spec, x, y)
    assert (paired.spec.count_arrangements(1000), paired.spec.group_sizes) == (12, (7, 11))
    assert_allclose(paired.statistics()[0], rows[0], atol=1e-12)
    listed = paired.spec.listed_rows(0, 12).repeat(12, axis=0)
    assert_allclose(np.sort(listed, axis=0), np.sort(rows, axis=0), atol=1e-12)


@pytest.fixture
def study():
    return visits.scattered_gaps(np.random.default_rng(2), correlation=0.7)


def test_the_spec_survives_json_and_pickling_and_its_replicates_any_split(study):
    spec = result_of(*study, n_replicates=99, **SMALL).spec
    rows = spec.sampled_rows(3, 0, 40)
    for again in (
        hhg.spec_from_dict(json.loads(json.dumps(spec.to_dict()))),
        pickle.loads(pickle.dumps(spec)),
    ):
        assert (again, again.key) == (spec, spec.key)
        assert (again.sampled_rows(3, 17, 40) == rows[17:]).all()
    assert_allclose(spec.with_statistic(m_max=2).sampled_rows(3, 0, 40), rows[:, :1])


@pytest.mark.parametrize(
    "damage", [{"sets": [[2, 3]]}, {"sets": [[2], [2, 2]]}, {"sets": []}, {"x": [0.5]}, {"y": None}], ids=str
)
def test_damaged_fields_are_refused(study, damage):
    fields = result_of(*study, n_replicates=99, **SMALL).spec.to_dict()
    with pytest.raises(hhg.InputError, match="take the spec from its result"):
        hhg.spec_from_dict(fields | damage)


def test_a_stored_table_serves_its_own_data_and_no_others(study, tmp_path):
    drawn = result_of(*study, n_replicates=499, rng=0, **SMALL)
    repository = hhg.Repository(tmp_path)
    hhg.build_table(drawn.spec, 499, repository=repository)
    table = repository.get(drawn.spec)
    given = result_of(*study, table=table)
    assert (given.pvalue, given.spec) == (drawn.pvalue, drawn.spec)
    assert (given.marginal_pvalues == drawn.marginal_pvalues).all()
    with pytest.raises(hhg.TableMismatch):
        result_of(*visits.common_trend(np.random.default_rng(3)), table=table)


def test_a_tail_agrees_with_many_replicates():
    study = visits.common_trend(np.random.default_rng(4), correlation=0.33)
    keywords = {"n_atoms": 6, "m_max": 2, "rng": 0}
    direct = result_of(*study, n_replicates=100_000, **keywords)
    found = result_of(*study, n_replicates=199, min_pvalue=1e-5, **keywords)
    assert found.from_tail and 0.5 < found.pvalue / direct.pvalue < 3


def test_a_common_trend_is_no_relation_but_a_u_is():
    rng = np.random.default_rng(5)
    pvalues = [
        result_of(*visits.dropout(rng, trend=1), n_replicates=99, rng=seed, **SMALL).pvalue
        for seed in range(60)
    ]
    assert 0.4 < np.mean(pvalues) < 0.65
    assert result_of(*visits.common_trend(rng, bend=1), n_replicates=999, rng=0, **SMALL).pvalue < 0.01
