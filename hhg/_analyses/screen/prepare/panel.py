"""A screen's prepared variables. Only their grades and their notes are kept."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hhg._analyses.screen.prepare.grades import GradeRows
from hhg._engine.prepare import Notes, Prepared, TieSeed
from hhg_core.arrays import Array


class _Entry(NamedTuple):
    is_ordered: bool
    is_complete: bool
    is_untied: bool
    seed: TieSeed | None
    notes: Notes
    known: dict[Any, Any] | None
    """What is worked out from it alone, if that is worth its memory."""


class Panel:
    """Variables are appended, and only then looked at."""

    def __init__(self, grades: GradeRows) -> None:
        self.grades = grades
        self.names: list[Any] = []
        self._entries: list[_Entry] = []

    def append(self, name: Any, prepared: Prepared, *, is_grouping: bool = False) -> None:
        grades, is_complete = prepared.grades, prepared.present is None
        is_untied = is_grouping or (prepared.is_ordered and is_complete and grades.max() == len(grades) - 1)
        seed = None if is_untied else prepared.seed
        known: dict[Any, Any] | None = {} if self.grades.is_dense or is_grouping else None
        self.grades.append(grades)
        self.names.append(name)
        self._entries.append(_Entry(prepared.is_ordered, is_complete, is_untied, seed, prepared.notes, known))

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, variable: int) -> Prepared:
        entry, grades = self._entries[variable], self.grades[variable]
        prepared = Prepared.of_grades(grades, entry.is_ordered, entry.seed, entry.is_complete, entry.known)
        return prepared.noting(entry.notes)

    @property
    def notes(self) -> list[Notes]:
        return [entry.notes for entry in self._entries]

    @cached_property
    def is_ordered(self) -> Array:
        return np.array([entry.is_ordered for entry in self._entries])

    @cached_property
    def is_complete(self) -> Array:
        return np.array([entry.is_complete for entry in self._entries])

    @cached_property
    def is_untied(self) -> Array:
        """Which have no ties and no gaps. A grouping counts."""
        return np.array([entry.is_untied for entry in self._entries])

    @cached_property
    def is_fine(self) -> Array:
        return np.array([notes.is_fine for notes in self.notes])

    @cached_property
    def is_adjusted(self) -> Array:
        return np.array([notes.is_adjusted for notes in self.notes])

    @cached_property
    def name_order(self) -> Array:
        """Each variable's place among the sorted names."""
        return np.argsort(sorted(range(len(self)), key=lambda variable: str(self.names[variable])))

    def ranks_of(self, variables: Iterable[int]) -> Array:
        """With the ties broken, of those that have them broken at random; the grades of the others."""
        rows = [self[each].ranks() if self._entries[each].seed else self.grades[each] for each in variables]
        return np.array(rows, np.int32)

    def add_to(self, digest: Any) -> None:
        self.grades.add_to(digest)
        for notes in self.notes:
            digest.update(bytes([notes.is_fine, notes.is_adjusted]))
            for array in (notes.score, notes.values):
                digest.update(b"none" if array is None else array.data)
