"""Frozen processes, and processes without the library."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client

import hhg
from hhg_dask.executors import Cluster, watch
from hhg_dask.service import loop
from hhg_storage.stores import retry
from tests.clouds import Fault, Relay
from tests.naive import assert_same_table
from tests.servers import BIN, free_ports, local_cluster, running, wait_for
from tests.tables import SPEC, reference, serving, work_off

SLOW = hhg.IndependenceSpec(100, m_max=3)
WITHOUT_LIBRARY = """
import sys
sys.modules.update(dict.fromkeys(["hhg", "hhg_core", "hhg_dask", "hhg_storage"]))
from dask.cli import run_cli
run_cli()
"""
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(autouse=True)
def watchful(monkeypatch):
    for name, seconds in (("SECONDS_BETWEEN_LOOKS", 0.2), ("FROZEN_SECONDS", 8), ("INSPECTION_SECONDS", 2)):
        monkeypatch.setattr(watch, name, seconds)


def without_library(*words):
    return running([sys.executable, "-c", WITHOUT_LIBRARY, *words, *LOOPBACK], stderr=subprocess.DEVNULL)


def kill(pid):
    with contextlib.suppress(ProcessLookupError):  # Its nanny may have ended it first.
        os.kill(pid, signal.SIGKILL)


@contextlib.contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        kill(pid)


def test_a_request_moves_on_from_a_frozen_worker(tmp_path, caplog):
    repo = hhg.Repository(tmp_path)
    with local_cluster() as client, serving(repo, Cluster(client)):
        request = repo.request(SLOW, 100_000)
        busy = wait_for(lambda: [address for address, keys in client.has_what().items() if len(keys) > 2])[0]
        with frozen(client.run(os.getpid)[busy]):
            assert_same_table(request.wait(100), reference(100_000, SLOW))
    assert "is silent; its tasks go to the others" in caplog.text


def test_so_do_screens_and_permutations(tmp_path, caplog):
    def double_unless_frozen(item, marker=tmp_path / "pid"):
        if item == 3 and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGSTOP)
        return 2 * item

    with local_cluster() as client:
        try:
            assert list(Cluster(client).map(double_unless_frozen, range(9))) == list(range(0, 18, 2))
        finally:
            kill(int((tmp_path / "pid").read_text()))
    assert "is silent; its tasks go to the others" in caplog.text


def test_status_and_health_say_that_there_are_no_workers_and_a_big_build_waits_for_them(tmp_path):
    repo = hhg.Repository(tmp_path)
    with local_cluster(0) as client, serving(repo, Cluster(client), lease_seconds=2) as service:
        assert Cluster(client).most_cores == 1000
        request = repo.request(SPEC, 100)
        wait_for(
            lambda: request.status()["reason"] == service.metrics.problem == "the cluster has no workers"
        )
        client.cluster.adapt(minimum=1, maximum=40)
        assert_same_table(request.wait(100), reference(100))
        wait_for(lambda: service.metrics.problem is None)
        assert Cluster(client).most_cores >= 40


def test_health_says_that_the_store_fails_under_a_build_or_that_nothing_progresses(tmp_path, monkeypatch):
    repo, may_go_on, is_down = hhg.Repository(tmp_path), threading.Event(), [True]
    simulate = hhg.KSampleSpec.sampled_rows

    def stuck(*arguments):
        if is_down:
            raise hhg.StoreUnreachable("down")
        may_go_on.wait(100)
        return simulate(*arguments)

    monkeypatch.setattr(hhg.KSampleSpec, "sampled_rows", stuck)
    monkeypatch.setattr(retry, "LONG", retry.Patience((0.3,) * 300))
    monkeypatch.setattr(loop, "_QUIET_SECONDS", 0.5)
    request = repo.request(SPEC, 100)
    with serving(repo) as service:
        wait_for(lambda: service.metrics.problem == "the store fails")
        is_down.clear()
        wait_for(lambda: "nothing has progressed for" in str(service.metrics.problem))
        may_go_on.set()
        request.wait(100)


def test_status_says_that_no_service_is_working(tmp_path):
    request = hhg.Repository(tmp_path).request(SPEC, 100)
    assert request.status()["reason"] is None
    os.utime(tmp_path / "requests" / f"{request.id}.json", (time.time() - 100,) * 2)
    assert "no service is working" in request.status()["reason"]


def test_sigterm_ends_a_service_that_waits_for_a_frozen_store(s3):
    code = "from hhg._cli import main, serve; serve._SHUTDOWN_SECONDS = 1; main.main()"
    with Relay(s3.port) as relay:
        options = s3.options | {"endpoint_url": f"http://127.0.0.1:{relay.port}"}
        flags = [f"--storage-option={key}={value}" for key, value in options.items()]
        relay.fault = lambda request: Fault(None)
        command = [sys.executable, "-c", code, "serve", "--repo", s3.new_url(), *flags]
        with running(command, stderr=subprocess.PIPE, text=True) as process:
            wait_for(lambda: relay.seen)
            process.terminate()
            assert "leaving all the same" in process.communicate(timeout=100)[1] and process.returncode == 0


def test_a_scheduler_needs_no_library(tmp_path):
    repo, (port,) = hhg.Repository(tmp_path), free_ports(1)
    request, address, points = repo.request(SPEC, 100), f"tcp://127.0.0.1:{port}", (np.eye(9), np.tri(9))
    with (
        without_library("scheduler", "--port", port),
        running([BIN / "dask", "worker", address, "--no-nanny", *LOOPBACK], stderr=subprocess.DEVNULL),
        Client(address, set_as_default=False) as client,
    ):
        work_off(repo, Cluster(client))
        found = hhg.multivariate_test(*points, client=client)
    assert_same_table(request.wait(0), reference(100))
    assert found.pvalue == hhg.multivariate_test(*points).pvalue


def test_a_late_worker_without_the_library_is_named(tmp_path, caplog):
    with ThreadPoolExecutor(1) as pool, local_cluster(0) as client:
        building = pool.submit(hhg.build_table, SPEC, 100, tmp_path, client=client)
        wait_for(lambda: "has no workers" in caplog.text)
        with (
            without_library("worker", client.scheduler.address, "--no-nanny", "--nthreads", 1),
            pytest.raises(hhg.BuildError, match="worker .* lacks this version of hhg-tables"),
        ):
            building.result(60)
