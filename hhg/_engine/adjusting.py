"""A study's adjusters: their model, and the strata that stand in for it where a variable is coarse."""

from collections.abc import Sequence

import numpy as np

from hhg._adjusting import Adjuster, Fit, Model, normal_scores
from hhg._data.variables import Variable
from hhg_core.arrays import Array, Floats
from hhg_core.atoms import Grades, grades_of
from hhg_core.designs.design import Design
from hhg_core.designs.strata import Strata
from hhg_core.errors import InputError
from hhg_core.strata import in_parts

_PARTS = 5  # Ten let more false discoveries through.
_SMALLEST_PART = 8
_MOST_PATTERNS = 8
_FEWEST_TELLING = 40


class IsAnAdjuster(InputError):
    """A variable cannot be tested, since adjusting would leave nothing of it."""


class Adjusting:
    """The model is made once. A variable with gaps gets that of its own rows."""

    def __init__(self, variables: Sequence[Variable], strata: Array | None) -> None:
        self._adjusters = list(map(_adjuster, variables))
        self._model = Model(self._adjusters, strata)
        self._by_gaps: dict[bytes, Model] = {}

    def _model_of(self, present: Array | None) -> Model:
        if present is None:
            return self._model
        pattern = np.packbits(present).tobytes()
        if pattern not in self._by_gaps:
            if len(self._by_gaps) == _MOST_PATTERNS:
                del self._by_gaps[next(iter(self._by_gaps))]
            self._by_gaps[pattern] = self._model.take(present)
        return self._by_gaps[pattern]

    def check_is_no_adjuster(
        self, title: str, variable: Grades, present: Array | None, *, only_copies: bool = False
    ) -> None:
        model = self._model_of(present)
        if source := model.explains_wholly(variable.codes, variable.is_ordered, only_copies=only_copies):
            raise IsAnAdjuster(
                f"{title} is the adjuster {source}, or a function of it, so adjusting leaves nothing to "
                "test; leave that adjuster out"
            )

    def fit(self, variable: Grades, present: Array | None) -> Fit:
        """`variable` has just the `present` rows."""
        model = self._model_of(present)
        if variable.is_ordered:
            return model.fit(normal_scores(variable.codes))
        return model.fit_label(variable.codes)

    def fit_values(self, values: Floats, present: Array | None) -> Fit:
        """As they are, where their differences will be tested."""
        return self._model_of(present).fit((values - values.mean()) / (values.std() or 1))

    def divisor_of(self, variable: Grades, present: Array | None) -> str | None:
        """The name of an adjuster by which a count seems to have been divided, as in normalising by depth.

        Apart from the zeros, neighbours in that adjuster then often have all but the same value.
        """
        counts, is_positive = np.bincount(variable.codes), variable.codes > 0
        has_zeros = counts[0] > counts[1:].max(initial=0)
        if not has_zeros or is_positive.sum() < _FEWEST_TELLING:
            return None
        grades = grades_of(variable.codes[is_positive], True).codes
        if grades.max() < min(len(grades) / 4, 100):
            return None
        for adjuster in (each for each in self._adjusters if each.is_numeric):
            values = (adjuster.values if present is None else adjuster.values[present])[is_positive]
            steps = np.abs(np.diff(grades[np.argsort(values, kind="stable")]))
            near = max(3, grades.max() // 200)
            if np.mean(steps <= near) > 0.15 + 4 * near / grades.max():
                return adjuster.title
        return None


def _adjuster(variable: Variable) -> Adjuster:
    is_numeric = variable.is_measurement
    return Adjuster(
        repr(variable.own_name), variable.keys.astype(float) if is_numeric else variable.keys, is_numeric
    )


def linear_terms(variables: Sequence[Variable]) -> Floats:
    """A column for each number, standardised, and for each category but the first."""
    columns: list[Array] = [np.empty((len(variables[0].keys), 0))]
    for _, values, is_numeric in map(_adjuster, variables):
        if is_numeric:
            columns.append((values - values.mean()) / (values.std() or 1))
        else:
            columns += [values == category for category in np.unique(values)[1:]]
    return np.column_stack(columns).astype(float)


def in_fifths(design: Design, score: Array) -> Design:
    """Each of the design's strata, cut into fifths by a coarse variable's score; a small one into fewer."""
    strata = design.row_strata
    n_parts = (np.bincount(strata) // _SMALLEST_PART).clip(1, _PARTS)
    return Strata(in_parts(strata, score, n_parts), design.n)
