"""A screen's prepared variables. Only their grades are kept."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from hhg._analyses.screen.prepare.grades import GradeRows
from hhg._engine.prepare import Prepared, TieSeed
from hhg_core.arrays import Array


class Panel:
    """Variables are appended, and only then looked at."""

    def __init__(self, grades: GradeRows) -> None:
        self.grades = grades
        self.names: list[Any] = []
        self._seeds: list[TieSeed | None] = []
        self._kinds: list[tuple[bool, bool, bool]] = []
        self._known: dict[int, dict[Any, Array]] = {}

    def append(self, name: Any, prepared: Prepared, *, is_grouping: bool = False) -> None:
        grades = prepared.grades
        is_untied = is_grouping or (prepared.is_ordered and grades.max() == len(grades) - 1)
        self.grades.append(grades)
        self.names.append(name)
        self._seeds.append(None if is_untied else prepared.seed)
        self._kinds.append((prepared.is_ordered, prepared.present is None, is_untied))

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, variable: int) -> Prepared:
        is_ordered, is_complete, _ = self._kinds[variable]
        known = self._known.setdefault(variable, {}) if self.grades.is_dense else None
        return Prepared.of_grades(
            self.grades[variable], is_ordered, self._seeds[variable], is_complete, known
        )

    @cached_property
    def is_ordered(self) -> Array:
        return np.array([kind[0] for kind in self._kinds])

    @cached_property
    def is_complete(self) -> Array:
        return np.array([kind[1] for kind in self._kinds])

    @cached_property
    def is_untied(self) -> Array:
        """Which have no ties and no gaps. A grouping counts."""
        return np.array([kind[2] for kind in self._kinds])

    @cached_property
    def name_order(self) -> Array:
        """Each variable's place among the sorted names."""
        return np.argsort(sorted(range(len(self)), key=lambda variable: str(self.names[variable])))

    def ranks_of(self, variables: Iterable[int]) -> Array:
        """With the ties broken, of those that have them broken; the grades of the others."""
        return np.array(
            [self[each].ranks() if self._seeds[each] else self.grades[each] for each in variables], np.int32
        )
