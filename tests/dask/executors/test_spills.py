"""Workers that cannot spill to disk, or lose what they have spilled."""

import contextlib
import os
import shutil
import threading
import time
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed import WorkerPlugin

import hhg
from hhg_dask.executors import Cluster, watch
from hhg_dask.executors.executor import Graph, task_adder
from tests.servers import local_cluster, wait_for


@pytest.fixture(autouse=True)
def watchful(monkeypatch):
    for name, seconds in (("SECONDS_BETWEEN_LOOKS", 0.1), ("IDLE_SECONDS", 1), ("PAUSED_SECONDS", 1.5)):
        monkeypatch.setattr(watch, name, seconds)


@contextlib.contextmanager
def spilling_cluster():
    """A client of one worker, which spills every result."""
    settings = {"target": 1e-12, "monitor-interval": "50ms"}
    with (
        dask.config.set({f"distributed.worker.memory.{name}": value for name, value in settings.items()}),
        local_cluster(1, quiet=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with spilling_cluster() as client:
        yield client


def pause_above(fraction):
    """For a task or `Client.run`. Above this share of its limit, Dask's own monitor pauses the worker."""

    def set_threshold(dask_worker=None):
        from distributed import get_worker

        (dask_worker or get_worker()).memory_manager.memory_pause_fraction = fraction

    return set_threshold


def wait_until(client, status):
    wait_for(lambda: [each.status.name for each in client.cluster.scheduler.workers.values()] == [status])


@contextlib.contextmanager
def resumed_afterwards(client):
    try:
        yield
    finally:
        client.run(pause_above(0.8))
        wait_until(client, "running")


def in_sequence(*steps):
    """A graph in which each step is given the result of the one before."""
    tasks, result = {}, None
    add = task_adder(tasks)
    for step in steps:
        result = add(step, result)
    return Graph(tasks, result.key, {})


def pausing_for(seconds):
    pause = pause_above(0)

    def step(_):
        pause()
        time.sleep(seconds)
        return np.ones(1000)

    return step


def test_work_that_fills_a_worker_for_good_is_warned_of_and_ends_with_the_cause(client, caplog):
    with resumed_afterwards(client), pytest.raises(hhg.BuildError) as raised:
        Cluster(client).run(in_sequence(pausing_for(0.5), np.sum), threading.Event())
    ((address, folder),) = client.run(lambda dask_worker: dask_worker.local_directory).items()
    assert raised.type is hhg.BuildError  # Which neither a build nor a service tries again.
    assert raised.match(f"worker {address} is paused near its memory limit .* to {folder}; free space")
    assert caplog.text.count("is that disk full?") == 1


def test_a_cluster_that_was_full_already_takes_the_blame_itself(client):
    with resumed_afterwards(client):
        client.run(pause_above(0))
        wait_until(client, "paused")
        with pytest.raises(hhg.ClusterError, match="is paused near its memory limit"):
            list(Cluster(client).map(abs, [1]))


def test_a_worker_may_be_paused_for_as_long_as_a_task_runs(client, caplog):
    with resumed_afterwards(client):
        assert Cluster(client).run(in_sequence(pausing_for(2.5)), threading.Event()).sum() == 1000
    assert "is that disk full?" not in caplog.text


@pytest.mark.parametrize(
    ("steps", "detail"),
    [([], "files are gone from"), ([np.sum], "FileNotFoundError")],
    ids=["wanted by another process", "wanted by its own task"],
)
def test_a_worker_that_has_lost_what_it_spilled_is_named(steps, detail):
    class Cleaner(WorkerPlugin):
        """Clears a worker's folder just after it has spilled its first result."""

        def setup(self, worker):
            self.folder = Path(worker.local_directory, "storage")

        def transition(self, key, start, finish, **_):
            if finish == "memory":
                shutil.rmtree(self.folder, ignore_errors=True)

    with spilling_cluster() as client:
        client.register_plugin(Cleaner())
        with pytest.raises(hhg.ClusterError, match=f"lost results .* disk .{detail}.*--local-directory"):
            Cluster(client).run(in_sequence(lambda _: np.ones(1000), *steps), threading.Event())


def test_a_tasks_own_missing_file_is_not_put_down_to_spilling(cluster_client, tmp_path):
    with pytest.raises(FileNotFoundError):
        Cluster(cluster_client).run(in_sequence(lambda _: os.stat(tmp_path / "absent")), threading.Event())
