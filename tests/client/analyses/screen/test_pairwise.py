import itertools
import re
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import hhg
from hhg._analyses.screen.rounds.adjustment import Adjustment, Tally
from tests.tables import serving

pytestmark = pytest.mark.filterwarnings("ignore::hhg_core.errors.HHGWarning")

QUICK = {"n_atoms": 8, "m_max": 4, "n_replicates": 999}


@pytest.fixture(autouse=True)
def shared_cache(request, private_cache, tmp_path_factory, monkeypatch):
    """These tests share their tables, apart from those that ask for `empty_cache`."""
    if "empty_cache" not in request.fixturenames:
        monkeypatch.setenv("HHG_CACHE_DIR", str(tmp_path_factory.getbasetemp() / "pairwise"))


@pytest.fixture
def empty_cache(private_cache):
    return private_cache


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    x = rng.normal(size=40)
    noise = rng.normal(size=(4, 40))
    return pd.DataFrame(
        {"x": x, "bowl": x**2 + noise[0] / 9, "noise": noise[1], "line": x + noise[2], "z": noise[3]}
    )


@pytest.fixture
def gappy(frame):
    frame = frame.copy()
    frame.loc[[1, 5], "x"] = frame.loc[[5, 7, 30], "noise"] = frame.loc[[2], "z"] = np.nan
    return frame


def by_pair(result):
    """Each pair's outcome, whichever way round it was reported."""
    return {
        frozenset([(row.x, row.m), (row.y, row.l)]): (
            row.n,
            row.statistic,
            row.pvalue,
            row.mutual_information,
        )
        for row in result.itertuples()
    }


def naive_qvalues(pvalues, method):
    if method != "holm":
        return stats.false_discovery_control(pvalues, method=method)
    ascending = sorted(pvalues)
    scaled = [min(1, p * (len(pvalues) - i)) for i, p in enumerate(ascending)]
    return [max(scaled[: ascending.index(p) + 1]) for p in pvalues]


@pytest.mark.parametrize(
    "options",
    [
        QUICK,
        {**QUICK, "combine": "fisher", "score": "pearson"},
        {**QUICK, "prior": "poisson"},
        {"n_replicates": 99, "partitions": "ddp", "m_max": 3},
    ],
    ids=["default", "pearson", "penalised", "ddp"],
)
def test_each_pair_gets_the_single_tests_result(gappy, options):
    result = hhg.pairwise(gappy, nan_policy="omit", **options)
    assert list(result.columns[:6]) == ["x", "y", "n", "statistic", "pvalue", "qvalue"]
    assert list(zip(result.x, result.y, strict=True)) == list(itertools.combinations(gappy, 2))
    for row in result.itertuples():
        single = hhg.independence_test(gappy[row.x], gappy[row.y], nan_policy="omit", **options)
        # A table is a sample, so it treats (x, y) and (y, x) a little differently.
        if row.x > row.y:
            single = hhg.independence_test(gappy[row.y], gappy[row.x], nan_policy="omit", **options)
        assert (row.n, row.statistic, row.pvalue) == (single.n, single.statistic, single.pvalue)
        assert row.at_floor == single.at_floor
        if single.partition is None:
            assert pd.isna(row.m)
        else:
            assert ((row.l, row.m) if row.x > row.y else (row.m, row.l)) == single.partition


def test_each_variable_against_groups_gets_the_single_tests_result(gappy):
    labels = pd.Series(np.where(gappy.bowl > 0.5, "high", np.where(gappy.index % 2, "odd", "even")))
    labels[3] = None
    result = hhg.pairwise(gappy.assign(kind=labels), groups="kind", nan_policy="omit", **QUICK)
    assert list(result.x) == list(gappy) and set(result.y) == {"kind"} and "l" not in result
    for row in result.itertuples():
        single = hhg.ksample_test(gappy[row.x], labels, nan_policy="omit", **QUICK)
        assert (row.n, row.pvalue, row.m) == (single.n, single.pvalue, single.partition)
    for vector in (list(labels), labels[::-1]):  # A Series is aligned by its index.
        assert hhg.pairwise(gappy, groups=vector, nan_policy="omit", **QUICK).pvalue.equals(result.pvalue)


def test_a_pair_ignores_other_columns_their_order_and_the_mode_even_with_ties(gappy):
    def screen(data, **options):
        return by_pair(hhg.pairwise(data, nan_policy="omit", **QUICK, **options))

    tied = gappy.round()
    whole = screen(tied)
    assert screen(tied.iloc[:, ::-1]) == screen(tied.T, variables="rows") == screen(tied, threads=3) == whole
    assert screen(tied.to_dict("list"), threads=1) == whole
    for part in (screen(tied[["line", "bowl"]]), screen(tied, target="noise"), screen(tied, target=tied.x)):
        assert part and part.items() <= whole.items()
    assert screen(tied, rng=1) != whole


def test_pvalues_are_uniform_on_200_independent_columns_half_of_them_binary():
    rng = np.random.default_rng(2)
    data = np.hstack([rng.normal(size=(100, 100)), rng.integers(0, 2, (100, 100))])
    result = hhg.pairwise(data, n_atoms=10, m_max=4, n_replicates=50_000)
    assert len(result) == 19_900
    for _, pvalues in result.pvalue.groupby((result.x >= 100).astype(int) + (result.y >= 100)):
        assert stats.kstest(pvalues, "uniform").statistic < 0.025
        assert 0.04 < (pvalues <= 0.05).mean() < 0.06
    assert (result.qvalue > 0.05).all()


def test_ties_stay_independent_on_the_rows_that_a_pair_shares():
    rng = np.random.default_rng(3)
    data = rng.integers(0, 2, (40, 100)).astype(float)
    data[rng.integers(0, 40, 100), np.arange(100)] = np.nan
    pvalues = hhg.pairwise(data, nan_policy="omit", n_atoms=10, m_max=4, n_replicates=20_000).pvalue
    assert stats.kstest(pvalues, "uniform").statistic < 0.03


@pytest.mark.parametrize("method", ["bh", "by", "holm"])
def test_adjustments_match_their_definitions(frame, method):
    pvalues = np.ceil(np.random.default_rng(4).random(300) ** 6 * 20_000) / 20_000
    tally = Tally()
    for part in np.array_split(np.append(pvalues, np.nan), 4):
        tally.add(part, np.zeros(len(part), bool))
    assert Adjustment(tally, method).qvalues(pvalues) == pytest.approx(naive_qvalues(pvalues, method))
    result = hhg.pairwise(frame, adjust=method, **QUICK)
    assert list(result.qvalue) == pytest.approx(naive_qvalues(list(result.pvalue), method))


def test_the_floor_is_reported_with_a_number_of_replicates_that_does(frame, empty_cache):
    options = {"n_atoms": 8, "m_max": 4, "adjust": "holm", "alpha": 0.02}
    with pytest.warns(hhg.HHGWarning) as caught:
        assert hhg.pairwise(frame, n_replicates=99, **options).qvalue.min() > 0.02
    (notice,) = (
        str(warning.message) for warning in caught if "limit the discoveries" in str(warning.message)
    )
    enough = int(re.search(r"about ([\d,]+) replicates", notice)[1].replace(",", ""))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*limit the discoveries")
        assert hhg.pairwise(frame, n_replicates=enough, **options).qvalue.min() <= 0.02


@pytest.mark.parametrize("score", ["lr", "pearson"])
def test_mutual_information_orders_the_pairs_at_the_floor(score):
    rng = np.random.default_rng(5)
    x = rng.normal(size=100)
    data = {spread: x + spread * rng.normal(size=100) for spread in (0.05, 0.2, 0.5)}
    result = hhg.pairwise(data, target=x, score=score, **QUICK)
    assert result.at_floor.all() and set(result.pvalue) == {0.001}
    assert (np.diff(result.mutual_information) < 0).all()
    same = {"n_atoms": 8, "m": 4} if score == "lr" else {"n_atoms": 16}
    assert result.mutual_information[0] == pytest.approx(hhg.mutual_information(x, data[0.05], **same))


def test_unusable_columns_and_pairs_are_reported_and_not_fatal(frame):
    rows = np.arange(40)
    extra = {"text": "a", "flat": 1, "void": np.nan, "typo": ["1.5"] * 39 + ["1..5"]}
    halves = {"early": frame.x.where(rows < 20), "late": frame.x.where(rows >= 20), "step": rows // 25}
    with pytest.warns(hhg.HHGWarning) as caught:
        result = hhg.pairwise(frame[["z"]].assign(**extra, **halves), nan_policy="omit", **QUICK)
    said = " ".join(str(warning.message) for warning in caught)
    assert list(result.attrs["skipped"]) == list(extra)
    for part in (
        "not numeric: 'text'",
        "constant: 'flat'",
        "'1..5' in row 39",
        "2 of 6 pairs have no p-value",
    ):
        assert part in said
    untested = result[result.pvalue.isna()]
    assert untested[["x", "y", "n"]].to_numpy().tolist() == [["early", "late", 0], ["early", "step", 20]]
    tested = result.dropna()
    assert list(tested.qvalue) == pytest.approx(naive_qvalues(list(tested.pvalue), "bh"))


def test_tables_for_missing_values_are_announced_once_and_reused(gappy, empty_cache):
    with pytest.warns(hhg.HHGWarning) as caught:
        first = hhg.pairwise(gappy, nan_policy="omit", **QUICK)
    (notice,) = (str(warning.message) for warning in caught if "table" in str(warning.message))
    assert re.search(f"for {first.n.nunique()} specs.*999 replicates, about", notice)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert hhg.pairwise(gappy, nan_policy="omit", **QUICK).equals(first)


def test_a_given_table_sets_the_spec(frame, gappy):
    spec = hhg.IndependenceSpec(n=40, n_atoms=5, square=True)
    table = hhg.NullTable.from_statistics(spec, hhg.simulate(spec, 199))
    result = hhg.pairwise(frame, table=table)
    assert result.pvalue.min() == 1 / 200 and result.m.equals(result.l)
    for data, options in ((frame[1:], {}), (gappy, {"nan_policy": "omit"}), (frame, {"n_atoms": 6})):
        with pytest.raises(hhg.TableMismatch):
            hhg.pairwise(data, table=table, **options)


def test_large_integers_keep_their_order():
    big = [2**60 + i for i in range(30)]
    data = pd.DataFrame([big, np.arange(30) / 2], dtype=object).astype({0: object})
    mixed, arrow = {"a": big, "b": [0.5, *big[1:]]}, pa.table({"a": big, "b": [None, *big[1:]]})
    for given, options in ((mixed, {}), (data, {"variables": "rows"}), (arrow, {"nan_policy": "omit"})):
        assert hhg.pairwise(given, **options, **QUICK).pvalue.item() == 0.001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nan_policy": "raise"}, "missing values.*'x', 'noise', 'z'.*omit"),
        ({"target": "bwl"}, "did you mean 'bowl'"),
        ({"target": "x", "groups": "z"}, "not both"),
        ({"target": ["a"] * 40}, "not numeric"),
        ({"groups": [0, 1]}, "40 observations and groups has 2"),
        ({"groups": [0] * 40}, "constant"),
        ({"groups": list(range(40))}, "a label of its own"),
        ({"groups": pd.Series([0, 1] * 20, range(100, 140))}, "index"),
        ({"adjust": "fdr"}, "'bh'"),
        ({"alpha": 5}, "alpha"),
        ({"threads": 0}, "threads"),
        ({"client": "cluster"}, "distributed.Client"),
        ({"n_atom": 5}, "did you mean n_atoms"),
        ({"n_atoms": 41}, "lower n_atoms"),
        ({"data": "file.csv"}, "read the file first"),
        ({"data": {"a": [1, 2], "b": [1]}}, "one length"),
        ({"data": {"a": [1, 2], "b": ["u", "v"]}}, "too few variables.*'b'"),
        ({"data": {1: [1, 2], "1": [2, 1]}}, "several variables are named '1'"),
        ({"data": {"a": [1, 2, None, None], "b": [None, None, 1, 2]}}, "no pair"),
    ],
)
def test_bad_input_names_the_cause(gappy, options, message):
    with pytest.raises(hhg.InputError, match=message):
        hhg.pairwise(**{"data": gappy, "nan_policy": "omit", **options})


def test_a_screen_that_would_take_days_is_refused():
    with pytest.raises(hhg.TooExpensive, match="pairs would take"):
        hhg.pairwise(np.random.default_rng(0).random((600, 1000)), n_atoms=600, threads=1)


def test_a_cluster_gives_the_same_results(gappy, cluster_client):
    options = {"nan_policy": "omit", **QUICK}
    assert hhg.pairwise(gappy.round(), client=cluster_client, **options).equals(
        hhg.pairwise(gappy.round(), **options)
    )


def test_workers_of_another_version_are_refused(frame, cluster_client, monkeypatch):
    hhg.pairwise(frame, **QUICK)
    monkeypatch.setattr("hhg_core.version.__version__", "0.0")
    with pytest.raises(hhg.ClusterError, match="same version"):
        hhg.pairwise(frame, client=cluster_client, **QUICK)


def test_missing_tables_are_named_or_requested(gappy, tmp_path):
    options = {"nan_policy": "omit", "repository": hhg.Repository(tmp_path), **QUICK}
    with pytest.raises(hhg.TableNotFound, match="lacks 5 of the 5 tables"):
        hhg.pairwise(gappy, if_missing="raise", **options)
    with pytest.raises(hhg.RequestFailed, match="still queued"):
        hhg.pairwise(gappy, if_missing="request", timeout=0, **options)
    assert len(options["repository"].status()) == 5  # All are asked for before the first is awaited.
    with serving(options["repository"]):
        requested = hhg.pairwise(gappy, if_missing="request", **options)
    assert requested.equals(hhg.pairwise(gappy, if_missing="raise", **options))


def test_a_screen_with_a_table_does_not_import_dask():
    script = (
        "import sys, hhg; spec = hhg.IndependenceSpec(n=9, n_atoms=4); "
        "table = hhg.NullTable.from_statistics(spec, hhg.simulate(spec, 9)); "
        "hhg.pairwise({'a': range(9), 'b': range(9)}, table=table); print('dask' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"


def test_yeast_gives_about_as_many_discoveries_as_r(real_data):
    result = hhg.pairwise(pd.read_csv(real_data / "yeast_hughes.csv", index_col=0))
    assert len(result) == 45
    assert 30 <= (result.qvalue <= 0.05).sum() <= 33  # R HHG finds 31 or 32, and Spearman's test 28.
