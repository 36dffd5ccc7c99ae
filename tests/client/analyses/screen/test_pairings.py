"""One group against the rest, two sets, and the columns that describe a relation."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import hhg
from hhg._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::hhg_core.errors.HHGWarning")
QUICK = {"n_atoms": 6, "m_max": 3, "n_replicates": 199, "nan_policy": "omit"}
FLAGS = ["--n-atoms", "6", "--m-max", "3", "--replicates", "199", "--nan-policy", "omit", "--output", "-"]
both_rules = pytest.mark.parametrize("ties", ["random", "exact"])
KINDS = np.repeat(["B", "=T", "NK"], [12, 20, 28])
OWN = ["n", "pvalue", "mutual_information"]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(60, 2)).cumsum(axis=1), [f"s{i}" for i in range(60)], ["a", "b"])
    return frame.assign(
        c=rng.poisson(1 + 6 * (KINDS == "=T")),
        d=frame["a"].pow(2).mask(np.arange(60) % 9 == 0),
        e=frame["b"] > 0,
    )


@both_rules
def test_spearman_comes_last_and_tells_what_only_we_find(data, ties):
    pairs = hhg.pairwise(data, ties=ties, **QUICK)
    released = ["x", "y", "n", "statistic", "pvalue", "qvalue", "m", "l", "mutual_information", "at_floor"]
    assert list(pairs)[:10] == released and list(pairs)[-4:-2] == ["spearman", "strength"]
    expected = data.corr("spearman")
    assert pairs["spearman"].tolist() == pytest.approx(
        [expected.loc[x, y] for x, y in zip(pairs.x, pairs.y, strict=True)]
    )
    assert pairs.query("at_floor and abs(spearman) < 0.3")[["x", "y"]].values.tolist()[0] == ["a", "d"]


def test_categories_have_no_correlation_and_no_direction(data):
    assert hhg.pairwise(data[["a"]].assign(kind=KINDS), ties="exact", **QUICK)["spearman"].isna().all()
    found = hhg.pairwise(data[["a"]].assign(kind=KINDS), groups=data["e"], ties="exact", **QUICK)
    is_missing = found.loc[:, "group":].isna().values.tolist()
    assert is_missing == [[False] * 11, [True] * 8 + [False] * 3]  # They do have a strength.


def test_the_effects_outlast_a_second_pass(data):
    first, deep = (
        hhg.pairwise(data[["c"]], groups=KINDS, ties="exact", min_pvalue=p, **QUICK) for p in (None, 1e-6)
    )
    assert deep["from_tail"].all()
    assert (
        deep.loc[0, "group":"auc"].tolist()
        == first.loc[0, "group":"auc"].tolist()
        == ["=T", "higher", pytest.approx(1, abs=0.05), pytest.approx(1, abs=0.025)]
    )


@both_rules
@pytest.mark.parametrize("strata", [None, np.arange(60) % 2])
def test_each_group_against_the_rest_is_a_screen_of_two_groups(data, ties, strata):
    found = hhg.pairwise(data, groups=KINDS, one_vs_rest=True, ties=ties, strata=strata, **QUICK)
    assert found["group"].tolist() == sorted(set(KINDS)) * 5 and found.attrs["n_tests"] == 15
    for kind, rows in found.groupby("group", observed=True):
        alone = hhg.pairwise(data, groups=kind == KINDS, ties=ties, strata=strata, **QUICK)
        assert_frame_equal(rows[OWN].reset_index(drop=True), alone[OWN])
        signs = np.where(alone["group"], 1, -1)
        assert rows["effect_size"].tolist() == pytest.approx((signs * alone["effect_size"]).tolist())


@both_rules
def test_two_sets_give_those_pairs_of_the_whole_screen(data, ties):
    whole = hhg.pairwise(data, ties=ties, **QUICK).query("x in ['a', 'b'] and y in ['c', 'd', 'e']")
    first, second = data[["a", "b"]], data[["c", "d", "e"]]
    for given, against in (
        (data, ["c", "D", "e"]),
        (first, second[::-1]),
        (first, second.to_dict("list")),
        (dict(first.items()), dict(second[::-1].items())),
        (data, np.array(["c", "d", "e"])),
    ):
        found = hhg.pairwise(given, against=against, ties=ties, **QUICK)
        columns = ["x", "y", *OWN, "m", "l", "spearman"]
        assert_frame_equal(found[columns], whole[columns].reset_index(drop=True))
        assert found.attrs["n_tests"] == 6


def test_two_sets_keep_to_the_observations_that_both_have(data):
    first, second = data[["a", "b"]][:50].copy(), data[["c"]][10:]
    first.loc["s0", "a"] = np.nan
    with pytest.warns(hhg.HHGWarning, match="against lacks 10 of the 50 observations: 's0'"):
        found = hhg.pairwise(first, against=second, **QUICK | {"nan_policy": "raise"})
    assert_frame_equal(found, hhg.pairwise(data[["a", "b", "c"]][10:50], against="c", **QUICK))


def test_namesakes_in_two_sets_do_not_share_their_broken_ties():
    one, other = np.arange(60) == 0, np.arange(60) == 59
    assert hhg.pairwise({"CD4": one}, against={"CD4": other}, **QUICK)["pvalue"][0] > 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"one_vs_rest": True}, "needs groups"),
        ({"against": "a", "target": "b"}, "no target or groups"),
        ({"against": []}, "names no variable"),
        ({"against": ["a", "b"] * 30}, "pass target"),
        ({"against": np.arange(60)}, "neither names nor a table"),
        ({"against": ["a", "bb"]}, "did you mean 'b'"),
        ({"against": list("abcde")}, "0 against 5"),
        ({"against": np.ones((60, 2))}, "5 against 0"),
        ({"against": np.eye(59)}, "60 observations and against has 59"),
        ({"against": pd.DataFrame(np.eye(60))}, "no observation of the data"),
        ({"against": pd.DataFrame(np.eye(2), ["s1", "s1"])}, "labelled 's1'"),
        ({"layer": "counts"}, "only an AnnData"),
    ],
)
def test_faulty_designs_are_refused(data, options, message):
    with pytest.raises(hhg.InputError, match=message):
        hhg.pairwise(data, **options, **QUICK)


def test_on_the_command_line(data, tmp_path, capsys, monkeypatch):
    def screen(*arguments):
        assert main(["screen", *arguments, *FLAGS]) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    data.to_csv("all.csv")
    data[["a", "b"]].to_csv("first.csv")
    data[["c", "d", "e"]][::-1].rename_axis("sample").to_parquet("second.parquet")
    pd.DataFrame({"kind": KINDS, "who": data.index})[::-1].to_csv("sheet.csv", index=False)
    named = screen("all.csv", "--against", "c", "--against", "d", "--against", "e")
    assert named == screen("first.csv", "--against-file", "second.parquet") and named.count("\n") == 7
    markers = screen(
        "all.csv", "--annotations", "sheet.csv", "--match", "who", "--groups", "kind", "--one-vs-rest"
    )
    assert markers.count("\n") == 16 and markers.splitlines()[7].split(",")[9:11] == ['"\'=T"', '"higher"']
    assert main(["screen", "first.csv", "--against-file", "all.csv", "--output", "all.csv"]) == 1
    assert "is the input" in capsys.readouterr().err


def test_rows_of_two_files_are_paired_in_order_only_if_neither_names_them(data, tmp_path, capsys):
    data[["a"]].to_csv(tmp_path / "named.csv")
    for name in "bc":
        data[[name]].to_csv(tmp_path / f"{name}.csv", index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert (
            main(["screen", str(tmp_path / "b.csv"), "--against-file", str(tmp_path / "c.csv"), *FLAGS]) == 0
        )
    assert "paired in order" in capsys.readouterr().err
    assert (
        main(["screen", str(tmp_path / "b.csv"), "--against-file", str(tmp_path / "named.csv"), *FLAGS]) == 1
    )
    assert "--match" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_labels_that_are_spelt_alike_can_be_written(data, name, tmp_path):
    groups = [{"B": 1, "=T": "1", "NK": (2, 3)}[kind] for kind in KINDS]
    hhg.pairwise(
        data[["c"]], groups=pd.Series(groups, data.index), one_vs_rest=True, output=tmp_path / name, **QUICK
    )
    read = pd.read_csv if name.endswith("csv") else pd.read_parquet
    assert sorted(read(tmp_path / name)["group"]) == ["(2, 3)", "1", "1"]
