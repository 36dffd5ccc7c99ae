"""What the specs share whose null takes the units one by one."""

from abc import abstractmethod
from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.conditional import ConditionalSpec
from hhg_core.margins.spec import MarginSpec
from hhg_core.spec import Outcomes


class ByUnitSpec(ConditionalSpec):
    """In its codes, the left variable says which unit is meant, and the right one gives that unit's label."""

    n_atoms: int

    @property
    @abstractmethod
    def _base(self) -> MarginSpec:
        """It has the same statistic, under another null."""

    @property
    def columns(self) -> tuple[str, ...]:
        return self._base.columns

    @property
    def table_shape(self) -> tuple[int, int]:
        return self._base.table_shape

    @property
    def is_scalar(self) -> bool:
        return self._base.is_scalar

    @property
    def can_vary(self) -> bool:
        return self._base.can_vary

    def partition_of(self, column: int) -> Any:
        return self._base.partition_of(column)

    def column_index(self, partition: Any) -> int:
        return self._base.column_index(partition)

    def count_arrangements(self, limit: int) -> int | None:
        _, labels = self._sorted_codes()
        return self._shuffle.count_for(labels, limit)

    def _listed(self, labels: Array, start: int, stop: int) -> Array:
        return self._shuffle.listed(labels, start, stop)

    def outcomes(self, limit: int) -> Outcomes | None:
        count = self.count_arrangements(limit)
        return Outcomes(np.full(count, 1 / count), self.listed_rows) if count else None

    def weighted_rows(self, limit: int) -> tuple[Floats, Floats] | None:
        outcomes = self.outcomes(limit)
        return None if outcomes is None else outcomes.weighted_rows()
