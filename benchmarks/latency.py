"""What one test costs beyond its kernel, what the command costs at start-up, and how cost grows."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import hhg
from benchmarks.measure import alternate, hardware, median_ratio, seconds_of


def compare(
    name: str, ours: Callable[[], object], yardstick: Callable[[], object], repeats: int, rounds: int
) -> None:
    ours(), yardstick()
    times = alternate([partial(seconds_of, action, repeats) for action in (ours, yardstick)], rounds)
    milliseconds = " | ".join(f"{1000 * statistics.median(each):,.4g}" for each in times)
    print(f"| {name} | {milliseconds} | {median_ratio(*times):.2f} |", flush=True)


def single_tests() -> None:
    rng = np.random.default_rng(0)
    spec = hhg.IndependenceSpec(1000)
    table, (x, y) = hhg.NullTable.from_statistics(spec, hhg.simulate(spec, 9999)), rng.normal(size=(2, 1000))
    tests = lambda: [hhg.independence_test(x, y, table=table) for _ in range(100)]  # noqa: E731
    compare("100 tests at n = 1,000, against 100 replicates", tests, partial(hhg.simulate, spec, 100), 3, 9)
    for n in (10**6, 10**7):
        spec = hhg.IndependenceSpec(n)
        table, (x, y) = hhg.NullTable.from_statistics(spec, hhg.simulate(spec, 99)), rng.normal(size=(2, n))
        for kind, pair in {
            "independent": (x, y),
            "dependent": (x, x + y),
            "rounded to 0.1": (x.round(1), y.round(1)),
        }.items():
            test = partial(hhg.independence_test, *pair, table=table)
            compare(
                f"A test at n = {n:,}, {kind}, against two argsorts",
                test,
                lambda pair=pair: [*map(np.argsort, pair)],
                1,
                5,
            )


def start_up() -> None:
    def run(*command: object) -> Callable[[], object]:
        return partial(subprocess.run, list(map(str, command)), check=True, stdout=subprocess.DEVNULL)

    command, imports = (
        Path(sys.executable).with_name("hhg"),
        run(sys.executable, "-c", "import numba, zarr, pandas"),
    )
    data = Path(__file__).parents[1] / "examples" / "demo.csv"
    with tempfile.TemporaryDirectory() as folder:
        hhg.build_table(hhg.IndependenceSpec(200), 9999, folder, progress=False)
        test = run(command, "test", data, "--x", "dose", "--y", "response", "--repo", folder)
        compare("`hhg test`, against importing numba, zarr and pandas", test, imports, 1, 5)
    compare("`hhg --help`, against the same", run(command, "--help"), imports, 1, 3)


def growth() -> None:
    print("\n| n | Atoms | ms a replicate | ns a cell | Estimate, ms |\n|---|---|---|---|---|")
    for n, atoms in [*((10**power, 40) for power in (2, 3, 4, 5, 6, 8)), (1000, 10), (1000, 20), (1000, 80)]:
        spec = hhg.IndependenceSpec(n, n_atoms=atoms)
        count = round(0.1 / spec.cost.seconds)
        each = statistics.median(seconds_of(partial(hhg.simulate, spec, count)) for _ in range(5)) / count
        cells = (atoms * (atoms + 1) // 2 - 1) ** 2
        print(
            f"| {n:,} | {atoms} | {1000 * each:.3g} | {1e9 * each / cells:.2f} "
            f"| {1000 * spec.cost.seconds:.3g} |"
        )


if __name__ == "__main__":
    print(f"{hardware()}\n| What | Ours, ms | Yardstick, ms | Median ratio |\n|---|---|---|---|")
    single_tests()
    start_up()
    growth()
