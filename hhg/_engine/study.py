"""A study: what its options say of the observations, and so which rows and which design a pair has."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hhg._data.design import design_of, with_role
from hhg._data.variables import Variable
from hhg._engine.adjusting import linear_terms
from hhg._engine.prepare import Prepared, is_coarse
from hhg._engine.subjects import Subjects
from hhg_core.adjusted.design import AdjustedClusters
from hhg_core.arrays import Array
from hhg_core.atoms import Grades
from hhg_core.designs.design import Design


class Layout(NamedTuple):
    rows: Array | None
    """Those that the pair can use; None for all."""
    design: Design
    how: str | None = None
    """What was made of any subjects, in plain words."""


class Study:
    """It holds no model and no values, so it travels to workers."""

    def __init__(self, design: Design) -> None:
        self.design = design
        """That of all the rows. With subjects, it has only their strata."""
        self.subjects: Subjects | None = None
        self.adjusters: tuple[str, ...] = ()
        self.conditions: Array | None = None
        """If each pair's y is a comparison of groups: every row's own group."""
        self.arrays = design.arrays
        """All that it was made from."""

    @classmethod
    def of(
        cls, stating: Sequence[Variable], n: int, is_series: bool, use: str, groups: Array | None = None
    ) -> "Study":
        """The variables that state it must be complete. `use` is one of `hhg_core.support.USES`."""
        study = cls(design_of(stating, n, is_series, use))
        study.conditions = groups
        if not (n and stating):
            return study
        design, adjusters = study.design, with_role(stating, "adjust_for")
        study.adjusters = tuple(str(each.own_name) for each in adjusters)
        study.arrays = [*design.arrays, *(each.keys for each in stating)]
        if with_role(stating, "subjects"):
            subjects = Subjects(stating, design.strata, linear_terms(adjusters) if adjusters else None)
            study.subjects = subjects if subjects.count < n else None  # Or each was measured once.
        elif adjusters and design.clusters is not None:
            study.design = AdjustedClusters(design.clusters, design.units, linear_terms(adjusters))
        return study

    @property
    def adjusts_rows(self) -> bool:
        """Whether each variable is replaced by its residuals, or else brings strata of its own."""
        return bool(self.adjusters) and self.subjects is None and self.design.clusters is None

    @property
    def is_free(self) -> bool:
        """Whether variables without ties have an ordinary spec."""
        return self.design.name == "free" and self.subjects is None

    @property
    def keeps_counts(self) -> bool:
        return self.design.keeps_counts and self.subjects is None

    def is_label(self, variable: Prepared) -> bool:
        """With subjects: whether it settles the design by itself, as conditions or a trait of theirs do."""
        if self.subjects is None or not variable.is_ordered:
            return True
        rows = None if variable.present is None else np.flatnonzero(variable.present)
        return self.subjects.stray(variable.on(rows).codes, rows) is None

    def layout(
        self, rows: Array | None, x: Grades | None, y: Grades | None, *, is_modelled: bool = True
    ) -> Layout:
        """Of two variables on these rows. Without x, it is that of y and any measurement.

        `is_modelled` says whether x has been adjusted within the subjects.
        """
        if self.subjects is None or y is None:
            return Layout(rows, self.design if rows is None else self.design.take(rows))
        subjects, some = self.subjects, np.arange(self.design.n) if rows is None else rows
        stray = subjects.stray(y.codes, rows)
        if stray is None or (x and self.conditions is None and subjects.stray(x.codes, rows) is None):
            return Layout(*subjects.between(some))
        if y.is_ordered:
            return Layout(
                *subjects.over_time(some, stray, x.codes if x and is_coarse(x) and is_coarse(y) else None)
            )
        conditions = y.codes if self.conditions is None else self.conditions[some]
        aligns = x is None or x.is_ordered
        return Layout(*subjects.within(some, y.codes, conditions, aligns=aligns, is_modelled=is_modelled))

    def stated(
        self, layout: Layout, labels: Iterable[Grades], offered: Array | None = None
    ) -> dict[str, Any]:
        """What a result says of it. The layout was made from the `offered` rows, or from all."""
        return layout.design.stated(labels) | self.notes(layout, offered)

    def notes(self, layout: Layout, offered: Array | None = None) -> dict[str, Any]:
        """The part of that which the layout's design does not know."""
        stated: dict[str, Any] = {}
        if self.adjusters:
            stated |= {"level": "approximate", "adjusted_for": self.adjusters}
        if self.subjects and layout.rows is not None:
            n_used = len(np.unique(self.subjects.numbers[layout.rows]))
            n_offered = len(np.unique(self.subjects.numbers[slice(None) if offered is None else offered]))
            stated |= {"subjects": layout.how, "n_subjects": n_used, "n_subjects_unused": n_offered - n_used}
        return stated
