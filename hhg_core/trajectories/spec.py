"""The partition statistics of trajectories. A null table pairs each course of x with some course of y."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.conditional import STATISTIC
from hhg_core.cost import Cost
from hhg_core.errors import InputError
from hhg_core.kernels.jit import kernel
from hhg_core.margins.spec import MarginSpec
from hhg_core.options import check_int
from hhg_core.shuffles.permutations import Permutations
from hhg_core.shuffles.shuffle import Shuffle
from hhg_core.trajectories.courses import kinds_of, places_in
from hhg_core.units.base import ByUnitSpec


@kernel
def _add_courses(firsts: Array, x: Array, y: Array, subjects: Array, partners: Array, tables: Array) -> None:
    """A subject's atoms run from its first to the next subject's."""
    for table in range(len(tables)):
        for place in range(subjects.shape[1]):
            subject, partner = subjects[table, place], partners[table, place]
            own, other = firsts[subject], firsts[partner]
            for visit in range(firsts[subject + 1] - own):
                tables[table, x[np.uint64(own + visit)], y[np.uint64(other + visit)]] += 1


@dataclass(frozen=True)
class TrajectorySpec(ByUnitSpec):
    """The null of a test of trajectories. It holds the data's atoms, so it fits no other data.

    A unit is a subject, and its label names the subject whose course of y it gets.
    """

    family = "trajectories"

    sets: tuple[tuple[int, int], ...]
    """For each set of subjects that exchange their courses: how many they are, and the visits of each."""
    x: tuple[int, ...]
    y: tuple[int, ...]
    """The atoms: set after set, in a set subject after subject, and for a subject visit after visit."""
    _: KW_ONLY
    n_atoms: int
    ordered: str
    m_min: int
    m_max: int
    square: bool
    score: str
    aggregation: str

    def __post_init__(self) -> None:
        try:
            sets, x, y = (np.array(each) for each in (self.sets, self.x, self.y))
            is_sound = _are_sound(sets, x, y)
        except ValueError:
            is_sound = False
        if not is_sound:
            raise InputError("these are not the trajectories of a test; take the spec from its result")
        self.set_fields(
            sets=tuple(map(tuple, sets.tolist())),
            x=tuple(x.tolist()),
            y=tuple(y.tolist()),
            n_atoms=check_int("n_atoms", self.n_atoms, 2, len(x)),
        )
        if not all(map(np.array_equal, self._base.totals, map(np.bincount, (x, y)))):
            raise InputError(
                "unordered atoms must be numbered by ascending size; take the spec from its result"
            )

    def __str__(self) -> str:
        rows, columns = self.table_shape
        fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in STATISTIC)
        study = f"{self._shuffle.n_units:,} subjects, {self.n:,} visits"
        return f"TrajectorySpec({study}, {rows} by {columns} atoms, {fields})"

    @property
    def n(self) -> int:  # type: ignore[override]
        return len(self.x)

    @property
    def group_sizes(self) -> tuple[int, ...] | None:
        return self._base.group_sizes

    @cached_property
    def _atoms(self) -> tuple[Array, Array]:
        return np.array(self.x, np.uint32), np.array(self.y, np.uint32)

    @cached_property
    def _shuffle(self) -> Shuffle:
        return Permutations(np.array(self.sets)[:, 0])

    @cached_property
    def _lengths(self) -> Array:
        """Each subject's number of visits."""
        return np.array(self.sets)[self._shuffle.strata, 1]

    @cached_property
    def _base(self) -> MarginSpec:
        """Each visit of each set is a stratum, so a cell's expected count is its mean under the exchanges."""
        n_visits = np.array(self.sets)[:, 1]
        first_strata = (n_visits.cumsum() - n_visits)[self._shuffle.strata]
        strata = first_strata.repeat(self._lengths) + places_in(self._lengths)
        by_visit = Permutations(np.bincount(strata), strata)
        margins: list[Any] = [by_visit.margins(atoms.astype(np.int64)) for atoms in self._atoms]
        return MarginSpec(*margins, within_strata=True, **{name: getattr(self, name) for name in STATISTIC})

    @cached_property
    def cost(self) -> Cost:
        scoring = self._base.scoring_cost
        return Cost(scoring.seconds + 1e-9 * (1.5 * self.n + 6 * self._shuffle.n_units), scoring.memory)

    def score_pairs(self, codes: Array, left: Array, right: Array) -> Floats:
        firsts, shape = np.append(0, self._lengths.cumsum()), self.table_shape

        def score(first: int, last: int) -> Floats:
            tables = np.zeros((last - first, *shape), np.int32)
            _add_courses(firsts, *self._atoms, codes[left[first:last]], codes[right[first:last]], tables)
            return self._base.score_tables(tables)

        return self._in_batches(0, len(left), math.prod(shape), score)

    @cached_property
    def _labels(self) -> Array:
        """Equal courses of y in a set have one label, which leaves fewer arrangements to list."""
        kinds = kinds_of(self._shuffle.strata, self._lengths, self._atoms[1])
        return np.unique(kinds, return_index=True)[1][kinds]

    def _sorted_codes(self) -> tuple[Array, Array]:
        return np.arange(len(self._labels)), self._labels


def _are_sound(sets: Array, x: Array, y: Array) -> bool:
    if any(each.dtype.kind != "i" for each in (sets, x, y)):
        return False
    if sets.shape[1:] != (2,) or x.ndim != 1 or x.shape != y.shape:
        return False
    if sets.min() < 1 or sum(map(math.prod, sets.tolist())) != len(x):
        return False
    return all(atoms.min() >= 0 and atoms.max() < len(x) for atoms in (x, y))
