"""What a test returns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.designs.stated import StatesDesign
from hhg_core.display.summary import Summarised, Summary
from hhg_core.display.text import Fields, groups_text
from hhg_core.spec import Spec
from hhg_core.strength.value import Strength
from hhg_core.version import __version__

_COMBINATION_NAMES = {"minp": "MinP", "fisher": "Fisher"}


class Null(Protocol):
    """What a result tells of the table that it came from."""

    @property
    def spec(self) -> Spec: ...
    @property
    def n_replicates(self) -> int: ...
    @property
    def exact(self) -> bool: ...
    @property
    def floor(self) -> float: ...
    @property
    def origin(self) -> str: ...


Table = TypeVar("Table", bound=Null)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(StatesDesign, Summarised, Generic[Table]):
    """A test's outcome; unpacks as ``statistic, pvalue``. A lookup of many rows holds arrays.

    Attributes
    ----------
    statistic : float
        The least marginal p-value (MinP), minus the sum of their logarithms (Fisher) or, when nothing
        is combined, the one statistic itself.
    pvalue : float
    strength : Strength or None
        How strong the relation is; see `hhg.strength`. None for a bare lookup.
    marginal_pvalues, statistics : array
        One value for each of ``spec.columns``.
    best_column : int
        The column with the least marginal p-value (of several, the one furthest beyond its null
        distribution), or the one column that was asked for.
    combine : {"minp", "fisher", None}
    table : NullTable
    ties : mapping
        For each variable, how many observations share their value with another.
    n_dropped : int
        Incomplete rows left out by ``nan_policy="omit"``.
    cuts : mapping or None
        For a `max` statistic, each variable's cut points in the best partition, in its own units.
    seed : int or None
        What broke the ties, or drew the null given them: as `rng`, it repeats the test.
    tie_rule : {"random", "exact", "auto"}
    from_tail : bool
        Whether the p-value comes from the table's tail. It then includes two standard errors.
    is_least : bool
        Whether the null ends here, so that no smaller p-value exists. Of a tail: none that it could find.
    groups : tuple or None
        Each group's label and size.
    design : {"free", "strata", "covariate", "clusters", "series", "pairs", "trajectories"}
    n_units, n_strata : int
        How many observations or clusters are rearranged, and within how many strata or runs (or None).
    level : {"exact", "approximate"}
        Whether the design's null hypothesis guarantees the level.
    least_pvalue : float or None
        Where a design other than "free" has few arrangements: no p-value can be smaller.
    subjects : str or None
        With ``subjects=``: which design they led to, in plain words.
    n_subjects, n_subjects_unused : int or None
        How many were used, and how many more lacked the conditions or visits for that.
    adjusted_for : tuple of str or None
        The adjusters' names.
    explained : mapping or None
        For each variable, the share of its variance that they explain; with clusters, of the clusters' means.
    """

    statistic: Any
    pvalue: Any
    marginal_pvalues: Floats
    statistics: Floats
    best_column: Any
    combine: str | None
    table: Table
    ties: Mapping[str, int] = field(default_factory=dict)
    n_dropped: int = 0
    cuts: Mapping[str, tuple[Any, ...]] | None = None
    seed: int | None = None
    tie_rule: str = "random"
    from_tail: Any = False
    tail_error: Any = 0.0
    beyond_tail: Any = False
    is_least: Any = False
    underflows: Any = False
    groups: tuple[tuple[Any, int], ...] | None = None
    measured: Strength | Callable[[], Strength] | None = None
    """The strength, or what works it out when it is first asked for: that can take longer than the test."""

    def __iter__(self) -> Iterator[Any]:
        return iter((self.statistic, self.pvalue))

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the strength, and not the data behind it."""
        return vars(self) | {"measured": self.strength}

    @property
    def strength(self) -> Strength | None:
        measured = self.measured
        if callable(measured):
            measured = measured()
            object.__setattr__(self, "measured", measured)
        return measured

    @property
    def spec(self) -> Spec:
        return self.table.spec

    @property
    def n(self) -> int:
        """The number of observations tested."""
        return self.spec.n

    @property
    def n_replicates(self) -> int:
        return self.table.n_replicates

    @property
    def partition(self) -> Any:
        """The size of the best column's partitions: (m, l) for independence, m for groups."""
        if np.ndim(self.best_column):
            return [self.spec.partition_of(column) for column in self.best_column]
        return self.spec.partition_of(self.best_column)

    @property
    def standard_error(self) -> Any:
        """The Monte Carlo standard error: the tail's, or a binomial share's; 0 from an exact table."""
        variance = self.pvalue * (1 - self.pvalue) / self.n_replicates
        return self._unless_from_tail((variance * (not self.table.exact)) ** 0.5, self.tail_error)

    def _unless_from_tail(self, ordinary: Any, of_tail: Any) -> Any:
        if np.ndim(self.from_tail):
            return np.where(self.from_tail, of_tail, ordinary)
        return of_tail if self.from_tail else ordinary

    @property
    def at_floor(self) -> Any:
        """Whether the p-value is only an upper bound: the table and its tail, or the floats, ran out."""
        # The table's own top rows still count against such a result, so its p-value can exceed 1/(B+1).
        limited = self.statistic if self.combine == "minp" else self.pvalue
        if self.combine == "fisher":
            limited = np.minimum(limited, self.marginal_pvalues.max(axis=-1))
        return self._unless_from_tail(
            (limited <= self.table.floor) & (not self.table.exact) | self.underflows, self.beyond_tail
        )

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON values."""
        numbers = (
            "statistic",
            "pvalue",
            "n",
            "standard_error",
            "at_floor",
            "from_tail",
            "is_least",
            "partition",
            "n_dropped",
        )
        return {
            **{name: _json_numbers(getattr(self, name)) for name in numbers},
            "strength": self.strength and self.strength.to_dict(),
            "combine": self.combine,
            "groups": self.groups and [[_json_value(label), size] for label, size in self.groups],
            **self.design_as_dict(),
            "ties": dict(self.ties),
            "tie_rule": self.tie_rule,
            "seed": self.seed,
            "cuts": {name: list(map(_json_value, cuts)) for name, cuts in (self.cuts or {}).items()} or None,
            "columns": list(self.spec.columns),
            "statistics": _json_numbers(self.statistics),
            "marginal_pvalues": self.marginal_pvalues.tolist(),
            "spec": self.spec.to_dict(),
            "table": {name: getattr(self.table, name) for name in ("name", "n_replicates", "seed", "exact")},
            "version": __version__,
        }

    def summary(self) -> Summary:
        source: Fields = [("spec", self.spec), ("table", self.table.origin), ("hhg-tables", __version__)]
        if np.ndim(self.pvalue):
            pvalues = np.array2string(self.pvalue, precision=3, threshold=8)
            return Summary(f"{len(self.pvalue):,} lookups", [("p-values", pvalues), *source])
        method = f" ({_COMBINATION_NAMES[self.combine]})" if self.combine else ""
        fields: list[tuple[str, object]] = [
            ("p-value", self._pvalue_text()),
            ("statistic", f"{self.statistic:.6g}{method}"),
        ]
        if self.strength:
            fields.append(("strength", str(self.strength)))
        if not self.spec.is_scalar:
            name = "column" if self.partition is None else "partition"
            fields.append((f"best {name}" if self.combine else name, self.spec.columns[self.best_column]))
        for name, cuts in (self.cuts or {}).items():
            fields.append((f"cuts on {name}", ", ".join(map(_cut_text, cuts)) or "none"))
        dropped = f" ({self.n_dropped:,} incomplete rows dropped)" if self.n_dropped else ""
        fields.append(("n", f"{self.n:,}{dropped}"))
        if self.groups:
            fields.append(("groups", groups_text(self.groups)))
        fields += self.design_lines()
        if tied := [f"{count:,} in {name}" for name, count in self.ties.items() if count]:
            seeded = "" if self.seed is None else f", seed {self.seed}"
            rule = {
                "exact": "kept, and the null given them",
                "random": f"broken at random{seeded}",
                "auto": f"kept if many, else broken at random{seeded}",
            }[self.tie_rule]
            fields.append(("tied values", f"{', '.join(tied)} ({rule})"))
        title = "Test of independence" if self.spec.group_sizes is None else "Test of equal distributions"
        return Summary(title, [*fields, *source])

    def _pvalue_text(self) -> str:
        end = "; no smaller p-value exists" if self.is_least else ""
        if self.underflows:
            return f"at most {self.pvalue:.2g} (the exact value is too small for a float)"
        if self.table.exact:
            return f"{self.pvalue:.4g} (exact{end})"
        if self.from_tail:
            end = (
                "; at its end, a smaller min_pvalue or more n_islands may lower it" if self.at_floor else end
            )
            return f"{self.pvalue:.2g} (from the tail, standard error {self.standard_error:.2g}{end})"
        if self.at_floor and self.combine == "fisher" and getattr(self.table, "tail", None):
            return f"{self.pvalue:.4g} (at this table's floor: Fisher's rule has no tail, but MinP has)"
        if self.at_floor:
            return f"{self.pvalue:.4g} (at this table's floor; more replicates may lower it)"
        return f"{self.pvalue:.4g} (Monte Carlo standard error {self.standard_error:.2g})"


def _cut_text(cut: Any) -> str:
    return f"{cut:.10g}" if isinstance(cut, float) else str(cut)


def _json_value(cut: Any) -> Any:
    return cut if isinstance(cut, int) or (isinstance(cut, float) and np.isfinite(cut)) else str(cut)


def _json_numbers(value: Any) -> Any:
    """JSON has no NaN, which stands for the statistics of a constant variable."""
    array = np.asarray(value)
    return (np.where(np.isfinite(array), array, None) if array.dtype.kind == "f" else array).tolist()  # type: ignore[call-overload]
