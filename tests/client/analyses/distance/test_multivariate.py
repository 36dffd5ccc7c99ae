import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from hhg import multivariate_ksample_test, multivariate_test
from hhg_core.errors import HHGWarning, InputError, TooExpensive

X, Y = np.random.default_rng(0).normal(size=(2, 30, 3))
GROUPS = np.arange(30) % 3
D = squareform(pdist(X))
BOTH = [(multivariate_test, Y), (multivariate_ksample_test, GROUPS)]


def statistics(x, y=Y, **options):
    return multivariate_test(x, y, 1, **options).statistics


def changed(array, index, value):
    copy = np.array(array, float)
    copy[index] = value
    return copy


def test_statistics_equal_r(r_values):
    for case in r_values["multivariate"]:
        assert statistics(case["x"], case["y"]) == pytest.approx(case["independence"], rel=1e-8, abs=0)
        found = multivariate_ksample_test(case["x"], case["groups"], 1).statistics
        assert found == pytest.approx(case["ksample"], rel=1e-8, abs=0)


@pytest.mark.parametrize(
    "metric",
    [
        *("euclidean", "sqeuclidean", "cityblock", "chebyshev", "seuclidean", "mahalanobis", "cosine"),
        *("correlation", "braycurtis", "canberra", "jensenshannon", "hamming", "jaccard"),
    ],
)
def test_named_metrics_equal_their_matrices(metric):
    x = (X > 0) if metric in ("hamming", "jaccard") else np.exp(X)
    expected = statistics(squareform(pdist(x, metric)), metric=("precomputed", "euclidean"))
    assert statistics(x, metric=(metric, "euclidean")) == expected


def test_callable_metric():
    assert statistics(X, metric=lambda u, v: abs(u - v).sum()) == statistics(X, metric="manhattan")


def test_distances_are_ranked_in_blocks(monkeypatch):
    expected = statistics(X, metric="mahalanobis")
    monkeypatch.setattr("hhg_core.multivariate.kernels._BLOCK_VALUES", 7 * 30)
    assert statistics(X, metric="mahalanobis") == expected


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("scale, shift", [(0.1, 0), (0.1, 1e6), (1e-200, 0), (1e200, 0), (1, 1e15)])
def test_units_do_not_change_ties(width, scale, shift):
    x, y = np.random.default_rng(1).integers(0, 9, (2, 40, width))
    exact = statistics(*(squareform(pdist(v)) for v in (x, y)), metric="precomputed", tie_tolerance=0)
    assert statistics(x * scale + shift, y) == pytest.approx(exact, rel=1e-12)


def test_zero_tolerance_compares_exactly():
    x = np.random.default_rng(1).integers(0, 9, (30, 1)) * 0.1
    exact = statistics(abs(x - x.T), metric=("precomputed", "euclidean"), tie_tolerance=0)
    assert statistics(x, tie_tolerance=0) == exact != statistics(x)


@pytest.mark.parametrize("stop_after", [None, 3])
@pytest.mark.parametrize("kind", ["continuous", "discrete", "groups"])
def test_level(kind, stop_after):
    rng, pvalues = np.random.default_rng(2), []
    for _ in range(500):
        x, y = rng.integers(0, 4, (2, 16)) if kind == "discrete" else rng.normal(size=(2, 16, 2))
        test, y = (
            (multivariate_ksample_test, np.arange(16) // 8) if kind == "groups" else (multivariate_test, y)
        )
        pvalues.append(list(test(x, y, 39, stop_after=stop_after, rng=rng).pvalues.values()))
    for alpha in (0.05, 0.2, 0.5):
        shares, margin = (np.array(pvalues) <= alpha).mean(axis=0), 3.3 * np.sqrt(alpha * (1 - alpha) / 500)
        assert shares.max() < alpha + margin
        assert shares[0] > alpha - margin


def test_dependence_is_found():
    assert multivariate_test(X, X**2, 199).pvalue == 1 / 200
    assert multivariate_ksample_test(X + 3 * GROUPS[:, None], GROUPS, 199).pvalue == 1 / 200


@pytest.mark.parametrize("stop_after", [None, 5])
def test_p_is_one_when_every_permutation_ties(stop_after):
    outlier, ring = np.arange(30) == 0, np.exp(2j * np.pi * np.arange(30) / 30).view(float).reshape(30, 2)
    options = {"n_resamples": 99, "stop_after": stop_after}
    results = [
        multivariate_test(X, np.ones(30), **options),
        multivariate_test(np.eye(30), Y, **options),
        multivariate_test(ring, outlier, **options),
        multivariate_ksample_test(ring, outlier, **options),
        multivariate_ksample_test(np.zeros(30), GROUPS, **options),
    ]
    assert results[0].statistics.sum_lr == 0 < results[2].statistics.sum_lr
    assert {p for result in results for p in result.pvalues.values()} == {1}


@pytest.mark.parametrize("test, second", BOTH)
@pytest.mark.parametrize("stop_after", [None, 7])
def test_result_depends_on_the_seed_alone(test, second, stop_after):
    def run(**options):
        result = test(X, second, 301, stop_after=stop_after, keep_permuted=True, **options)
        return result.to_dict(), result.permuted.sum_lr.tolist()

    assert run() == run(threads=3) == run(threads=1, rng=0)
    assert run()[1] != run(rng=1)[1]


@pytest.mark.parametrize("test, second", BOTH)
def test_pvalues_follow_from_the_permuted_statistics(test, second):
    full, early = (test(X, second, 999, keep_permuted=True, stop_after=h) for h in (None, 10))
    stops = []
    for name, observed in full.statistics.items():
        reached = np.flatnonzero(full.permuted[name] >= observed - 1e-9) + 1
        assert full.pvalues[name] == (1 + len(reached)) / 1000
        assert early.pvalues[name] == 10 / reached[9]
        stops.append(reached[9])
    assert early.stopped_early and not full.stopped_early
    assert early.n_resamples == len(early.permuted.max_lr) == max(stops)


def test_stopping_leaves_small_pvalues_alone():
    result = multivariate_test(X, X, 199, stop_after=5)
    assert (result.pvalue, result.stopped_early) == (1 / 200, False)


def test_result_forms():
    result = multivariate_ksample_test(X, GROUPS, 99, statistic="max_lr", keep_tables=True)
    assert tuple(result) == (result.statistics["max_lr"], result.pvalues.max_lr)
    assert result.tables.shape == (30, 30, 2, 2)
    assert json.loads(json.dumps(result.to_dict()))["group_sizes"] == [10, 10, 10]
    assert pickle.loads(pickle.dumps(result)).pvalues.sum_lr == result.pvalues.sum_lr
    assert "groups 0 (10), 1 (10), 2 (10)" in repr(result)
    assert "sum_pearson" in result._repr_html_()


def test_containers_and_missing_values():
    expected = statistics(X[2:], Y[2:])
    frame = pd.DataFrame(X).astype("Float64")
    frame.iloc[0, 1] = pd.NA
    masked = np.ma.masked_array(X, changed(np.zeros_like(X), (0, 2), 1))
    for x in (frame, masked, [[None, 1, 1], *X[1:].tolist()]):
        result = multivariate_test(x, changed(Y, (1, 0), np.nan), 1, nan_policy="omit")
        assert (result.statistics, result.n, result.n_dropped) == (expected, 28, 2)
    labels = [None, *np.array(list("abc"))[GROUPS[1:]]]
    result = multivariate_ksample_test(D, labels, 1, metric="precomputed", nan_policy="omit")
    assert result.statistics == multivariate_ksample_test(X[1:], GROUPS[1:], 1).statistics


def test_a_distance_matrix_taken_for_observations_is_pointed_out():
    with pytest.warns(HHGWarning, match="metric='precomputed'") as caught:
        multivariate_test(D, Y, 1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("test", [multivariate_test, multivariate_ksample_test])
@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_huge_sample_is_refused_before_allocating(test, metric):
    n = 100_000
    x = np.broadcast_to(0.0, (n, n if metric == "precomputed" else 2))
    tracemalloc.start()
    try:
        with pytest.raises(TooExpensive, match="GB of memory.*reference_point.*force=True"):
            test(x, x if test is multivariate_test else np.arange(n) % 2, metric=metric)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_force_overrides_the_refusal(monkeypatch):
    monkeypatch.setattr("hhg_core.cost.MAX_BYTES", 1)
    with pytest.raises(TooExpensive):
        statistics(X)
    assert statistics(X, force=True).sum_lr > 0


@pytest.mark.parametrize(
    "matrix, message",
    [
        (D[:, 1:], "x is not square"),
        (pdist(X), "not square.*squareform"),
        (changed(D, (3, 4), 99), r"x is not symmetric.*\(3, 4\)"),
        (changed(D, (3, 4), np.nan), r"x has NaN at \(3, 4\)"),
        (changed(D, (3, 4), np.inf), "x is infinite"),
        (-D, "x is negative"),
        (np.exp(-D), "not zero on its diagonal"),
    ],
)
def test_bad_matrices_are_refused_by_name(matrix, message):
    for test, second in [(multivariate_test, D), (multivariate_ksample_test, GROUPS)]:
        with pytest.raises(InputError, match=message):
            test(matrix, second, metric="precomputed", nan_policy="omit")


def test_rounding_in_a_matrix_is_accepted():
    nearly = changed(D, (3, 4), D[3, 4] * (1 + 1e-9)) + 1e-9 * np.eye(30)
    assert statistics(nearly, metric=("precomputed", "euclidean")) == statistics(X)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"x": X[1:]}, "unequal lengths"),
        ({"x": X[:3], "y": Y[:3]}, "at least 4"),
        ({"x": [], "y": []}, "at least 4"),
        ({"x": changed(X, (2, 0), np.nan)}, "index 2.*omit"),
        ({"y": changed(X, (2, 0), np.inf)}, "y is infinite in row 2"),
        ({"x": X[:, :, None]}, "one row for each observation"),
        ({"x": X[:, :0]}, "at least one column"),
        ({"x": [[1, 2], [3]]}, "equal lengths"),
        ({"x": "abc"}, "not str"),
        ({"x": X * 1j}, "must hold numbers"),
        ({"x": sparse.csr_array(X)}, "toarray"),
        ({"x": pd.DataFrame({"a": X[:, 0], "b": "text"})}, "column 'b' of x must hold numbers"),
        ({"x": changed(X, 0, 0), "metric": "cosine"}, "NaN or infinite distances on x"),
        ({"x": X[:, [0, 0]], "metric": "mahalanobis"}, "singular"),
        ({"metric": lambda u, v: u - v}, "one number"),
        ({"metric": lambda u, v: -1}, "negative distances"),
        ({"metric": "l7"}, "unknown metric"),
        ({"metric": ["euclidean"] * 3}, "a pair"),
        ({"statistic": "sum"}, "unknown statistic"),
        ({"n_resamples": 0}, "at least 1"),
        ({"min_expected_max": -1}, "min_expected_max"),
        ({"tie_tolerance": 1}, "tie_tolerance"),
        ({"stop_after": True}, "number of exceedances"),
        ({"threads": 0}, "threads"),
        ({"keep_tables": "no"}, "True or False"),
        ({"nan_policy": "ignore"}, "unknown nan_policy"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        multivariate_test(**{"x": X, "y": Y, **arguments})


@pytest.mark.parametrize("groups, message", [(np.ones(30), "two different"), (X[:, 0], "label of its own")])
def test_bad_groups(groups, message):
    with pytest.raises(InputError, match=message):
        multivariate_ksample_test(X, groups)
