"""Builds on two worker processes and SeaweedFS, beside another commit's; and where their CPU time goes."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import psutil

import hhg
from benchmarks.build import CORES, kernel_seconds
from benchmarks.commits import ROOT, checkout, environment
from benchmarks.measure import hardware, seconds_of
from benchmarks.meters import STEPS, reading
from tests.servers import SeaweedFS, local_cluster

SPEC = hhg.IndependenceSpec(1000)
WORKLOADS = {
    "bytes": ([SPEC], 400_000),
    "rate": ([SPEC], 10**6),
    "threads": ([SPEC], 10**6),
    "plan": ([hhg.IndependenceSpec(n) for n in range(1000, 1040)], 10**5),
    "cheap": ([hhg.IndependenceSpec(n, n_atoms=10) for n in range(1000, 1040)], 10**5),
}


def against_workers(parts: list[str], run: dict[str, float]) -> str:
    return f"{sum(run[part] for part in parts) / run['workers']:.3f}"


ROWS = [
    ("bytes", "A table of 4 × 10⁵: MB to and from the store", lambda run: f"{run['bytes'] / 1e6:.1f}"),
    ("rate", "A table of 10⁶: share of the bare kernel rate", lambda run: f"{run['bare'] / run['wall']:.0%}"),
    ("rate", "The same: the kernel's share of all CPU time", lambda run: f"{run['kernel'] / run['cpu']:.0%}"),
    ("threads", "On threads: share of the bare kernel rate", lambda run: f"{run['bare'] / run['wall']:.0%}"),
    ("plan", "A plan of 40 tables of 10⁵: MB for each", lambda run: f"{run['bytes'] / 40e6:.1f}"),
    ("plan", "The same: requests for each", lambda run: f"{run['requests'] / 40:.0f}"),
    ("plan", "The same: the driver's CPU against the workers'", partial(against_workers, ["driver"])),
    ("plan", "The same, with the scheduler's", partial(against_workers, ["driver", "scheduler"])),
    ("cheap", "That plan on 10 atoms: the driver's", partial(against_workers, ["driver"])),
    ("cheap", "The same, with the scheduler's", partial(against_workers, ["driver", "scheduler"])),
]


def measure(names: list[str]) -> dict[str, dict[str, float]]:
    with SeaweedFS() as server, local_cluster(CORES, quiet=False) as client:

        def totals() -> Counter[str]:
            own, counts = reading(), Counter[str]()
            for worker in client.run(reading).values():
                counts.update(worker, workers=worker["cpu"])
            store = sum(psutil.Process(server.process.pid).cpu_times()[:2])
            # A thread of the driver's process runs the scheduler, the nannies and the client's connection.
            scheduler = client.run_on_scheduler(time.thread_time)
            counts.update(own, driver=own["cpu"] - scheduler, scheduler=scheduler)
            counts.update(store=store, cpu=store)
            return counts

        def run(name: str) -> dict[str, float]:
            (specs, count), repo = WORKLOADS[name], hhg.Repository(server.new_url(), server.options)
            where = {"threads": CORES} if name == "threads" else {"client": client}
            hhg.build_tables(specs[:2], 20_000, repo, seed=1, task_size=2000, **where)  # Loads the kernels.
            bare, before = kernel_seconds(SPEC)[1], totals()
            wall = seconds_of(partial(hhg.build_tables, specs, count, repo, **where))
            counts = {key: value - before[key] for key, value in totals().items()}
            if name == "threads":  # The idle cluster is no part of it.
                counts |= {"cpu": counts["driver"] + counts["store"], "scheduler": 0}
            each = statistics.median(bare + kernel_seconds(SPEC)[1])
            return {**counts, "wall": wall, "bare": each * count * len(specs) / CORES}

        hhg.build_table(SPEC, 100)  # Compiles once for all.
        return {name: run(name) for name in names}


def measured_in(folder: Path, names: list[str]) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.cluster", "--here", "--only", *names]
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment(folder)))


def print_profile(runs: dict[str, dict[str, float]]) -> None:
    print(f"\n| CPU time | {' | '.join(runs)} |\n{'|---' * (len(runs) + 1)}|")
    for run in runs.values():
        run["all else"] = run["cpu"] - sum(run.get(step, 0) for step in (*STEPS, "store", "scheduler"))
    for step in (*STEPS, "store", "scheduler", "all else"):
        shares = (f"{run.get(step, 0) / run['cpu']:.1%}" for run in runs.values())
        print(f"| {step} | {' | '.join(shares)} |")
    for total in ("cpu", "wall"):
        print(f"| {total}, s | {' | '.join(format(run[total], '.1f') for run in runs.values())} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        with tempfile.TemporaryDirectory() as cache:
            os.environ["HHG_CACHE_DIR"] = cache
            print(json.dumps(measure(arguments.only)))
        return
    sides = {"Ours": measured_in(ROOT, arguments.only)}
    if arguments.against:
        with checkout(arguments.against) as other:
            sides[arguments.against] = measured_in(other, arguments.only)
    print(f"{hardware()}\n| Measure | {' | '.join(sides)} |\n{'|---' * (len(sides) + 1)}|")
    for name, title, figure in ROWS:
        if name in arguments.only:
            print(f"| {title} | {' | '.join(figure(Counter(side[name])) for side in sides.values())} |")
    print_profile(sides["Ours"])


if __name__ == "__main__":
    main()
