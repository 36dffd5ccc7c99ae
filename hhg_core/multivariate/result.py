"""What a distance test returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from hhg_core.arrays import Array, Floats
from hhg_core.designs.stated import StatesDesign
from hhg_core.display.summary import Summarised, Summary
from hhg_core.display.text import groups_text
from hhg_core.version import __version__

Value = TypeVar("Value")


class ByStatistic(dict[str, Value], Generic[Value]):
    """A dict whose keys, the four statistics, are also its attributes."""

    def __getattr__(self, name: str) -> Value:
        if name not in self:
            raise AttributeError(f"there is no statistic {name!r}; choose from {', '.join(self)}")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultivariateResult(StatesDesign, Summarised):
    """The outcome of a distance test; unpacks as ``statistic, pvalue``.

    Attributes
    ----------
    statistic, pvalue : float
        Those of `statistic_name`.
    statistics, pvalues : dict
        For "sum_pearson", "sum_lr", "max_pearson" and "max_lr", by key or as attributes.
    statistic_name : str
    n : int
        The number of observations tested.
    n_dropped : int
        Incomplete rows left out by ``nan_policy="omit"``.
    n_resamples : int
        The permutations used, which is fewer than asked for if `stopped_early`.
    stopped_early : bool
    seed : int
    settings : mapping
        The other options that the numbers depend on.
    group_sizes, group_labels : tuple or None
        In the sorted order of the labels; None for a test of independence.
    tables : (n, n, 2, 2) array or None
        ``tables[i, j]`` counts the other points by whether they are farther from i than j is: in x (rows)
        and in y (columns). ``tables[i, i]`` is zero.
    permuted : dict of arrays or None
        Each statistic under each permutation used.
    is_listed : bool
        Whether those are all the arrangements, the data among them.
    design, n_units, n_strata, level, least_pvalue
        As in `Result`.
    """

    statistics: ByStatistic[float]
    pvalues: ByStatistic[float]
    statistic_name: str
    n: int
    n_dropped: int
    n_resamples: int
    stopped_early: bool
    seed: int
    settings: Mapping[str, Any]
    group_sizes: tuple[int, ...] | None = None
    group_labels: tuple[Any, ...] | None = None
    tables: Array | None = None
    permuted: ByStatistic[Floats] | None = None
    is_listed: bool = False

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    @property
    def statistic(self) -> float:
        return self.statistics[self.statistic_name]

    @property
    def pvalue(self) -> float:
        return self.pvalues[self.statistic_name]

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON values, without `tables` and `permuted`."""
        plain = ("statistic", "pvalue", "statistic_name", "n", "n_dropped", "n_resamples", "stopped_early")
        return {
            **{name: getattr(self, name) for name in plain},
            "statistics": dict(self.statistics),
            "pvalues": dict(self.pvalues),
            "group_sizes": self.group_sizes and list(self.group_sizes),
            **self.design_as_dict(),
            "is_listed": self.is_listed,
            "seed": self.seed,
            "settings": dict(self.settings),
            "version": __version__,
        }

    def summary(self) -> Summary:
        at_floor = self.pvalue <= 1 / (self.n_resamples + 1)
        note = "; at the floor, more permutations may lower it" if at_floor else ""
        sizes = f" in groups of {', '.join(map(str, self.group_sizes))}" if self.group_sizes else ""
        if self.group_labels and self.group_sizes:
            sizes = f" in groups {groups_text(list(zip(self.group_labels, self.group_sizes, strict=True)))}"
        dropped = f" ({self.n_dropped:,} incomplete rows dropped)" if self.n_dropped else ""
        stopped = " (stopped early)" if self.stopped_early else " (all that there are)" * self.is_listed
        within = f" within {self.settings['n_strata']:,} strata" if "n_strata" in self.settings else ""
        question = "equal distributions" if self.group_sizes else "independence"
        return Summary(
            f"Multivariate test of {question}",
            [
                ("p-value", f"{self.pvalue:.4g} ({self.statistic_name}{note})"),
                *(
                    (name, f"{value:.6g}, p = {self.pvalues[name]:.4g}")
                    for name, value in self.statistics.items()
                ),
                ("n", f"{self.n:,}{sizes}{dropped}"),
                *self.design_lines(),
                ("metric", ", ".join(self.settings["metric"])),
                ("permutations", f"{self.n_resamples:,}{within}{stopped}, seed {self.seed}"),
                ("hhg-tables", __version__),
            ],
        )
