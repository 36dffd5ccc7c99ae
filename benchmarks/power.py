"""Power: the published two-sample figures, then comparisons with other tests. Prints Markdown tables.

    python benchmarks/power.py [published] [shapes] [functions] [vectors] [--datasets N]

Runs on one core and stores nothing. Exits with 1 if a published figure is missed. Needs SciPy 1.15.
"""

import argparse
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import hhg
from hhg import datasets

ALPHA = 0.05
N = 100
# A run stopped at its 10th exceedance has p > 0.05, so stopping changes no decision.
PERMUTATIONS, STOP_AFTER = 199, 10

# Table 8 of Heller, Heller, Kaufman, Brill and Gorfine (2016): N(0, 1) against N(mean, sd^2).
ALTERNATIVES = [(0.5, 1), (0, 0.6), (0.36, 0.7)]
PUBLISHED = {"sum": [0.58, 0.59, 0.64], "max": [0.39, 0.51, 0.54]}
TOLERANCE = 0.02


def null_table(spec: hhg.Spec, n_replicates: int = 9999) -> hhg.NullTable:
    return hhg.NullTable.from_statistics(spec, hhg.simulate(spec, n_replicates))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(f"{title}\n", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n", flush=True)


def reproduce_published(n_datasets: int) -> bool:
    rows, worst, rng = [], 0.0, np.random.default_rng(0)
    for aggregation, figures in PUBLISHED.items():
        spec = hhg.KSampleSpec(sizes=(50, 50), n_atoms=100, m_max=29, score="lr", aggregation=aggregation)
        table, cells = null_table(spec, 100_000), []
        for alternative, figure in zip(ALTERNATIVES, figures, strict=True):
            samples = (
                datasets.normal_mixtures([(0, 1), alternative], 50, rng=rng) for _ in range(n_datasets)
            )
            power = (
                table.lookup([hhg.statistics(spec, *sample) for sample in samples]).pvalue <= ALPHA
            ).mean()
            worst = max(worst, abs(power - figure))
            cells.append(f"{power:.3f} ({figure})")
        rows.append([f"`{aggregation}`", *cells])
    title = f"Ours (published), {n_datasets:,} data sets each; largest difference {worst:.3f}"
    print_table(title, ["", *(f"N({mean}, {sd}²)" for mean, sd in ALTERNATIVES)], rows)
    return worst <= TOLERANCE


def distance_correlation(x: Any, y: Any, rng: np.random.Generator) -> float:
    """The permutation p-value of distance covariance, which orders permutations as the correlation does."""
    a, b = (squareform(pdist(values.reshape(len(values), -1))) for values in (x, y))
    a += a.mean() - a.mean(axis=0) - a.mean(axis=1, keepdims=True)  # Centring one side is enough.
    observed, exceeded = np.vdot(a, b), 0
    for done in range(1, PERMUTATIONS + 1):
        order = rng.permutation(len(a))
        exceeded += np.vdot(a, b[order].take(order, axis=1)) >= observed
        if exceeded == STOP_AFTER:
            return exceeded / done
    return (exceeded + 1) / (PERMUTATIONS + 1)


def permutation_tests() -> dict[str, Callable[..., Any]]:
    rng = np.random.default_rng(1)
    return {
        "HHG distance": partial(
            hhg.multivariate_test, n_resamples=PERMUTATIONS, stop_after=STOP_AFTER, rng=rng
        ),
        "dCor": partial(distance_correlation, rng=rng),
    }


def univariate_tests() -> dict[str, Callable[..., Any]]:
    specs = {
        "HHG default": hhg.IndependenceSpec(n=N),
        "Distributional": hhg.NeighbourSpec(N, "distributional"),
        "Extreme": hhg.NeighbourSpec(N, "extreme"),
    }
    tabled = {name: partial(hhg.independence_test, table=null_table(spec)) for name, spec in specs.items()}
    return {**tabled, **permutation_tests(), "Spearman": stats.spearmanr, "xi": stats.chatterjeexi}


def compare(
    title: str, tests: Any, generate: Callable[..., Any], names: Iterable[str], n_datasets: int
) -> None:
    study = hhg.power_study(tests, generate, over={"name": names}, n_datasets=n_datasets)
    powers = (study.pvalues <= ALPHA).mean(axis=2).T
    rows = [
        [name, *(f"{power:.2f}" for power in row)] for name, row in zip(study.values, powers, strict=True)
    ]
    rows.append(["shuffled (level)", *(f"{(null <= ALPHA).mean():.3f}" for null in study.null_pvalues)])
    print_table(f"{title}, n = {N}, {n_datasets:,} data sets each", ["", *study.tests], rows)


def calibrated(name: str, rng: np.random.Generator) -> Any:
    if name == "patchwork":
        return datasets.patchwork(N, mutual_information=0.1, rng=rng)
    return datasets.noisy_function(name, N, mutual_information=0.1, rng=rng)


VECTORS: dict[str, Callable[..., Any]] = {
    "y = x/4 + e": lambda x, e: x / 4 + e,
    "y = x²/2 + e": lambda x, e: x**2 / 2 + e,
    "y = x·e": lambda x, e: x * e,
    "y = ln x²": lambda x, e: np.log(x**2),
}


def vectors(name: str, rng: np.random.Generator) -> Any:
    x, e = rng.standard_normal((2, N, 5))
    return x, VECTORS[name](x, e)


def main() -> int:
    parts = ["published", "shapes", "functions", "vectors"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="all of them by default")
    parser.add_argument(
        "--datasets", type=int, default=500, help="for each case; 20 times more for 'published'"
    )
    options = parser.parse_args()
    chosen, count = set(options.parts or parts), options.datasets
    if not chosen <= set(parts):
        parser.error(f"choose parts from {', '.join(parts)}")
    reproduced = "published" not in chosen or reproduce_published(20 * count)
    tests = univariate_tests() if chosen & {"shapes", "functions"} else {}
    if "shapes" in chosen:
        compare("Shapes", tests, partial(datasets.shape, n=N), datasets.SHAPES, count)
    if "functions" in chosen:
        compare("Mutual information 0.1", tests, calibrated, [*datasets.FUNCTIONS, "patchwork"], count)
    if "vectors" in chosen:
        by_points = partial(hhg.reference_point_test, table=null_table(hhg.IndependenceSpec(n=N - 10)))
        compare(
            "Five dimensions", {"Reference points": by_points, **permutation_tests()}, vectors, VECTORS, count
        )
    return 0 if reproduced else 1


if __name__ == "__main__":
    sys.exit(main())
