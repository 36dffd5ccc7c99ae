"""Adding a constant to whole numbers changes no distance."""

import json
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hhg

pytestmark = pytest.mark.filterwarnings("error:.*whole numbers so large")
RNG = np.random.default_rng(0)
X = RNG.integers(0, 60, (30, 3))
Y, GROUPS = X[:, 0] + RNG.normal(0, 9, 30), np.arange(30) % 2
FAR = 2 * 10**18 + 7
QUICK = {"n_atoms": 5, "m_max": 3, "n_replicates": 99}
SHIFTABLE = [
    "euclidean",
    "sqeuclidean",
    "cityblock",
    "chebyshev",
    "seuclidean",
    "mahalanobis",
    "correlation",
    "hamming",
]
FORMS = {
    "int64": lambda x: x + FAR,
    "negative": lambda x: x - FAR,
    "uint64": lambda x: x.astype("u8") + np.uint64(2**63),
    "floats": lambda x: x + 4e15,
    "beyond 64 bits": lambda x: (x.astype(object) + 10**30).tolist(),
    "decimals": lambda x: x.astype(object) + Decimal(FAR),
    "times": lambda x: np.datetime64("2026-01-01", "ns") + x,
    "nullable": lambda x: pd.DataFrame(x + FAR, dtype="Int64"),
    "Polars": lambda x: pl.DataFrame(x + FAR),
}


def distances(x, metric="euclidean", **options):
    return dict(hhg.multivariate_test(x, Y, 19, metric=(metric, "euclidean"), **options).statistics)


def statistics(result):
    return [each.statistics.tolist() for each in result.results]


@pytest.mark.parametrize("metric", SHIFTABLE)
@pytest.mark.parametrize("form", FORMS)
def test_the_distance_test(form, metric):
    assert distances(FORMS[form](X), metric) == distances(X, metric)


@pytest.mark.parametrize("form", FORMS)
def test_one_column(form):
    assert distances(FORMS[form](X[:, 0])) == distances(X[:, 0])


def test_beside_fractions_and_gaps():
    frame = pd.DataFrame({"time": X[:, 0], "size": X[:, 1] / 10})
    assert distances(frame.assign(time=frame.time + FAR)) == distances(frame)
    near, far = ([None, *(X[1:, 0] + shift).tolist()] for shift in (0, FAR))
    assert distances(far, nan_policy="omit") == distances(near, nan_policy="omit")


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "mahalanobis"])
@pytest.mark.parametrize("form", ["int64", "times", "beyond 64 bits"])
def test_reference_points_drawn_and_given(form, metric):
    def results(move):
        options, pair = {"metric": metric, **QUICK}, (move(X[:2] + 1), Y[:2])
        return [
            hhg.reference_point_test(move(X), Y, n_points=2, **options),
            hhg.reference_point_test(move(X), Y, points=pair, **options),
            hhg.reference_point_ksample_test(move(X), GROUPS, n_points=2, **options),
            hhg.reference_point_ksample_test(move(X), GROUPS, points=pair[0], **options),
        ]

    assert list(map(statistics, results(FORMS[form]))) == list(map(statistics, results(np.asarray)))


def test_points_are_reported_exactly_and_may_be_floats():
    near, far = (hhg.reference_point_ksample_test(X + c, GROUPS, n_points=2, **QUICK) for c in (0, FAR))
    assert json.loads(json.dumps(far.to_dict()))["points"] == [(near.points[0].astype(int) + FAR).tolist()]
    near, far = (
        hhg.reference_point_ksample_test(X + c - 30, GROUPS, points=np.full((1, 3), float(c)), **QUICK)
        for c in (0, 2**60)
    )
    assert statistics(far) == statistics(near)


@pytest.mark.parametrize("shift", [10**14, FAR, 10**30])
@pytest.mark.parametrize("container", [list, np.array, pd.DataFrame])
def test_precomputed_whole_distances(shift, container):
    near = np.abs(X[:, :1] - X[:, 0])
    far = container((near.astype(object) + shift * (1 - np.eye(30, dtype=int)).astype(object)).tolist())
    assert distances(far, "precomputed") == distances(near, "precomputed")


def test_a_wide_tolerance_still_ties_whole_distances():
    near = np.abs(X[:, :1] - X[:, 0])
    wide = distances(near * 2**40, "precomputed", tie_tolerance=0.1)
    assert wide == distances(near, "precomputed", tie_tolerance=0.1) != distances(near, "precomputed")


@pytest.mark.parametrize(
    ("x", "metric"), [(X + FAR, lambda u, v: abs(u - v).sum()), (X + FAR * GROUPS[:, None], "euclidean")]
)
def test_rounding_that_no_shift_avoids_is_pointed_out(x, metric):
    with pytest.warns(hhg.HHGWarning, match="x has whole numbers so large.*precomputed"):
        distances(x, metric)
