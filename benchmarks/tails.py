"""The default spec's tail to 1e-12: its error, and its cost beside that of 10^6 replicates."""

import time

import numpy as np

import hhg
from benchmarks.measure import hardware
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.tail import make_tail


def main() -> None:
    print(hardware())
    print("| Spec | Standard error at 1e-12 | CPU seconds | Of 10^6 replicates |\n|---|---|---|---|")
    for spec in (hhg.IndependenceSpec(300), hhg.IndependenceSpec(1000), hhg.KSampleSpec((250, 250))):
        make_tail(spec, TailPlan(1, 8))
        replicate_seconds = []

        def beside_replicates(island, indices, spec=spec, times=replicate_seconds):
            for index in indices:
                before = time.process_time()
                hhg.simulate(spec, 5000)
                times.append(time.process_time() - before)
                yield island(index)

        start = time.process_time()
        tail = make_tail(spec, TailPlan(12), beside_replicates)
        seconds = time.process_time() - start - sum(replicate_seconds)
        step = np.searchsorted(-tail.estimates[:, 0], -1e-12)
        error, ratio = (
            tail.errors[step, 0] / tail.estimates[step, 0],
            seconds / np.mean(replicate_seconds) / 200,
        )
        print(f"| {spec.family}, n = {spec.n:,} | {error:.0%} | {seconds:.0f} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
