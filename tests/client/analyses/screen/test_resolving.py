"""resolve="discoveries", and what a screen says of its cost."""

import os
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import hhg
from benchmarks.discoveries import rates
from hhg._analyses.screen import screen
from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.rounds import pilot, rounds, run
from hhg._cli.main import main
from hhg_core.display import progress
from hhg_core.nulls.nulls import Nulls

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

N, SMALL = 240, {"n_atoms": 8, "m_max": 3, "ties": "exact"}
RESOLVE = {"resolve": "discoveries", **SMALL}
RNG, DONOR = np.random.default_rng(0), np.arange(N) // 10
ARM = np.where(DONOR % 2, "ill", "well")
DIFFERS = np.arange(60) < 6
GENES = pd.DataFrame(RNG.poisson(3 * np.exp(0.7 * np.outer(DONOR % 2, DIFFERS)))).add_prefix("g")
DESIGNS = {
    "free": {},
    "strata": {"strata": np.arange(N) % 3},
    "covariate": {"covariate": RNG.random(N)},
    "clusters": {"clusters": DONOR},
}


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.parametrize(
    "more", [{}, {"adjust": "by"}, {"adjust": "holm"}, {"combine": "fisher", "alpha": 0.1}], ids=str
)
def test_it_finds_what_the_default_finds_with_fewer_replicates(design, more):
    alpha, options = more.get("alpha", 0.05), {"groups": ARM, **design, **more}
    usual, quick = hhg.pairwise(GENES, **SMALL, **options), hhg.pairwise(GENES, **RESOLVE, **options)
    assert (quick.qvalue <= alpha)[DIFFERS].all() and (
        (quick.qvalue <= alpha) != (usual.qvalue <= alpha)
    ).sum() <= 1
    assert quick.n_replicates.sum() < usual.n_replicates.sum() and "is_bound" not in usual
    assert quick.is_bound[DIFFERS].all() and not quick.is_bound[quick.pvalue > 0.4].any()
    assert (quick.pvalue >= usual.pvalue)[DIFFERS].all()
    same = ["x", "n", "mutual_information", "effect_size", "auc", "mean"]
    pd.testing.assert_frame_equal(quick[same], usual[same])


def test_a_series_and_all_pairs_are_settled_in_the_first_round_if_most_are_related():
    rng = np.random.default_rng(1)
    data = rng.poisson(3 * np.exp(rng.normal(size=(1000, 1))), (1000, 8))
    for design in ({}, {"series": True}):
        found = hhg.pairwise(data, **RESOLVE, **design)
        assert (set(found.n_replicates), set(found.pvalue)) == ({399}, {0.025})
        assert found.is_bound.all() and not found.at_floor.any() and found.attrs["resolve"] == "discoveries"


def test_a_lone_discovery_goes_on_to_a_tail():
    found = hhg.pairwise(GENES.iloc[:, 5:], groups=ARM, alpha=1e-4, **RESOLVE)
    assert found.from_tail.tolist() == (found.qvalue <= 1e-4).tolist() == [True] + [False] * 54


def test_stored_tables_and_random_ties_are_looked_up_as_ever(tmp_path):
    options = {"groups": ARM, "repository": tmp_path, "resolve": "discoveries"}
    spec = hhg.ksample_test(GENES.g9, ARM, **SMALL).spec
    table = hhg.build_table(spec, 10_000, tmp_path)
    row = hhg.pairwise(GENES, **SMALL, **options).iloc[9]
    assert (row.pvalue, row.is_bound) == (hhg.ksample_test(GENES.g9, ARM, table=table).pvalue, False)
    found = hhg.pairwise(GENES, n_replicates=999, **options)
    assert found.is_bound.equals(found.at_floor)
    pd.testing.assert_frame_equal(
        found.drop(columns="is_bound"), hhg.pairwise(GENES, groups=ARM, n_replicates=999)
    )


def test_workers_files_and_an_interrupted_round_change_nothing(cluster_client, tmp_path, monkeypatch):
    options, output = {"groups": ARM, **RESOLVE}, tmp_path / "out.parquet"
    wanted = hhg.pairwise(GENES, threads=1, **options)
    assert wanted.n_replicates.max() > 399
    pd.testing.assert_frame_equal(hhg.pairwise(GENES, client=cluster_client, **options), wanted)
    monkeypatch.setattr(rounds, "RESUMED_FROM_SECONDS", 0)
    monkeypatch.setattr(run, "_batch_size", lambda *_: 2)
    plain, redone = run.second_pass, []

    def interrupted(tester, part):
        redone.append(part[1].sum())
        if len(redone) == 2:
            raise KeyboardInterrupt
        return plain(tester, part)

    monkeypatch.setattr(run, "second_pass", interrupted)
    with pytest.raises(KeyboardInterrupt):
        hhg.pairwise(GENES, output=output, threads=1, **options)
    monkeypatch.setattr(run, "first_pass", lambda *_: pytest.fail("the first round was done already"))
    hhg.pairwise(GENES, output=output, threads=1, **options)
    assert os.listdir(tmp_path) == ["out.parquet"]
    columns = ["pvalue", "qvalue", "n_replicates", "is_bound", "auc", "mean"]
    pd.testing.assert_frame_equal(pd.read_parquet(output)[columns], wanted[columns])


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_the_false_discovery_rate_holds(correlation):
    false, true, _ = rates(10, 0.3, correlation, resolve="discoveries").T
    assert false.mean() <= 0.05 + 2 * false.std() / 10**0.5 and true.mean() > 0.5


def test_the_pilot_sees_how_many_pairs_are_related(monkeypatch):
    """Its clock counts replicates, so that nothing here depends on the machine's speed."""
    drawn, plain = [0], hhg.MarginSpec.sampled_rows

    def counting(spec, seed, start, stop):
        drawn[0] += (stop - start) * spec.is_upright
        return plain(spec, seed, start, stop)

    monkeypatch.setattr(hhg.MarginSpec, "sampled_rows", counting)
    monkeypatch.setattr(pilot, "time", type("Clock", (), {"thread_time": lambda: drawn[0] * 1e-6}))
    monkeypatch.setattr(pilot, "_SECONDS_A_STAGE", 0)
    monkeypatch.setattr("hhg._analyses.screen.rounds.plan._WORTH_A_PILOT", 0)
    rng = np.random.default_rng(2)
    for seed, (n_related, resolve) in enumerate(
        [(0, "pvalues"), (6, "pvalues"), (16, "discoveries"), (7, "discoveries")]
    ):
        data = rng.poisson(np.exp(1 + np.outer(rng.normal(size=N), np.arange(16) < n_related)))
        planned = screen.Screen(
            data,
            ScreenOptions.of(
                {**SMALL, "resolve": resolve, "rng": 100 + seed, "n_replicates": 19_999, "threads": 1}
            ),
        )
        assert 0.5 < planned.plans[0].cost.seconds / (planned.to_frame().n_replicates.sum() * 1e-6) < 2


def test_a_trial_is_carried_on_to_the_stage_where_it_would_stop():
    trials = [pilot.Trial(1, 2, 199, 0.5), pilot.Trial(1, 20, 1999, 0.0), pilot.Trial(1, 3)]
    assert pilot.seconds_of_own(trials, Nulls(), 0) == pytest.approx(1 + (2 + 200 + 3) / 3, rel=1e-3)


def test_a_long_screen_points_to_it_once_and_logs_plain_lines(monkeypatch, capsys):
    def said(**options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            hhg.pairwise(GENES, groups=ARM, n_replicates=299, **options)
        return [str(each.message) for each in caught if "resolve=" in str(each.message)]

    assert not said(**SMALL) and capsys.readouterr().err == ""
    monkeypatch.setattr("hhg_core.cost.LONG_SECONDS", 0)
    assert len(said(**SMALL)) == 1 and not said(**RESOLVE)
    monkeypatch.setattr(ScreenOptions, "admit", lambda *_, **__: 0)  # An estimate that is far too low.
    monkeypatch.setattr(run, "_SECONDS_TO_JUDGE_THE_PACE", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LOG_LINES", 0)
    assert ["at this pace" in each for each in said(**SMALL)] == [True]
    lines = capsys.readouterr().err.splitlines(keepends=True)
    assert len(lines) > 2 and all(re.fullmatch(r"screening: \d+%, [ -~]*\n", line) for line in lines)


def test_the_command_says_what_is_only_a_bound(tmp_path, capsys):
    GENES.assign(arm=ARM).to_csv(tmp_path / "genes.csv", index=False)
    command = [
        "screen",
        str(tmp_path / "genes.csv"),
        "--groups=arm",
        "--ties=exact",
        "--n-atoms=8",
        "--m-max=3",
    ]
    assert main([*command, "--output", str(tmp_path / "out.csv")]) == 0
    assert re.search(r"6 lie at the floor.*--min-pvalue", capsys.readouterr().out)
    assert main([*command, "--resolve=discoveries", "--output", str(tmp_path / "out.csv")]) == 0
    assert re.search(r"6 stopped once they were settled", capsys.readouterr().out)
    assert pd.read_csv(tmp_path / "out.csv").is_bound[:6].all()


def test_the_statistics_settings_are_recorded_though_no_table_names_them(tmp_path):
    options = {"groups": ARM, "ties": "exact", "n_atoms": np.int64(5), "score": "pearson"}
    hhg.pairwise(GENES.iloc[:, -2:], output=tmp_path / "out.parquet", **options)
    recorded = pd.read_parquet(tmp_path / "out.parquet").attrs["spec_keywords"]
    assert recorded == {"n_atoms": 5, "score": "pearson"}
