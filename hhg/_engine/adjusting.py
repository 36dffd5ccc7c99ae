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
from hhg_core.strata import combined

_PARTS = 5  # Ten let more false discoveries through.
_SMALLEST_PART = 8
_MOST_PATTERNS = 8


class IsAnAdjuster(InputError):
    """A variable cannot be tested, since adjusting would leave nothing of it."""


class Adjusting:
    """The model is made once. A variable with gaps gets that of its own rows."""

    def __init__(self, variables: Sequence[Variable], strata: Array | None) -> None:
        self._model = Model(list(map(_adjuster, variables)), strata)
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


def _adjuster(variable: Variable) -> Adjuster:
    """Ordered categories are categories, since their steps need not be equal."""
    is_numeric = variable.is_ordered and variable.places is None
    return Adjuster(
        repr(variable.own_name), variable.keys.astype(float) if is_numeric else variable.keys, is_numeric
    )


def linear_terms(variables: Sequence[Variable]) -> Floats:
    """A column for each number, standardised, and for each category but the first."""
    columns = []
    for _, values, is_numeric in map(_adjuster, variables):
        if is_numeric:
            columns.append((values - values.mean()) / (values.std() or 1))
        else:
            columns += [values == category for category in np.unique(values)[1:]]
    return np.column_stack(columns).astype(float)


def in_fifths(design: Design, score: Array) -> Design:
    """Each of the design's strata, cut into fifths by a coarse variable's score; a small one into fewer."""
    strata = design.row_strata
    sizes = np.bincount(strata)
    cells = combined(strata, grades_of(score, True).codes)
    counts = np.bincount(cells)
    middles = (counts.cumsum() - counts / 2)[cells] - (sizes.cumsum() - sizes)[strata]
    n_parts = (sizes // _SMALLEST_PART).clip(1, _PARTS)
    parts = (middles * n_parts[strata] // sizes[strata]).astype(np.int64)
    return Strata(strata * _PARTS + parts, design.n)
