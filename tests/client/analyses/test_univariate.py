"""`independence_test` and `ksample_test`, as a user calls them."""

import json
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import hhg
from tests import naive
from tests.naive import assert_level

N = 60
X, NOISE = np.random.default_rng(0).normal(size=(2, N))
Y = X**2 + 2 * NOISE
RANKS = naive.ranks(X)
GROUPS = np.repeat([0, 1, 2], [15, 25, 20])


def tabulate(spec, n_replicates=999):
    return hhg.NullTable.from_statistics(spec, hhg.simulate(spec, n_replicates))


@pytest.fixture(scope="module")
def table():
    return tabulate(hhg.IndependenceSpec(N, n_atoms=12))


@pytest.fixture(scope="module")
def groups_table():
    return tabulate(hhg.KSampleSpec((15, 20, 25)))


FORMS = {
    "list": X.tolist(),
    "generator": None,
    "series": pd.Series(X, index=range(N, 0, -1)),
    "column": X[:, None],
    "frame": pd.DataFrame({"x": X}),
    "strided": np.repeat(X, 2)[::2],
    "big-endian": X.astype(">f8"),
    "float32": X.astype(np.float32),
    "longdouble": 1 + RANKS * np.finfo(np.longdouble).eps,
    "int8": RANKS.astype(np.int8),
    "above 2^53": 2**60 + RANKS,
    "around 2^63": np.uint64(2**63 - 30) + RANKS.astype(np.uint64),
    "list around 2^63": [2**63 - 30 + int(rank) for rank in RANKS],
    "above 2^64": [10**30 + int(rank) for rank in RANKS],
    "large ints and a float": [2**60 + rank if rank > 1 else 0.5 for rank in RANKS],
    "nullable": pd.Series(2**60 + RANKS, dtype="Int64"),
    "infinities": np.where(RANKS == 1, -np.inf, np.where(RANKS == N, np.inf, X)),
    "decimals": [Decimal(1) + Decimal(int(rank)) / 10**20 for rank in RANKS],
    "dates": np.datetime64("2020-01-01") + RANKS,
    "zoned times": pd.Series(pd.to_datetime(RANKS, utc=True)),
    "ordered categories": pd.Series(
        pd.Categorical.from_codes(RANKS - 1, [f"c{N - i}" for i in range(N)], ordered=True)
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_the_same_order_gives_the_same_result(table, form):
    result = hhg.independence_test(iter(X) if form == "generator" else FORMS[form], Y, table=table)
    assert result.statistics.tolist() == hhg.independence_test(X, Y, table=table).statistics.tolist()
    assert result.ties == {"x": 0, "y": 0}


def test_booleans_are_two_tied_values(table):
    result = hhg.independence_test(X > 0, Y, table=table)
    assert tuple(result) == tuple(hhg.independence_test((X > 0) * 2.5, Y, table=table))
    assert result.ties == {"x": N, "y": 0}


@pytest.mark.parametrize(
    "labels",
    [
        [["b", "c", "a"][g] for g in GROUPS],
        np.array(["None", "nan", ""])[GROUPS],
        pd.Categorical.from_codes(GROUPS, ["z", "y", "x", "unused"]),
        pd.Series(GROUPS).astype(str),
        [[1, "1", 1.5][g] for g in GROUPS],
        [[2**60, 2**60 + 1, 0.5][g] for g in GROUPS],
        GROUPS * -7.5,
        GROUPS * 20,
    ],
)
def test_group_labels_may_be_anything(groups_table, labels):
    assert tuple(hhg.ksample_test(X, labels, table=groups_table)) == tuple(
        hhg.ksample_test(X, GROUPS, table=groups_table)
    )


@pytest.mark.parametrize(
    "x",
    [
        np.append(X, [np.nan, 1]),
        [*X, None, 1],
        pd.Series([*(2**60 + RANKS), None, 1], dtype="Int64"),
        np.ma.array(np.append(X, [0, 1]), mask=np.arange(N + 2) == N),
        np.append(np.datetime64("2020") + RANKS, [np.datetime64("NaT"), np.datetime64("2000")]),
    ],
)
def test_omit_drops_incomplete_rows_and_counts_them(table, groups_table, x):
    result = hhg.independence_test(x, [*Y, 0, np.nan], table=table, nan_policy="omit")
    assert (tuple(result), result.n, result.n_dropped) == (
        tuple(hhg.independence_test(X, Y, table=table)),
        N,
        2,
    )
    assert "2 incomplete rows dropped" in repr(result)
    grouped = hhg.ksample_test(x, [*map(str, GROUPS), "lost", np.nan], table=groups_table, nan_policy="omit")
    assert (grouped.spec.sizes, grouped.n_dropped) == ((15, 20, 25), 2)


@pytest.mark.parametrize(
    ("x", "y", "options", "message"),
    [
        (X, Y[1:], {}, "unequal lengths, 60 and 59"),
        ([1, np.nan, 3], [1, 2, 3], {}, r"x has 1 missing values \(NaN\), the first at index 1.*omit"),
        ([1], [2], {}, "too few observations"),
        ([], [], {}, "too few observations"),
        ([1, None], [2, 3], {"nan_policy": "omit"}, "after dropping 1"),
        (["1", "2"], [1, 2], {}, "must hold numbers, but holds '1'"),
        ([1j, 2], [1, 2], {}, "must hold numbers"),
        (np.ones((4, 2)), [1, 2, 3, 4], {}, "one-dimensional"),
        ([[1, 2], [3]], [1, 2], {}, "flat sequence"),
        (3, [1, 2], {}, "sequence of values"),
        (X, Y, {"m_max": 41}, "m_max=41 is above n_atoms=40"),
        (X, Y, {"mmax": 4}, "did you mean m_max"),
        (X, Y, {"n": 4}, "come from the data"),
        (X, Y, {"combine": "mean"}, "unknown combine 'mean'"),
        (X, Y, {"nan_policy": "propagate"}, "unknown nan_policy"),
        (X, Y, {"if_missing": "guess"}, "unknown if_missing"),
        (X, Y, {"partition": 11}, "no partition size 11"),
        (X, Y, {"n_replicates": 0}, "at least 1"),
        (X, Y, {"rng": "seed"}, "rng"),
        (X, Y, {"table": "tables/mine"}, "must be a NullTable"),
        (X, Y, {"repository": 3}, "a folder or a URL"),
    ],
)
def test_bad_input_names_its_cause(x, y, options, message):
    with pytest.raises(hhg.InputError, match=message):
        hhg.independence_test(x, y, **options)


def test_a_single_group_is_refused():
    with pytest.raises(hhg.InputError, match="single group, 'a'"):
        hhg.ksample_test([1, 2, 3], ["a"] * 3)


def test_a_table_for_other_data_or_another_spec_is_refused(table, groups_table):
    refused = {
        "for n=60 pairs, but the data are n=59": lambda: hhg.independence_test(X[1:], Y[1:], table=table),
        "the data are groups": lambda: hhg.ksample_test(X, GROUPS, table=table),
        "the data are n=60 pairs": lambda: hhg.independence_test(X, Y, table=groups_table),
        r"sizes \(30, 30\)": lambda: hhg.ksample_test(X, RANKS > 30, table=groups_table),
        "the table has score='lr'": lambda: hhg.independence_test(X, Y, table=table, score="pearson"),
        "the table has no prior": lambda: hhg.independence_test(X, Y, table=table, prior="ds"),
        "has 999 replicates": lambda: hhg.independence_test(X, Y, table=table, n_replicates=1000),
        "the spec is for n=60": lambda: hhg.statistics(table.spec, [1, 2], [1, 2]),
    }
    for message, call in refused.items():
        with pytest.raises(hhg.TableMismatch, match=message):
            call()
    assert hhg.independence_test(X, Y, table=table, n_atoms=12).spec == table.spec


@pytest.mark.parametrize("options", [{}, {"combine": "fisher"}, {"partition": 3}])
def test_a_constant_variable_gives_one_and_a_warning(table, groups_table, options):
    with pytest.warns(hhg.HHGWarning, match="y is constant"):
        result = hhg.independence_test(X, np.ones(N), table=table, **options)
    assert result.pvalue == result.marginal_pvalues.min() == 1
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["pvalue"] == 1
    with pytest.warns(hhg.HHGWarning, match="values is constant"):
        assert hhg.ksample_test(np.ones(N), GROUPS, table=groups_table, **options).pvalue == 1


def test_tie_breaking_is_seeded(table):
    def statistics(**options):
        return hhg.independence_test(X.round(), Y.round(), table=table, **options).statistics.tolist()

    assert statistics() == statistics() != statistics(rng=1) == statistics(rng=1)
    assert (
        statistics(rng=np.random.default_rng(3)) == statistics(rng=np.random.default_rng(3)) != statistics()
    )


@pytest.mark.parametrize("kind", ["continuous", "binary", "sorted by x", "binary and sorted"])
def test_the_level_holds_on_independent_data(kind):
    rng = np.random.default_rng(1)
    pairs = tabulate(hhg.IndependenceSpec(N, n_atoms=10, m_max=5), 100_000)
    groups, pvalues = tabulate(hhg.KSampleSpec((15, 20, 25), n_atoms=20), 100_000), []
    for _ in range(5000):
        x, y = rng.random((2, N)) < 0.4 if "binary" in kind else rng.normal(size=(2, N))
        x = np.sort(x) if "sorted" in kind else x
        pvalues.append(
            (
                hhg.independence_test(x, y, table=pairs).pvalue,
                hhg.ksample_test(y, GROUPS, table=groups).pvalue,
            )
        )
    for column in np.transpose(pvalues):
        assert_level(column, (0.05, 0.005), sharp=True)


@pytest.mark.parametrize(
    "spec",
    [
        hhg.IndependenceSpec(20, partitions="ddp", m_max=6),
        hhg.IndependenceSpec(20, partitions="ddp", aggregation="max", score="pearson"),
        hhg.IndependenceSpec(20, n_atoms=9, aggregation="max"),
        hhg.IndependenceSpec(20, score="pearson", m_max=4),
        hhg.PenalisedSpec(hhg.IndependenceSpec(20, square=True)),
        hhg.KSampleSpec((8, 12), aggregation="max"),
        hhg.PenalisedSpec(hhg.KSampleSpec((8, 12), aggregation="max"), "ds"),
        hhg.CustomSpec("shift-scale", sizes=(8, 12)),
    ],
    ids=lambda spec: spec.key,
)
def test_every_family_holds_its_level(spec):
    rng, table = np.random.default_rng(2), tabulate(spec, 4999)
    seconds = np.repeat([0, 1], [8, 12]) if spec.group_sizes else np.arange(20) // 3
    rows = [hhg.statistics(spec, rng.integers(6, size=20), seconds) for _ in range(1500)]
    for combine in ("minp", "fisher"):
        assert_level(table.lookup(rows, combine).pvalue, (0.05, 0.005), sharp=False)


@pytest.mark.parametrize("score", ["lr", "pearson"])
@pytest.mark.parametrize("partition", [(2, 2), (2, 3), (3, 2), (3, 3)])
def test_adp_cuts_give_the_winning_score(partition, score):
    table = tabulate(hhg.IndependenceSpec(N, n_atoms=13, aggregation="max", score=score), 9)
    result = hhg.independence_test(X, Y, table=table, partition=partition)
    counts, expected = naive.cross_tabulate(
        np.digitize(X, result.cuts["x"]), np.digitize(Y, result.cuts["y"])
    )
    assert counts.shape == partition
    assert naive.table_score(counts, expected, score) == pytest.approx(result.statistic)


@pytest.mark.parametrize("m", [2, 3, 4])
def test_ddp_cuts_are_observations_and_give_the_winning_score(m):
    table = tabulate(hhg.IndependenceSpec(N, partitions="ddp", aggregation="max"), 9)
    result = hhg.independence_test(X, Y, table=table, partition=m)
    points = np.flatnonzero(np.isin(X, result.cuts["x"]))
    assert sorted(Y[points]) == list(result.cuts["y"])
    assert naive.table_score(*naive.ddp_table(RANKS, naive.ranks(Y), points), "lr") == pytest.approx(
        result.statistic
    )


def test_ksample_cuts_are_in_the_datas_own_units():
    table = tabulate(hhg.KSampleSpec((15, 20, 25), aggregation="max"), 99)
    for m in range(2, 6):
        result = hhg.ksample_test(X, GROUPS, table=table, partition=m)
        cells = naive.cross_tabulate(np.digitize(X, result.cuts["values"]), GROUPS)
        assert (len(cells[0]), naive.table_score(*cells, "lr")) == (m, pytest.approx(result.statistic))
    assert hhg.ksample_test(10 * np.arange(N), GROUPS, table=table, partition=3).cuts == {
        "values": (145, 395)
    }
    days = np.datetime64("2020-01-01") + np.arange(N)
    cuts = hhg.ksample_test(days, GROUPS, table=table, partition=3).to_dict()["cuts"]
    assert cuts == {"values": ["2020-01-15", "2020-02-09"]}
    penalised = tabulate(hhg.PenalisedSpec(table.spec, "ds"), 9)
    assert hhg.ksample_test(np.arange(N), GROUPS, table=penalised).cuts == {"values": (14.5, 39.5)}


def test_a_missing_table_is_built_once_in_the_cache_and_never_in_the_shared_repository(tmp_path, monkeypatch):
    local = hhg.Repository()
    monkeypatch.setenv("HHG_REPOSITORY", str(tmp_path))
    with pytest.warns(hhg.HHGWarning, match="local cache.*9,999 replicates") as caught:
        first = hhg.ksample_test(X, GROUPS)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert tuple(hhg.ksample_test(X, GROUPS)) == tuple(first)
    assert [table["name"] for table in local.list()] == [first.table.name]
    assert not list(tmp_path.iterdir())
    with pytest.raises(hhg.TableNotFound):
        hhg.ksample_test(X, GROUPS, if_missing="raise")

    hhg.build_table(first.spec, 500)
    assert hhg.ksample_test(X, GROUPS).n_replicates == 500
    assert hhg.ksample_test(X, GROUPS, n_replicates=501).n_replicates == 9999


def test_a_small_local_table_is_found_again():
    with pytest.warns(hhg.HHGWarning):
        hhg.ksample_test(X, GROUPS, n_replicates=200)
    with warnings.catch_warnings(action="error"):
        assert hhg.ksample_test(X, GROUPS, n_replicates=200).n_replicates == 200


def test_an_unwritable_cache_costs_only_the_tables_permanence(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HHG_CACHE_DIR", str(tmp_path / "file"))
    with pytest.warns(hhg.HHGWarning) as caught:
        first = hhg.ksample_test(X, GROUPS)
    assert "only for this process" in str(caught[-1].message)
    with warnings.catch_warnings(action="error"):
        assert tuple(hhg.ksample_test(X, GROUPS)) == tuple(first)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: hhg.independence_test(x, x, n_atoms=5000),
        lambda x: hhg.statistics(hhg.IndependenceSpec(5000, n_atoms=5000), x, x),
        lambda x: hhg.simulate(hhg.IndependenceSpec(5000, n_atoms=5000), 100),
        lambda x: hhg.build_table(hhg.IndependenceSpec(5000, n_atoms=5000), 9999),
        lambda x: hhg.mutual_information(x, x, n_atoms=5000),
    ],
)
def test_full_adp_at_5000_is_refused_with_cost_alternative_and_override(call):
    with pytest.raises(hhg.TooExpensive, match=r"take about [\d,]+ \w+ on .*n_atoms=40.*force=True"):
        call(np.arange(5000))


def test_a_table_that_would_exhaust_memory_is_refused():
    with pytest.raises(hhg.TooExpensive, match="GB of memory.*default compression"):
        hhg.build_table(hhg.IndependenceSpec(100), 10**7, compression="none")


def test_results_and_tables_print_what_a_methods_section_needs(tmp_path):
    hhg.register_statistics("markup", {"<b>&": lambda x, y: -abs(x - y).sum()}, test="independence")
    table = hhg.build_table(hhg.CustomSpec("markup", n=N), 99, tmp_path / "<i>")
    at_floor, ordinary = (hhg.independence_test(x, X, table=table) for x in (X, NOISE.round()))
    assert "at this table's floor" in repr(at_floor)
    assert f"standard error {ordinary.standard_error:.2g}" in repr(ordinary)
    assert ordinary.standard_error == pytest.approx((ordinary.pvalue * (1 - ordinary.pvalue) / 99) ** 0.5)
    assert f"{ordinary.ties['x']} in x" in repr(ordinary)
    for shown in (ordinary, table, hhg.Repository(tmp_path / "<i>")):
        assert table.name in repr(shown)
        html = shown._repr_html_()
        assert table.name in html
        assert "&lt;b&gt;&amp;" in html
        assert "<b>" not in html and "<i>" not in html


def test_every_public_name_exists_and_is_documented():
    for name in set(hhg.__all__) - {"__version__"}:
        assert getattr(hhg, name).__doc__, name
