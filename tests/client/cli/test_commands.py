import json
import threading

import dask
import numpy as np
import pandas as pd
import pytest

import hhg
from hhg._cli.flags import open_repository
from hhg._cli.main import main
from hhg_dask.executors import Threads
from hhg_dask.service.loop import Service
from tests.servers import free_ports


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run `hhg` on a repository of its own; return what it printed, parsed if it is JSON."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HHG_REPOSITORY", "repo")

    def run(*arguments, fails=False):
        words = arguments[0].split() + list(map(str, arguments[1:]))
        try:
            status = main(words)
        except SystemExit as exit:
            status = exit.code
        out, err = capsys.readouterr()
        assert bool(status) == fails, err
        if fails:
            assert err.startswith("hhg: error: ") and err.count("\n") == 1
            return err
        return json.loads(out) if "--json" in words else out

    return run


@pytest.fixture
def frame(tmp_path):
    x, noise = np.random.default_rng(0).normal(size=(2, 45))
    frame = pd.DataFrame(
        {"x": x, "y": x**2 + noise, "kind": np.repeat(["a", "b", "c"], 15), "gappy": [None, *noise[1:]]}
    )
    frame.to_csv(tmp_path / "data.csv", index=False)
    return frame


def test_build_list_show_and_test(run, frame):
    assert run("build independence --n 45 --replicates 5e2 --seed 3").startswith("built independence-n45-")
    assert run("build independence --n 45 --replicates 500 --seed 3").startswith("exists ")
    run("build ksample --sizes 15,15,15 --replicates 400 --aggregation max")
    pairs, groups = run("list --json")
    assert (pairs["spec"], pairs["n_replicates"], pairs["seed"]) == (
        hhg.IndependenceSpec(45).to_dict(),
        500,
        3,
    )
    assert pairs["name"] in run("list") and groups["name"] in run("show ksample")
    assert run("show --json", pairs["name"])["min_pvalue"] == 1 / 501

    expected = hhg.independence_test(frame.x, frame.y, if_missing="raise")
    found = run("test data.csv --x x --y y --json")
    assert (found["statistic"], found["pvalue"], found["n"]) == (*expected, 45)
    assert run("test data.csv --x x --y y") == f"{expected!r}\n"
    assert run("test data.csv --x x --y y --partition 3x4 --json")["pvalue"] == expected.marginal_pvalues[11]
    expected = hhg.ksample_test(frame.y, frame.kind, aggregation="max", combine="fisher", if_missing="raise")
    found = run("test data.csv --x y --groups kind --combine fisher --json --table", groups["name"])
    assert found == json.loads(json.dumps(expected.to_dict()))
    assert run("test data.csv --x x --y gappy --nan-policy omit --replicates 50 --json")["n_dropped"] == 1


@pytest.mark.parametrize(
    ("flags", "columns"),
    [
        ("--y y --partitions ddp --m-max 3", ["2x2", "3x3"]),
        ("--y y --neighbours extreme", list(hhg.NeighbourSpec(45, statistic="extreme").columns)),
        ("--y y --prior poisson", ["poisson"]),
        ("--groups kind --custom shift-scale", ["shift", "scale"]),
    ],
)
def test_every_family_is_requested_and_tested_from_the_command_line(run, frame, flags, columns):
    sizes = "ksample --sizes 15,15,15" if "--groups" in flags else "independence --n 45"
    (request,) = run(f"request {sizes} --replicates 40 --json", *flags.split()[2:])
    Service(hhg.Repository(), Threads(1), poll_seconds=0.02).run(threading.Event(), until_idle=True)
    found = run(f"test data.csv --x x {flags} --if-missing raise --json")
    assert (request["state"], found["table"]["name"]) == ("queued", request["id"])
    assert found["columns"] == columns


def test_many_tables_from_a_range_or_a_plan_with_a_dry_run(run, tmp_path):
    run("build independence --n 20:40:10 --replicates 30")
    (tmp_path / "plan.toml").write_text(
        'replicates = 30\n[[table]]\nn = "20,50"\n'
        '[[table]]\nsizes = [10, 12]\nscore = "pearson"\nreplicates = 60\n',
        encoding="utf-8-sig",
    )
    estimates = run("build --plan plan.toml --dry-run --json")
    assert [estimate["replicates_to_simulate"] for estimate in estimates] == [0, 30, 60]
    assert estimates[1]["staging_bytes"] == 30 * 81 * 8 and estimates[1]["core_hours"] > 0
    assert "core-hours" in run("build --plan plan.toml --dry-run")
    assert [table["spec"]["n"] for table in run("list --json")] == [20, 30, 40]
    assert [table["existed"] for table in run("build --plan plan.toml --json")] == [True, False, False]
    assert estimates[2]["table_bytes"] == hhg.Repository().get("ksample").nbytes


def test_a_table_overrides_its_plan_and_the_plan_the_flags_however_keys_are_spelt(run, tmp_path):
    (tmp_path / "plan.toml").write_text("n = 50\nn-atoms = 10\n[[table]]\nn_atoms = 20\n[[table]]\n")
    estimates = run("build --plan plan.toml --n-atoms 30 --dry-run --json")
    assert [estimate["spec"]["n_atoms"] for estimate in estimates] == [20, 10]


@pytest.mark.parametrize("command", ["build", "request"])
@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (b"n = []", "table 2: an independence table takes n"),
        (b"n = 9\nreplicate = 10", "table 2: unknown key 'replicate'; did you mean replicates?"),
        (b"n = 9\nseed = -1", "table 2: seed must be at least 0"),
        (b"n = 9 # Zo\xeb", "line 5 of plan.toml is not UTF-8"),
    ],
)
def test_a_fault_in_a_plan_is_located_before_anything_is_done(run, tmp_path, command, entry, message):
    (tmp_path / "plan.toml").write_bytes(b"[[table]]\nn = 20\nreplicates = 9\n[[table]]\n" + entry)
    assert message in run(f"{command} --plan plan.toml", fails=True)
    assert not (tmp_path / "repo").exists()


def test_a_range_of_group_sizes_is_pointed_out(capsys):
    assert main(["build", "ksample", "--sizes", "10:30:10", "--dry-run"]) == 0
    assert "one table of 3 groups" in capsys.readouterr().err


def test_a_dry_run_estimates_a_build_far_too_large_to_lay_out(run):
    flags = "--replicates 2e9 --compression none --task-size 1 --dry-run --json"
    (estimate,) = run(f"build independence --n 50 {flags}")
    assert estimate["table_bytes"] == 2 * 10**9 * (81 * (8 + 4) + 3 * 8)


def test_managing_a_repository(run, tmp_path):
    (table,) = run("build ksample --sizes 9,9 --replicates 30 --json")
    assert run("copy --to backup").startswith("copied") and run("copy --to backup") == "nothing to copy\n"
    assert run("verify") == f"ok  {table['name']}\n"
    (tmp_path / "repo" / table["path"] / "ranks/c/0").unlink()
    assert "1 of 1 tables are damaged" in run("verify", fails=True)
    assert "ranks/c/0 is missing" in run("show", fails=True)
    run("remove", table["name"])
    assert (run("list --json"), run("clean")) == ([], "nothing to clean\n")
    run("index --repo backup")
    assert (tmp_path / "backup" / "index.html").exists()


def test_request_status_and_cancel(run):
    first, second = (status["id"] for status in run("request independence --n 30,31 --json"))
    run("cancel", second)
    assert {status["id"]: status["state"] for status in run("status --json")} == {
        first: "queued",
        second: "cancelled",
    }
    assert "cancelled" in run("status")
    assert "still queued" in run("request independence --n 30 --timeout 0.01", fails=True)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("test data.csv --x xx --y y", "'x'"),
        ("test data.csv --x x --y gappy", "column 'gappy' has 1 missing values"),
        ("test data.csv --x x --y kind", "kind"),
        ("test data.csv --x x", "--y --groups"),
        ("test absent.csv --x x --y y", "absent.csv"),
        ("test data.csv --x x --groups kind --partitions ddp", "not an option of a K-sample test"),
        ("test data.csv --x x --y y --if-missing raise", "no table"),
        ("build", "name the test"),
        ("build independence", "takes n"),
        ("build ksample --n 50", "groups' sizes"),
        ("build independence --n 1,000", "thousands separators"),
        ("build independence --n 50:10", "cannot read n"),
        ("build independence --n 10:50:0", "cannot read n"),
        ("build independence --n 50 --m-max 41", "above n_atoms"),
        ("build independence --n 50 --score chi", "invalid choice"),
        ("build independence --n 50 --replicates many", "whole number"),
        ("build independence --n 5000 --n-atoms 5000", "--force"),
        ("build independence --n 50 --repo data.csv/tables", "cannot"),
        ("build --plan data.csv", "not a TOML file"),
        ("show nothing", "no table 'nothing'"),
        ("verify --repo typo", "does not exist"),
        ("cancel nothing", "no request"),
        ("clean --older-than soon", "duration"),
        ("list --repo unknown://place", "unknown"),
    ],
)
def test_errors_are_one_line(run, frame, command, message):
    assert message in run(command, fails=True)


def test_storage_options_get_their_types():
    given = ["port=22", "banner_timeout=1.5", "password=1234", "anon=True", 'headers={"a": "b"}']
    expected = {"port": 22, "banner_timeout": 1.5, "password": "1234", "anon": True, "headers": {"a": "b"}}
    assert open_repository("repo", given)._store._options == expected


def test_an_absent_scheduler_is_named(run):
    with dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        error = run(f"build independence --n 50 --scheduler tcp://127.0.0.1:{free_ports(1)[0]}", fails=True)
    assert "cannot connect to the Dask scheduler" in error


def test_yeast_gene_40_against_each_other_gene(run, real_data):
    genes = pd.read_csv(path := real_data / "yeast_hughes.csv", index_col=0)
    run("build independence --n 300 --replicates 2000")
    pvalues = {name: hhg.independence_test(genes.gene_40, genes[name]).pvalue for name in genes.columns[1:]}
    assert pvalues == {name: run("test --x gene_40 --json --y", name, path)["pvalue"] for name in pvalues}
    assert pvalues["gene_50"] == 1 / 2001 and max(pvalues.values()) > 0.01


def test_penguin_mass_by_species(run, real_data):
    penguins = pd.read_csv(path := real_data / "penguins_raw.csv")
    run("build ksample --sizes 151,68,123 --replicates 2000")
    result = hhg.ksample_test(penguins["Body Mass (g)"], penguins.Species, nan_policy="omit")
    found = run("test --groups Species --nan-policy omit --json --x", "Body Mass (g)", path)
    assert (found["pvalue"], found["n"], found["n_dropped"]) == (1 / 2001, 342, 2)
    assert found["statistics"] == result.statistics.tolist()


def test_a_tail_from_the_dry_run_to_its_removal(run, tmp_path):
    build, tail = "build ksample --sizes 20,30 --m-max 3 --replicates 500", "--min-pvalue 1e-6 --islands 8"
    planned = run(f"{build} {tail} --dry-run --json")
    assert [each["name"].rpartition(".s0")[0].partition(".")[2] for each in planned] == ["b500", "t6.k8"]
    assert planned[1]["core_hours"] > planned[0]["core_hours"] > 0 and not (tmp_path / "repo").exists()
    table, name = (each["name"] for each in planned)
    run(build)
    run(f"build --table {table} {tail}")
    assert [each["exists"] for each in run(f"{build} {tail} --dry-run --json")] == [True, True]
    assert name in run("list") and name in run("verify") and "8 islands" in run("show", name)
    assert [each["name"] for each in run("list --json")] == [table]
    pd.DataFrame({"v": range(50), "g": ["a"] * 20 + ["b"] * 30}).to_csv("data.csv", index=False)
    test = "test data.csv --x v --groups g --json --table"
    deep, plain = run(test, f"{table}+t6.k8.s0"), run(test, table)
    assert deep["from_tail"] and deep["pvalue"] < 1e-6 and not plain["from_tail"] and plain["at_floor"]
    run("remove", name)
    assert "makes it again" in run(test, f"{table}+t6.k8.s0", fails=True)
    assert "at least 1e-50" in run(f"{build} --min-pvalue 0", fails=True)
    settings = ["replicates = 500", "min_pvalue = 1e-6", "n_islands = 8", "[[table]]", 'test = "ksample"']
    (tmp_path / "plan.toml").write_text("\n".join([*settings, "sizes = [20, 30]", "m_max = 3"]))
    run("build --plan plan.toml")
    assert run(test, f"{table}+t6.k8.s0") == deep
