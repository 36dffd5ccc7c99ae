"""Repositories on fsspec stores that are neither a folder nor an object store."""

import contextlib
import os
import shutil
import subprocess
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import hhg
from hhg_dask.executors import Threads
from hhg_dask.service.loop import Service
from tests.naive import assert_same_table
from tests.servers import free_ports, is_listening, running, wait_for
from tests.tables import SPEC, harm, paths, reference, reopened, stage

PASSWORD = "files-password-0123"


class Server:
    def __init__(self, protocol, folder):
        self.protocol, self.folder, (self.port,) = protocol, folder, free_ports(1)

    @contextlib.contextmanager
    def up(self):
        script = Path(__file__).with_name("serve_files.py")
        command = [sys.executable, script, self.protocol, self.port, self.folder, PASSWORD]
        with running(command, stderr=subprocess.DEVNULL):
            wait_for(lambda: is_listening(self.port))
            yield self

    def repository(self, path, **options):
        own_keys = {"look_for_keys": False, "allow_agent": False} if self.protocol == "sftp" else {}
        login = {"username": "writer", "password": PASSWORD, **own_keys, **options}
        return hhg.Repository(f"{self.protocol}://127.0.0.1:{self.port}/{path}", login)


@pytest.fixture(scope="module", params=["ftp", "sftp"])
def server(request, tmp_path_factory):
    with Server(request.param, tmp_path_factory.mktemp("served")).up() as server:
        yield server


def test_a_table_is_resumed_repaired_requested_and_removed(server):
    repo = server.repository("lab/tables")
    stage(repo, 300, stop_at=200)
    harm(repo._store, paths(repo, "staging")[0], "flipped")
    name = hhg.build_table(SPEC, 300, repo, threads=4, task_size=30).name
    assert_same_table(hhg.Repository(server.folder / "lab/tables").get(SPEC), reference(300))
    assert_same_table(server.repository("lab/tables", username="reader").get(SPEC), reference(300))
    assert not os.listdir(server.folder / "lab/tables/staging")
    harm(repo._store, next(path for path in paths(repo, "tables") if "values/c" in path), "deleted")
    assert "is missing" in repo.verify()[name]
    repo.remove(name)
    request = repo.request(SPEC, 80)
    Service(repo, Threads(1), poll_seconds=0.02).run(threading.Event(), until_idle=True)
    assert_same_table(request.wait(), reference(80))
    assert [table["n_replicates"] for table in reopened(repo).list()] == [80]


def test_builders_that_race_on_a_cluster_both_succeed(server, cluster_client):
    def build(timeout):  # Other options make another connection.
        repo = server.repository("raced", timeout=timeout)
        return hhg.build_table(SPEC, 400, repo, client=cluster_client, task_size=100)

    with ThreadPoolExecutor(2) as pool:
        for table in pool.map(build, (30, 31)):
            assert_same_table(table, reference(400))
    assert server.repository("raced").verify() == {table.name: None}


def test_clean_goes_by_the_servers_times(server):
    stage(repo := server.repository("cleaned"), 300, stop_at=100)
    assert [item["state"] for item in repo.clean(3600)] == ["recent"]
    (block,) = server.folder.glob("cleaned/staging/*/*.block")
    os.utime(block, (block.stat().st_mtime - 4000,) * 2)
    assert [item["state"] for item in repo.clean(3600)] == ["abandoned"]
    assert not block.exists()


def test_a_refusal_is_reported_as_that(server):
    repo = server.repository("lab", password="wrong-password")
    with pytest.raises(hhg.AccessDenied) as caught:
        repo.get(SPEC)
    assert "wrong-password" not in "".join(traceback.format_exception(caught.value))
    with pytest.raises(hhg.AccessDenied, match="cannot write"):
        hhg.build_table(SPEC, 10, server.repository("lab", username="reader"))


@pytest.mark.parametrize("protocol", ["ftp", "sftp"])
def test_a_server_that_goes_away_is_unreachable_and_then_connected_again(protocol, tmp_path, impatient):
    server = Server(protocol, tmp_path)
    hhg.build_table(SPEC, 60, tmp_path)
    repo = server.repository("")
    with server.up():
        assert len(repo.list()) == 1
    with pytest.raises(hhg.StoreUnreachable):
        repo.get(SPEC)
    with server.up():
        assert_same_table(repo.get(SPEC), reference(60))


@pytest.mark.parametrize("server", ["ftp"], indirect=True)
def test_an_ftp_servers_passing_trouble_is_not_a_missing_table(server, impatient):
    hhg.Repository(server.folder / "congested").put(reference(60))  # The server sends no file from there.
    with pytest.raises(hhg.StoreUnreachable, match="425"):
        server.repository("congested").get(SPEC)


def test_a_zip_file_of_a_repository_is_read(tmp_path):
    name = hhg.build_table(SPEC, 60, tmp_path / "repo", keep_replicates=True).name
    repo = hhg.Repository(f"zip://::{shutil.make_archive(tmp_path / 'tables', 'zip', tmp_path / 'repo')}")
    assert_same_table(repo.get(SPEC), reference(60))
    assert repo.verify() == {name: None}
    with pytest.raises(hhg.StorageError, match="No such file.*absent.zip"):
        hhg.Repository(f"zip://::{tmp_path}/absent.zip").get(SPEC)


@pytest.mark.parametrize("url", ["dir://repo::file://{}", "simplecache::file://{}/repo"])
def test_a_wrapped_store_is_built_into(url, tmp_path):
    hhg.build_table(SPEC, 60, url.format(tmp_path))
    assert_same_table(hhg.Repository(tmp_path / "repo").get(SPEC), reference(60))
