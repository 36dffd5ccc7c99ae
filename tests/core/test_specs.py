import json
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hhg
from hhg_core.registry import make_spec
from tests import naive

SPECS = [
    hhg.IndependenceSpec(50),
    hhg.IndependenceSpec(50, partitions="ddp", aggregation="max"),
    hhg.KSampleSpec((30, 20)),
    hhg.PenalisedSpec(hhg.KSampleSpec((30, 20), aggregation="max"), "binomial"),
    hhg.PenalisedSpec(hhg.IndependenceSpec(50, square=True), "uniform"),
    hhg.CustomSpec("shift-scale", sizes=(30, 20)),
    hhg.NeighbourSpec(50, statistic="extreme"),
]


def test_defaults():
    def shape(spec):
        return spec.n_atoms, spec.m_min, spec.m_max, len(spec.columns)

    assert shape(hhg.IndependenceSpec(n=1000)) == (40, 2, 10, 81)
    assert shape(hhg.IndependenceSpec(n=6)) == (6, 2, 6, 25)
    assert shape(hhg.IndependenceSpec(n=100, partitions="ddp")) == (100, 2, 10, 9)
    assert shape(hhg.IndependenceSpec(n=100, aggregation="max")) == (40, 2, 3, 4)
    assert shape(hhg.IndependenceSpec(n=100, partitions="ddp", aggregation="max")) == (100, 2, 4, 3)
    assert shape(hhg.KSampleSpec(sizes=(250, 250))) == (100, 2, 30, 29)
    assert shape(hhg.KSampleSpec(sizes=(90, 20))) == (100, 2, 7, 6)
    assert shape(hhg.KSampleSpec(sizes=(1, 2))) == (3, 2, 3, 2)


def test_equal_specs_have_one_key_and_keys_never_change():
    spelled_out = hhg.IndependenceSpec(np.int64(100), n_atoms=40.0, m_max=10, square=np.False_)
    assert spelled_out == hhg.IndependenceSpec(100)
    assert spelled_out.key == "independence-n100-56d1fc1add0cd924"
    assert hhg.KSampleSpec([61, 39], aggregation="max").key == "ksample-n100-5baa384ec35aa59e"
    assert len({spec.key for spec in SPECS}) == len(SPECS)


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec.key)
def test_a_spec_survives_json_keywords_and_pickling(spec):
    rows = hhg.simulate(spec, 2)
    assert len(pickle.dumps(spec)) < 1000  # Its kernel's tables stay behind.
    from_json = hhg.spec_from_dict(json.loads(json.dumps(spec.to_dict())))
    keywords = {"n": spec.n, "sizes": spec.group_sizes, **spec.to_keywords()}
    for again in (from_json, pickle.loads(pickle.dumps(spec)), make_spec(**keywords)):
        assert (again, again.key, hash(again)) == (spec, spec.key, hash(spec))
        assert (hhg.simulate(again, 2) == rows).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hhg.IndependenceSpec(1), "too few observations"),
        (lambda: hhg.IndependenceSpec(10.5), "whole number"),
        (lambda: hhg.IndependenceSpec(math.inf), "whole number"),
        (lambda: hhg.IndependenceSpec(True), "whole number"),
        (lambda: hhg.IndependenceSpec(2**31), "at most"),
        (lambda: hhg.IndependenceSpec(30, n_atoms=40), "too few observations for n_atoms=40"),
        (lambda: hhg.IndependenceSpec(100, n_atoms=5, m_max=6), "m_max=6 is above n_atoms=5"),
        (lambda: hhg.IndependenceSpec(100, m_min=11), "m_min=11 is above m_max=10"),
        (
            lambda: hhg.IndependenceSpec(100, score="chi2"),
            "unknown score 'chi2'; choose from 'lr', 'pearson'",
        ),
        (lambda: hhg.IndependenceSpec(100, square="yes"), "True or False"),
        (lambda: hhg.IndependenceSpec(100, partitions="ddp", n_atoms=40), "DDP is square and has no atoms"),
        (lambda: hhg.IndependenceSpec(100, partitions="ddp", square=False), "DDP is square"),
        (lambda: hhg.IndependenceSpec(100, aggregation="max", m_max=4), "up to 3"),
        (lambda: hhg.KSampleSpec((100,)), "two groups"),
        (lambda: hhg.KSampleSpec(100), "list the groups' sizes"),
        (lambda: hhg.KSampleSpec((0, 5)), "at least 1"),
        (lambda: hhg.PenalisedSpec(hhg.IndependenceSpec(50)), "square=True"),
        (lambda: hhg.PenalisedSpec(hhg.KSampleSpec((9, 9), score="pearson")), "score='lr'"),
        (lambda: hhg.PenalisedSpec(hhg.KSampleSpec((9, 9)), "binomial", 1.5), "must lie in"),
        (lambda: hhg.CustomSpec("nobody's", n=9), "letters, digits"),
        (lambda: hhg.CustomSpec("unknown", n=9), "no statistics are registered as 'unknown'"),
        (lambda: hhg.CustomSpec("shift-scale", n=9), "registered for the ksample test"),
        (lambda: hhg.spec_from_dict({"family": "os.system"}), "unknown spec family"),
        (lambda: hhg.spec_from_dict({"family": "ksample", "sizes": [5, 5], "x": 1}), "not the fields"),
    ],
)
def test_bad_specs_name_the_cause(make, message):
    with pytest.raises(hhg.InputError, match=message):
        make()


@pytest.mark.parametrize("aggregation", ["sum", "max"])
@pytest.mark.parametrize("prior", ["poisson", "binomial", "uniform", "ds"])
def test_penalised_statistics_follow_their_definition(prior, aggregation):
    base, n, m = hhg.KSampleSpec((5, 7), m_max=5, aggregation=aggregation), 12, np.arange(2, 6)
    partitions = np.array([math.comb(n - 1, size - 1) for size in m])
    priors = {
        "poisson": stats.poisson(math.sqrt(n)).pmf(m),
        "binomial": partitions * 0.119**m * 0.881 ** (n - m),
        "uniform": np.full(4, 1 / 4),
    }
    if prior == "ds":
        penalty = -math.log(n) * (m - 1)
    else:
        penalty = np.log(priors[prior] / (partitions if aggregation == "max" else 1))
    for groups in ("aaaaabbbbbbb", "aabbbbbbbaaa", "bbaaabbbbaab"):
        scores = np.array(naive.ksample(base, np.arange(n), list(groups))) * (
            n if aggregation == "sum" else 1
        )
        found = hhg.statistics(hhg.PenalisedSpec(base, prior), range(n), list(groups))
        assert_allclose(found, [max(scores + penalty)], rtol=1e-10)


def test_a_penalised_test_of_independence_reports_the_statistic_itself():
    x, y = np.random.default_rng(0).normal(size=(2, 30))
    base = hhg.IndependenceSpec(30, square=True)
    table = hhg.build_table(hhg.PenalisedSpec(base, "poisson", 3), 500)
    penalty = stats.poisson(3).logpmf(np.arange(2, 11))
    statistic, pvalue = hhg.independence_test(x, y, prior="poisson", prior_parameter=3, if_missing="raise")
    assert statistic == pytest.approx(max(30 * hhg.statistics(base, x, y) + penalty))
    assert pvalue == (1 + np.sum((30 * hhg.simulate(base, 500) + penalty).max(axis=1) >= statistic)) / 501
    assert table.spec.columns == ("poisson",)
