"""Each cloud's own driver, against an emulator behind a relay that fails as real services do."""

import asyncio
import errno
import os
import pathlib
import sys
import uuid
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import fsspec
import pytest

import hhg
from hhg_dask.executors import Threads
from hhg_dask.service.loop import Service
from hhg_storage.queue.tickets import Lease, Queue
from hhg_storage.stores import retry
from tests import clouds
from tests.clouds import Fault, Relay
from tests.naive import assert_same_table
from tests.servers import wait_for, web_server
from tests.tables import SPEC, paths, reference, reopened, work_off

OFFER_OF_GRPC = b"\x00\x10\x00\x05\x00\x03\x02h2"  # TLS's list of protocols, with HTTP/2 alone.
every_cloud = pytest.mark.parametrize("cloud", ["s3", "gs", "az"], indirect=True)
on_s3 = pytest.mark.parametrize("cloud", ["s3"], indirect=True)


@pytest.fixture(scope="module")
def google(tmp_path_factory):
    with clouds.google(tmp_path_factory.mktemp("google")) as port:
        yield port


@pytest.fixture(scope="module")
def azure(tmp_path_factory):
    with clouds.azure(tmp_path_factory.mktemp("azure")) as port:
        yield port


@pytest.fixture
def cloud(request):
    """An empty repository, and the relay before it."""
    server = request.getfixturevalue({"s3": "s3", "gs": "google", "az": "azure"}[request.param])
    with Relay(getattr(server, "port", server)) as relay:
        if request.param == "s3":
            options = server.options | {"endpoint_url": f"http://127.0.0.1:{relay.port}"}
        else:
            options = {"gs": clouds.google_options, "az": clouds.azure_options}[request.param](relay.port)
        yield hhg.Repository(f"{request.param}://lab/{uuid.uuid4().hex[:8]}", options), relay


@every_cloud
def test_a_tables_whole_life(cloud, tmp_path):
    repo, _ = cloud
    with pytest.raises(hhg.TableNotFound):
        repo.get(SPEC)
    repo.write_index()
    table = hhg.build_table(SPEC, 300, repo, task_size=100, keep_replicates=True)
    assert_same_table(reopened(repo).get(SPEC), reference(300))
    request = repo.request(SPEC, 400)
    work_off(repo)
    assert_same_table(request.wait(0), reference(400))
    assert repo.verify() == {table.name: None, request.id: None} and len(repo.copy(tmp_path)) == 2
    assert [line["path"] for line in repo.clean(0)] == [f"requests/{request.id}"]
    for name in (table.name, request.id):
        repo.remove(name)
    assert [paths(repo, folder) for folder in ("tables", "staging", "replicates", "requests")] == [[]] * 4


@pytest.mark.parametrize("cloud", ["s3", "az"], indirect=True)  # Google's emulator ignores the condition.
def test_only_one_creation_wins(cloud):
    store = cloud[0]._store
    assert (store.create("a", b"1"), store.create("a", b"2"), store.read("a")) == (True, False, b"1")


@pytest.mark.parametrize("cloud", ["gs"], indirect=True)
def test_google_is_asked_for_the_condition_and_its_refusal_understood(cloud):
    repo, relay = cloud
    relay.once(lambda request: "ifGenerationMatch=0" in request.path, Fault(412))
    assert not repo._store.create("a", b"1")


def test_google_is_reached_without_the_grpc_service_that_gcsfs_asks_by_default(impatient):
    """It asks only at an https endpoint. Earlier versions may ask Google's own, whichever one is given."""
    pytest.importorskip("gcsfs", minversion="2026.12")
    with clouds.tls_greetings() as (port, greetings):
        options = clouds.google_options(port) | {"endpoint_url": f"https://127.0.0.1:{port}"}
        store = hhg.Repository("gs://lab/a", options)._store
        for action in (store.read, store.delete, lambda path: store.create(path, b"1")):
            with pytest.raises(hhg.StoreUnreachable):
                action("a")
        assert greetings and not any(OFFER_OF_GRPC in each for each in greetings)

        # The user's own use of gcsfs is left alone.
        theirs = fsspec.filesystem("gs", **options)
        reading = asyncio.run_coroutine_threadsafe(theirs._cat_file("lab/a"), theirs.loop)
        try:
            wait_for(lambda: any(OFFER_OF_GRPC in each for each in greetings))
        finally:
            reading.cancel()


def test_a_missing_driver_is_named(google, monkeypatch):
    monkeypatch.setitem(sys.modules, "gcsfs.core", None)
    with pytest.raises(hhg.StorageError, match="driver is missing.*gcsfs.*install it"):
        hhg.Repository("gs://lab/a", clouds.google_options(google)).list()


@every_cloud
@pytest.mark.parametrize("status", [401, 403, 429, 500, 503])
def test_errors_are_told_apart_and_only_passing_ones_tried_again(cloud, status, impatient, caplog):
    (repo, relay), is_denial = cloud, status < 404
    relay.fault, store = lambda request: Fault(status), repo._store
    for action in (
        store.read,
        store.stat,
        store.walk,
        store.children,
        store.delete,
        lambda a: store.create(a, b""),
    ):
        relay.seen.clear()
        with pytest.raises(hhg.AccessDenied if is_denial else hhg.StoreUnreachable) as caught:
            action("a")
        assert len(relay.seen) == (1 if is_denial else 3)
        assert "secret" not in (text := str(caught.value) + caplog.text) and clouds.AZURE_KEY not in text


@every_cloud
def test_a_mistyped_bucket_is_no_missing_table(cloud):
    repo = hhg.Repository(cloud[0].url.replace("://lab", "://lap"), cloud[0]._store._options)
    for action in (lambda: repo.get(SPEC), repo.list, repo.status):
        with pytest.raises(hhg.StorageError, match="the bucket does not exist"):
            action()


def test_a_wrong_azure_key_is_refused_and_accounts_do_not_share_a_cache(azure):
    wrong = hhg.Repository("az://lab/a", clouds.azure_options(azure, "d3Jvbmcta2V5"))
    with pytest.raises(hhg.AccessDenied):
        wrong.get(SPEC)
    right, other = (hhg.Repository("az://lab/a", clouds.azure_options(port))._store for port in (azure, 1))
    assert wrong._store.identity == right.identity != other.identity


@every_cloud
def test_a_frozen_store_is_given_up_on_and_the_cache_serves(cloud, monkeypatch):
    assert retry.BRIEF.seconds + retry.SILENCE_SECONDS < 30
    monkeypatch.setattr(retry, "SILENCE_SECONDS", 2)
    monkeypatch.setattr(retry, "BRIEF", retry.BRIEF._replace(seconds=2.5))
    repo, relay = cloud
    hhg.build_table(SPEC, 100, repo)
    table = repo.get(SPEC)
    relay.fault = lambda request: Fault(None)
    relay.seen.clear()
    with pytest.warns(hhg.HHGWarning, match="using the cached table"):
        assert_same_table(repo.get(SPEC), table)
    assert_same_table(repo.get(SPEC), table)
    assert len(relay.seen) <= 2
    with ThreadPoolExecutor(2) as pool:  # So that they wait together.
        waits = pool.submit(repo._store.read, "a"), pool.submit(repo._store.write, "a", b"a")
    assert [type(each.exception()) for each in waits] == [hhg.StoreUnreachable] * 2


@on_s3
@pytest.mark.parametrize("brief", [retry.BRIEF, retry.Patience(())], ids=["requests", "steps"])
def test_no_burst_of_errors_ends_a_plan(cloud, monkeypatch, brief):
    """Once a plan has looked which tables exist, either kind of retry alone gets over a failed request."""
    repo, relay = cloud
    monkeypatch.setattr(retry, "BRIEF", brief._replace(pauses=(0,) * len(brief.pauses)))
    specs = [SPEC, hhg.KSampleSpec((20, 31), n_atoms=10, m_max=4)]
    hhg.build_tables(specs, 50, repo)
    count, failed = len(relay.seen), 0
    for first in range(2, count, 3):
        fresh = hhg.Repository(f"{repo.url}/{first}", repo._store._options)
        relay.seen.clear()
        relay.fault = lambda request, first=first: first < len(relay.seen) <= first + 1 and Fault(503)
        assert_same_table(hhg.build_tables(specs, 50, fresh)[0], reference(50))
        failed += len(relay.seen) > first
    assert failed > 10


@on_s3
def test_a_conflict_is_tried_again_so_cancel_tells_the_truth(cloud):
    repo, relay = cloud
    request = repo.request(SPEC, 100)
    left = relay.once(lambda seen: seen.method == "PUT", Fault(409, "ConditionalRequestConflict"))
    request.cancel()
    assert not left and request.status()["state"] == "cancelled"


@pytest.mark.parametrize("cloud", ["s3", "az"], indirect=True)
@pytest.mark.parametrize("is_retried", [True, False])
def test_a_write_that_was_applied_but_answered_500_costs_no_lease(cloud, monkeypatch, is_retried):
    repo, relay = cloud
    request, service = repo.request(SPEC, 100), Service(repo, Threads(1))
    lease = Lease(Queue(repo._store), request.id, 1, service.name, 1000)
    left = relay.once(lambda seen: seen.method == "PUT", Fault(500, is_applied=True))
    if is_retried:
        assert lease.take()
    else:
        with monkeypatch.context() as patch, pytest.raises(hhg.StoreUnreachable):
            patch.setattr(retry, "BRIEF", retry.Patience(()))
            lease.take()
    work_off(repo, name=service.name)
    assert not left and request.status()["state"] == "done"


@on_s3
def test_a_server_without_conditional_put_is_named_before_any_work(cloud):
    repo, relay = cloud
    relay.fault = lambda request: "If-None-Match" in request.headers and Fault(501, "NotImplemented")
    for action in (
        lambda: hhg.build_table(SPEC, 100, repo),
        lambda: repo.put(reference(50)),
        lambda: work_off(repo),
    ):
        relay.seen.clear()
        with pytest.raises(hhg.StorageError, match="lacks conditional PUT") as caught:
            action()
        assert caught.type is hhg.StorageError and [seen.method for seen in relay.seen].count("PUT") == 1


@on_s3
def test_no_key_is_written_twice_within_a_second(cloud):
    repo, relay = cloud
    repo.request(SPEC, 100, min_pvalue=1e-4, n_islands=8)
    work_off(repo)
    times = defaultdict(list)
    for seen in relay.seen:
        times[seen.path] += [seen.time] * (seen.method == "PUT")
    assert any(".lease-" in path for path in times) and any(".alive" in path for path in times)
    assert [
        path for path, each in times.items() if any(b - a < 1 for a, b in zip(each, each[1:], strict=False))
    ] == []


@every_cloud
def test_the_index_is_uploaded_with_its_type_and_not_to_be_cached(cloud):
    repo, relay = cloud
    repo.write_index()
    sent = [f"{seen.headers}{seen.body}" for seen in relay.seen if seen.method in ("PUT", "POST")]
    assert len(sent) == 2 and all("no-cache" in each for each in sent)
    assert "text/html; charset=utf-8" in sent[0] and "application/json" in sent[1]


def test_a_web_reader_uses_the_proxy_and_tries_again(tmp_path, monkeypatch):
    hhg.build_table(SPEC, 100, tmp_path)
    hhg.Repository(tmp_path).write_index()
    with web_server(tmp_path) as url, Relay(urlsplit(url).port) as proxy:
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.port}")
        left = proxy.once(lambda request: "values" in request.path, Fault(503))
        assert_same_table(hhg.Repository(url).get(SPEC), reference(100))
    assert not left and proxy.seen[0].headers["Cache-Control"] == "no-cache"


def test_a_stale_index_gives_way_to_another_table_but_a_lost_manifest_does_not(tmp_path):
    repo = hhg.Repository(tmp_path)
    names = [hhg.build_table(SPEC, count, repo).name for count in (100, 200, 300)]
    repo.write_index()
    stale = (tmp_path / "index.json").read_bytes()
    repo.remove(names[2])
    (tmp_path / "index.json").write_bytes(stale)
    assert "out of date" in repo.verify()["index.json"]
    with web_server(tmp_path) as url:
        assert hhg.Repository(url).get(SPEC).name == names[1]
        next(tmp_path.rglob(f"{names[1]}.json")).unlink()
        with pytest.raises(hhg.DamagedTable, match="manifest is missing"):
            hhg.Repository(url).get(SPEC)


@pytest.mark.parametrize("number", [errno.EINVAL, errno.EPERM, errno.ENOTSUP])
def test_a_file_system_without_hard_links_publishes(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "link", refuse)
    assert_same_table(hhg.build_table(SPEC, 100, tmp_path), reference(100))
    assert not hhg.Repository(tmp_path)._store.create(paths(hhg.Repository(tmp_path), "tables")[0], b"")


@pytest.mark.parametrize("number", [5, 32])
def test_a_file_that_a_reader_holds_open_on_windows_is_replaced_once_it_is_free(
    tmp_path, monkeypatch, number
):
    replace, refusals = pathlib.Path.replace, [1, 2]

    def while_open(source, target):
        if not refusals:
            return replace(source, target)
        error = PermissionError(errno.EACCES, f"refusal {refusals.pop()}", source, None, target)
        error.winerror = number
        raise error

    monkeypatch.setattr(pathlib.Path, "replace", while_open)
    hhg.Repository(tmp_path).write_index()
    assert sorted(os.listdir(tmp_path)) == ["index.html", "index.json"]
