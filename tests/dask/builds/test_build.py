import contextlib
import dataclasses
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hhg
from hhg_core import version
from hhg_dask.builds import graph, job as job_module, memory
from hhg_dask.builds.job import Job
from hhg_storage.format.blocks import Block, cover
from hhg_storage.stores.store import Store
from tests.naive import assert_same_table
from tests.tables import SPEC, paths, reference


@pytest.mark.parametrize(
    "spec",
    [hhg.IndependenceSpec(100), hhg.KSampleSpec((6, 9)), hhg.KSampleSpec((900, 901), n_atoms=9)],
    ids=["pairs", "tied", "drawn"],
)
def test_the_seed_alone_determines_the_table(spec, cluster_client, tmp_path, monkeypatch):
    ways = [{"threads": 1}, {"threads": 2, "task_size": 37}, {"client": cluster_client, "task_size": 401}]
    ways.append({"client": cluster_client})  # In one task.
    for index, way in enumerate(ways):
        monkeypatch.setattr(job_module, "_COLUMN_GROUP_BYTES", 10**8 if index == 0 else 8 * 1500 * index)
        monkeypatch.setattr(job_module, "_MOST_PIECES", 5)  # So that small blocks are joined.
        assert_same_table(hhg.build_table(spec, 1500, tmp_path / str(index), **way), reference(1500, spec))
    assert len({hhg.Repository(tmp_path / str(index)).list()[0]["path"] for index in range(4)}) == 1
    assert not np.array_equal(hhg.build_table(spec, 1500, seed=1).values, reference(1500, spec).values)


def test_every_family_builds_on_a_cluster_into_s3(cluster_client, s3):
    specs = [
        hhg.IndependenceSpec(15, partitions="ddp"),
        hhg.IndependenceSpec(30, n_atoms=6, aggregation="max"),
        hhg.PenalisedSpec(SPEC),
        hhg.NeighbourSpec(20),
        hhg.CustomSpec("shift-scale", sizes=(9, 9)),
    ]
    expected = [reference(60, spec) for spec in specs]
    repo = hhg.Repository(s3.new_url(), s3.options)
    for built, table in zip(hhg.build_tables(specs, 60, repo, client=cluster_client), expected, strict=True):
        assert_same_table(built, table)


def test_one_failing_table_does_not_stop_the_others(tmp_path):
    hhg.register_statistics("broken", {"nan": lambda x, y: np.nan}, test="independence")
    with pytest.raises(hhg.InputError, match="1 of 2 tables are built; custom-n20.* failed"):
        hhg.build_tables([hhg.CustomSpec("broken", n=20), SPEC], 50, tmp_path)
    assert hhg.Repository(tmp_path).get(SPEC).n_replicates == 50


@pytest.mark.parametrize("seed", range(30))
def test_any_blocks_and_their_gaps_cover_every_replicate(seed):
    rng = np.random.default_rng(seed)
    available = [
        Block.at("x", start, start + int(rng.integers(1, 30))) for start in rng.integers(120, size=8).tolist()
    ]
    chosen, gaps = cover(available, 100)
    held = {b for block in available for b in range(block.start, min(block.stop, 100))}
    assert {b for block in chosen for b in range(block.start, min(block.stop, 100))} == held
    assert [b for gap in gaps for b in gap] == sorted(set(range(100)) - held)


@pytest.mark.parametrize(
    "spec", [hhg.IndependenceSpec(1000), hhg.IndependenceSpec(100, partitions="ddp")], ids=["cheap", "dear"]
)
def test_tasks_follow_the_cost(spec, tmp_path):
    first = Job.create(spec, 10**6).blocks(Store(tmp_path))[1][0]
    assert 1 <= (first.stop - first.start) * spec.cost.seconds <= 5


@pytest.mark.parametrize(("n_replicates", "expected"), [(10**4, 64), (10**6, 6), (10**7, 2), (10**8, 1)])
def test_memory_limits_how_many_columns_a_process_ranks_at_once(n_replicates, expected):
    job = Job.create(hhg.IndependenceSpec(1000), n_replicates)
    assert memory.tasks_at_once(64, job.ranking_bytes) == expected


def test_overlapping_builds_share_the_memory_of_a_process(monkeypatch):
    running, seen, rank = [], [], graph._rank_group

    def slowly(*arguments):
        running.append(None)
        time.sleep(0.1)
        seen.append(len(running))
        running.pop()
        return rank(*arguments)

    monkeypatch.setattr(graph, "_rank_group", slowly)
    monkeypatch.setattr(Job, "ranking_bytes", 500 * 10**6)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda seed: hhg.build_table(SPEC, 50, seed=seed), range(6)))
    assert len(seen) == 6
    assert max(seen) <= 2


@pytest.mark.parametrize("on_cluster", [False, True])
def test_racing_builders_both_succeed_and_one_table_results(repo, cluster_client, on_cluster, checkpointing):
    expected, start = reference(3000), threading.Barrier(2)

    def race(task_size):
        start.wait()
        own = hhg.Repository(repo.url, repo._store._options)
        return hhg.build_table(
            SPEC, 3000, own, task_size=task_size, client=cluster_client if on_cluster else None
        )

    for sizes in ((300, 300), (170, 3000)):
        with ThreadPoolExecutor(2) as pool:
            for table in pool.map(race, sizes):
                assert_same_table(table, expected)
        assert repo.verify() == {table.name: None}
        assert (len(paths(repo, "tables")), paths(repo, "staging")) == (12, [])
        repo.remove(table.name)


def test_racing_publishers_of_different_bytes_leave_one_table(repo, monkeypatch):
    name, create, both_written = Job.create(SPEC, 50).name, Store.create, threading.Barrier(2)
    monkeypatch.setattr(Store, "create", lambda *arguments: (both_written.wait(60), create(*arguments))[1])
    rivals = [dataclasses.replace(reference(50), name=name, provenance={"library_version": v}) for v in "12"]
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(repo.put, rivals)
    assert first.provenance == second.provenance == repo.get(SPEC).provenance
    assert len(paths(repo, "tables")) == 12


@contextlib.contextmanager
def one_worker_with_version(client, number):
    def set_version(number):
        from hhg_core import version

        version.__version__ = number

    worker = next(iter(client.nthreads()))
    client.run(set_version, number, workers=[worker])
    try:
        yield worker
    finally:
        client.run(set_version, version.__version__, workers=[worker])


def test_a_worker_with_another_version_is_found_before_work_starts(cluster_client, tmp_path):
    with (
        one_worker_with_version(cluster_client, "0.0.1") as worker,
        pytest.raises(hhg.ClusterError) as caught,
    ):
        hhg.build_table(SPEC, 100, tmp_path, client=cluster_client)
    assert f"worker {worker} has hhg-tables 0.0.1" in str(caught.value)
    assert not paths(hhg.Repository(tmp_path), "staging")


def test_the_progress_bar_has_a_time_estimate_and_is_silent_in_a_pipe(capsys):
    hhg.build_table(SPEC, 200)
    assert capsys.readouterr().err == ""
    hhg.build_table(SPEC, 2000, progress=True)
    assert "2,000 of 2,000 replicates in" in (shown := capsys.readouterr().err) and "00:00 to go" in shown
    assert "?" not in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_replicates": 0}, "at least 1"),
        ({"seed": -1}, "seed"),
        ({"client": "tcp://x"}, "distributed.Client"),
        ({"threads": 0}, "threads"),
        ({"spec": 100}, "expected a spec"),
    ],
)
def test_bad_build_options(options, message):
    with pytest.raises(hhg.InputError, match=message):
        hhg.build_table(**{"spec": SPEC, "n_replicates": 10, **options})
