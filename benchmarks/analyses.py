"""Single tests and small screens of each kind, beside another commit's: CPU time, in many short turns.

python -m benchmarks.analyses [--against COMMIT] [--only WORD]
"""

import argparse
import itertools
import os
import statistics
import sys
import tempfile
import time
import warnings

import numpy as np

import hhg
from benchmarks.commits import LAST_RELEASE, ROOT, checkout, timer_in
from benchmarks.measure import alternate, hardware, median_ratio

N, RNG = 400, np.random.default_rng(0)
FINE = RNG.normal(size=(N, 120))
GAPPY = np.where(np.arange(N)[:, None] == np.arange(120) % 3, np.nan, FINE)
COUNTS = RNG.poisson(np.exp(RNG.normal(size=(N, 1)) * (np.arange(60) % 2) / 2))
DONOR = np.arange(N) // 25
SEEDS = itertools.count()  # So that no null is remembered from the turn before.
EXACT = {"ties": "exact", "threads": 1}


def tests(**options):
    for column in range(100):
        hhg.independence_test(FINE[:, column], FINE[:, column + 1], **options)


def tied_tests():
    for column in range(0, 10, 2):
        hhg.independence_test(COUNTS[:, column], COUNTS[:, column + 2], rng=next(SEEDS), **EXACT)


def screen(data, **options):
    return lambda: hhg.pairwise(data, rng=next(SEEDS), **{"threads": 1} | options)


TABLE = hhg.NullTable.from_statistics(spec := hhg.IndependenceSpec(N), hhg.simulate(spec, 999))
WORKLOADS = {
    "100 tests with a given table": lambda: tests(table=TABLE),
    "100 tests that find their table": tests,
    "5 tests with exact ties": tied_tests,
    "A screen of 7,140 pairs": screen(FINE, table=TABLE),
    "The same with gaps": screen(GAPPY, nan_policy="omit", n_replicates=9999),
    "120 variables against groups": screen(FINE, groups=DONOR % 4, one_vs_rest=True, n_replicates=9999),
    "A screen with exact ties": screen(COUNTS[:, :40:2], n_replicates=1999, **EXACT),
    'A screen with resolve="discoveries"': screen(COUNTS[:, :24], resolve="discoveries", **EXACT),
    "Counts against groups in strata": screen(
        COUNTS, groups=np.arange(N) % 2, strata=DONOR, n_replicates=999
    ),
    "Counts against groups of clusters": screen(COUNTS, groups=DONOR % 2, clusters=DONOR, n_replicates=999),
}


def time_on_request(workload):
    warnings.simplefilter("ignore", hhg.HHGWarning)
    with tempfile.TemporaryDirectory() as os.environ["HHG_CACHE_DIR"]:
        for _ in sys.stdin:
            start = time.process_time()
            workload()
            print(time.process_time() - start, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", default=LAST_RELEASE)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--only", default="", help="run the workloads whose name has this text")
    parser.add_argument("--time", choices=WORKLOADS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.time:
        time_on_request(WORKLOADS[arguments.time])
        return
    print(f"{hardware()}\n| Workload | Ours, ms | {arguments.against}, ms | Ratio |\n|---|---|---|---|")
    with checkout(arguments.against) as other:
        for name in (name for name in WORKLOADS if arguments.only in name):
            with (
                timer_in(ROOT, "benchmarks.analyses", name) as ours,
                timer_in(other, "benchmarks.analyses", name) as theirs,
            ):
                times = alternate([ours, theirs], arguments.rounds)
            medians = " | ".join(f"{1000 * statistics.median(each):.0f}" for each in times)
            print(f"| {name} | {medians} | {median_ratio(*times[::-1]):.2f}× |", flush=True)


if __name__ == "__main__":
    main()
