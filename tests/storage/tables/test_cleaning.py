import os
from functools import partialmethod

import pytest

import hhg
from hhg_dask.builds.job import Job
from hhg_storage.stores.store import Store
from hhg_storage.tables import staging
from tests.tables import SPEC, blocks, paths, reference, stage


def test_clean_removes_abandoned_work_and_nothing_else(repo):
    published = hhg.build_table(SPEC, 100, repo, keep_replicates=True).name
    stage(repo, 400, stop_at=200, seed=1)
    stage(repo, 500, stop_at=200)
    repo._store.write("staging/notes.txt", b"somebody's file")
    live = Job.create(SPEC, 500).name
    with staging.Heartbeat(repo._store, live).beating():
        assert [item["state"] for item in repo.clean()] == ["recent", "live"]
        assert [item["state"] for item in repo.clean(0, dry_run=True)] == ["abandoned", "live"]
        assert len(blocks(repo)) == 3
        repo.clean(0)
    assert [path.split("/")[1] for path in paths(repo, "staging")] == [live, "notes.txt"]
    assert repo.verify() == {published: None}
    assert len(repo.replicates(SPEC)) == 100


def fail_unless_making_a_marker(store, method, path, *data):
    return method(store, path, *data) if data and path.endswith(".pending") else 1 / 0


def test_clean_clears_an_unfinished_publication_once_it_is_old(tmp_path, monkeypatch):
    repo = hhg.Repository(tmp_path)
    for failing, survives in (("create", False), ("delete", True)):  # Before and after the manifest.
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            plain = getattr(Store, failing)
            patch.setattr(Store, failing, partialmethod(fail_unless_making_a_marker, plain))
            repo.put(reference(50))
        assert [item["state"] for item in repo.clean(0)] == ["live"]
        for path in tmp_path.rglob("*"):
            os.utime(path, (0, 0))
        assert [item["state"] for item in repo.clean()] == ["abandoned"]
        assert len(paths(repo, "tables")) == 12 * survives
        assert list(repo.verify().values()) == [None] * survives


def live_build(repo, n_replicates):
    return staging.Heartbeat(repo._store, Job.create(SPEC, n_replicates).name).beating()


@pytest.mark.parametrize("keep", [False, True])
def test_clean_spares_the_blocks_that_a_live_build_of_another_size_may_use(repo, keep):
    stage(repo, 400, stop_at=200, keep_replicates=keep)
    folder = "replicates" if keep else "staging"
    with live_build(repo, 900):
        assert {item["state"] for item in repo.clean(0)} == {"live"}
    assert [item["state"] for item in repo.clean()] == ["recent"]
    assert len(blocks(repo, folder)) == 2
    assert [item["state"] for item in repo.clean(0)] == ["abandoned"]
    assert not paths(repo, folder)


def test_clean_spares_the_replicates_of_a_damaged_table(repo):
    hhg.build_table(SPEC, 100, repo, keep_replicates=True)
    repo._store.delete(next(path for path in paths(repo, "tables") if path.endswith(".s0.json")))
    assert repo.clean(0) == []
    assert len(repo.replicates(SPEC)) == 100


def test_removing_a_table_spares_the_replicates_that_it_is_being_grown_from(repo):
    name = hhg.build_table(SPEC, 100, repo, keep_replicates=True).name
    with live_build(repo, 900):
        repo.remove(name)
    assert (repo.list(), len(repo.replicates(SPEC))) == ([], 100)


def test_clean_removes_a_half_written_index_and_no_file_of_the_users(tmp_path):
    half, users = tmp_path / f".tmp-{'0' * 32}", tmp_path / ".tmp-notes"
    for path in (half, users):
        path.write_bytes(b"half")
    assert [item["state"] for item in hhg.Repository(tmp_path).clean(0)] == ["live"]
    for path in (half, users):
        os.utime(path, (0, 0))
    assert [item["path"] for item in hhg.Repository(tmp_path).clean()] == [half.name]
    assert users.exists() and not half.exists()


def test_clean_removes_old_temporary_files(tmp_path):
    repo = hhg.Repository(tmp_path)
    for folder in ("staging", "tables/x", "requests", "replicates/x"):
        repo._store.write(f"{folder}/.tmp-1", b"half")
    assert [item["state"] for item in repo.clean(0)] == ["live"] * 4
    for path in tmp_path.rglob(".tmp-1"):
        os.utime(path, (0, 0))
    assert [item["state"] for item in repo.clean()] == ["abandoned"] * 4
    assert not list(tmp_path.rglob(".tmp-*"))
