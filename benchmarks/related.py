"""A screen's CPU time for a related pair, as a multiple of its time for a null pair. The two take turns.

python -m benchmarks.related [--observations 200 1000 10000] [--rounds 7]
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import hhg
from benchmarks.measure import alternate, hardware, median_ratio
from hhg_core.arrays import Floats
from hhg_core.independence import adp_lr_lanes

SIDE = 48  # Each of so many variables is tested against each of as many others.

# Each has a variance of about 1, for a standard normal argument.
SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "line": lambda values: values,
    "parabola": lambda values: (values**2 - 1) / np.sqrt(2),
    "wave": lambda values: np.sqrt(2) * np.sin(4 * values),
}
# The shape, the correlation of y with that function of x, and the share of the pairs that are related.
RELATIONS = [
    *(("line", strength, 1.0) for strength in (0.05, 0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.99)),
    ("parabola", 0.5, 1.0),
    ("parabola", 0.9, 1.0),
    ("wave", 0.9, 1.0),
    ("line", 0.5, 0.5),
    ("line", 0.8, 0.5),
    ("line", 0.5, 0.1),
    ("line", 0.8, 0.1),
]


def screen_timer(table: hhg.NullTable, shape: str, strength: float, share: float) -> Callable[[], float]:
    """CPU seconds a pair. The related pairs are scattered among the null ones."""
    rng = np.random.default_rng(0)
    common = rng.normal(size=(table.spec.n, 1))
    x = common + 0.01 * rng.normal(size=(len(common), SIDE))
    strengths = strength * (rng.permutation(SIDE) < share * SIDE)
    y = strengths * SHAPES[shape](common) + np.sqrt(1 - strengths**2) * rng.normal(size=x.shape)
    left, right = pd.DataFrame(x).add_prefix("x"), pd.DataFrame(y).add_prefix("y")

    def timer() -> float:
        start = time.process_time()
        hhg.pairwise(left, against=right, table=table, threads=1)
        return (time.process_time() - start) / SIDE**2

    return timer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--observations", type=int, nargs="+", default=[200, 1000, 10_000])
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", hhg.HHGWarning)
    adp_lr_lanes.COMPILING.seconds_left = 0  # As in a long screen.
    print(hardware())
    print("| n | Relation | Share of pairs | Null pair, µs | Related pair, µs | Ratio |")
    print("|---|---|---|---|---|---|")
    for n in arguments.observations:
        spec = hhg.IndependenceSpec(n)
        table = hhg.NullTable.from_statistics(spec, hhg.simulate(spec, 999))
        (null_timer := screen_timer(table, "line", 0, 0))()  # Loads the kernels.
        for shape, strength, share in RELATIONS:
            timers = [null_timer, screen_timer(table, shape, strength, share)]
            null, mixed = alternate(timers, arguments.rounds)
            # Whatever a mixed screen takes beyond a null one is charged to its related pairs.
            related = [alone + (both - alone) / share for alone, both in zip(null, mixed, strict=True)]
            times = " | ".join(f"{1e6 * statistics.median(each):.0f}" for each in (null, related))
            ratio = median_ratio(related, null)
            print(f"| {n:,} | {shape}, {strength} | {share:.0%} | {times} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
