"""Whole builds, screens and a first test, beside another commit's: two cores each, taking turns."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import warnings
from functools import partial

import numpy as np

import hhg
from benchmarks.commits import LAST_RELEASE, ROOT, checkout, seconds_in
from benchmarks.measure import alternate, hardware, median_ratio, seconds_of

FIRST_TEST = "import hhg, numpy; hhg.independence_test(*numpy.random.default_rng(0).normal(size=(2, 200)))"


def build(folder: str, n_atoms: int) -> float:
    table_of = partial(
        hhg.build_table, hhg.IndependenceSpec(1000, n_atoms=n_atoms), repository=folder, threads=2
    )
    table_of(40_000, seed=1)  # Compiles.
    return seconds_of(partial(table_of, 10**6))


def tail(folder: str) -> float:
    """On one core, beside a table that exists."""
    table_of = partial(hhg.build_table, hhg.IndependenceSpec(1000), 40_000, folder, threads=1)
    table_of(min_pvalue=1e-5, n_islands=8)  # Compiles.
    return seconds_of(partial(table_of, min_pvalue=1e-12))


def screen(folder: str, score: str) -> float:
    data = np.random.default_rng(0).normal(size=(300, 1000))
    table = hhg.build_table(hhg.IndependenceSpec(300, score=score), 40_000, folder)
    hhg.pairwise(data[:, :20], table=table)
    return seconds_of(lambda: hhg.pairwise(data, table=table, threads=2))


def first_pvalue(folder: str) -> float:
    """In CPU time, with no kernel compiled yet."""
    before = os.times()
    environment = os.environ | {"NUMBA_CACHE_DIR": folder, "HHG_CACHE_DIR": folder}
    subprocess.run([sys.executable, "-W", "ignore", "-c", FIRST_TEST], env=environment, check=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


WORKLOADS = {
    "A default build of 10^6, n = 1,000": partial(build, n_atoms=40),
    "A build of 10^6 on 10 atoms, threads": partial(build, n_atoms=10),
    "A default tail to 1e-12, n = 1,000, one core": tail,
    "A screen of 1,000 variables, n = 300, lr": partial(screen, score="lr"),
    "The same, pearson": partial(screen, score="pearson"),
    "The first p-value after installing, CPU time": first_pvalue,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", default=LAST_RELEASE)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="run the workloads whose name has this text")
    parser.add_argument("--time", choices=WORKLOADS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.time:
        warnings.simplefilter("ignore", hhg.HHGWarning)
        with tempfile.TemporaryDirectory() as folder:
            print(WORKLOADS[arguments.time](folder))
        return
    print(f"{hardware()}\n| Workload | Ours, s | {arguments.against}, s | Ratio |\n|---|---|---|---|")
    with checkout(arguments.against) as other:
        for name in (name for name in WORKLOADS if arguments.only in name):
            timers = [partial(seconds_in, folder, "benchmarks.workflows", name) for folder in (ROOT, other)]
            ours, theirs = alternate(timers, arguments.rounds)
            medians = " | ".join(f"{statistics.median(times):.1f}" for times in (ours, theirs))
            print(f"| {name} | {medians} | {median_ratio(theirs, ours):.2f}× |", flush=True)


if __name__ == "__main__":
    main()
