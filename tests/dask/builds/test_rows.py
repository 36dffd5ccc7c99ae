"""Where a build's raw rows go: they stay with the workers, unless they are kept or the build grows long."""

import contextlib
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from distributed import get_task_stream

import hhg
from hhg_dask.builds import driver, job as job_module, plans
from hhg_dask.builds.job import Job
from hhg_dask.errors import Stopped
from hhg_dask.executors import Threads, spill, watch
from hhg_storage.repository import catalogue_of
from tests.clouds import Relay
from tests.naive import assert_same_table
from tests.servers import local_cluster
from tests.tables import SPEC, assert_same_tail, blocks, paths, reference, reference_tail, stage

WIDE = hhg.IndependenceSpec(100, n_atoms=10)


def tasks_in(stream):
    return sorted(dask.utils.key_split(task["key"]) for task in stream.data)


@pytest.mark.parametrize("task_size", [None, 500], ids=["one task", "spread"])
def test_the_store_carries_only_the_table(s3, cluster_client, task_size, monkeypatch):
    monkeypatch.setattr("hhg_storage.tables.staging.HEARTBEAT_SECONDS", 1000)
    monkeypatch.setattr(driver, "UNSAVED_SECONDS", 4500)  # However slow the machine.
    with Relay(s3.port) as relay:
        repo = hhg.Repository(s3.new_url(), s3.options | {"endpoint_url": f"http://127.0.0.1:{relay.port}"})
        table = hhg.build_table(WIDE, 20_000, repo, client=cluster_client, task_size=task_size)
        seen = list(relay.seen)
        assert sum(len(request.body) for request in seen) < repo.list()[0]["bytes"] + 10_000
    assert len(seen) <= (25 if task_size else 22) and not [
        request.path for request in seen if ".block" in request.path
    ]
    assert_same_table(table, reference(20_000, WIDE))


def test_a_plan_is_spread_table_by_table(cluster_client, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "_ONE_TASK_SECONDS", 0)
    specs = [hhg.KSampleSpec((20, size), n_atoms=10, m_max=4) for size in range(30, 36)]
    with get_task_stream(cluster_client) as stream:
        tables = hhg.build_tables(specs, 500, tmp_path, client=cluster_client)
    assert tasks_in(stream) == ["make_table"] * 6
    for spec, table in zip(specs, tables, strict=True):
        assert_same_table(table, reference(500, spec))


def test_a_plan_starts_a_table_only_when_the_cluster_will_soon_need_it(cluster_client, tmp_path, monkeypatch):
    specs = [hhg.KSampleSpec((20, size), n_atoms=10, m_max=4) for size in range(30, 36)]
    monkeypatch.setattr(plans, "_SECONDS_AHEAD", 0.75 * 500 * SPEC.cost.seconds)  # Of two cores.
    waiting, counts, build = set(), [], plans.build

    def noting(job, catalogue, executor, progress, *others, **options):
        def advance(done):
            waiting.difference_update([job.name] if done else [])
            progress(done)

        waiting.add(job.name)
        counts.append(len(waiting))
        return build(job, catalogue, executor, advance, *others, **options)

    monkeypatch.setattr(plans, "build", noting)
    hhg.build_tables(specs, 500, tmp_path, client=cluster_client)
    assert (len(counts), max(counts)) == (6, 2)


def test_a_build_stores_its_blocks_once_it_is_long_and_from_the_start_once_it_was_interrupted(
    tmp_path, monkeypatch
):
    repo, job, now = hhg.Repository(tmp_path), Job.create(SPEC, 1000, task_size=100), [time.time()]

    def run_until(stop_at, seconds_a_block):
        def progress(done):
            now[0] += seconds_a_block * bool(done)
            if done >= stop_at:
                stop.set()

        stop = threading.Event()
        with pytest.raises(Stopped):
            driver.build(job, catalogue_of(repo), Threads(1), progress, stop)
        return len(blocks(repo))

    monkeypatch.setattr(time, "time", lambda: now[0])
    assert [run_until(400, 10), run_until(700, 10), run_until(500, 0)] == [0, 2, 5]


def test_a_quick_table_that_proves_slow_is_stored_too(cluster_client, tmp_path, monkeypatch, checkpointing):
    repo = hhg.Repository(tmp_path)
    monkeypatch.setattr(driver.maintenance, "put", lambda *_, **__: 1 / 0)
    with get_task_stream(cluster_client) as stream, pytest.raises(ZeroDivisionError):
        hhg.build_table(SPEC, 500, repo, client=cluster_client)
    assert tasks_in(stream) == ["make_table"] and len(blocks(repo)) == 1


def test_threads_set_rows_aside_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(spill, "_HELD_BYTES", 10**5)
    monkeypatch.setattr(job_module, "_COLUMN_GROUP_BYTES", 10**5)
    held, plain = [], spill.Spill.__setitem__

    def noting(self, key, value):
        plain(self, key, value)
        held.append(sum(each.nbytes for each in self.data.values() if isinstance(each, np.ndarray)))

    monkeypatch.setattr(spill.Spill, "__setitem__", noting)
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        assert_same_table(hhg.build_table(WIDE, 2000, task_size=300), reference(2000, WIDE))
    assert 0 < max(held) <= 10**5 and not os.listdir(tmp_path)
    with (
        dask.config.set({"temporary-directory": str(tmp_path / "absent")}),
        pytest.raises(hhg.BuildError, match="aside in .*absent: No such.*DASK_TEMPORARY_DIRECTORY"),
    ):
        hhg.build_table(WIDE, 2001)


@pytest.mark.parametrize("harm", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_worker_that_is_lost_with_rows_costs_only_time(tmp_path, monkeypatch, caplog, harm):
    """Nothing replaces the frozen one, and by the time that it is dropped the other has run out of tasks."""
    for name, seconds in (("SECONDS_BETWEEN_LOOKS", 0.2), ("FROZEN_SECONDS", 8), ("INSPECTION_SECONDS", 2)):
        monkeypatch.setattr(watch, name, seconds)
    monkeypatch.setattr(job_module, "_COLUMN_GROUP_BYTES", 10**6)
    marker, expected = tmp_path / "harmed", reference(20_000, WIDE)

    def harm_while_ranking(number, marker):
        from hhg_dask.builds import graph

        def rank_unless_harmed(job, columns, pieces, rank=graph._rank_group):
            if 40 in columns and not marker.exists():
                marker.write_text(str(os.getpid()))
                os.kill(os.getpid(), number)
            return rank(job, columns, pieces)

        graph._rank_group = rank_unless_harmed

    with ThreadPoolExecutor(1) as pool, local_cluster() as client:
        client.run(harm_while_ranking, harm, marker)
        building = pool.submit(hhg.build_table, WIDE, 20_000, tmp_path / "tables", 0, client, task_size=4000)
        try:
            assert_same_table(building.result(60), expected)
        finally:
            with contextlib.suppress(ProcessLookupError):
                if harm == signal.SIGSTOP:
                    os.kill(int(marker.read_text()), signal.SIGKILL)
    assert marker.exists()
    assert ("is silent; its tasks go to the others" in caplog.text) == (harm == signal.SIGSTOP)


@pytest.fixture
def cut_off_worker(cluster_client, tmp_path):
    """The address of a worker to which every store is unreachable. The other cannot take all its tasks."""
    worker, has_tried = next(iter(cluster_client.nthreads())), tmp_path / "tried"

    def cut(dask_worker):
        from hhg_storage.stores.store import Store

        def unreachable(store, action, *_):
            has_tried.touch()
            raise hhg.StoreUnreachable(f"cannot {action} {store.url}, the store is unreachable")

        def second(*arguments, **keywords):
            deadline = time.monotonic() + 30
            while not has_tried.exists() and time.monotonic() < deadline:
                time.sleep(0.01)
            return Store.plain_attempt(*arguments, **keywords)

        Store.plain_attempt = Store._attempt
        Store._attempt = unreachable if dask_worker.address == worker else second

    def mend():
        from hhg_storage.stores.store import Store

        Store._attempt = Store.plain_attempt

    cluster_client.run(cut)
    yield worker
    cluster_client.run(mend)


def test_a_worker_that_is_cut_off_from_the_store_is_named_and_the_build_goes_on(
    repo, cluster_client, cut_off_worker, caplog
):
    stage(repo, 1000, stop_at=300)
    options = {"task_size": 100, "keep_replicates": True, "min_pvalue": 1e-5, "n_islands": 8}
    table = hhg.build_table(SPEC, 1000, repo, client=cluster_client, **options)
    assert_same_table(table, reference(1000))
    assert_same_tail(table.tail, reference_tail(5))
    assert (repo.replicates(SPEC) == hhg.simulate(SPEC, 1000)).all()
    (warning,) = [record.getMessage() for record in caplog.records if record.name == "hhg.build"]
    assert f"worker {cut_off_worker}, which cannot read {repo.url}" in warning


def test_workers_need_not_see_the_repository(cluster_client, caplog):
    repo = hhg.Repository("memory://only-here")  # Like a local folder, another place for each worker.
    assert_same_table(hhg.build_table(SPEC, 300, repo, client=cluster_client), reference(300))
    assert "cannot see" not in caplog.text
    hhg.build_table(SPEC, 400, repo, client=cluster_client, task_size=100, keep_replicates=True)
    assert (repo.replicates(SPEC) == hhg.simulate(SPEC, 400)).all() and not paths(repo, "staging")
    assert "which cannot see the repository memory://only-here; use a store" in caplog.text


def test_a_test_builds_its_missing_table_and_tail_on_its_cluster(cluster_client):
    data, keywords = (np.arange(50), np.arange(50) < 20), {"n_atoms": 10, "m_max": 4, "n_replicates": 300}
    with get_task_stream(cluster_client) as stream, pytest.warns(hhg.HHGWarning, match="local cache"):
        result = hhg.ksample_test(*data, client=cluster_client, min_pvalue=1e-5, n_islands=8, **keywords)
    assert {"make_table", "find_island"} <= set(tasks_in(stream))
    assert_same_table(result.table, reference(300))
    assert hhg.Repository().get(SPEC).name == result.table.name
