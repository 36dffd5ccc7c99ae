"""Measure the tasks of a build and the scheduler's cost, and project the build onto larger clusters."""

import math
import statistics
import time
from functools import partial

import numpy as np

import hhg
from benchmarks.measure import hardware, seconds_of
from hhg_core.table.ranking import RowTotals
from hhg_dask.builds import graph
from hhg_dask.builds.fitness import Requirements
from hhg_dask.builds.job import Job
from tests.servers import SeaweedFS, local_cluster

CASES = [
    (hhg.IndependenceSpec(1000), 10**6),
    (hhg.IndependenceSpec(1000), 10**7),
    (hhg.IndependenceSpec(100, partitions="ddp"), 10**6),
]
PARALLEL_READS = 8


def scheduler_seconds(client) -> float:
    """For each task, from tasks that do nothing. The workers' share is included, so it errs high."""
    return seconds_of(lambda: client.gather(client.map(abs, range(2000), pure=False))) / 2000


def project(job: Job, store, per_task: float) -> str:
    blocks, groups = job.blocks(store)[1], job.column_groups
    store.write("probe", b"here")
    context = graph.Context(job, Requirements(hhg.__version__, store, "probe"))
    hhg.simulate(job.spec, 1)
    simulate = statistics.median(
        seconds_of(partial(graph.simulate_block, context, block, False)) for block in blocks[:3]
    )
    read = seconds_of(partial(context.blocks.read, blocks[0], groups[0]), 20)
    totals, column = RowTotals(job.n_replicates), np.random.default_rng(0).random(job.n_replicates)
    rank = len(groups[0]) * seconds_of(partial(totals.rank_columns, [column], job.layout))
    rank += read * math.ceil(len(blocks) / PARALLEL_READS)
    finish = seconds_of(lambda: (totals.minp_counts(job.layout), totals.fisher(job.layout)))
    merge = (12 * job.n_replicates) / 1.25e8 + seconds_of(
        lambda: totals.merge(totals)
    )  # Totals cross a 1 Gbit/s link.
    publish = seconds_of(
        lambda: hhg.Repository(store.url, store._options).put(
            hhg.NullTable.from_statistics(job.spec, hhg.simulate(job.spec, 20))
        )
    )
    cells = []
    for cores in (100, 1000):
        simulating = math.ceil(len(blocks) / cores) * simulate + len(blocks) * per_task
        ranking = (
            math.ceil(len(groups) / cores) * rank + math.ceil(math.log2(min(cores, len(groups)))) * merge
        )
        cells.append(f"{simulating + ranking + finish + publish:,.0f} s")
    name = f"{job.spec.partitions.upper()}, n = {job.spec.n:,}, {job.n_replicates:,} replicates"
    tasks = f"{len(blocks):,} × {simulate:.1f} s | {len(groups)} × {rank:.1f} s"
    return f"| {name} | {tasks} | {' | '.join(cells)} |"


def main() -> None:
    with SeaweedFS() as server:
        with local_cluster(quiet=False) as client:
            time.sleep(1)
            per_task = scheduler_seconds(client)
        print(f"{hardware()}; the scheduler takes {1000 * per_task:.1f} ms a task")
        print(
            "| Table | Simulating tasks | Ranking tasks | Projected, 100 cores | Projected, 1,000 cores |"
            "\n|---|---|---|---|---|"
        )
        for spec, count in CASES:
            print(
                project(
                    Job.create(spec, count), hhg.Repository(server.new_url(), server.options)._store, per_task
                ),
                flush=True,
            )


if __name__ == "__main__":
    main()
