"""A screen of one pair is the single test: the same null, the same columns and the same refusals."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from distributed import get_task_stream

import hhg
from hhg._cli.main import main
from hhg_core.nulls import recipes
from tests.tables import serving

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

N, STATISTIC = 90, {"n_atoms": 6, "m_max": 3}
FEW = 299  # Too few for an earlier stage, at which a screen might stop.
DEEP = {"min_pvalue": 1e-4, "n_islands": 8}
BATCH = np.arange(N) % 3


def data_of(kind, *, tied, gaps, slope):
    rng = np.random.default_rng(0)
    y = rng.normal(size=N)
    x = slope * y + rng.normal(size=N) + BATCH / 2
    x, y = (x.round(), y.round()) if tied else (x, y)
    x[[4, 17] if gaps else []] = np.nan
    return pd.DataFrame(
        {"x": x, "y": np.array(list("abc"))[np.digitize(y, [-0.4, 0.4])] if kind == "groups" else y}
    )


def outcome_of(call):
    try:
        return call()
    except hhg.HHGError as error:
        return type(error)


def single(kind, data, options):
    result = (hhg.ksample_test if kind == "groups" else hhg.independence_test)(data.x, data.y, **options)
    names = "n", "statistic", "pvalue", "at_floor", "n_replicates", "from_tail", "standard_error"
    sizes = np.atleast_1d(result.partition).tolist()
    return {name: getattr(result, name) for name in names} | dict(zip("ml", sizes, strict=False))


def screened(kind, data, options):
    return hhg.pairwise(data, **{"groups": "y"} if kind == "groups" else {}, **options).iloc[0].to_dict()


def assert_alike(kind, data, options):
    """The screen goes first, so that it cannot profit from what the test leaves in the cache."""
    row, wanted = (outcome_of(lambda run=run: run(kind, data, options)) for run in (screened, single))
    if isinstance(row, type) or isinstance(wanted, type):
        assert row == wanted
        return wanted
    candidates = [wanted]
    if kind == "pair" and options.get("ties") == "exact":  # A screen turns an untied pair by its values.
        turned = single(kind, data.rename(columns={"x": "y", "y": "x"}), options)
        candidates.append(turned | {"m": turned["l"], "l": turned["m"]})
    shared = [name for name in wanted if name in row]
    assert len(shared) >= 5
    assert {name: row[name] for name in shared} in [
        pytest.approx({name: each[name] for name in shared}, rel=1e-9) for each in candidates
    ]
    return wanted


# Ties that are broken at random are drawn by a variable's name in a screen, so they have no twin.
KINDS_OF_DATA = {
    "untied": (False, {}),
    "untied, exact": (False, {"ties": "exact"}),
    "tied, exact": (True, {"ties": "exact"}),
    "untied, strata": (False, {"ties": "exact", "strata": BATCH}),
    "tied, strata": (True, {"ties": "exact", "strata": BATCH}),
}


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("name", KINDS_OF_DATA)
@pytest.mark.parametrize("kind", ["pair", "groups"])
def test_every_state_of_the_repository(kind, name, gaps, tmp_path, monkeypatch):
    tied, design = KINDS_OF_DATA[name]
    test = hhg.ksample_test if kind == "groups" else hhg.independence_test
    options = {**design, **STATISTIC, "nan_policy": "omit", "n_replicates": FEW, "rng": 3}
    for slope in (0.1, 3):
        data, repo = data_of(kind, tied=tied, gaps=gaps, slope=slope), hhg.Repository(tmp_path / str(slope))
        options["repository"], tails = repo, [{}, DEEP] if slope > 1 else [{}]
        monkeypatch.setenv("HHG_CACHE_DIR", str(tmp_path / f"cache {slope}"))
        assert assert_alike(kind, data, {**options, "if_missing": "raise"}) is hhg.TableNotFound
        for tail in tails:
            assert assert_alike(kind, data, options | tail)["from_tail"] == bool(tail)
        table = hhg.build_table(test(data.x, data.y, **options).spec, 500, repo, seed=1)
        for more in ({}, {"if_missing": "raise"}, {"table": table, "repository": None}):
            assert assert_alike(kind, data, options | more)["n_replicates"] == 500
        for more, refusal in (
            ({"if_missing": "raise", "n_replicates": 501}, hhg.TableNotFound),
            ({"if_missing": "raise", **DEEP}, hhg.TableNotFound),
            ({"table": table, "n_replicates": 501}, hhg.TableMismatch),
            ({"table": table, "m_max": 2}, hhg.TableMismatch),
            ({"nan_policy": "raise"} if gaps else {"n_atoms": N + 1}, hhg.InputError),
        ):
            assert assert_alike(kind, data, options | more) is refusal
    assert assert_alike(kind, data, options | DEEP)["from_tail"]
    hhg.add_tail(table, 1e-5, repo, n_islands=8)
    for more in ({}, {"if_missing": "raise", **DEEP}, {"combine": "fisher"}):
        assert assert_alike(kind, data, options | more)["from_tail"] == ("combine" not in more)


@pytest.mark.parametrize("n_replicates", [None, 99])
def test_a_null_that_can_be_listed_needs_no_table_whatever_the_replicates(n_replicates):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.integers(3, size=42), "y": rng.choice(list("abc"), 42)})
    options = {"ties": "exact", "n_replicates": n_replicates, "if_missing": "raise"}
    data["x"] = np.where(data.y == "a", 2, data.x)
    assert 2000 < assert_alike("groups", data, options)["n_replicates"] <= recipes.MOST_LISTED


def test_a_table_for_other_data_is_refused_alike():
    data = data_of("pair", tied=True, gaps=False, slope=1)
    other = hhg.independence_test(data.x.abs(), data.y, ties="exact", n_replicates=19).table
    for table in (other, hhg.build_table(hhg.IndependenceSpec(N, **STATISTIC), 19)):
        assert assert_alike("pair", data, {"ties": "exact", "table": table}) is hhg.TableMismatch


def test_a_screen_uses_the_table_that_a_test_asked_the_service_for(tmp_path):
    repo, data = hhg.Repository(tmp_path), data_of("groups", tied=True, gaps=False, slope=0)
    options = {"ties": "exact", "repository": repo, "if_missing": "request", "n_replicates": 700, **STATISTIC}
    with serving(repo):
        hhg.ksample_test(data.x, data.y, **options)
    assert assert_alike("groups", data, options)["n_replicates"] == 700
    assert len(repo.list()) == 1


@pytest.mark.parametrize(("kind", "tied"), list(itertools.product(["pair", "groups"], [False, True])))
def test_the_information_within_strata_is_the_single_calls(kind, tied):
    data = data_of(kind, tied=tied, gaps=True, slope=2)
    for options in ({"strata": BATCH}, {"strata": np.arange(N) // 5}, {"strata": BATCH, "n_atoms": 7}):
        second = {"groups" if kind == "groups" else "y": data.y}
        wanted = hhg.mutual_information(data.x, **second, nan_policy="omit", **options)
        row = screened(kind, data, {**options, "nan_policy": "omit", "n_replicates": 19, "score": "pearson"})
        assert row["mutual_information"] == pytest.approx(wanted) and wanted > 0.05


def test_the_floors_notice_names_the_replicates_that_were_drawn(tmp_path):
    data = data_of("pair", tied=True, gaps=False, slope=3)
    options = {"ties": "exact", "alpha": 1e-6, "if_missing": "raise", "repository": tmp_path, **STATISTIC}
    hhg.build_table(hhg.independence_test(data.x, data.y, ties="exact", **STATISTIC).spec, 400, tmp_path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hhg.pairwise(data, **options)
    assert sum("beat all 400 replicates" in str(each.message) for each in caught) == 1


def test_a_single_test_takes_threads_a_cluster_and_a_progress_bar(
    cluster_client, tmp_path, capsys, forget_nulls
):
    data, found = data_of("pair", tied=True, gaps=False, slope=0.2), []
    for where in ({"threads": 1}, {"threads": 3, "progress": True}, {"client": cluster_client}):
        forget_nulls()
        with get_task_stream(cluster_client) as tasks:
            found.append(
                hhg.independence_test(data.x, data.y, ties="exact", n_replicates=2500, **where).pvalue
            )
        assert bool(tasks.data) == ("client" in where)
        assert ("simulating: 100%" in capsys.readouterr().err) == ("progress" in where)
    hhg.independence_test(data.x, data.y, n_replicates=50, progress=True, threads=1, **STATISTIC)
    assert "100%" in capsys.readouterr().err
    data.to_csv(tmp_path / "data.csv", index=False)
    forget_nulls()
    flags = f"--x x --y y --ties exact --replicates 2500 --scheduler {cluster_client.scheduler.address}"
    assert main(["test", str(tmp_path / "data.csv"), *flags.split()]) == 0
    assert f"{found[0]:.4g}" in capsys.readouterr().out and len(set(found)) == 1
