"""A screen within each label, with one adjustment over all; and a reference of several groups."""

import os

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import hhg
from hhg._analyses.screen.prepare import variables
from hhg._analyses.screen.rounds import rounds, run
from hhg._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

N, RNG = 480, np.random.default_rng(0)
SMALL = {"n_atoms": 6, "m_max": 3, "n_replicates": 299}
DONOR = np.arange(N) // 40
CELLS = pd.DataFrame(
    {
        "kind": np.where(np.arange(N) < 3, "rare", RNG.choice(["B", "=T"], N)),
        "arm": np.array(["control", "drug", "sham"])[DONOR % 3],
        "donor": DONOR,
        "age": RNG.normal(size=12)[DONOR],
    }
)
IS_HIT = (CELLS.kind == "B") & (CELLS.arm == "drug")
GENES = pd.DataFrame({"hit": RNG.poisson(1 + 4 * IS_HIT), "flat": RNG.poisson(1, N), "fine": RNG.random(N)})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"groups": "arm"},
        {"groups": "arm", "one_vs_rest": True, "ties": "exact", "scale": "counts"},
        {"groups": "arm", "reference": ["control", "sham"], "subjects": "donor", "adjust_for": "age"},
        {"target": "age", "clusters": "donor", "adjust": "by"},
    ],
    ids=str,
)
def test_it_is_the_screen_of_each_labels_rows_under_one_adjustment(options):
    data = GENES.join(CELLS[["kind", *(name for name in CELLS if name in options.values())]])[3:]
    found = hhg.pairwise(data, by="kind", **options, **SMALL)
    for kind, rows in data.groupby("kind"):
        wanted = hhg.pairwise(rows.drop(columns="kind"), **options, **SMALL).drop(columns="qvalue")
        pd.testing.assert_frame_equal(found[found.by == kind][wanted.columns].reset_index(drop=True), wanted)
    method = options.get("adjust", "bh")
    assert found.qvalue.tolist() == pytest.approx(stats.false_discovery_control(found.pvalue, method=method))
    assert found.attrs["n_tests"] == len(found) and list(found.attrs["by"]) == ["=T", "B"]


def test_labels_that_are_too_small_are_listed():
    with pytest.warns(
        hhg.HHGWarning, match="too small, or otherwise cannot be screened: 'rare'. 'rare' has 3 rows"
    ):
        found = hhg.pairwise(GENES, groups=CELLS.arm, by=CELLS.kind, subjects=CELLS.donor, **SMALL)
    assert list(found.attrs["by_left_out"]) == ["rare"]
    assert found.query("qvalue < 0.05")[["by", "x", "group"]].values.tolist() == [["B", "hit", "drug"]]
    labels = [text.get_text() for text in hhg.plot.screen(found).get_xticklabels()]
    assert "B: drug" in labels
    plt.close("all")
    with pytest.raises(hhg.InputError, match="no label of column 'arm' can be screened.*cannot be tested"):
        hhg.pairwise(GENES, groups=CELLS.arm.to_numpy(), by=CELLS.arm)
    with pytest.raises(hhg.InputError, match="missing values"):
        hhg.pairwise(GENES.assign(fine=GENES.fine.mask(IS_HIT)), by=CELLS.kind, **SMALL)


def test_an_adjuster_that_is_constant_for_one_label_is_not_needed_there(tmp_path):
    sex = np.where((CELLS.kind == "B") | (np.arange(N) % 2 == 0), "f", "m")
    hhg.pairwise(GENES, by=CELLS.kind, adjust_for={"sex": sex}, output=tmp_path / "out.parquet", **SMALL)
    found = pd.read_parquet(tmp_path / "out.parquet")
    assert found.explained_x.isna().tolist() == (found.by == "B").tolist() == [False] * 3 + [True] * 3


def test_a_discovery_is_settled_and_deepened_against_all_the_labels():
    options = {"groups": CELLS.arm, "by": CELLS.kind, "ties": "exact", "n_atoms": 6, "m_max": 3}
    settled = hhg.pairwise(GENES, resolve="discoveries", **options)
    assert (settled.qvalue <= 0.05).tolist() == ((settled.by == "B") & (settled.x == "hit")).tolist()
    assert settled.pvalue.min() == pytest.approx(0.05 / 8)
    deep = hhg.pairwise(GENES, alpha=1e-4, **options)
    assert deep.from_tail.tolist() == (deep.qvalue <= 1e-4).tolist() == (settled.qvalue <= 0.05).tolist()


def test_sparse_data_workers_and_the_command_agree(cluster_client, tmp_path, monkeypatch, capsys):
    options = {
        "groups": CELLS.arm,
        "by": CELLS.kind,
        "subjects": CELLS.donor,
        "reference": ["control", "sham"],
        **SMALL,
    }
    wanted = hhg.pairwise(GENES, **options)
    assert wanted.attrs["reference"] == "control + sham"
    monkeypatch.setattr(variables, "MOST_DENSE_VALUES", 0)
    assert hhg.pairwise(sparse.csr_array(GENES), client=cluster_client, **options).pvalue.equals(
        wanted.pvalue
    )
    GENES.join(CELLS.drop(columns="age")).to_csv(tmp_path / "cells.csv", index=False)
    flags = (
        "--groups arm --by kind --subjects donor --reference control --reference sham --n-atoms 6 --m-max 3"
    )
    command = ["screen", str(tmp_path / "cells.csv"), *flags.split(), "--replicates=299"]
    assert main([*command, "--dry-run"]) == 0 and "B\n" in capsys.readouterr().out
    for name, read, kind in (("out.csv", pd.read_csv, "'=T"), ("out.parquet", pd.read_parquet, "=T")):
        assert main([*command, "--output", str(tmp_path / name)]) == 0
        assert "rare was left out" in capsys.readouterr().out
        assert read(tmp_path / name).qvalue.tolist() == pytest.approx(wanted.qvalue.tolist())
        assert read(tmp_path / name).by[0] == kind


def test_an_interrupted_screen_keeps_the_labels_that_were_done(tmp_path, monkeypatch):
    options = {"by": CELLS.kind[3:], "output": tmp_path / "out.parquet", "threads": 1, **SMALL}
    plain, done = run.first_pass, []

    def interrupted(tester, effects, span):
        done.append(tester.tiles.pairs.n)
        if len(done) == 2:
            raise KeyboardInterrupt
        return plain(tester, effects, span)

    monkeypatch.setattr(rounds, "RESUMED_FROM_SECONDS", 0)
    monkeypatch.setattr(run, "first_pass", interrupted)
    with pytest.raises(KeyboardInterrupt):
        hhg.pairwise(GENES[3:], **options)
    hhg.pairwise(GENES[3:], **options)
    assert done[0] != done[1] and done[2:] == [done[1]] and os.listdir(tmp_path) == ["out.parquet"]


def test_several_references_are_pooled():
    pooled = CELLS.arm.replace("sham", "control")
    found, wanted = (
        hhg.pairwise(GENES, groups=groups, reference=reference, scale="counts", ties="exact", **SMALL)
        for groups, reference in ((CELLS.arm, ["sham", "control"]), (pooled, "control"))
    )
    pd.testing.assert_frame_equal(found, wanted)
    for reference in ([], ["control", "drug", "sham"]):
        with pytest.raises(hhg.InputError, match="reference must name some of the groups"):
            hhg.pairwise(GENES, groups=CELLS.arm, reference=reference)
