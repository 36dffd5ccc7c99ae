"""Every object harmed in turn: a named error or a repair, never a different table."""

import contextlib
import errno
import itertools
import os
import subprocess

import pytest

import hhg
from hhg_storage.stores import backends
from hhg_storage.stores.store import Store
from tests.naive import assert_same_table
from tests.servers import web_server
from tests.tables import HARMS, SPEC, blocks, harm, long_builds, paths, reference, reopened, stage

harms = pytest.mark.parametrize("how", HARMS)


@harms
def test_each_object_of_a_table(repo, how, private_cache, monkeypatch):
    monkeypatch.setenv("HHG_CACHE_LIMIT", "0")
    name = hhg.build_table(SPEC, 300, repo).name
    targets = paths(repo, "tables")
    assert len(targets) == 12
    hhg.build_table(SPEC, 100, repo)  # A smaller table, which must not stand in.
    for path in targets:
        sound = harm(repo._store, path, how)
        if path.endswith("/zarr.json") and not path.endswith(".zarr/zarr.json"):  # A lookup does not read it.
            assert_same_table(reopened(repo).get(SPEC), reference(300))
        else:
            with pytest.raises(hhg.DamagedTable, match=f"{name} is damaged"):
                reopened(repo).get(SPEC)
        assert [bad for bad, problem in repo.verify().items() if problem] == [name]
        repo._store.write(path, sound)


@pytest.mark.parametrize("ending", [".s0.json", "values/c/0/0"])
@harms
def test_building_or_copying_again_repairs_and_damage_does_not_spread(tmp_path, ending, how):
    repo, backup = hhg.Repository(tmp_path / "repo"), hhg.Repository(tmp_path / "backup")
    name = hhg.build_table(SPEC, 300, repo).name
    repo.copy(backup)
    for repair in (lambda: hhg.build_table(SPEC, 300, repo), lambda: backup.copy(repo)):
        harm(repo._store, next(path for path in paths(repo, "tables") if path.endswith(ending)), how)
        with pytest.raises(hhg.DamagedTable):
            repo.copy(tmp_path / "third")
        assert repo.clean(0) == []
        repair()
        assert repo.verify() == {name: None}
    assert hhg.Repository(tmp_path / "third").list() == []


def test_every_flipped_bit_of_a_manifest_is_noticed_or_harmless(tmp_path):
    repo = hhg.Repository(tmp_path)
    name = hhg.build_table(SPEC, 30, repo).name
    path, original = next(tmp_path.rglob("*.s0.json")), repo._catalogue.manifest(name)
    data = path.read_bytes()
    for position in range(len(data)):
        path.write_bytes(data[:position] + bytes([data[position] ^ 1 << position % 8]) + data[position + 1 :])
        with contextlib.suppress(hhg.DamagedTable, hhg.UnsupportedFormat):
            assert repo._catalogue.manifest(name) == original


def test_a_table_under_another_tables_name_is_refused(tmp_path):
    repo = hhg.Repository(tmp_path)
    hhg.build_table(SPEC, 30, repo)
    manifest = next(tmp_path.rglob("*.s0.json"))
    manifest.with_name(manifest.name.replace(".b30.", ".b900.")).write_bytes(manifest.read_bytes())
    with pytest.raises(hhg.DamagedTable, match="does not describe"):
        repo.get(SPEC)


@harms
def test_each_object_in_staging(repo, how):
    for index in range(2):
        stage(repo, 300, stop_at=200)
        assert len(staged := paths(repo, "staging")) == 2
        harm(repo._store, staged[index], how)
        table = hhg.build_table(SPEC, 300, repo)
        assert_same_table(table, reference(300))
        repo.remove(table.name)


def test_blocks_that_changed_places_are_noticed(tmp_path):
    repo = hhg.Repository(tmp_path)
    stage(repo, 300, stop_at=200)
    first, second = paths(repo, "staging")
    repo._store.write(first, repo._store.read(second))
    assert_same_table(hhg.build_table(SPEC, 300, repo), reference(300))


@pytest.mark.parametrize("how", ["truncated", "flipped"])
def test_kept_replicates_are_verified_and_repaired(tmp_path, how):
    repo = hhg.Repository(tmp_path)
    name = hhg.build_table(SPEC, 300, repo, keep_replicates=True, task_size=100).name
    harm(repo._store, paths(repo, "replicates")[1], how)
    assert "kept replicates are damaged" in repo.verify()[name]
    assert_same_table(hhg.build_table(SPEC, 500, repo), reference(500))
    hhg.build_table(SPEC, 300, repo, keep_replicates=True, task_size=70)
    assert repo.verify()[name] is None
    assert (repo.replicates(SPEC) == hhg.simulate(SPEC, 300)).all()


@harms
def test_each_object_in_the_cache(tmp_path, private_cache, how):
    small = hhg.build_table(SPEC, 100, tmp_path).name
    hhg.build_table(SPEC, 300, tmp_path)
    hhg.Repository(tmp_path).write_index()
    with web_server(tmp_path) as url:
        for wanted in (small, SPEC):
            hhg.Repository(url).get(wanted)
        cache = Store(private_cache)
        assert len(targets := [entry.path for entry in cache.walk("fetched") if small not in entry.path]) == 2
        for path in targets:
            harm(cache, path, how)
            with pytest.raises(hhg.StoreUnreachable, match="no sound copy"):
                hhg.Repository(url, offline=True).get(SPEC)
            assert_same_table(hhg.Repository(url).get(SPEC), reference(300))
            assert_same_table(hhg.Repository(url, offline=True).get(SPEC), reference(300))
        harm(Store(tmp_path), "index.json", how)
        with pytest.raises((hhg.DamagedTable, hhg.StorageError), match="hhg index"):
            hhg.Repository(url).get(SPEC)


def test_a_disk_that_fills_at_any_write_leaves_the_repository_sound(tmp_path, monkeypatch):
    write = backends.Folder.write
    for allowed in itertools.count():
        repo, count = hhg.Repository(tmp_path / str(allowed)), itertools.count()
        old = repo.put(reference(100))

        def until_full(*arguments, count=count, allowed=allowed):
            if next(count) >= allowed:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return write(*arguments)

        with long_builds(), monkeypatch.context() as patch:
            patch.setattr(backends.Folder, "write", until_full)
            try:
                hhg.build_table(SPEC, 200, repo, task_size=100, threads=1)
                break
            except hhg.StorageError as error:
                assert "free some space" in str(error)
        assert repo.verify() == {old.name: None}
        assert_same_table(hhg.build_table(SPEC, 200, repo), reference(200))
    assert allowed >= 15


def test_a_really_full_disk(tmp_path):
    if subprocess.run(
        f"mount -t tmpfs -o size=400k tmpfs '{tmp_path}'", shell=True, capture_output=True
    ).returncode:
        pytest.skip("mounting a small file system needs root")
    try:
        repo = hhg.Repository(tmp_path)
        old = hhg.build_table(SPEC, 100, repo)
        with long_builds(), pytest.raises(hhg.StorageError, match="No space left"):
            hhg.build_table(SPEC, 30_000, repo, task_size=2000)
        assert repo.verify() == {old.name: None}
        assert blocks(repo) and not list(tmp_path.rglob(".tmp-*"))
        subprocess.run(["mount", "-o", "remount,size=9m", tmp_path], check=True)
        assert_same_table(hhg.build_table(SPEC, 30_000, repo), reference(30_000))
    finally:
        subprocess.run(["umount", tmp_path], check=True)
