"""Subjects who were measured more than once. The design follows from how a pair's label lies among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhg._data.design import name_of, numbers_of, with_role
from hhg._data.variables import Variable
from hhg_core.adjusted.design import AdjustedClusters
from hhg_core.arrays import Array, Floats
from hhg_core.atoms import distinct, grades_of, midranks
from hhg_core.designs.aligned import AlignedPairs
from hhg_core.designs.clusters import Clusters
from hhg_core.designs.design import Design
from hhg_core.designs.strata import Strata, within
from hhg_core.errors import InputError
from hhg_core.strata import combined, examples_of, first_stray, in_parts
from hhg_core.trajectories.design import trajectories_of

_BAND = 5
_SIZEABLE_SAMPLE = 5


class Chosen(NamedTuple):
    rows: Array
    """Those that can be used."""
    design: Design
    how: str
    """In plain words."""


class Subjects:
    def __init__(self, stating: Sequence[Variable], strata: Array | None, adjusters: Floats | None) -> None:
        """The `adjusters` are their linear terms."""
        self._naming = with_role(stating, "subjects")
        self.numbers = numbers_of(self._naming)
        self._examples = examples_of(self.numbers)
        self.count = len(self._examples)
        self._strata, self._adjusters = strata, adjusters
        times = with_role(stating, "time")
        if len(times) > 1:
            raise InputError(f"time is one number or date for each row, not {len(times)}; pass one column")
        self._time = times[0] if times else None
        for variable in with_role(stating, "strata"):
            if (row := self.stray(variable.keys)) is not None:
                raise InputError(
                    f"{variable.title} varies within the subject {self._name(row)}, and a subject must lie "
                    "in one stratum. If its name is used again in another, pass both columns as subjects; if "
                    "it spans them, as a donor does cell types, screen each by itself with by= (--by)"
                )
        self._changing = None
        """The terms that change within some subject."""
        if (
            adjusters is not None
            and (changes := (adjusters != adjusters[self._examples][self.numbers])).any()
        ):
            self._changing = adjusters[:, changes.any(axis=0)]

    def stray(self, keys: Array, rows: Array | None = None) -> int | None:
        """One of these rows, or of all, whose key is not that of all its subject."""
        if rows is None:
            return first_stray(keys, self.numbers, self._examples)
        place = first_stray(keys, self.numbers[rows], examples_of(self.numbers[rows]))
        return None if place is None else int(rows[place])

    def _name(self, row: int) -> str:
        return name_of(self._naming, row)

    def between(self, rows: Array) -> Chosen:
        """For a label that belongs to the subjects."""
        subjects = distinct(self.numbers[rows])[1]
        examples = examples_of(subjects)
        units = within(None if self._strata is None else self._strata[rows][examples], len(examples))
        design = _of_clusters(subjects, units, self._adjusters, rows)
        return Chosen(rows, design, "each subject has one label, so whole subjects exchange them")

    def within(
        self, rows: Array, label: Array, conditions: Array, *, aligns: bool, is_modelled: bool
    ) -> Chosen:
        """For a label that changes within subjects. It may pool some of the `conditions`, as "the rest" does.

        Unless the variable `aligns`, it has no differences. If it `is_modelled`, it is adjusted already.
        """
        is_used = self._have_several(rows, label)
        rows, label, conditions = rows[is_used], label[is_used], conditions[is_used]
        subjects = distinct(self.numbers[rows])[1]
        samples = combined(subjects, conditions)
        examples = examples_of(samples)
        if len(examples) < len(rows):
            self._check_time_is_no_confounder(rows, subjects, label)
            how = (
                "each subject has a sample of rows under each condition, and whole samples exchange "
                "conditions"
            )
        elif self._changing is not None and not is_modelled:
            how = "each subject has one row under each condition, and rows exchange conditions"
        elif aligns and len(distinct(conditions)[0]) == 2:
            how = "each subject has one row under each of two conditions, so the changes are tested"
            return Chosen(rows, AlignedPairs(subjects), how)
        else:
            how = "each subject has one row under each condition, and rows exchange conditions"
            return Chosen(rows, Strata(subjects, len(rows)), f"{how} within a subject")
        design = _of_clusters(samples, Strata(subjects[examples], len(examples)), self._changing, rows)
        sizes = np.bincount(samples)
        if sizes.min() < min(sizes.max(), _SIZEABLE_SAMPLE):  # One row is not spread like the mean of three.
            design.is_exact = False
        return Chosen(rows, design, f"{how} within a subject")

    def _have_several(self, rows: Array, label: Array) -> Array:
        """Which rows are of subjects with more than one label. It refuses a mixture of two kinds of study."""
        subjects = self.numbers[rows]
        n_labels = np.bincount(subjects[examples_of(combined(subjects, label))])
        is_used = n_labels[subjects] > 1
        n_used, n_others = np.count_nonzero(n_labels > 1), np.count_nonzero(n_labels == 1)
        are_dropouts = len(np.unique(label[~is_used])) <= 1
        if n_used < 2 or (n_used < n_others and not are_dropouts):
            raise InputError(
                f"the subject {self._name(rows[is_used.argmax()])} is in more than one group, as are "
                f"{n_used - 1:,} others, but {n_others:,} are in just one, and no test is valid for that "
                "mixture. If that is a slip, correct it; to compare the groups between subjects, keep one "
                "group of each; to compare them within subjects, keep only those who are in several"
            )
        return is_used

    def _check_time_is_no_confounder(self, rows: Array, subjects: Array, label: Array) -> None:
        """A label that follows the visits is the question. One that comes and goes may share a trend."""
        if self._time is None:
            return
        visits = grades_of(self._time.keys[rows], True).codes
        if 2 * visits.max() > len(rows):  # The subjects have dates of their own.
            in_order = combined(subjects, visits)
            firsts = np.full(subjects.max() + 1, len(rows))
            np.minimum.at(firsts, subjects, in_order)
            visits = in_order - firsts[subjects]
        if first_stray(label, visits, examples_of(visits)) is not None:
            raise InputError(
                "the groups change at different visits in different subjects, so a trend in time would look "
                "like their effect. Code them as numbers, such as 0 and 1, and test independence with the "
                "same subjects and time"
            )

    def over_time(self, rows: Array, stray: int, coarse: Array | None) -> Chosen:
        """For two measurements, both of which change within subjects, as one does in the row `stray`.

        If both are coarse, `coarse` has the grades of x.
        """
        if self._time is None:
            raise InputError(
                f"both variables vary within subjects, such as {self._name(stray)}, so the test needs the "
                "order of the visits: pass time= (--time). If one of them is a condition, compare its "
                "groups; if a subject's rows have no order, as cells have none, pass their samples as "
                "strata= (--strata) instead"
            )
        subjects, times = self.numbers[rows], self._time.keys[rows]
        visits = combined(subjects, grades_of(times, True).codes)
        if (place := first_stray(rows, visits, examples_of(visits))) is not None:
            raise InputError(
                f"the subject {self._name(rows[place])} has several rows at the time "
                f"{name_of([self._time], rows[place])}; give each visit one row, such as their mean"
            )
        strata = None if self._strata is None else self._strata[rows]
        if coarse is not None:
            strata = _in_bands(subjects, coarse, strata)
        used, design = trajectories_of(subjects, times, strata)
        visit = "its place in the subject's order" if design.visits_are_places else "its time"
        how = (
            "both variables change within subjects, so subjects with the same visits exchange their whole "
            f"courses; a visit is known by {visit}"
        )
        return Chosen(rows[used], design, how)


def _in_bands(subjects: Array, grades: Array, strata: Array | None) -> Array:
    """Strata of subjects with like means.

    The spread of a flag or a small count follows its mean, so a relation between subjects outlasts the
    centring. The bands look only at x, which no exchange moves.
    """
    subjects = distinct(subjects)[1]
    examples = examples_of(subjects)
    means = np.bincount(subjects, midranks(grades)) / np.bincount(subjects)
    own = np.zeros(len(examples), np.int64) if strata is None else distinct(strata[examples])[1]
    return in_parts(own, means, np.maximum(np.bincount(own) // _BAND, 1))[subjects]


def _of_clusters(clusters: Array, units: Design, adjusters: Floats | None, rows: Array) -> Design:
    return (
        Clusters(clusters, units) if adjusters is None else AdjustedClusters(clusters, units, adjusters[rows])
    )
