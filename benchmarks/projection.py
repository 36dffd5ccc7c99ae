"""Measure the steps of a build and the scheduler's cost, and project builds onto larger clusters."""

import argparse
import math
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import hhg
from benchmarks.measure import hardware
from hhg_core.table.ranking import RowTotals
from hhg_dask.builds import driver, graph, plans
from hhg_dask.builds.job import Job
from hhg_dask.builds.rows import Context
from hhg_dask.executors import Cluster
from hhg_storage.stores.store import Store
from tests.servers import SeaweedFS, local_cluster

DEFAULT = hhg.IndependenceSpec(1000)
CASES = [(DEFAULT, 10**6), (DEFAULT, 10**7), (hhg.IndependenceSpec(100, partitions="ddp"), 10**6)]
CORES = (100, 1000)
PLAN_TABLES, PLAN_REPLICATES = 1000, 10**5
NOWHERE = Store("memory://projection")


class Site(NamedTuple):
    task_seconds: float
    """What the scheduler spends on a task."""
    table_seconds: float
    """What the driver spends on a table."""
    link: float
    """Bytes a second, of each host and of the store."""
    cores_a_host: int


def cpu_seconds(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def drivers_costs() -> tuple[float, float]:
    """For a task and for a table. The scheduler runs in this process, and the first includes the driver."""
    with SeaweedFS() as server, local_cluster() as client:
        repo = hhg.Repository(server.new_url(), server.options)
        build = partial(hhg.build_table, DEFAULT, 10_000, repo, client=client)
        build(seed=1)
        table = cpu_seconds(partial(build, seed=2))
        job = Job.create(DEFAULT, 10_000, task_size=10)
        tasks = graph_of(job, job.blocks(NOWHERE)[1], 2)
        run = partial(Cluster(client).run, tasks, threading.Event())
        return cpu_seconds(run) / len(tasks.tasks), table


def graph_of(job: Job, blocks: list, chains: int):
    return graph.build_graph(Context(job, NOWHERE, "", math.inf), [], blocks, [], chains, lambda *_: None)


def step_seconds(job: Job) -> tuple[float, float, float]:
    """Of one replicate, of ranking one column, and of assembling the table."""
    count = math.ceil(0.5 / job.spec.cost.seconds)
    job.rows(0, 32)
    totals, column = RowTotals(job.n_replicates), np.random.default_rng(0).random(job.n_replicates)
    return (
        cpu_seconds(partial(job.rows, 0, count)) / count,
        cpu_seconds(partial(totals.rank_columns, [column], job.layout)),
        cpu_seconds(lambda: (totals.minp_counts(job.layout), totals.fisher(job.layout))),
    )


def table_stages(job: Job, steps: tuple[float, float, float], cores: int, site: Site) -> dict[str, float]:
    """Seconds by what limits them. The scheduler and the checkpoints overlap with simulating."""
    (replicate, column, assembling), blocks = steps, job.blocks(NOWHERE, cores)[1]
    groups, hosts = job.column_groups, cores / site.cores_a_host
    chains = min(cores, len(groups))
    tasks = graph_of(job, blocks, chains).tasks
    simulating = math.ceil(len(blocks) / cores) * blocks[0].stop * replicate
    scheduling = len(tasks) * site.task_seconds
    saved = job.staging_bytes * max(0, 1 - driver.UNSAVED_SECONDS / max(simulating, scheduling))
    overlapping = {"simulating": simulating, "scheduler": scheduling, "store's link": saved / site.link}
    slowest = max(overlapping, key=overlapping.__getitem__)
    joining = job.staging_bytes / hosts * any(task.func is graph.join_blocks for task in tasks.values())
    fetching = job.staging_bytes / min(hosts, chains)
    merging = math.ceil(math.log2(chains)) * 12 * job.n_replicates
    return {
        slowest: overlapping[slowest],
        "workers' links": (joining + fetching + merging) / site.link,
        "ranking": math.ceil(len(groups) / chains) * len(groups[0]) * column + assembling,
        "driver": site.table_seconds + 2 * job.table_bytes / site.link,
    }


def plan_stages(job: Job, steps: tuple[float, float, float], cores: int, site: Site) -> dict[str, float]:
    each = job.n_replicates * steps[0] + len(job.spec.columns) * steps[1] + steps[2]
    overlapping = {
        "workers": math.ceil(PLAN_TABLES / min(cores, plans.BUILDS_AT_ONCE)) * each,
        "driver": PLAN_TABLES * site.table_seconds,
        "store's link": PLAN_TABLES * job.table_bytes / site.link,
    }
    return dict([max(overlapping.items(), key=lambda stage: stage[1])])


def print_row(name: str, job: Job, stages_of: Callable[..., dict[str, float]], site: Site) -> None:
    steps, cells = step_seconds(job), []
    for stages in (stages_of(job, steps, cores, site) for cores in CORES):
        parts = ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in stages.items())
        cells.append(f"{sum(stages.values()):,.0f} s ({parts})")
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gbits", type=float, nargs="+", default=[10, 1], help="speeds of the links")
    parser.add_argument("--cores-a-host", type=int, default=16)
    arguments = parser.parse_args()
    task, table = drivers_costs()
    print(f"{hardware()}; the scheduler takes {1000 * task:.2f} ms a task, the driver {table:.2f} s a table")
    for gbits in arguments.gbits:
        site = Site(task, table, gbits * 1.25e8, arguments.cores_a_host)
        print(f"\n| Links of {gbits:g} Gbit/s | 100 cores | 1,000 cores |\n|---|---|---|")
        for spec, count in CASES:
            name = f"{spec.partitions.upper()}, n = {spec.n:,}, {count:,} replicates"
            print_row(name, Job.create(spec, count), table_stages, site)
        name = f"A plan of {PLAN_TABLES:,} default tables of {PLAN_REPLICATES:,}"
        print_row(name, Job.create(DEFAULT, PLAN_REPLICATES), plan_stages, site)


if __name__ == "__main__":
    main()
