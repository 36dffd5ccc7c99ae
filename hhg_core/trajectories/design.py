"""Subjects that were seen at the same visits exchange their whole courses of y."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.atoms import Grades
from hhg_core.designs.design import MOST_COUNTED, Design
from hhg_core.designs.strata import within
from hhg_core.designs.units import NO_ESTIMATE, unit_fields
from hhg_core.errors import InputError
from hhg_core.pair import Paired
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.shuffles.permutations import Permutations
from hhg_core.strata import examples_of, first_stray, ranked_within
from hhg_core.support import Support
from hhg_core.trajectories.centring import less_clear_trend, less_means, trends_in, with_ties_restored
from hhg_core.trajectories.courses import kinds_of
from hhg_core.trajectories.spec import TrajectorySpec
from hhg_core.trajectories.visits import layout_of
from hhg_core.wanted import Wanted

_NO_COURSES = "it knows nothing of a subject's course; use independence_test or a screen"


class Trajectories(Design):
    """The units are the subjects, and the shuffle's strata are their sets. `strata` are the sets' visits."""

    name = "trajectories"
    support = Support(not_in={"information": NO_ESTIMATE, "distances": _NO_COURSES})
    strata_are = "visits of sets of subjects"
    plotted_as = " within subjects"
    keeps_counts = False
    strata: Array

    def __init__(self, subjects: Array, visits: Array, sets: Array, elapsed: Floats | None) -> None:
        """All are the rows', and the numbers may have gaps. A set is split if its subjects' visits differ.

        `elapsed` is the time since the subject's first visit, if visits are places. It is None on a schedule.
        """
        self.subjects = _without_gaps(subjects)
        self.visits = _without_gaps(visits)
        self._elapsed = elapsed
        self._examples = examples_of(self.subjects)
        self._lengths = np.bincount(self.subjects)
        self._by_subject = np.lexsort((self.visits, self.subjects))
        sets = kinds_of(sets[self._examples], self._lengths, self.visits[self._by_subject])
        strata = _without_gaps(sets[self.subjects] * len(visits) + self.visits)
        super().__init__(Permutations(np.bincount(sets), sets), strata)
        self.n = len(subjects)
        self.blocks = None
        self.visits_are_places = elapsed is not None
        self.is_exact = not self.visits_are_places

    @property
    def arrays(self) -> list[Array | None]:
        return [self.subjects, self.visits, self.shuffle.strata, self._elapsed]

    def take(self, rows: Array) -> "Trajectories":
        """It must keep every row, so subjects may be left alone in a set. `trajectories_of` regroups them."""
        subjects = self.subjects[rows]
        elapsed = None if self._elapsed is None else self._elapsed[rows]
        return Trajectories(subjects, self.visits[rows], self.shuffle.strata[subjects], elapsed)

    def centred(self, scores: Floats) -> Floats:
        """Less each subject's mean and each visit's. Values that only rounding would part come out equal.

        Where visits are places their dates differ, so a clear trend in the elapsed time is taken out too.
        """
        values = less_means(scores, self.subjects, self.visits)
        if self._trends is not None:
            values = less_clear_trend(values, self._trends)
        return with_ties_restored(values, np.abs(scores).max())

    @cached_property
    def _trends(self) -> Floats | None:
        return None if self._elapsed is None else trends_in(self._elapsed, self.subjects, self.visits)

    def pair(self, x: Grades, y: Grades, wanted: Wanted) -> Paired:
        """A set's visit has too few rows to estimate anything by itself."""
        return super().pair(x, y, wanted)._replace(stratified=None)

    def _paired(self, x: Grades, y: Grades, base: PartitionSpec, wanted: Wanted) -> Paired:
        fields = unit_fields(x, y, base, wanted)
        del fields["n"], fields["sizes"]  # The atoms tell both.
        x_atoms, y_atoms = (self.atoms(each, fields["n_atoms"]) for each in (x, y))
        width = int(x_atoms.max()) + int(y_atoms.max()) + 2
        wanted.admit_margins(int(self.strata.max()) + 1, width, self.strata_are)
        rows = self._in_order(x_atoms, y_atoms)
        sets = np.column_stack([self.shuffle.sizes, self._lengths[examples_of(self.shuffle.strata)]])
        courses: Any = sets, x_atoms[rows], y_atoms[rows]
        spec = TrajectorySpec(*courses, **fields)
        wanted.check_is_given(spec)
        own_courses = np.arange(self.shuffle.n_units, dtype=np.int32)
        return Paired(spec, np.array([own_courses, own_courses]), own=spec)

    def _in_order(self, x_atoms: Array, y_atoms: Array) -> Array:
        """The rows as a spec has them. A set's subjects go by their atoms, so their names do not matter."""
        kinds = self.shuffle.strata
        for atoms in (x_atoms, y_atoms):
            kinds = kinds_of(kinds, self._lengths, atoms[self._by_subject])
        return self._by_subject[np.argsort(kinds.repeat(self._lengths), kind="stable")]

    def why_nested(self, title: str) -> str:
        return (
            f"{title} takes the same course in all the subjects that were seen at the same visits, so "
            "exchanging their courses changes nothing. To test it against time or a condition, leave the "
            "time out"
        )

    def least_pvalue(self, label: Grades | None = None) -> float | None:
        """Whatever the variables, since no subject has just one label."""
        count = self.shuffle.count(self.shuffle.sizes.tolist(), MOST_COUNTED)
        return 1 / count if count else None

    def stated(self, labels: Iterable[Grades] = ()) -> dict[str, Any]:
        """Its `n_strata` counts the sets, if there are several."""
        n_sets = len(self.shuffle.sizes)
        own = {"n_strata": n_sets if n_sets > 1 else None, "least_pvalue": self.least_pvalue()}
        return super().stated() | own

    @property
    def units(self) -> Design:
        return within(self.shuffle.strata, self.shuffle.n_units)

    def of_units(self, values: Array) -> Array:
        return values[self._examples]

    def unit_that_varies(self, values: Array) -> int | None:
        return first_stray(values, self.subjects, self._examples)

    def ranked(self, variable: Grades) -> Grades:
        return ranked_within(variable, self.strata)


def trajectories_of(subjects: Array, times: Array, strata: Array | None) -> tuple[Array, Trajectories]:
    """The rows that can be used, ascending, and the design of just those.

    Subjects and strata are numbers from 0. A subject lies in one stratum, and its times all differ.
    """
    if np.bincount(subjects).max(initial=0) < 2:
        raise InputError(
            "no subject has two visits with both values, so nothing can move within a subject; leave out "
            "the subjects and the time, to test across subjects"
        )
    order = np.lexsort((times, subjects))
    strata = np.zeros(len(subjects), np.int64) if strata is None else strata
    layout = layout_of(subjects[order].astype(np.int64), times[order], strata[order].astype(np.int64))
    if not layout.freedom:
        raise InputError(_why_no_sets(subjects))
    ascending = np.argsort(order[layout.rows])
    rows = order[layout.rows][ascending]
    elapsed = _elapsed(subjects[rows], times[rows]) if layout.visits_are_places else None
    return rows, Trajectories(subjects[rows], layout.visits[ascending], layout.sets[ascending], elapsed)


def _why_no_sets(subjects: Array) -> str:
    if np.count_nonzero(np.bincount(subjects) > 1) == 1:
        return (
            "only one subject has several visits, so there is nobody to exchange courses with; test its rows "
            "in time order with series=True (--series)"
        )
    return (
        "no stratum holds two subjects with several visits, so there is nobody to exchange courses with; "
        "merge the strata, or leave them out"
    )


def _elapsed(subjects: Array, times: Array) -> Floats:
    if not np.isfinite(times).all():  # Then only their order has a meaning.
        times = _without_gaps(times)
    firsts = np.full(subjects.max() + 1, times.max())
    np.minimum.at(firsts, subjects, times)
    return times.astype(np.float64) - firsts[subjects]


def _without_gaps(numbers: Array) -> Array:
    return np.unique(numbers, return_inverse=True)[1]
