"""Null simulation beside R HHG and hyppo, where they are installed: one core each, taking turns."""

import argparse
import importlib.util
import os
import shutil
import statistics
import subprocess
from collections.abc import Callable
from functools import partial

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_variable] = "1"

import numpy as np  # noqa: E402

import hhg  # noqa: E402
from benchmarks.measure import alternate, hardware, median_ratio, seconds_of  # noqa: E402

Pairs, Groups = hhg.IndependenceSpec, hhg.KSampleSpec
FAST = "Fast.independence.test.nulltable({n}, nr.perm=B, compress=FALSE)"
FULL = "hhg.univariate.ind.nulltable(100, mmax=10, nr.replicates=B, {})"
GROUPS = "hhg.univariate.ks.nulltable(c(250, 250), mmax=149, nr.atoms=500, nr.replicates=B, {})"
ATOMS = "hhg.univariate.ks.nulltable(c(2500, 2500), mmax=10, nr.atoms=50, nr.replicates=B, {})"
DISTANCES = "hhg.test(Dx, Dy, nr.perm=B, nr.threads=1)"

# Name, our spec, R's call, and how many replicates keep R busy for a few seconds.
WORKLOADS = [
    ("Independence defaults, n = 1,000", Pairs(1000), FAST.format(n=1000), 60),
    ("Independence defaults, n = 1,237", Pairs(1237), FAST.format(n=1237), 60),
    ("Independence defaults, n = 10^6", Pairs(10**6), FAST.format(n=10**6), 6),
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
    ("Multivariate, n = 500", None, DISTANCES, 30),
]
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


def our_timer(spec: "hhg.Spec | None") -> Callable[[], float]:
    if spec is None:
        hhg.multivariate_test(X, Y, 1)
        return lambda: seconds_of(lambda: hhg.multivariate_test(X, Y, 300, threads=1)) / 300
    hhg.simulate(spec, 1)
    count = round(0.7 / spec.cost.seconds)
    return lambda: seconds_of(lambda: hhg.simulate(spec, count)) / count


def time_hyppo() -> float:
    """A permutation costs hyppo one statistic, on distances that it has already."""
    from hyppo.independence import HHG
    from scipy.spatial.distance import cdist

    distances, test = (cdist(X, X), cdist(Y, Y)), HHG(compute_distance=None)
    test.statistic(*(matrix[:20, :20].copy() for matrix in distances))
    return seconds_of(lambda: test.statistic(*distances))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="run the workloads whose name has this text")
    arguments = parser.parse_args()
    with_r, with_hyppo = has_r(), importlib.util.find_spec("hyppo") is not None
    print(hardware())
    for peer, present in (("R with the HHG package", with_r), ("hyppo", with_hyppo)):
        if not present:
            print(f"{peer} is not installed, so there are no ratios against it")
    print("| Workload | Ours, ms | Peer, ms | Median ratio |\n|---|---|---|---|")
    for name, spec, call, count in WORKLOADS:
        if arguments.only not in name:
            continue
        peers = {"": partial(time_r, call, count)} if with_r else {}
        if spec is None and with_hyppo:
            peers[" (hyppo)"] = time_hyppo
        ours, *theirs = alternate([our_timer(spec), *peers.values()], arguments.rounds)
        cells = [
            f"{1000 * statistics.median(times):,.0f} | {median_ratio(times, ours):,.0f}×" for times in theirs
        ]
        for peer, cell in zip(peers or [""], cells or ["- | -"], strict=True):
            print(f"| {name}{peer} | {1000 * statistics.median(ours):.3g} | {cell} |", flush=True)


if __name__ == "__main__":
    main()
