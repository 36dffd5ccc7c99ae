"""Each variable's values as grades: consecutive numbers from 0, which ties share; -1 where missing."""

from typing import Any

import numpy as np

from hhg_core.arrays import Array


class GradeRows:
    """One variable a row, in one matrix."""

    is_dense = True

    def __init__(self, most: int, n: int) -> None:
        self.n, self.count = n, 0
        self._matrix = np.empty((most * self.is_dense, n), np.int32)

    def append(self, grades: Array) -> None:
        self._matrix[self.count] = grades
        self.count += 1

    def __getitem__(self, variable: int) -> Array:
        return self._matrix[variable]

    def rows(self, variables: Array) -> tuple[Array, Array]:
        """A matrix that holds these variables, and the row of each."""
        return self._matrix[: self.count], variables

    def add_to(self, digest: Any) -> None:
        for variable in range(self.count):
            digest.update(self[variable].data)


class SparseGradeRows(GradeRows):
    """Only the places where a variable is not at its commonest grade, in the narrowest types."""

    is_dense = False

    def __init__(self, most: int, n: int) -> None:
        super().__init__(most, n)
        self._rows: list[tuple[int, Array, Array]] = []

    def append(self, grades: Array) -> None:
        commonest = int(np.bincount(grades + 1).argmax()) - 1
        places = np.flatnonzero(grades != commonest)
        narrow = np.min_scalar_type(-1 - int(grades.max()))
        self._rows.append(
            (commonest, places.astype(np.min_scalar_type(self.n)), grades[places].astype(narrow))
        )
        self.count += 1

    def __getitem__(self, variable: int) -> Array:
        commonest, places, others = self._rows[variable]
        grades = np.full(self.n, commonest, np.int32)
        grades[places] = others
        return grades

    def rows(self, variables: Array) -> tuple[Array, Array]:
        distinct, positions = np.unique(variables, return_inverse=True)
        return np.array([self[variable] for variable in distinct]).reshape(-1, self.n), positions
