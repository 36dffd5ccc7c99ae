"""What every kind of null distribution offers: a lookup."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hhg_core.arrays import Array, Floats
from hhg_core.display.summary import Summarised
from hhg_core.errors import InputError, TableMismatch
from hhg_core.options import check_choice
from hhg_core.result import Result
from hhg_core.spec import Spec

COMBINATIONS = ("minp", "fisher")


class Found(NamedTuple):
    """One entry for each row that was looked up."""

    statistic: Floats
    pvalue: Floats
    marginal_pvalues: Floats
    best_column: Array
    notes: Mapping[str, Array] = {}
    """Further fields of the result."""


class Null(Summarised, ABC):
    spec: Spec
    exact: bool
    seed: int | None = None
    name: str | None = None
    tail: Any = None
    is_approximate: bool = False
    """Whether it is only close to the spec's null, so that a test's level is not guaranteed."""

    @property
    def sources(self) -> tuple["Null", ...]:
        """The tables that it is made of, each of which may have a name and a tail."""
        return (self,)

    @property
    @abstractmethod
    def n_replicates(self) -> int: ...

    @property
    @abstractmethod
    def floor(self) -> float:
        """The smallest p-value that its rows give."""

    @property
    def min_pvalue(self) -> float:
        """No p-value from this table is smaller."""
        return self.floor

    @property
    @abstractmethod
    def origin(self) -> str:
        """The table in one line, for a methods section."""

    @abstractmethod
    def find(self, rows: Floats, combine: str, column: int | None) -> Found:
        """The arithmetic of `lookup`: of one column if that is given, else of all, combined."""

    @abstractmethod
    def curve(self, combine: str, column: int | None) -> tuple[Floats, Floats]:
        """Values of that statistic from the most extreme on, and the share of the null that reaches each."""

    @abstractmethod
    def _in_columns(self, spec: Spec, columns: list[int]) -> Self:
        """As a null of this spec, whose columns are these of its own."""

    def turned_to(self, spec: Spec) -> Self:
        """As a null of this spec, which is its own or the transpose of that."""
        transposable: Any = spec
        return self if spec == self.spec else self._in_columns(spec, transposable.twin[1])

    def with_tail(self, tail: Any) -> Self:
        """An exact null needs and takes none."""
        return self

    def lookup(self, statistics: ArrayLike, combine: str = "minp", *, partition: Any = None) -> Result[Self]:
        """P-values for one row of statistics, or arrays of them for a matrix of rows.

        `combine` is "minp" or "fisher". With `partition` (m, (m, l) or a column's label), the test is
        that of this one column.
        """
        return Result(**result_fields(self, statistics, combine, partition))


def result_fields(null: Null, statistics: ArrayLike, combine: str, partition: Any) -> dict[str, Any]:
    """What a lookup finds, for a test to add its own fields to."""
    check_choice("combine", combine, COMBINATIONS)
    given, spec = as_statistics(null.spec, statistics), null.spec
    column = spec.column_index(partition) if partition is not None else 0 if spec.is_scalar else None
    found = null.find(given.reshape(-1, given.shape[-1]), combine, column)
    if column is not None:
        found.best_column[:] = column
    fields: dict[str, Any] = found._asdict()
    fields |= fields.pop("notes")
    if given.ndim == 1:
        fields = {name: values[0] if values.ndim > 1 else values.item() for name, values in fields.items()}
    if null.is_approximate:
        fields["level"] = "approximate"
    return {**fields, "statistics": given, "combine": combine if column is None else None, "table": null}


def as_statistics(spec: Spec, statistics: ArrayLike) -> Floats:
    try:
        given = np.array(statistics, np.float64, order="C", ndmin=1)
        if isinstance(statistics, np.ma.MaskedArray):
            given[np.ma.getmaskarray(statistics)] = np.nan
    except (TypeError, ValueError):
        raise InputError("statistics must be numbers, in rows of equal length") from None
    if given.ndim > 2 or given.shape[-1] != len(spec.columns):
        raise TableMismatch(
            f"statistics of shape {given.shape} do not fit {spec}, which has {len(spec.columns)} columns; "
            "compute them with hhg.statistics or hhg.simulate and this spec"
        )
    if np.count_nonzero(np.isnan(given)):
        raise InputError("the statistics contain NaN or masked values, which have no p-value")
    return given
