import json
import logging
import signal
import subprocess
import urllib.error
import urllib.request

import numpy as np
import psutil
import pytest

import hhg
from hhg_dask.executors import Cluster
from hhg_storage.queue.tickets import Lease, Queue
from hhg_storage.stores.store import Store
from tests.naive import assert_same_table
from tests.servers import free_ports, is_listening, running, wait_for
from tests.tables import (
    HHG_WITH_LONG_BUILDS,
    SPEC,
    assert_same_tail,
    blocks,
    paths,
    reference,
    reference_tail,
    serving,
    work_off,
)

SLOW = hhg.IndependenceSpec(100, m_max=2)


def states(repo):
    return {status["id"]: status["state"] for status in repo.status()}


def test_a_notebook_requests_waits_and_tests(repo, cluster_client):
    values, groups = np.arange(50) % 7, [0] * 20 + [1] * 30
    with serving(repo, Cluster(cluster_client)):
        result = hhg.ksample_test(
            values, groups, repository=repo, if_missing="request", n_replicates=700, n_atoms=10, m_max=4
        )
        wait_for(lambda: states(repo) == {result.table.name: "done"})
    assert_same_table(result.table, reference(700))
    assert hhg.Repository().list() == []


def test_equal_requests_merge_and_a_larger_table_answers_a_smaller_one(repo):
    large, again, small = (repo.request(SPEC, count) for count in (500, 500, 100))
    assert states(repo) == {large.id: "queued", small.id: "queued"} and again.id == large.id
    with pytest.raises(hhg.RequestFailed, match="still queued.*hhg serve"):
        large.wait(0.01)
    hhg.build_table(SPEC, 500, repo)
    work_off(repo)
    assert [status["table"] for status in repo.status()] == [large.id] * 2
    assert small.wait().n_replicates == 500
    assert repo.request(SPEC, 300).status()["state"] == "done"
    assert len(repo.list()) == 1
    assert len(repo.clean(0)) == 2 and not paths(repo, "requests")


def test_bad_requests_fail_alone_with_their_reason(repo):
    def document(**fields):
        return json.dumps(
            {"format_version": 1, "spec": SPEC.to_dict(), "n_replicates": 9, "seed": 0, **fields}
        ).encode()

    bad = {
        "garbage": (b"\xff{", "malformed"),
        "list": (b"[1]", "malformed"),
        "deep": (b"[" * 100_000, "malformed"),
        "misnamed": (document(), "has the ID"),
        "newer": (document(format_version=3), "upgrade"),
        "family": (document(spec={"family": "builtins.eval"}), "unknown spec family"),
        "count": (document(n_replicates="many"), "whole number"),
    }
    for name, (data, _) in bad.items():
        repo._store.write(f"requests/{name}.json", data)
    reasons = {name: reason for name, (_, reason) in bad.items()}
    stored_only = hhg.CustomSpec("not-installed", n=30, labels=("a",), revision=1)
    dear = repo.request(hhg.IndependenceSpec(10**9, n_atoms=10**9, m_max=10**9))
    reasons[dear.id] = "core-hours, above this service's limit of 1"
    reasons[repo.request(stored_only, 9).id] = "no statistics are registered"
    reasons[repo.request(SPEC, 10**6).id] = "of staging"
    good = repo.request(SPEC, 50)
    work_off(repo, max_core_hours=1, max_staging_bytes=10**6)
    for status in repo.status():
        assert status["id"] == good.id or (
            status["state"] == "failed" and reasons[status["id"]] in status["reason"]
        )
    assert_same_table(good.wait(), reference(50))
    with pytest.raises(hhg.RequestFailed, match="failed: it needs about"):
        dear.wait()
    assert repo.request(stored_only, 9).status()["state"] == "queued"


def test_cancelling_stops_a_running_build_and_asking_again_resumes_it(repo, checkpointing):
    request = repo.request(SLOW, 60_000)
    with serving(repo, lease_seconds=2) as service:
        status = wait_for(lambda: (found := request.status())["progress"] and found)
        assert (status["state"], status["service"]) == ("running", service.name)
        request.cancel()
        with pytest.raises(hhg.RequestFailed, match="cancelled"):
            request.wait()
        wait_for(lambda: not service._working)
    assert blocks(repo) and repo.list() == []
    with pytest.raises(hhg.InputError, match="ended already"):
        request.cancel()
    assert repo.request(SLOW, 60_000).status()["state"] == "queued"


def test_two_services_share_the_queue_and_build_each_table_once(repo, caplog):
    caplog.set_level(logging.INFO, "hhg")
    requests = [repo.request(hhg.KSampleSpec((20, size)), 200) for size in range(20, 26)]
    with serving(repo), serving(repo):
        wait_for(lambda: set(states(repo).values()) == {"done"})
    assert [caplog.text.count(f"{request.id}: 1 blocks to simulate") for request in requests] == [1] * 6
    assert len(repo.list()) == 6


def test_a_live_lease_is_respected_and_an_ended_one_taken_over(repo):
    held, free = repo.request(SPEC, 80), repo.request(hhg.KSampleSpec((9, 30)), 80)
    lease = Lease(Queue(repo._store), held.id, 1, "other", 1000)
    assert lease.take() and not lease.take()
    with serving(repo):
        free.wait(60)
        assert held.status()["service"] == "other"
        lease.seconds = 0.5
        lease.renew()
        assert_same_table(held.wait(60), reference(80))
        wait_for(lambda: states(repo)[held.id] == "done")
    assert not lease.renew()


def test_a_request_that_keeps_killing_services_is_failed(tmp_path):
    repo = hhg.Repository(tmp_path)
    request = repo.request(SPEC, 80)
    assert Lease(Queue(repo._store), request.id, 6, "dead", 0).take()
    work_off(repo)
    assert "6 services died" in request.status()["reason"]


def test_an_outage_leaves_requests_queued_and_the_service_unhealthy(tmp_path, monkeypatch):
    monkeypatch.setattr("hhg_dask.service.loop._SHORTEST_BACKOFF", 0)
    repo = hhg.Repository(tmp_path)

    def unreachable(*_):
        raise hhg.StoreUnreachable("down")

    with serving(repo) as service:
        wait_for(lambda: service.metrics.problem is None)
        with monkeypatch.context() as patch:
            patch.setattr(Store, "walk", unreachable)
            wait_for(lambda: service.metrics.problem == "the store fails")
        assert repo.request(SPEC, 80).wait(60).n_replicates == 80
        wait_for(lambda: service.metrics.problem is None)


def test_the_command_logs_reports_its_health_and_stops_cleanly_on_sigterm(s3):
    repo, (port,) = hhg.Repository(s3.new_url(), s3.options), free_ports(1)
    options = [f"--storage-option={key}={value}" for key, value in s3.options.items()]
    command = [
        *HHG_WITH_LONG_BUILDS,
        "serve",
        "--repository",
        repo.url,
        *options,
        "--threads",
        1,
        "--poll",
        0.1,
        "--http-port",
        port,
    ]

    def fetch(path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return opener.open(f"http://127.0.0.1:{port}{path}").read().decode()

    with running(command, stderr=subprocess.PIPE, text=True) as process:
        quick = repo.request(SPEC, 80)
        wait_for(lambda: states(repo)[quick.id] == "done" and is_listening(port))
        listening = [
            c.laddr.ip for c in psutil.Process(process.pid).net_connections() if c.status == "LISTEN"
        ]
        assert (listening, fetch("/healthz")) == (["127.0.0.1"], "ok\n")
        wait_for(lambda: 'hhg_requests_ended_total{state="done"} 1.0' in fetch("/metrics"))
        assert "hhg_replicates_total 80.0" in fetch("/metrics")
        with pytest.raises(urllib.error.HTTPError, match="404"):
            fetch("/other")
        slow = repo.request(SLOW, 60_000)
        wait_for(lambda: blocks(repo))
        process.send_signal(signal.SIGTERM)
        log = process.communicate(timeout=60)[1]
    assert process.returncode == 0
    assert slow.status()["state"] == "queued" and blocks(repo)
    assert f"'{quick.id}': done" in log and "checkpoints are kept" in log and "has stopped" in log
    assert s3.options["secret"] not in log


def test_a_tail_is_requested_within_the_cost_limit(repo, cluster_client):
    table, options = hhg.build_table(SPEC, 300, repo), {"min_pvalue": 1e-5, "n_islands": 8}
    dear = repo.request(SPEC, 300, min_pvalue=1e-50, n_islands=10_000)
    with serving(repo, Cluster(cluster_client), max_core_hours=0.1):
        data, keywords = (np.arange(50), np.arange(50) < 20), {"n_atoms": 10, "m_max": 4, "n_replicates": 300}
        result = hhg.ksample_test(*data, repository=repo, if_missing="request", **keywords, **options)
        with pytest.raises(hhg.RequestFailed, match="core-hours"):
            dear.wait()
    assert result.table.name == f"{table.name}+t5.k8.s0" and result.pvalue < 1e-5
    assert_same_tail(result.table.tail, reference_tail(5))
    assert repo.request(SPEC, 100, min_pvalue=1e-4, n_islands=8).status()["state"] == "done"
    assert hhg.Repository().tails() == []
