"""A screen's CPU time per pair against the bare kernel's, and its peak memory.

python benchmarks/screen.py [--variables 1000] [--observations 300] [--output FILE]
"""

import argparse
import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd

import hhg
from hhg._analyses.screen.pairs.tester import Tester
from hhg_core.atoms import atom_edges

SHARE_OF_BARE_PAIRS = 0.1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variables", type=int, default=1000)
    parser.add_argument("--observations", type=int, default=300)
    parser.add_argument("--replicates", type=int, default=9999)
    parser.add_argument("--score", default="lr")
    parser.add_argument("--output", help="stream to this file instead of returning a frame")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", hhg.HHGWarning)

    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(arguments.observations, arguments.variables))).add_prefix("v")
    spec = hhg.IndependenceSpec(n=arguments.observations, score=arguments.score)
    table = hhg.NullTable.from_statistics(spec, hhg.simulate(spec, arguments.replicates))
    hhg.pairwise(data.iloc[:, :3], table=table, output=arguments.output)  # Loads the kernels.
    ranks = data.to_numpy().T.argsort(axis=1).argsort(axis=1)
    atoms = np.searchsorted(atom_edges(spec.n, spec.n_atoms), ranks, side="right") - 1
    codes = np.ascontiguousarray(atoms, np.int32)

    # A machine's speed drifts, so the bare kernel runs between the screen's batches, on the same pairs.
    bare = {"seconds": 0.0, "pairs": 0}
    score = Tester.test

    def score_beside_the_kernel(tester, x, y):
        count = max(1, int(len(x) * SHARE_OF_BARE_PAIRS))
        left, right = x[:count], y[:count]
        before = time.process_time()
        spec.score_pairs(codes, left, right)
        bare["seconds"] += time.process_time() - before
        bare["pairs"] += len(left)
        return score(tester, x, y)

    Tester.test = score_beside_the_kernel
    before = time.process_time()
    hhg.pairwise(data, table=table, output=arguments.output, threads=1)
    seconds = time.process_time() - before - bare["seconds"]

    pairs = arguments.variables * (arguments.variables - 1) // 2
    each, kernel = seconds / pairs, bare["seconds"] / bare["pairs"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(spec)
    print(f"{pairs:,} pairs in {seconds:.1f} CPU seconds")
    print(f"screen {each * 1e6:.1f} us a pair, bare kernel {kernel * 1e6:.1f} us, ratio {each / kernel:.3f}")
    print(f"peak memory {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
