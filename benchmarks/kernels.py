"""Null simulation beside another commit, and R HHG and hyppo if installed: one core each, taking turns."""

import argparse
import importlib.util
import os
import shutil
import statistics
import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_variable] = "1"

import numpy as np  # noqa: E402

import hhg  # noqa: E402
from benchmarks.commits import LAST_RELEASE, ROOT, checkout, seconds_in, timer_in  # noqa: E402
from benchmarks.measure import alternate, hardware, median_ratio, seconds_of  # noqa: E402

Pairs, Groups = hhg.IndependenceSpec, hhg.KSampleSpec
FAST = "Fast.independence.test.nulltable({n}, nr.perm=B, compress=FALSE)"
FULL = "hhg.univariate.ind.nulltable(100, mmax=10, nr.replicates=B, {})"
GROUPS = "hhg.univariate.ks.nulltable(c(250, 250), mmax=149, nr.atoms=500, nr.replicates=B, {})"
ATOMS = "hhg.univariate.ks.nulltable(c(2500, 2500), mmax=10, nr.atoms=50, nr.replicates=B, {})"
DISTANCES = "hhg.test(Dx[1:{0}, 1:{0}], Dy[1:{0}, 1:{0}], nr.perm=B, nr.threads=1)"


def in_batches(kind: str, **keywords: str) -> "hhg.Spec":
    """The spec that this version gives data in three batches, which raise both variables."""
    batch, rng = np.repeat([0, 1, 2], [83, 100, 117]), np.random.default_rng(0)
    x, y = rng.poisson(1 + batch, (2, 300)) if kind == "counts" else rng.normal(batch, 1, (2, 300))
    test, y = (hhg.ksample_test, y > 1) if kind == "groups" else (hhg.independence_test, y)
    with warnings.catch_warnings(action="ignore"):
        return test(x, y, strata=batch, n_replicates=19, **keywords).spec


def half_zeros() -> "hhg.Spec":
    values = np.arange(-399, 401).clip(0)
    with warnings.catch_warnings(action="ignore"):
        return hhg.independence_test(values, values, ties="exact", n_replicates=19).spec


# Name; our spec, what makes it, or the distance test's n; R's call; and how many replicates keep R busy.
WORKLOADS = [
    ("Independence defaults, n = 300", Pairs(300), FAST.format(n=300), 60),
    ("Independence defaults, n = 1,000", Pairs(1000), FAST.format(n=1000), 60),
    ("Independence defaults, n = 1,237", Pairs(1237), FAST.format(n=1237), 60),
    ("Independence defaults, n = 10^4", Pairs(10**4), FAST.format(n=10**4), 60),
    ("Independence defaults, n = 10^6", Pairs(10**6), FAST.format(n=10**6), 6),
    (
        "Independence, n = 1,000, pearson",
        Pairs(1000, score="pearson"),
        FAST.format(n="1000, score.type='Pearson'"),
        60,
    ),
    ("Full ADP, n = 100, lr", Pairs(100, n_atoms=100, square=True), FULL.format("variant='ADP'"), 4),
    (
        "Full ADP, n = 100, pearson",
        Pairs(100, n_atoms=100, square=True, score="pearson"),
        FULL.format("score.type='Pearson'"),
        4,
    ),
    ("DDP, n = 100", Pairs(100, partitions="ddp"), FULL.format("variant='DDP'"), 1),
    (
        "K-sample 250 + 250, sum",
        Groups((250, 250), n_atoms=500, m_max=149),
        GROUPS.format("aggregation.type='sum'"),
        60,
    ),
    (
        "K-sample 250 + 250, max",
        Groups((250, 250), n_atoms=500, m_max=149, aggregation="max"),
        GROUPS.format("aggregation.type='max'"),
        2,
    ),
    (
        "K-sample 2,500 + 2,500, 50 atoms",
        Groups((2500, 2500), n_atoms=50, m_max=10),
        ATOMS.format("variant='KSample-Equipartition'"),
        200,
    ),
    ("Multivariate, n = 450", 450, DISTANCES.format(450), 30),
    ("Multivariate, n = 500", 500, DISTANCES.format(500), 30),
    ("Exact ties, half zeros, n = 800", half_zeros, None, 0),
    ("Three batches, n = 300", partial(in_batches, "numbers"), None, 0),
    ("Three batches, counts", partial(in_batches, "counts"), None, 0),
    ("Three batches, groups", partial(in_batches, "groups"), None, 0),
    ("Three batches, pearson", partial(in_batches, "numbers", score="pearson"), None, 0),
    ("Three batches, max", partial(in_batches, "numbers", aggregation="max"), None, 0),
]
WARM_UP = "warm-up"
TURN_SECONDS, TURNS = 0.08, 31  # A shared machine's speed changes within a second.
X, Y = np.random.default_rng(0).normal(size=(2, 500, 5))


def has_r() -> bool:
    command = ["Rscript", "-e", "library(HHG)"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


def time_r(call: str, count: int) -> float:
    """Seconds for each further replicate: a call's fixed cost is measured too, and taken off."""
    script = f"""
        suppressMessages(library(HHG))
        Dx <- as.matrix(dist(matrix(rnorm(2500), 500))); Dy <- as.matrix(dist(matrix(rnorm(2500), 500)))
        run <- function(B) system.time({call})[["elapsed"]]
        few <- run(2); if (few < 1) few <- run(2)
        cat((run(2 + {count}) - few) / {count})
    """
    return float(subprocess.check_output(["Rscript", "-"], input=script, text=True).split()[-1])


def our_timer(spec: "hhg.Spec | Callable[[], hhg.Spec] | int") -> Callable[[], float]:
    if isinstance(spec, int):
        (test := partial(hhg.multivariate_test, X[:spec], Y[:spec], 499, threads=1))()
        return lambda: seconds_of(test) / 499
    if callable(spec):
        spec = spec()
        hhg.simulate(spec, 40_000 if spec.aggregation == "sum" else 1)  # Brings in the sixteen-table kernel.
    hhg.simulate(spec, 32)
    count = max(16, round(2 * TURN_SECONDS / seconds_of(lambda: hhg.simulate(spec, 32))) * 16)
    return lambda: seconds_of(lambda: hhg.simulate(spec, count)) / count


def time_hyppo() -> float:
    """A permutation costs hyppo one statistic, on distances that it has already."""
    from hyppo.independence import HHG
    from scipy.spatial.distance import cdist

    distances, test = (cdist(X, X), cdist(Y, Y)), HHG(compute_distance=None)
    test.statistic(*(matrix[:20, :20].copy() for matrix in distances))
    return seconds_of(lambda: test.statistic(*distances))


def median_of(timer: Callable[[], float]) -> float:
    return statistics.median(timer() for _ in range(5))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="turns of R and hyppo")
    parser.add_argument("--only", default="", help="run the workloads whose name has this text")
    parser.add_argument("--against", metavar="COMMIT", default=LAST_RELEASE)
    parser.add_argument("--time", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.time == WARM_UP:  # So much work has the sixteen-table kernels compiled, on either side.
        print(seconds_of(lambda: [hhg.simulate(Pairs(n), 40_000) for n in (1000, 10**4, 10**6)]))
        return
    if arguments.time:
        timer = our_timer(next(row[1] for row in WORKLOADS if row[0] == arguments.time))
        for _ in sys.stdin:
            print(timer(), flush=True)
        return
    if hasattr(os, "sched_setaffinity"):  # All sides then share one core, and its neighbours.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with_r, with_hyppo = has_r(), importlib.util.find_spec("hyppo") is not None
    print(hardware())
    for peer, present in (("R with the HHG package", with_r), ("hyppo", with_hyppo)):
        if not present:
            print(f"{peer} is not installed, so there are no ratios against it")
    print(f"| Workload | Ours, ms | Times {arguments.against} | Times R |\n|---|---|---|---|")
    with checkout(arguments.against) as other:
        for folder in (ROOT, other):
            seconds_in(folder, "benchmarks.kernels", WARM_UP)
        for name, spec, call, count in (row for row in WORKLOADS if arguments.only in row[0]):
            peers = [partial(time_r, call, count)] * (with_r and bool(call))
            peers += [time_hyppo] * (with_hyppo and spec == len(X))
            with (
                timer_in(ROOT, "benchmarks.kernels", name) as here,
                timer_in(other, "benchmarks.kernels", name) as there,
            ):
                ours, theirs = alternate([here, there], TURNS)
                beside_peers, *of_peers = alternate([partial(median_of, here), *peers], arguments.rounds)
            ratios = [median_ratio(theirs, ours), *(median_ratio(times, beside_peers) for times in of_peers)]
            cells = " | ".join(f"{ratio:,.{2 if ratio < 10 else 0}f}×" for ratio in ratios)
            print(f"| {name} | {1000 * statistics.median(ours):.3g} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
