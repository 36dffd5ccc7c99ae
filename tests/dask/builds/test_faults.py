"""Real processes, killed for real. A rerun must finish, redo only what is unfinished, and change nothing."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import pytest

import hhg
from hhg_dask.builds import tails
from hhg_storage.stores import retry
from tests.clouds import Fault, relayed_s3
from tests.naive import assert_same_table
from tests.servers import BIN, SeaweedFS, free_ports, local_cluster, running, wait_for
from tests.tables import (
    HHG_WITH_LONG_BUILDS,
    assert_same_tail,
    blocks,
    paths,
    reference,
    reference_tail,
    reopened,
)

SPEC = hhg.IndependenceSpec(100, m_max=3)
FLAGS = ["independence", "--n", "100", "--m-max", "3"]
B = 8000
DOOMED = [sys.executable, Path(__file__).with_name("doomed.py")]


@pytest.fixture
def bucket(s3, monkeypatch):
    for name, value in s3.environment.items():
        monkeypatch.setenv(name, value)
    return hhg.Repository(s3.new_url(), s3.options)


def on_cluster(repo, client):
    """Flags with which the session's workers, which have no credentials of their own, can write."""
    options = [f"--storage-option={key}={value}" for key, value in repo._store._options.items()]
    return ["--repo", repo.url, *options, "--scheduler", client.scheduler.address]


@contextlib.contextmanager
def watching_reader(repo, expected):
    """A reader that asks all the time, and must get no table or the whole one."""
    done = threading.Event()

    def read():
        while not done.wait(0.1):
            with contextlib.suppress(hhg.TableNotFound, hhg.StoreUnreachable):
                assert_same_table(reopened(repo).get(SPEC), expected)

    with ThreadPoolExecutor(1) as pool:
        reader = pool.submit(read)
        try:
            yield
        finally:
            done.set()
        reader.result()


@contextlib.contextmanager
def counting_simulations(client):
    """Yields a function that lists the replicates that the workers have simulated since."""

    def install():
        from hhg_dask.builds.job import Job

        Job.simulated, Job.plain_rows = [], Job.rows
        Job.rows = lambda self, *span: Job.simulated.extend(range(*span)) or self.plain_rows(*span)

    def collect():
        from hhg_dask.builds.job import Job

        return Job.simulated

    def uninstall():
        from hhg_dask.builds.job import Job

        Job.rows = Job.plain_rows

    def has_work(dask_worker):
        """A worker keeps the record of an earlier test's failed task, and of its input."""
        return any(task.state not in ("error", "released") for task in dask_worker.state.tasks.values())

    wait_for(lambda: not any(client.run(has_work).values()))
    client.run(install)
    try:
        yield lambda: [b for found in client.run(collect).values() for b in found]
    finally:
        client.run(uninstall)


def replicates_in(stored):
    return [b for path in stored for b in range(*map(int, Path(path).stem.split("-")))]


def assert_only_the_rest_is_redone(repo, client, rerun):
    with counting_simulations(client) as simulated:
        finished = list(blocks(repo))
        rerun()
        assert sorted(replicates_in(finished) + simulated()) == list(range(B))
    assert_same_table(reopened(repo).get(SPEC), reference(B, SPEC))
    assert (len(paths(repo, "tables")), paths(repo, "staging")) == (12, [])


@pytest.mark.parametrize(
    "moment", ["simulating", "values/c", r"\.s0\.json"], ids=["simulating", "writing", "committing"]
)
@pytest.mark.parametrize("who", ["driver", "service"])
def test_sigkill_of_the_driver_or_the_service(who, moment, bucket, cluster_client):
    if who == "driver":
        arguments = [
            "build",
            *FLAGS,
            "--replicates",
            B,
            "--task-size",
            250,
            *on_cluster(bucket, cluster_client),
        ]
    else:
        request = bucket.request(SPEC, B)
        arguments = [
            "serve",
            "--lease",
            1,
            "--poll",
            0.1,
            "--until-idle",
            *on_cluster(bucket, cluster_client),
        ]
    with watching_reader(bucket, reference(B, SPEC)):
        with running([*DOOMED, moment if moment != "simulating" else r"\.pending", *arguments]) as process:
            if moment == "simulating":
                wait_for(lambda: blocks(bucket))
                process.kill()
            assert process.wait(120) == -signal.SIGKILL
        assert bool(paths(bucket, "tables")) == (moment != "simulating")
        with pytest.raises(hhg.TableNotFound):
            bucket.get(SPEC)
        assert_only_the_rest_is_redone(
            bucket,
            cluster_client,
            lambda: subprocess.run([BIN / "hhg", *map(str, arguments)], check=True, timeout=120),
        )
    if who == "service":
        assert request.status()["state"] == bucket.status()[0]["state"] == "done"


def test_sigkill_of_a_worker_again_and_again(bucket, caplog, checkpointing):
    expected = reference(B, SPEC)
    # With no failure allowed, every death reaches the driver as KilledWorker.
    # The cluster must not give up on the worker meanwhile.
    strict = {"distributed.scheduler.allowed-failures": 0, "distributed.deploy.lost-worker-timeout": "1h"}
    with (
        watching_reader(bucket, expected),
        dask.config.set(strict),
        ThreadPoolExecutor(1) as pool,
        local_cluster(1) as client,
    ):
        (nanny,), finished = client.cluster.workers.values(), {}
        building = pool.submit(hhg.build_table, SPEC, B, bucket, client=client, task_size=250)
        for _ in range(4):
            wait_for(lambda finished=finished: len(blocks(bucket)) > len(finished) + 1)
            os.kill(nanny.pid, signal.SIGKILL)
            assert finished.items() <= (finished := blocks(bucket)).items()
        assert_same_table(building.result(120), expected)
    assert "workers keep dying" in caplog.text


def test_the_store_goes_away_and_comes_back(cluster_client, monkeypatch, caplog, checkpointing):
    expected = reference(B, SPEC)
    with SeaweedFS() as server, relayed_s3(server) as (options, relay), ThreadPoolExecutor(1) as pool:
        repo = hhg.Repository(server.new_url(), options)

        def restart():
            # For some seconds SeaweedFS lists objects that it cannot read, and workers would simulate those.
            relay.fault = lambda _: Fault(503, "ServiceUnavailable")
            server.start()
            for path in finished:
                wait_for(lambda path=path: server.can_read(f"{repo.url}/{path}"))
            relay.fault = lambda _: None

        def start_building():
            return pool.submit(hhg.build_table, SPEC, B, repo, client=cluster_client, task_size=100)

        # A driver that runs out of patience says so, and the rerun goes on from its blocks.
        with monkeypatch.context() as patch:
            patch.setattr(retry, "LONG", retry.Patience(()))
            building = start_building()
            finished = wait_for(lambda: len(found := blocks(repo)) > 2 and found)
            server.kill()
            with pytest.raises(hhg.StoreUnreachable, match="checkpoints are kept"):
                building.result(120)
        restart()

        # One that has patience rides the outage out.
        count, building = len(blocks(repo)), start_building()
        wait_for(lambda: len(blocks(repo)) > count)
        server.kill()
        wait_for(lambda: "unreachable" in caplog.text)
        with counting_simulations(cluster_client) as simulated:
            restart()
            assert_same_table(building.result(180), expected)
            assert set(replicates_in(finished)).isdisjoint(simulated())
        assert set(repo.verify().values()) == {None}


def test_an_interrupted_command_keeps_its_blocks(tmp_path):
    repo = hhg.Repository(tmp_path)
    command = [
        *HHG_WITH_LONG_BUILDS,
        "build",
        *FLAGS,
        "--task-size",
        500,
        "--replicates",
        200_000,
        "--repo",
        tmp_path,
    ]
    with running(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        finished = wait_for(lambda: blocks(repo))
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=60)[1], process.returncode) == ("hhg: error: interrupted\n", 130)
    assert finished.items() <= blocks(repo).items()
    assert paths(repo, "staging") == list(blocks(repo))


@pytest.mark.parametrize(
    ("address", "encrypt", "message"),
    [
        ("tls://127.0.0.1:{}", "false", "--tls-cert"),
        ("tcp://127.0.0.1:{}", "true", "must begin with tls://"),
        ("htp://127.0.0.1:{}", "false", "htp"),
        ("127.0.0.1:x{}", "false", "127.0.0.1"),
    ],
)
def test_a_scheduler_address_that_cannot_work_gives_one_line(address, encrypt, message):
    environment = {**os.environ, "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": encrypt.title()}
    command = [BIN / "hhg", "build", *FLAGS, "--scheduler", address.format(*free_ports(1))]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr.count("\n")) == (1, 1)
    assert message in ended.stderr


def test_a_cluster_without_workers_is_reported_and_a_lost_scheduler_ends_the_build(monkeypatch, caplog):
    monkeypatch.setattr("hhg_dask.executors.watch.SECONDS_BETWEEN_LOOKS", 0)
    with ThreadPoolExecutor(1) as pool, local_cluster(0) as client:
        building = pool.submit(hhg.build_table, SPEC, B, client=client)
        wait_for(lambda: "has no workers" in caplog.text)
    with pytest.raises(hhg.ClusterError, match="scheduler"):
        building.result()


@pytest.mark.parametrize("moment", ["island-5", r"\.k8\..*thresholds/c", r"\.k8\.s0\.json"])
def test_sigkill_while_a_tail_is_made_leaves_the_table_and_the_finished_islands(moment, bucket, monkeypatch):
    table = hhg.build_table(SPEC, 200, bucket)
    flags = [
        "--table",
        table.name,
        "--min-pvalue",
        "1e-5",
        "--islands",
        8,
        "--threads",
        1,
        "--repo",
        bucket.url,
    ]
    with running([*DOOMED, moment, "build", *flags]) as process:
        assert process.wait(120) == -signal.SIGKILL
    assert bucket.get(SPEC).tail is None and bucket.tails() == []
    stored = {int(path[-6]) for path in paths(bucket, "staging") if "island" in path}
    redone, plain = [], tails.island
    monkeypatch.setattr(tails, "island", lambda *given: (redone.append(given[-1]), plain(*given))[1])
    monkeypatch.setattr(tails, "climb", None)
    hhg.add_tail(table, 1e-5, bucket, n_islands=8)
    assert sorted([*stored, *redone]) == list(range(8)) and (len(stored) == 8) == (moment != "island-5")
    assert_same_tail(reopened(bucket).get(SPEC).tail, reference_tail(5, SPEC))
    assert paths(bucket, "staging") == [] and set(bucket.verify().values()) == {None}
