"""What an analysis lacks reaches the operator: as a plan, or as requests. A pair's own data never do."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import hhg
from hhg._cli.main import main
from hhg_storage.stores import retry
from tests.servers import free_ports
from tests.tables import work_off

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

QUICK = {"n_atoms": 4, "n_replicates": 99}
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(24, 3)), columns=list("abc"))
GAPPY = DATA.assign(c=DATA.c.where(DATA.index > 0))
COUNTS = pd.DataFrame(RNG.poisson(3, (60, 3)), columns=list("abc"))
SPECS = [hhg.IndependenceSpec(n, n_atoms=4) for n in (23, 24)]


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HHG_REPOSITORY", str(tmp_path / "lab"))
    return hhg.Repository()


def run(command):
    return main(command.split())


def test_misses_make_a_plan_and_drop_out_once_it_is_built(lab):
    hhg.pairwise(GAPPY, nan_policy="omit", **QUICK)
    hhg.independence_test(DATA.a, DATA.b, min_pvalue=1e-4, n_islands=8, **QUICK)
    assert hhg.misses().specs == SPECS
    assert run("misses --save-plan wanted.toml") == run("build --plan wanted.toml --replicates 200") == 0
    assert [each["name"] for each in lab.tails()] == [f"{SPECS[1].key}.t4.k8.s0"]
    assert hhg.misses().specs == []
    assert run("misses --save-plan wanted.toml") == 0
    assert run("build --plan wanted.toml") == run("request --plan wanted.toml") == 0
    assert hhg.misses("elsewhere", clear=True).specs == SPECS
    assert hhg.misses("elsewhere").specs == []


def test_a_plan_gives_back_each_kind_of_shared_spec(lab):
    groups = ["u"] * 10 + ["v"] * 14
    results = [
        hhg.ksample_test(DATA.a, groups, **QUICK),
        hhg.ksample_test(DATA.a, groups, prior="poisson", **QUICK),
        hhg.independence_test(DATA.a, DATA.b, strata=np.arange(24) // 12, **QUICK),
        hhg.independence_test(DATA.a, DATA.b, neighbours="extreme", n_replicates=99),
    ]
    hhg.misses().save("wanted.toml")
    assert run("request --plan wanted.toml") == 0
    assert {each["id"] for each in lab.status()} == {f"{each.spec.key}.b1000000.s0" for each in results}


def test_a_pairs_own_null_is_no_miss_even_if_it_is_built(lab, private_cache):
    own = hhg.independence_test(COUNTS.a, COUNTS.b, ties="exact", **QUICK).spec
    hhg.build_table(own, 99, lab)
    deep = hhg.independence_test(COUNTS.a, COUNTS.b, ties="exact", min_pvalue=1e-3, n_islands=8, **QUICK)
    assert deep.table.tail.name
    assert not (private_cache / "misses").exists()


def test_an_unreadable_miss_is_named_and_a_users_file_is_not_replaced(lab, private_cache, tmp_path):
    hhg.independence_test(DATA.a, DATA.b, **QUICK)
    (private_cache / "misses" / "torn.json").write_text("{")
    with pytest.warns(hhg.HHGWarning, match="torn.json is left out"):
        assert hhg.misses().specs == SPECS[1:]
    (tmp_path / "mine.toml").write_text("[[table]]\nn = 5")
    assert run("misses --save-plan mine.toml --clear") == run("misses --save-plan data.csv --clear") == 1
    assert (tmp_path / "mine.toml").read_text() == "[[table]]\nn = 5"
    assert hhg.misses().specs == SPECS[1:]


def test_a_dry_run_plans_what_the_repository_lacks_whatever_the_cache_holds(lab, tmp_path):
    hhg.build_table(SPECS[0], 99, lab)
    hhg.independence_test(DATA.a, DATA.b, **QUICK)
    plan = hhg.pairwise(GAPPY, nan_policy="omit", dry_run=True, **QUICK)
    assert plan.specs == SPECS[1:] and "3 pairs" in repr(plan)
    plan.save("python.toml")
    GAPPY.to_csv("data.csv", index=False)
    command = "screen data.csv --nan-policy omit --n-atoms 4 --replicates 99 --save-plan shell.toml"
    assert (run(f"{command} -o out.csv"), run(f"{command} --dry-run")) == (1, 0)
    text = (tmp_path / "shell.toml").read_text()
    assert text == (tmp_path / "python.toml").read_text()
    assert hhg.spec_from_dict(tomllib.loads(text)["table"][0]["spec"]) == SPECS[1]


def test_every_part_of_a_screen_is_planned_and_requested_without_its_tied_pairs(lab):
    data = COUNTS.assign(a=RNG.normal(size=60), b=RNG.normal(size=60), kind=["u"] * 25 + ["v"] * 35)
    options = {"by": "kind", "ties": "auto", **QUICK}
    wanted = [hhg.IndependenceSpec(n, n_atoms=4) for n in (25, 35)]
    assert hhg.pairwise(data, dry_run=True, **options).specs == wanted
    with pytest.raises(hhg.RequestFailed, match="stays filed; no service"):
        hhg.pairwise(data, if_missing="request", timeout=0, **options)
    assert {each["id"] for each in lab.status()} == {f"{spec.key}.b99.s0" for spec in wanted}


@pytest.mark.parametrize("if_missing", ["request", "queue"])
def test_own_nulls_are_never_requested_in_bulk(lab, if_missing):
    options = {"ties": "exact", "min_pvalue": 1e-3, "n_islands": 8, **QUICK}
    hhg.build_table(hhg.independence_test(COUNTS.a, COUNTS.b, ties="exact", **QUICK).spec, 99, lab)
    asking = {"if_missing": if_missing, "timeout": 0, **options}
    assert hhg.pairwise(COUNTS, **asking).equals(hhg.pairwise(COUNTS, **options))
    hhg.reference_point_test(COUNTS.a, COUNTS.c, points=([0], [0]), **asking)
    assert lab.status() == []


def test_a_screen_keeps_its_work_if_the_wait_for_a_tail_of_its_own_accord_ends(lab):
    hhg.build_table(SPECS[1], 19, lab)
    with pytest.warns(hhg.HHGWarning, match="cannot go below its tables' floor.*stays filed"):
        pairs = hhg.pairwise(DATA.assign(b=DATA.a), n_atoms=4, if_missing="request", timeout=0)
    assert pairs.at_floor[0] and len(lab.status()) == 1


def test_misses_are_listed_though_the_repository_is_unreachable(lab, monkeypatch):
    monkeypatch.setattr(retry, "BRIEF", retry.Patience(()))
    hhg.independence_test(DATA.a, DATA.b, **QUICK)
    with pytest.warns(hhg.HHGWarning, match="counts as missing"):
        assert hhg.misses(f"http://127.0.0.1:{free_ports(1)[0]}/tables").specs == SPECS[1:]


def test_queue_answers_now_and_the_next_test_has_the_services_table(lab, monkeypatch):
    monkeypatch.setattr("hhg._nulls.needs.DEFAULT_REPLICATES", 300)
    built = hhg.independence_test(DATA.a, DATA.b, **QUICK)
    with pytest.warns(hhg.HHGWarning, match="requested the table.*no service"):
        assert hhg.independence_test(DATA.a, DATA.b, if_missing="queue", **QUICK).pvalue == built.pvalue
    work_off(lab)
    assert hhg.independence_test(DATA.a, DATA.b, if_missing="queue", **QUICK).n_replicates == 300
    assert len(lab.status()) == 1


def test_queue_does_not_revive_a_cancelled_request(lab):
    hhg.pairwise(GAPPY, nan_policy="omit", if_missing="queue", **QUICK)
    lab.cancel(SPECS[0].key)
    hhg.pairwise(GAPPY, nan_policy="omit", if_missing="queue", **QUICK)
    assert [each["state"] for n in (23, 24) for each in lab.status(n=n)] == ["cancelled", "queued"]


def test_queue_answers_even_if_it_cannot_file(lab, tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "requests").write_text("in the way")
    with pytest.warns(hhg.HHGWarning, match="no table was requested.*hhg misses"):
        assert hhg.independence_test(DATA.a, DATA.b, if_missing="queue", **QUICK).n_replicates == 99


def test_the_command_takes_a_timeout_and_a_name_from_the_cache(lab, capsys):
    DATA.to_csv("data.csv", index=False)
    test = "test data.csv --x a --y b --n-atoms 4 --json"
    assert run(f"{test} --if-missing request --timeout 0.01") == 1
    assert "still queued after 0.01 s" in capsys.readouterr().err
    assert run(f"{test} --replicates 99") == 0
    first = json.loads(capsys.readouterr().out)
    for name in (first["table"]["name"], "independence-n24"):
        assert run(f"{test} --table {name}") == 0
        assert json.loads(capsys.readouterr().out) == first
    assert run("show independence-n24") == 0
    assert first["table"]["name"] in capsys.readouterr().out


def test_a_name_finds_a_table_and_a_tail_that_lie_apart(lab):
    table = hhg.independence_test(DATA.a, DATA.b, **QUICK).table
    name = hhg.add_tail(table, 1e-3, lab, n_islands=8).name
    assert hhg.independence_test(DATA.a, DATA.b, table=name).table.name == name != table.name
    with pytest.raises(hhg.TableNotFound, match="no table 'ksample'"):
        hhg.independence_test(DATA.a, DATA.b, table="ksample")
