"""Strength: `python -m benchmarks.strength speed|kernel|genome`. All times are processor times.

`speed` sets it beside other measures, with CCC (ccc-coef) and dcor if they are installed. For AVX2 alone, set
NUMBA_CPU_NAME=haswell and NUMBA_CPU_FEATURES=+avx2,+fma,+bmi2.
"""

import argparse
import contextlib
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import psutil

import hhg
from benchmarks.measure import alternate, hardware, median_ratio, peak_bytes
from hhg_core.arrays import Array, Floats
from hhg_core.atoms import grades_of
from hhg_core.kernels.jit import kernel
from hhg_core.kernels.simd import has_features, load, muladd, store
from hhg_core.strength.tiled import Tiled

CELLS, MULTIPLIES_A_CELL = 2025, 9
CHAIN_LANES = 256 if has_features("avx512f") else 64  # Enough registers to hide the latency.


def cpu_seconds(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def related(n: int, count: int, zeros: float = 0.0, n_modules: int = 1) -> pd.DataFrame:
    """Each variable follows the factor of its module, more or less closely."""
    rng = np.random.default_rng(0)
    factors, values = rng.normal(size=(n_modules, n)), np.empty((count, n))
    for variable, loading in enumerate(rng.uniform(0.5, 0.95, count)):
        row = loading * factors[variable % n_modules] + (1 - loading**2) ** 0.5 * rng.normal(size=n)
        values[variable] = (
            np.maximum(row - np.quantile(row, zeros * rng.uniform(0.9, 1.1)), 0) if zeros else row
        )
    return pd.DataFrame(values.T, copy=False)


def rivals() -> dict[str, Callable[[Floats, Floats], float]]:
    """Those that are installed."""
    found: dict[str, Any] = {}
    with contextlib.suppress(ImportError):
        from ccc.coef import ccc

        found["CCC"] = ccc
    with contextlib.suppress(ImportError):
        from dcor import distance_correlation

        found["dcor"] = distance_correlation
    return found


def _a_pair(measure: Callable[[pd.DataFrame], object], frame: pd.DataFrame) -> Callable[[], float]:
    measure(frame.iloc[:, :3])
    count = frame.shape[1]
    return lambda: 1e6 * cpu_seconds(partial(measure, frame)) / (count * (count - 1) / 2)


def _each_pair(measure: Callable[[Floats, Floats], float], frame: pd.DataFrame) -> list[float]:
    rows = frame.to_numpy().T.copy()
    return [measure(rows[x], rows[y]) for x in range(len(rows)) for y in range(x)]


def speed(sizes: list[int], count: int) -> None:
    """Microseconds a pair, for the whole call on one core."""
    for n in sizes:
        for zeros in (0.0, 2 / 3) if n == 1000 else (0.0,):
            frame = related(n, count if n <= 1000 else count // 3, zeros)
            timers = {
                "strength": _a_pair(partial(hhg.strength, threads=1), frame),
                "pandas": _a_pair(lambda data: data.corr("spearman"), frame),
                "corrcoef": _a_pair(lambda data: np.corrcoef(data.rank().to_numpy().T), frame),
            }
            for name, measure in rivals().items():  # CCC prepares each variable once if it has a frame.
                whole: Any = measure if name == "CCC" else partial(_each_pair, measure)
                timers[name] = _a_pair(whole, frame.iloc[:, : 24 if name == "CCC" else 8])
            times = dict(zip(timers, alternate(list(timers.values()), 3), strict=True))
            print(
                f"n={n:,}, {frame.shape[1]:,} variables, {zeros:.0%} zeros:",
                *(f"{name} {np.median(each):.3g}," for name, each in times.items()),
                f"pandas / strength {median_ratio(times['pandas'], times['strength']):.1f}",
                flush=True,
            )


@kernel
def _multiply_and_add(values: Array, steps: int) -> None:
    total = load(values, 0, CHAIN_LANES)
    for _ in range(steps):
        total = muladd(total, total, total)
    store(values, 0, total)


def kernel_alone(sizes: list[int], count: int) -> None:
    """Against a loop of nothing but as many multiply-adds as its cells need."""
    count, steps = min(count, 256), 10**7
    chain = partial(_multiply_and_add, np.zeros(CHAIN_LANES, np.float32), steps)
    for n in sizes:
        tiled = Tiled((grades_of(row, True) for row in related(n, count).to_numpy().T), n, 0)
        pairs = partial(tiled.information, np.arange(count), np.arange(count))
        ours, least = np.array(alternate([partial(cpu_seconds, pairs), partial(cpu_seconds, chain)], 11))
        ours *= 1e6 / count**2
        least *= 1e6 * CELLS * MULTIPLIES_A_CELL / (steps * CHAIN_LANES)
        print(f"n={n:,}: {np.median(ours):.3f} us a pair; its multiplications alone {np.median(least):.3f}")


def genome(sizes: list[int], count: int) -> None:
    """One screen for the strongest 100,000 pairs. Its peak memory includes the data."""
    frame = related(sizes[0], count, n_modules=count // 100)
    hhg.pairwise(frame.iloc[:, :20], top=20)
    start, start_cpu = time.perf_counter(), time.process_time()
    found: Any = hhg.pairwise(frame, top=100_000, threads=2, progress=False)
    print(
        f"{count:,} variables of n={sizes[0]:,}: {time.perf_counter() - start:.0f} s by the clock,",
        f"{time.process_time() - start_cpu:.0f} s of processor time,",
        f"{peak_bytes(psutil.Process()) / 1e9:.2f} GB;",
        f"{(found['qvalue'] <= 0.05).sum():,} discoveries among the {len(found):,} kept",
    )


if __name__ == "__main__":
    parts = {"speed": speed, "kernel": kernel_alone, "genome": genome}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--n", type=int, nargs="+", default=[1000, 200, 10_000])
    parser.add_argument("--variables", type=int, default=2000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", hhg.HHGWarning)
    print(hardware())
    parts[arguments.part](arguments.n, arguments.variables)
