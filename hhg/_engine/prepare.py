"""The first step, once for each variable: its grades, and the breaking of its ties."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hhg._data.variables import Variable
from hhg_core.arrays import Array, Floats
from hhg_core.atoms import FINE_TIES, Grades, encode_groups, grades_of
from hhg_core.sampling.encoding import Encoded, encode, tie_loss


class TieSeed(NamedTuple):
    """Variables with different roles have their ties broken independently."""

    seed: int
    role: str


class Ties(NamedTuple):
    n_tied: int
    """How many observations share their value with another."""
    is_constant: bool
    loss: float
    """The share of the ranks' variance that lies within ties."""


class Notes(NamedTuple):
    """What a study needs of a variable besides its grades. The arrays have an entry for every row."""

    is_fine: bool = False
    """Whether it has so few ties that they are broken."""
    is_adjusted: bool = False
    """Whether its grades are those of its residuals; or with subjects, its `values` are the residuals."""
    score: Array | None = None
    """If it is coarse and adjusted for: the grades of its fitted values."""
    values: Floats | None = None
    """With subjects: those whose changes are tested."""
    explained: float | None = None
    """The share of it that the adjusters explain."""
    seed: TieSeed | None = None
    """With subjects: what breaks the ties of those changes."""


def is_coarse(variable: Grades) -> bool:
    """Flags, grades, groups and counts with many zeros are; rounded measurements are not."""
    return not variable.is_ordered or _ties_of(variable.codes).loss > FINE_TIES


def _ties_of(grades: Array) -> Ties:
    counts = np.bincount(grades)
    is_constant = bool(np.count_nonzero(counts) == 1)
    return Ties(int(counts[counts > 1].sum()), is_constant, 1.0 if is_constant else tie_loss(counts))


class Prepared:
    """A variable that is ready for its pairs. Each thing is worked out when it is first needed."""

    def __init__(
        self, keys: Array, is_ordered: bool, seed: TieSeed | None, present: Array | None = None
    ) -> None:
        self._keys = keys
        self.is_ordered = is_ordered
        self.seed = seed
        """What breaks its ties; None if they are kept."""
        self.present = present
        """Which rows have a value; None if all have one."""
        self.notes = Notes()
        self._known: dict[Any, Any] | None = None
        self._encoded: dict[int, Encoded] = {}

    @classmethod
    def of(cls, variable: Variable, seed: TieSeed | None) -> "Prepared":
        return cls(
            variable.keys, variable.is_ordered, seed, None if variable.missing is None else ~variable.missing
        )

    @classmethod
    def of_grades(
        cls, grades: Array, is_ordered: bool, seed: TieSeed | None, is_complete: bool, known: Any = None
    ) -> "Prepared":
        """One that was stored as its `grades`. `known` keeps its atoms from pair to pair."""
        prepared = cls(grades, is_ordered, seed, None if is_complete else grades >= 0)
        prepared.grades = grades
        prepared._known = known
        return prepared

    @cached_property
    def grades(self) -> Array:
        """Numbers from 0 that ties share, and -1 where a value is missing."""
        return self.spread(grades_of(self._present_keys, self.is_ordered).codes)

    def on(self, rows: Array | None = None) -> Grades:
        """Its grades in these rows, or in all, which must have values."""
        if rows is None:
            return Grades(self.grades, self.is_ordered, self._known)
        return Grades(self.grades[rows], self.is_ordered)

    def on_own_rows(self) -> Grades:
        return self.on(self.present)

    def noting(self, notes: Notes) -> "Prepared":
        self.notes = notes
        return self

    @property
    def is_fine(self) -> bool:
        return not is_coarse(self.on_own_rows())

    def with_fine_ties_broken(self, seed: TieSeed | None) -> "Prepared":
        """Itself, if it is coarse or there is no seed."""
        if seed is None or not self.is_fine:
            return self
        grades = self.grades
        if self.ties().n_tied:
            grades = Prepared(grades, True, seed, self.present).ranks()
        return Prepared.of_grades(grades, True, None, self.present is None).noting(Notes(is_fine=True))

    @cached_property
    def _groups(self) -> tuple[Array, tuple[int, ...]]:
        return encode_groups(self._present_keys)

    @property
    def sizes(self) -> tuple[int, ...] | None:
        """If it is labels, those of its groups, ascending."""
        return None if self.is_ordered else self._groups[1]

    def atoms(self, n_atoms: int) -> Array:
        """Of the rows that have a value: equal atoms with the ties broken, or the groups by size."""
        return self._broken(n_atoms).codes if self.is_ordered else self._groups[0]

    def ranks(self) -> Array:
        """With all ties broken, so that any subset of the rows has its own atoms. -1 where it is missing."""
        return self.spread(self.atoms(len(self._present_keys)))

    def ties(self, n_atoms: int | None = None) -> Ties:
        """If it has been cut into `n_atoms`, that has counted them already, and it needs no grades."""
        if self.seed and self.is_ordered and n_atoms:
            return Ties(*self._broken(n_atoms)[1:])
        return _ties_of(self.on_own_rows().codes)

    def _broken(self, n_atoms: int) -> Encoded:
        if n_atoms not in self._encoded:
            assert self.seed is not None
            keys = self._present_keys
            keys = keys if keys.itemsize == 8 else keys.astype(np.int64)
            self._encoded[n_atoms] = encode(keys, n_atoms, *self.seed)
        return self._encoded[n_atoms]

    @property
    def _present_keys(self) -> Array:
        return self._keys if self.present is None else self._keys[self.present]

    def spread(self, values: Array) -> Array:
        """For all the rows, from values for those that it has: -1 in the others."""
        if self.present is None:
            return values
        spread = np.full(len(self.present), -1, values.dtype)
        spread[self.present] = values
        return spread
