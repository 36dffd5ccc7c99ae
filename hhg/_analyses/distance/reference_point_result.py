"""What a reference-point test returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.designs.stated import StatesDesign
from hhg_core.display.summary import Summarised, Summary
from hhg_core.display.text import groups_text
from hhg_core.result import Result
from hhg_core.table.null_table import NullTable
from hhg_core.version import __version__

CORRECTIONS = ("bonferroni", "hommel")


@dataclass(frozen=True, eq=False, repr=False)
class ReferencePointResult(StatesDesign, Summarised):
    """The outcome of a reference-point test; unpacks as ``statistic, pvalue``.

    Attributes
    ----------
    statistic : float
        The least of the points' p-values.
    pvalue : float
        All of them, combined by `correction`.
    point_pvalues : array
        One p-value for each reference point.
    results : tuple of Result
        The univariate test at each point.
    points : tuple of arrays
        The reference points, one a row: in x, and for a test of independence in y.
    correction : {"bonferroni", "hommel"}
    table : NullTable
        The first point's null. With exact ties or a design the others' may differ: see `results`.
    n : int
        The number of observations tested.
    n_dropped : int
        Incomplete rows left out by ``nan_policy="omit"``.
    seed : int
        The seed that drew the points and broke ties.
    design, n_units, n_strata, level, least_pvalue
        As in `Result`; the last is that of all the points together.
    """

    results: tuple[Result, ...]
    points: tuple[Floats, ...]
    correction: str
    n_dropped: int

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    @property
    def point_pvalues(self) -> Floats:
        return np.array([result.pvalue for result in self.results])

    @property
    def statistic(self) -> float:
        return float(self.point_pvalues.min())

    @property
    def pvalue(self) -> float:
        factor = 1.0
        if self.correction == "bonferroni":
            least = self.statistic
        else:
            ranks = np.arange(1, len(self.results) + 1)
            least, factor = (np.sort(self.point_pvalues) / ranks).min(), (1 / ranks).sum()
        return float(min(1.0, len(self.results) * factor * least))

    @property
    def table(self) -> NullTable:
        return self.results[0].table

    @property
    def n(self) -> int:
        return self.table.spec.n

    @property
    def seed(self) -> int | None:
        return self.results[0].seed

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON values."""
        shared = self.results[0].to_dict()
        return {
            **{name: getattr(self, name) for name in ("statistic", "pvalue", "correction", "n", "n_dropped")},
            **self.design_as_dict(),
            "point_pvalues": self.point_pvalues.tolist(),
            "points": [side.tolist() for side in self.points],
            **{name: shared[name] for name in ("combine", "seed", "spec", "table", "version")},
        }

    def summary(self) -> Summary:
        at_floor = any(result.at_floor for result in self.results)
        note = "; at this table's floor, more replicates may lower it" if at_floor else ""
        dropped = f" ({self.n_dropped:,} incomplete rows dropped)" if self.n_dropped else ""
        seeded = "" if self.seed is None else f", seed {self.seed}"
        n_nulls = len({result.spec for result in self.results})
        others = f"those are the first point's; the points have {n_nulls:,} different ones"
        question = "independence" if len(self.points) == 2 else "equal distributions"
        return Summary(
            f"Reference-point test of {question}",
            [
                ("p-value", f"{self.pvalue:.4g} ({self.correction.title()}{note})"),
                ("points", f"{len(self.results):,}, least p-value {self.statistic:.4g}{seeded}"),
                ("n", f"{self.n:,}{dropped}"),
                *([("groups", groups_text(groups))] if (groups := self.results[0].groups) else []),
                *self.design_lines(),
                ("spec", self.table.spec),
                ("table", self.table.origin),
                *[("nulls", others)] * (n_nulls > 1),
                ("hhg-tables", __version__),
            ],
        )
