"""What a test returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.display.summary import Summarised, Summary
from hhg_core.display.text import Fields
from hhg_core.spec import Spec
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
    def min_pvalue(self) -> float: ...
    @property
    def origin(self) -> str: ...


Table = TypeVar("Table", bound=Null)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Summarised, Generic[Table]):
    """A test's outcome; unpacks as ``statistic, pvalue``. A lookup of many rows holds arrays.

    Attributes
    ----------
    statistic : float
        The least marginal p-value (MinP), minus the sum of their logarithms (Fisher) or, when nothing
        is combined, the one statistic itself.
    pvalue : float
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
        The seed that broke ties: given as `rng`, it repeats the test. None for a bare lookup.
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

    def __iter__(self) -> Iterator[Any]:
        return iter((self.statistic, self.pvalue))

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
        """The p-value's Monte Carlo standard error, as a binomial share; 0 from an exact table."""
        variance = self.pvalue * (1 - self.pvalue) / self.n_replicates
        return (variance * (not self.table.exact)) ** 0.5

    @property
    def at_floor(self) -> Any:
        """Whether the table ran out: a statistic beats every replicate, so more might lower the p-value."""
        # The table's own top rows still count against such a result, so its p-value can exceed 1/(B+1).
        limited = self.statistic if self.combine == "minp" else self.pvalue
        if self.combine == "fisher":
            limited = np.minimum(limited, self.marginal_pvalues.max(axis=-1))
        return (limited <= self.table.min_pvalue) & (not self.table.exact)

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON values."""
        numbers = ("statistic", "pvalue", "n", "standard_error", "at_floor", "partition", "n_dropped")
        return {
            **{name: _json_numbers(getattr(self, name)) for name in numbers},
            "combine": self.combine,
            "ties": dict(self.ties),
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
        if not self.spec.is_scalar:
            name = "column" if self.partition is None else "partition"
            fields.append((f"best {name}" if self.combine else name, self.spec.columns[self.best_column]))
        for name, cuts in (self.cuts or {}).items():
            fields.append((f"cuts on {name}", ", ".join(map(_cut_text, cuts)) or "none"))
        dropped = f" ({self.n_dropped:,} incomplete rows dropped)" if self.n_dropped else ""
        fields.append(("n", f"{self.n:,}{dropped}"))
        if tied := [f"{count:,} in {name}" for name, count in self.ties.items() if count]:
            seeded = "" if self.seed is None else f", seed {self.seed}"
            fields.append(("tied values", f"{', '.join(tied)} (broken at random{seeded})"))
        title = "Test of independence" if self.spec.group_sizes is None else "Test of equal distributions"
        return Summary(title, [*fields, *source])

    def _pvalue_text(self) -> str:
        if self.table.exact:
            return f"{self.pvalue:.4g} (exact)"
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
