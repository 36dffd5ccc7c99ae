"""A default replicate beside this processor's bound: the kernel's innermost instructions, and no others."""

import statistics
from functools import partial

import numpy as np

import hhg
from benchmarks.measure import alternate, hardware, median_ratio, seconds_of
from hhg_core.independence.adp_lr_windows import NARROW_PLANES
from hhg_core.kernels import planes
from hhg_core.kernels.buffers import aligned_zeros
from hhg_core.kernels.jit import kernel
from hhg_core.kernels.planes import ENTRIES, LANES, add_entries, joined, load_planes, no_sums
from hhg_core.kernels.simd import load, store

CELLS, REPLICATES = 819**2, 4096  # Of 40 x 40 atoms.


@kernel
def look_up(counts, repeats, out):
    table, counted = (load_planes(counts, 0, ENTRIES, NARROW_PLANES),), load(counts, 0, ENTRIES)
    even = odd = no_sums(NARROW_PLANES)  # Two sets of sums, so that no addition waits for the one before.
    for _ in range(repeats):
        for at in range(0, len(counts) - 2 * ENTRIES, 2 * ENTRIES):
            middle = load(counts, at + ENTRIES, ENTRIES)
            even = add_entries(even, table, middle - load(counts, at, ENTRIES), counted)
            odd = add_entries(odd, table, load(counts, at + 2 * ENTRIES, ENTRIES) - middle, counted)
    store(out, 0, joined(even) + joined(odd))


def main() -> None:
    if not planes.are_available():
        print("This processor cannot score sixteen tables at a time, so that bound does not apply")
        return
    counts, spec = aligned_zeros((129 * ENTRIES,), np.uint8), hhg.IndependenceSpec(1000)
    counts[:] = np.random.default_rng(0).integers(256, size=len(counts))
    parts = {
        "A replicate, n = 1,000": partial(hhg.simulate, spec, REPLICATES),
        "Its shuffling": lambda: [spec._sampler(0, at, at + 64) for at in range(0, REPLICATES, 64)],
        "The bound": partial(
            look_up, counts, CELLS * REPLICATES // (128 * ENTRIES), np.empty(LANES, np.int64)
        ),
    }
    hhg.simulate(spec, 40_000), parts["The bound"]()  # Compiles.
    times = alternate([partial(seconds_of, each) for each in parts.values()], 15)
    print(f"{hardware()}\n| What | Microseconds | Times the bound |\n|---|---|---|")
    for name, each in zip(parts, times, strict=True):
        microseconds = 1e6 * statistics.median(each) / REPLICATES
        print(f"| {name} | {microseconds:.1f} | {median_ratio(each, times[-1]):.2f} |")


if __name__ == "__main__":
    main()
