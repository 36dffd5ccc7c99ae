"""The partition statistics of clusters or of a series. A null table adds up the units by their labels."""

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
from hhg_core.options import check_choice, check_flag, check_group_sizes, check_int, check_observations
from hhg_core.shuffles.permutations import Permutations
from hhg_core.shuffles.shifts import Shifts
from hhg_core.shuffles.shuffle import Shuffle
from hhg_core.units.base import ByUnitSpec

_SHUFFLES = {"clusters": Permutations, "series": Shifts}


@kernel
def _add_units(
    firsts: Array, cells: Array, counts: Array, step: int, units: Array, labels: Array, flat: Array
) -> None:
    """A unit's entries run from its first to the next unit's. A label moves their cells by so many steps."""
    for table in range(len(flat)):
        for place in range(labels.shape[1]):
            unit, offset = np.uint32(units[table, place]), step * labels[table, place]
            for entry in range(firsts[unit], firsts[unit + 1]):
                flat[table, np.uint32(cells[np.uint64(entry)] + offset)] += counts[np.uint64(entry)]


@dataclass(frozen=True)
class UnitSpec(ByUnitSpec):
    """The null of a test with `clusters` or `series`. It holds the data's atoms, so it fits no other data."""

    family = "units"

    design: str
    strata: tuple[int, ...]
    """How many units each holds. The units are in that order."""
    values: tuple[Any, ...]
    """Each unit's atom; for a cluster its counts by atom, all scaled to one total."""
    labels: tuple[int, ...]
    _: KW_ONLY
    n: int
    sizes: tuple[int, ...] | None
    """The groups', in observations."""
    n_atoms: int
    labels_are_x: bool
    ordered: str
    m_min: int
    m_max: int
    square: bool
    score: str
    aggregation: str

    def __post_init__(self) -> None:
        check_choice("design", self.design, _SHUFFLES)
        check_flag("labels_are_x", self.labels_are_x)
        check_int("n_atoms", self.n_atoms, 2, check_observations(self.n))
        try:
            strata, values, labels = (
                np.array(each, np.int64) for each in (self.strata, self.values, self.labels)
            )
            is_sound = strata.ndim == labels.ndim == 1 and values.ndim == 1 + (self.design == "clusters")
            is_sound &= strata.sum() == len(values) == len(labels) > labels.max() and strata.min() > 0
            is_sound &= min(values.min(), labels.min()) >= 0 and values.max() < (
                2**31 if values.ndim > 1 else self.n
            )
            is_sound &= values.ndim == 1 or not np.ptp(values.sum(axis=1))
        except (TypeError, ValueError, OverflowError):
            is_sound = False
        if not is_sound:
            raise InputError("these are not the units of a test; take the spec from its result")
        self.set_fields(
            strata=tuple(strata.tolist()),
            values=tuple(map(tuple, values.tolist()) if values.ndim > 1 else values.tolist()),
            labels=tuple(labels.tolist()),
            sizes=self.sizes and check_group_sizes(self.sizes) if self.sizes != (self.n,) else self.sizes,
        )
        if not all(map(np.array_equal, self._base.totals, (each.sum(axis=0) for each in self._margins))):
            raise InputError(
                "unordered atoms must be numbered by ascending size; take the spec from its result"
            )

    def __str__(self) -> str:
        fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in STATISTIC)
        return "UnitSpec({}, {:,} units, {} by {} atoms, {})".format(
            self.design, len(self.labels), *self.table_shape, fields
        )

    @cached_property
    def _entries(self) -> tuple[Array, Array, Array]:
        """The unit, the atom and the count of each entry."""
        values = np.array(self.values)
        if values.ndim == 1:
            return np.arange(len(values)), values, np.ones_like(values)
        return *(found := np.nonzero(values)), values[found]  # type: ignore[return-value]

    @cached_property
    def _margins(self) -> tuple[Array, Array]:
        (units, atoms, counts), strata = self._entries, self._shuffle.strata
        own, other = (
            np.zeros((len(self.strata), each.max() + 1), np.int64) for each in (atoms, np.array(self.labels))
        )
        np.add.at(own, (strata[units], atoms), counts)
        np.add.at(other, (strata[units], np.array(self.labels)[units]), counts)
        return (other, own) if self.labels_are_x else (own, other)

    @cached_property
    def _base(self) -> MarginSpec:
        margins: Any = self._margins
        return MarginSpec(*margins, within_strata=True, **{name: getattr(self, name) for name in STATISTIC})

    @cached_property
    def _shuffle(self) -> Shuffle:
        return _SHUFFLES[self.design](np.array(self.strata))

    @property
    def group_sizes(self) -> tuple[int, ...] | None:
        return self.sizes

    @cached_property
    def cost(self) -> Cost:
        scoring = self._base.scoring_cost
        return Cost(scoring.seconds + 1e-9 * (len(self._entries[0]) + 4 * len(self.labels)), scoring.memory)

    def score_pairs(self, codes: Array, left: Array, right: Array) -> Floats:
        (units, atoms, counts), shape = self._entries, self.table_shape
        firsts = np.searchsorted(units, np.arange(len(self.labels) + 1))
        cells, step = (atoms, shape[1]) if self.labels_are_x else (atoms * shape[1], 1)

        def score(first: int, last: int) -> Floats:
            flat = np.zeros((last - first, math.prod(shape)), np.int32)
            entries = firsts, np.ascontiguousarray(cells), counts, step
            _add_units(*entries, codes[left[first:last]], codes[right[first:last]], flat)
            return self._base.score_tables(flat.reshape(-1, *shape))

        return self._in_batches(0, len(left), math.prod(shape), score)

    def _sorted_codes(self) -> tuple[Array, Array]:
        return np.arange(len(self.labels)), np.array(self.labels)
