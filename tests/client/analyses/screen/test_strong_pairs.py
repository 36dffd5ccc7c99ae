"""Screens that test only the strong pairs."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import hhg
from hhg._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

N = 90
ROWS = np.arange(N)
RNG = np.random.default_rng(0)
FACTOR, AGE = RNG.normal(size=(2, N))
GENES = pd.DataFrame(
    RNG.normal(size=(N, 8)) + FACTOR[:, None] * [0, 0, 0, 0.5, 1, 1.5, 2, 3], columns=list("abcdefgh")
)
KIND = np.array(list("pqr"))[np.digitize(FACTOR, [-0.4, 0.4])]
QUICK = {"n_atoms": 4, "n_replicates": 199}
GAPPY = GENES.mask((ROWS[:, None] < 5) & (np.arange(8) % 3 == 0))
SCREENS = {
    "all pairs": (GENES, {}),
    "against": (GENES, {"against": ["b", "g"]}),
    "target": (GENES, {"target": "h"}),
    "groups": (GENES, {"groups": KIND}),
    "one vs rest": (GENES, {"groups": KIND, "one_vs_rest": True}),
    "reference": (GENES, {"groups": KIND, "reference": "p"}),
    "by": (GENES, {"by": ROWS % 2}),
    "gaps": (GAPPY, {"nan_policy": "omit"}),
    "sparse": (sparse.csr_matrix(GENES.round().clip(lower=0)), {"ties": "exact"}),
    "adjusted": (GENES.assign(flag=FACTOR > 0), {"adjust_for": AGE}),
    "strata": (GENES, {"strata": ROWS % 3}),
    "series": (GENES.iloc[:, 3:], {"series": True}),
}


@pytest.mark.parametrize("name", SCREENS)
def test_the_kept_rows_are_the_whole_screens_and_the_others_count_with_p_1(name):
    data, options = SCREENS[name]
    whole = hhg.pairwise(data, **options, **QUICK)
    third = whole["strength"].nlargest(3).min()
    for sieve, is_kept in (
        ({"min_strength": third}, whole["strength"] >= third),
        ({"top": 4}, whole.index.isin(whole["strength"].nlargest(4).index)),
        ({"top": 4, "min_strength": third}, whole["strength"] >= third),
        ({"top": 1000}, whole["strength"].notna()),
        ({"min_strength": 1}, whole["strength"] > 1),
    ):
        found = hhg.pairwise(data, **sieve, **options, **QUICK)
        qvalues = stats.false_discovery_control(whole["pvalue"].where(is_kept, 1))
        pd.testing.assert_frame_equal(found, whole.assign(qvalue=qvalues)[is_kept].reset_index(drop=True))
        assert found.attrs["n_tests"] == len(whole)


@pytest.mark.slow
def test_settling_and_tails_allow_for_all_the_pairs():
    counts = GENES.round()
    settled = hhg.pairwise(counts, ties="exact", resolve="discoveries", top=2, n_atoms=4)
    assert (settled["qvalue"] <= 0.05).all() and (settled["pvalue"] <= 0.05 * 2 / 28).all()
    wide = pd.concat([GENES, pd.DataFrame(np.random.default_rng(1).normal(size=(N, 200)))], axis=1)
    (row,) = hhg.pairwise(wide, top=1, n_atoms=4).itertuples()
    assert row.from_tail and row.qvalue == pytest.approx(row.pvalue * 208 * 207 / 2) and row.qvalue <= 0.05


def test_equally_strong_pairs_are_kept_in_their_order_however_the_work_is_shared(cluster_client):
    copies = pd.DataFrame(np.tile(GENES[["a", "h"]], 20))
    expected = hhg.pairwise(copies, top=25, threads=1, **QUICK)
    assert expected["x"].tolist() == [0] * 19 + [1] * 6
    for where in ({"threads": 7}, {"client": cluster_client}):
        pd.testing.assert_frame_equal(hhg.pairwise(copies, top=25, **where, **QUICK), expected)
    assert hhg.strength(GAPPY, nan_policy="omit", client=cluster_client).equals(
        hhg.strength(GAPPY, nan_policy="omit")
    )


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize("sieve", [{"top": 1}, {"min_strength": 1}])
def test_a_file_may_lack_some_labels_or_all(tmp_path, suffix, sieve):
    options = {"by": np.where(np.abs(FACTOR) > 0.7, "wide", "narrow"), **sieve, **QUICK}
    expected = hhg.pairwise(GENES, **options)
    hhg.pairwise(GENES, output=(path := tmp_path / f"pairs{suffix}"), **options)
    found = pd.read_csv(path) if suffix == ".csv" else pd.read_parquet(path)
    assert list(found) == list(expected) and found["by"].tolist() == ["wide"] * ("top" in sieve)


def test_an_interrupted_screen_goes_on_from_its_last_band(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("hhg._analyses.screen.rounds.rounds.RESUMED_FROM_SECONDS", 0)
    folder = tmp_path / "out"
    folder.mkdir()
    options = {
        "top": 5,
        "by": np.where(ROWS % 2, "odd", "even"),
        "threads": 4,
        "repository": hhg.Repository(tmp_path / "repo"),
        **QUICK,
    }
    with pytest.raises(hhg.TableNotFound):  # Only after all the pairs were measured.
        hhg.pairwise(GENES, output=folder / "pairs.parquet", if_missing="raise", **options)
    (scratch,) = folder.iterdir()
    scratch.write_bytes(scratch.read_bytes()[:-150])
    with pytest.warns(hhg.HHGWarning, match=r"measuring is done for 50 of 56 pairs"):
        hhg.pairwise(GENES, output=folder / "pairs.parquet", progress=True, **options)
    assert "measuring: 100%" in capsys.readouterr().err
    assert [each.name for each in folder.iterdir()] == ["pairs.parquet"]
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "pairs.parquet"), hhg.pairwise(GENES, **options))


def test_a_large_screen_says_what_they_would_save():
    wide = np.random.default_rng(0).normal(size=(N, 1500))
    advice, dear = r"min_strength= or top=.*about 0\.\d% of that time", {"n_atoms": 90, "threads": 1}
    assert re.search(advice, repr(hhg.pairwise(wide, dry_run=True, **dear)))
    with warnings.catch_warnings(action="error"), pytest.raises(hhg.HHGWarning, match=advice):
        hhg.pairwise(wide, **dear)
    assert "only those are tested" in repr(hhg.pairwise(GENES, top=3, dry_run=True, **QUICK))


@pytest.mark.parametrize("sieve", [{"top": 0}, {"top": 2.5}, {"min_strength": 30}, {"min_strength": "high"}])
def test_bad_values_are_refused(sieve):
    with pytest.raises(hhg.InputError, match=f"{next(iter(sieve))} must be"):
        hhg.pairwise(GENES, **sieve)


def test_the_command_and_the_plot_put_the_strongest_first(tmp_path, capsys):
    GENES.to_csv(file := tmp_path / "genes.csv", index=False)
    output = tmp_path / "pairs.parquet"
    assert (
        main(
            ["screen", str(file), "--min-strength", "0.5", "--top", "5", "--n-atoms", "4", "-o", str(output)]
        )
        == 0
    )
    pairs = pd.read_parquet(output)
    strongest = pairs.nlargest(5, "strength")
    printed = capsys.readouterr().out
    assert "5 were strong enough" in printed
    assert printed.splitlines()[-5:] == [
        f"  {row.strength:.2f}  {row.x} and {row.y}" for row in strongest.itertuples()
    ]
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    against_it = pairs.assign(pvalue=pairs["strength"] / 100, at_floor=False)
    ax = hhg.plot.screen(against_it, "strength", top=2, ax=Figure().subplots())
    assert {label.get_text() for label in ax.get_yticklabels()} == set(strongest.iloc[0][["x", "y"]])
