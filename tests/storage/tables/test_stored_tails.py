import hashlib
import json
import os
import shutil

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose

import hhg
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.tail import make_tail
from hhg_dask.builds import tails
from tests.conftest import DATA
from tests.naive import assert_same_table
from tests.servers import web_server
from tests.tables import HARMS, SPEC, assert_same_tail, harm, paths, reference, reference_tail, reopened

DEEP = {"min_pvalue": 1e-5, "n_islands": 8}
TAIL = f"{SPEC.key}.t5.k8.s0"
EXTREME = hhg.statistics(SPEC, np.arange(50), np.arange(50) < 20)
FIXTURE = DATA / "format-1-tails"


def test_a_tail_is_the_same_on_a_cluster_on_threads_and_in_memory(repo, cluster_client, tmp_path):
    for table in (
        hhg.build_table(SPEC, 300, repo, client=cluster_client, **DEEP),
        hhg.build_table(SPEC, 300, tmp_path / "other", threads=2, **DEEP),
        reopened(repo).get(SPEC),
    ):
        assert_same_table(table, reference(300))
        assert_same_tail(table.tail, reference_tail(5))
    assert paths(repo, "staging") == []


def test_a_name_keeps_its_pvalues_while_a_spec_gets_the_deepest_tail(repo):
    plain = hhg.build_table(SPEC, 300, repo)
    written = {entry.path: entry.modified for entry in repo._store.walk("tables")}
    shallow = hhg.add_tail(plain.name, repository=repo, **DEEP)
    deep = hhg.add_tail(plain, 1e-7, repo, n_islands=8)
    assert written.items() <= {entry.path: entry.modified for entry in repo._store.walk("tables")}.items()
    pvalues = [table.lookup(EXTREME).pvalue for table in (plain, shallow, deep)]
    assert pvalues[0] > 1e-3 and 1e-5 > pvalues[1] > pvalues[2]
    assert [reopened(repo).get(t.name).lookup(EXTREME).pvalue for t in (plain, shallow, deep)] == pvalues
    assert repo.get(SPEC).name == deep.name == f"{plain.name}+t7.k8.s0"
    assert deep.with_tail(None).name == plain.name


def test_a_table_that_reaches_far_enough_or_is_exact_gets_none(repo):
    assert hhg.build_table(SPEC, 300, repo, min_pvalue=0.01).tail is None
    assert hhg.build_table(hhg.KSampleSpec((3, 4)), 300, repo, **DEEP).exact
    assert repo.tails() == []


def test_an_imported_table_takes_a_tail(tmp_path):
    table = hhg.Repository(tmp_path).put(hhg.import_r(DATA / "r_tables" / "adp_with_replicates.RData"))
    hhg.add_tail(table, repository=tmp_path, **DEEP)
    result = hhg.independence_test(range(40), range(40), table=hhg.Repository(tmp_path).get(table.spec))
    assert result.pvalue < 1e-5 and result.table.name.startswith(table.name)


def test_copy_put_and_remove_take_the_tail_along(repo, tmp_path):
    table, small = hhg.build_table(SPEC, 300, repo, **DEEP), hhg.build_table(SPEC, 100, repo)
    name = table.with_tail(None).name
    assert repo.copy(tmp_path / "copy", [name]) == [name, TAIL]
    hhg.Repository(tmp_path / "put").put(table)
    for folder in ("copy", "put"):
        assert_same_tail(hhg.Repository(tmp_path / folder).get(table.name).tail, table.tail)
    assert repo.clean(0) == [] and repo.verify() == dict.fromkeys([name, small.name, TAIL])
    repo.remove(name)
    assert [tail["name"] for tail in repo.tails()] == [TAIL]
    repo.remove(small.name)
    assert paths(repo, "tables") == []


def test_a_web_server_and_the_cache_serve_the_tail(tmp_path):
    table = hhg.build_table(SPEC, 300, tmp_path, **DEEP)
    hhg.Repository(tmp_path).write_index()
    with web_server(tmp_path) as url:
        assert_same_tail(hhg.Repository(url).get(SPEC).tail, table.tail)
    for wanted in (SPEC, table.name):
        assert_same_tail(hhg.Repository(url, offline=True).get(wanted).tail, table.tail)


@pytest.mark.parametrize("how", HARMS)
def test_a_damaged_tail_gives_no_pvalue_and_building_again_repairs_it(repo, how, monkeypatch):
    monkeypatch.setenv("HHG_CACHE_LIMIT", "0")
    table = hhg.build_table(SPEC, 300, repo, **DEEP)
    targets = [path for path in paths(repo, "tables") if TAIL in path]
    assert len(targets) == 12
    for path in targets:
        sound = harm(repo._store, path, how)
        if path.endswith("/zarr.json") and not path.endswith(".zarr/zarr.json"):  # A lookup does not read it.
            assert_same_tail(reopened(repo).get(SPEC).tail, table.tail)
        else:
            with pytest.raises(hhg.DamagedTable, match=f"{TAIL} is damaged"):
                reopened(repo).get(SPEC)
        assert [bad for bad, problem in repo.verify().items() if problem] == [TAIL]
        assert_same_table(reopened(repo).get(table.with_tail(None).name), table)
        repo._store.write(path, sound)
    harm(repo._store, next(path for path in targets if "pvalues/c" in path), how)
    assert_same_tail(hhg.build_table(SPEC, 300, reopened(repo), **DEEP).tail, table.tail)
    assert set(repo.verify().values()) == {None}


def interrupt(repo, monkeypatch):
    """Leave the checkpoints of a tail that was all but finished."""

    def fail(*_):
        raise KeyError

    with monkeypatch.context() as patch, pytest.raises(KeyError):
        patch.setattr(tails, "assemble", fail)
        hhg.add_tail(hhg.build_table(SPEC, 300, repo), repository=repo, **DEEP)
    assert len(staged := paths(repo, "staging")) == 9
    return sorted(staged)


@pytest.mark.parametrize("how", [*HARMS, "misplaced"])
@pytest.mark.parametrize("index", [0, 8], ids=["island", "ladder"])
def test_a_damaged_checkpoint_is_made_again(tmp_path, monkeypatch, index, how):
    staged = interrupt(repo := hhg.Repository(tmp_path), monkeypatch)
    if how == "misplaced":
        repo._store.write(staged[index], repo._store.read(staged[1]))
    else:
        harm(repo._store, staged[index], how)
    assert_same_tail(hhg.build_table(SPEC, 300, repo, **DEEP).tail, reference_tail(5))


def test_clean_removes_abandoned_checkpoints(tmp_path, monkeypatch):
    interrupt(repo := hhg.Repository(tmp_path), monkeypatch)
    assert [line["state"] for line in repo.clean()] == ["recent"]
    for path in tmp_path.rglob("*"):
        os.utime(path, (0, 0))
    assert [(line["path"], line["state"]) for line in repo.clean()] == [(f"staging/{TAIL}", "abandoned")]
    assert paths(repo, "staging") == []


def test_the_fixture_opens_whole_and_its_seeds_still_give_it(tmp_path):
    repo = hhg.Repository(FIXTURE)
    assert list(repo.verify().values()) == [None] * 4
    tables = [repo.get(repo.get(each["name"]).spec) for each in repo.list()]
    assert [table.spec.family for table in tables] == ["ksample", "margins"]
    for table in tables:
        again = hhg.build_table(table.spec, table.n_replicates, tmp_path)
        assert_allclose(again.values, table.values, rtol=1e-11, atol=1e-14)
        assert_allclose(make_tail(table.spec, TailPlan(5, 8)).pvalues, table.tail.pvalues, rtol=1e-9)


def test_plain_zarr_reads_a_tail_as_the_format_page_says(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "copy") / "tables" / SPEC.key
    manifest = json.loads((folder / f"{TAIL}.json").read_text())
    for path, entry in manifest["objects"].items():
        assert hashlib.sha256((folder / manifest["group"] / path).read_bytes()).hexdigest() == entry["sha256"]
    group = zarr.open_group(folder / manifest["group"], mode="r")
    thresholds = group["thresholds"][:]
    for row in (EXTREME, thresholds[-20] * [1, 0, 0]):
        reached = row >= thresholds - 1e-10 * np.abs(thresholds) - 1e-14
        found = hhg.Repository(FIXTURE).get(SPEC).lookup(row)
        assert (
            found.from_tail and found.pvalue == group["pvalues"][np.flatnonzero(reached.any(axis=1))[-1], 0]
        )
