"""Adjusted p-values, and whether the tables' floor held discoveries back.

P-values from a table take few distinct values, and the adjustments depend only on how often each occurs,
so memory does not grow with the number of pairs.
"""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from hhg_core.arrays import Array, Floats

ADJUSTMENTS = {"bh": "Benjamini-Hochberg", "by": "Benjamini-Yekutieli", "holm": "Holm"}
_EXACT_HARMONIC = 10**5


class Tally:
    """How often each p-value occurred: among all tested pairs, and among those at a table's floor."""

    def __init__(self) -> None:
        self.all: Counter[float] = Counter()
        self.at_floor: Counter[tuple[float, int]] = Counter()
        self.open: Counter[float] = Counter()
        """Of the pairs that could go on. They all have one p-value, which is a bound."""

    @classmethod
    def of_all(cls, tallies: Iterable["Tally"]) -> "Tally":
        total = cls()
        for tally in tallies:
            total.all.update(tally.all)
            total.at_floor.update(tally.at_floor)
            total.open.update(tally.open)
        return total

    def add(self, pvalues: Floats, beaten: Array) -> None:
        """`beaten` is the number of replicates of a pair at the floor, and otherwise 0."""
        self.all.update(pvalues[~np.isnan(pvalues)].tolist())
        self.at_floor.update(zip(pvalues[beaten > 0].tolist(), beaten[beaten > 0].tolist(), strict=True))


class Adjustment:
    def __init__(self, tally: Tally, method: str) -> None:
        self.tally, self.method, self.n_tests = tally, method, tally.all.total()
        self._pvalues = np.array(sorted(tally.all))
        self._counts = np.array([tally.all[pvalue] for pvalue in self._pvalues.tolist()], np.int64)
        up_to = np.cumsum(self._counts)
        if method == "holm":
            adjusted = np.maximum.accumulate(self._pvalues * (self.n_tests - up_to + self._counts))
        else:
            adjusted = np.minimum.accumulate((self._pvalues * (self.factor / up_to))[::-1])[::-1]
        # NaN sorts last, so an untested pair finds the NaN.
        self._qvalues = np.append(np.minimum(adjusted, 1), np.nan)

    @property
    def factor(self) -> float:
        """What the smallest p-value is multiplied by."""
        return self.n_tests * (_harmonic(self.n_tests) if self.method == "by" else 1.0)

    def qvalues(self, pvalues: Floats) -> Floats:
        return self._qvalues[np.searchsorted(self._pvalues, pvalues)]

    def discoveries(self, alpha: float) -> int:
        return int(self._counts[self._qvalues[:-1] <= alpha].sum())

    def settling(self, thresholds: Iterable[float], alpha: float) -> float | None:
        """The first of these that would make the open pairs discoveries, else 0; None if they are already."""
        if not self.tally.open or self.qvalues(np.array(max(self.tally.open))) <= alpha:
            return None
        for threshold in (each for each in thresholds if 0 < each < max(self.tally.open)):
            tally = Tally()
            tally.all = self.tally.all - self.tally.open + Counter({threshold: self.tally.open.total()})
            if Adjustment(tally, self.method).qvalues(np.array(threshold)) <= alpha:
                return threshold
        return 0.0

    def floor_notice(self, alpha: float) -> str | None:
        """What to say if pairs that beat every replicate are still no discoveries."""
        held = [each for each in self.tally.at_floor if self.qvalues(np.array(each[0])) > alpha]
        if not held:
            return None
        count, (largest, n_replicates) = sum(self.tally.at_floor[each] for each in held), max(held)
        # Under MinP such a pair still ranks behind the top replicates of the other columns.
        alone = largest * (n_replicates + 1) * self.factor / alpha
        together = alone / (1 if self.method == "holm" else self.tally.at_floor.total())
        alone, together = (_round_up(max(needed, n_replicates + 2)) for needed in (alone, together))
        lone = f" if all are real, and {alone:,} for a lone one" if alone > together else ""
        return (
            f"the table's smallest p-values limit the discoveries: {count:,} of {self.n_tests:,} pairs beat "
            f"all {n_replicates:,} replicates, yet miss q <= {alpha:g}; about {together:,} replicates "
            f"would do{lone} (n_replicates=, --replicates), or with MinP a tail "
            f"(min_pvalue={alpha / self.factor:.0e}, --min-pvalue)"
        )


def reach_notice(least: float, n_tests: int, method: str, alpha: float) -> str | None:
    """What to say before a screen in which no p-value can be below `least`."""
    needed = math.ceil(least * n_tests * (_harmonic(n_tests) if method == "by" else 1) / alpha - 1e-9)
    if needed <= 1:
        return None
    outlook = f"a pair can reach q <= {alpha:g} only if at least {needed:,} of the {n_tests:,} are near that"
    if method == "holm" or needed > n_tests:
        outlook = f"none of the {n_tests:,} pairs can reach q <= {alpha:g}"
    return (
        f"this design has so few arrangements that no p-value is below {least:.3g}, so {outlook}. More "
        "replicates do not help; more units do, or fewer pairs"
    )


def _harmonic(count: int) -> float:
    if count <= _EXACT_HARMONIC:
        return float((1 / np.arange(1, count + 1)).sum())
    return math.log(count) + np.euler_gamma + 1 / (2 * count) - 1 / (12 * count**2)


def _round_up(value: float) -> int:
    """The next of 1, 2, 5, 10, 20, ..."""
    power = 10 ** math.floor(math.log10(value))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= value)
