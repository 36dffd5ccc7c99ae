"""What strength is worth: `python -m benchmarks.strength_quality coverage|ranking|discoveries`."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu, spearmanr

import hhg
from benchmarks.strength import rivals

Draw = Callable[[int, np.random.Generator], dict[str, Any]]


def _normal(rho: float, shown: Callable[[Any], Any] = np.asarray) -> Draw:
    def draw(n: int, rng: np.random.Generator) -> dict[str, Any]:
        x, noise = rng.normal(size=(2, n))
        return {"x": shown(x), "y": shown(rho * x + (1 - rho**2) ** 0.5 * noise)}

    return draw


def _shape(name: str) -> Draw:
    return lambda n, rng: dict(zip("xy", hhg.datasets.shape(name, n, rng=rng), strict=True))


def _spread(n: int, rng: np.random.Generator) -> dict[str, Any]:
    x = rng.uniform(-1, 1, n)
    return {"x": x, "y": (x + 1.1) * rng.normal(size=n)}


def _groups(n: int, rng: np.random.Generator) -> dict[str, Any]:
    groups = rng.integers(3, size=n)
    return {"x": 0.6 * groups + rng.normal(size=n), "groups": groups}


def _confounded(role: str, shown: Callable[[Any], Any] = np.asarray) -> Draw:
    def draw(n: int, rng: np.random.Generator) -> dict[str, Any]:
        other = rng.integers(3, size=n) - 1 if role == "strata" else rng.normal(size=n)
        return {name: shown(each + other) for name, each in _normal(0.5)(n, rng).items()} | {role: other}

    return draw


COVERED = {
    **{f"normal, {rho}": _normal(rho) for rho in (0, 0.3, 0.6, 0.9)},
    "U": _shape("parabola"),
    "circle": _shape("circle"),
    "changing spread": _spread,
    "mostly zero": _normal(0.6, lambda values: np.maximum(values, 0.43)),
    "two flags": _normal(0.6, lambda values: values > 0.3),
    "three groups": _groups,
    "strata": _confounded("strata"),
    "strata, flags": _confounded("strata", lambda values: values > 0),
    "adjust_for": _confounded("adjust_for"),
}


def coverage(repeats: int) -> None:
    """The true value is that of 400,000 rows, or 0 for independent variables."""
    rng = np.random.default_rng(0)
    for name, draw in COVERED.items():
        truth = 0 if name == "normal, 0" else hhg.strength(**draw(400_000, rng)).value
        shares = []
        for n in (60, 300, 2000):
            found = [hhg.strength(**draw(n, rng)) for _ in range(repeats)]
            shares.append(
                np.mean([each.low is not None and each.low <= truth <= each.high for each in found])
            )
        print(f"| {name} | {truth:.2f} |", *(f"{share:.3f} |" for share in shares), flush=True)


def ranking(repeats: int) -> None:
    """The chance that a related pair of 100 rows outranks one whose y is shuffled."""
    measures = {"strength": lambda x, y: hhg.strength(x, y).value, **rivals()}
    measures["Spearman"] = lambda x, y: abs(spearmanr(x, y).statistic)
    rng = np.random.default_rng(0)
    print("| Shape |", *(f"{name} |" for name in measures))
    for shape in (name for name in hhg.datasets.SHAPES if name != "clouds"):
        related = [hhg.datasets.shape(shape, 100, noise=1.5, rng=rng) for _ in range(repeats)]
        unrelated = [(x, rng.permutation(y)) for x, y in related]
        chances = [
            mannwhitneyu(*([measure(*pair) for pair in some] for some in (related, unrelated))).statistic
            for measure in measures.values()
        ]
        print(f"| {shape} |", *(f"{each / repeats**2:.2f} |" for each in chances), flush=True)


def discoveries(repeats: int) -> None:
    """60 variables of 100 rows, in independent blocks of six. The true pairs are those within a block."""
    rng = np.random.default_rng(0)
    table = hhg.build_table(hhg.IndependenceSpec(100, n_atoms=10), 199_999)
    choices: list[dict[str, Any]] = [
        {},
        {"min_strength": 0.3},
        {"min_strength": 0.5},
        {"top": 100},
        {"top": 400},
    ]
    for rho in (0.5, 0.8):
        found = []
        for _ in range(repeats):
            data = rho**0.5 * rng.normal(size=(100, 10)).repeat(6, axis=1)
            data += (1 - rho) ** 0.5 * rng.normal(size=data.shape)
            for choice in choices:
                pairs: Any = hhg.pairwise(data, table=table, threads=1, **choice)
                hits = pairs[pairs["qvalue"] <= 0.05]
                false = (hits["x"] // 6 != hits["y"] // 6).sum()
                found.append((str(choice), false / max(len(hits), 1), (len(hits) - false) / 150))
        frame = pd.DataFrame(found, columns=["choice", "false share", "power"])
        print(f"correlation {rho}", frame.groupby("choice").agg(["mean", "sem"]).round(3), sep="\n")


if __name__ == "__main__":
    parts = {"coverage": coverage, "ranking": ranking, "discoveries": discoveries}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--repeats", type=int, default=400)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", hhg.HHGWarning)
    parts[arguments.part](arguments.repeats)
