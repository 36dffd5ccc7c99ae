"""What a study does to each variable before it is paired: it breaks its ties, and adjusts it."""

from collections.abc import Sequence

import numpy as np

from hhg._data.design import with_role
from hhg._data.variables import Variable
from hhg._engine.adjusting import Adjusting
from hhg._engine.prepare import Notes, Prepared, TieSeed
from hhg._engine.study import Study
from hhg._options import RankOptions
from hhg_core.adjusted.design import AdjustedClusters
from hhg_core.arrays import Array, Floats
from hhg_core.atoms import grades_of
from hhg_core.designs.design import Design
from hhg_core.errors import warn

_MOST_ROWS_A_SUBJECT = 30  # With more, they are cells or the like, whose values are not kept.
_MOST_EXAMINED = 200


class Preparer:
    def __init__(
        self, study: Study, stating: Sequence[Variable], options: RankOptions, partners: Sequence[Variable]
    ) -> None:
        """If every pair has one of some `partners`, such as groupings, less may be needed of the others."""
        self._study, self._options = study, options
        self._adjusters = with_role(stating, "adjust_for")
        self._model = self._within_subjects = None
        if self._adjusters:
            self._model = Adjusting(self._adjusters, study.design.strata if study.adjusts_rows else None)
        self._keeps_scores = bool(self._model) and not (partners and all(map(_has_two_groups, partners)))
        self._units: Design | None = study.design
        """The design of the clusters that are adjusted, if any are."""
        self._n_to_examine = _MOST_EXAMINED
        self._has_courses = bool(with_role(stating, "time")) and study.conditions is None
        self._keeps_values = False
        if subjects := study.subjects:
            self._units = None
            if partners and self._adjusters:
                self._units = self._layout_of(partners[0])
            are_labels = partners and all(
                subjects.stray(each.present, _rows_of(each)) is None for each in partners
            )
            has_few_rows = study.design.n <= _MOST_ROWS_A_SUBJECT * subjects.count
            self._keeps_values = not are_labels and (has_few_rows or self._has_courses)
            changing = [each for each in self._adjusters if subjects.stray(each.keys) is not None]
            if changing and self._keeps_values and self._units is None:
                self._within_subjects = Adjusting(changing, subjects.numbers)

    def _layout_of(self, partner: Variable) -> Design | None:
        """The adjusted clusters that it leads to, if it does and has all the rows."""
        if partner.missing is not None or not self._study.is_label(Prepared.of(partner, None)):
            return None
        layout = self._study.layout(None, None, grades_of(partner.keys, partner.is_ordered))
        is_whole = layout.rows is not None and len(layout.rows) == len(partner.keys)
        return layout.design if is_whole and isinstance(layout.design, AdjustedClusters) else None

    def prepare(self, variable: Variable, role: str) -> Prepared:
        """Variables with different roles have their ties broken independently."""
        options, study = self._options, self._study
        seed = TieSeed(options.seed, role)
        plain = Prepared.of(variable, seed if options.ties == "random" else None)
        if options.ties == "random" or (options.ties == "exact" and not (self._model or study.subjects)):
            return plain
        if self._model:
            self._model.check_is_no_adjuster(
                variable.title, plain.on_own_rows(), plain.present, only_copies=not study.adjusts_rows
            )
        auto = seed if options.ties == "auto" else None
        if not study.keeps_counts:  # Its null is its own whatever the ties, and a label's must stay.
            return plain.noting(self._of_repeated(plain, variable, auto))
        broken = plain.with_fine_ties_broken(auto)
        return self._adjusted(broken, plain.is_fine, auto) if self._model else broken

    def _adjusted(self, variable: Prepared, is_fine: bool, auto: TieSeed | None) -> Prepared:
        assert self._model is not None
        fit = self._model.fit(variable.on_own_rows(), variable.present)
        if is_fine:
            residuals = Prepared(variable.spread(fit.residuals), True, None, variable.present)
            untied = residuals.with_fine_ties_broken(auto)
            return untied.noting(untied.notes._replace(is_adjusted=True, explained=fit.explained))
        self._doubt_normalised(variable)
        score = None
        if self._keeps_scores or not variable.is_ordered:
            # A lone adjuster orders the rows better than a score, which may bend back or be flat.
            lone = self._adjusters[0].keys if len(self._adjusters) == 1 else None
            along = variable.spread(fit.score) if lone is None else lone
            score = grades_of(along, True).codes.astype(np.min_scalar_type(len(along)))
        return variable.noting(Notes(score=score, explained=fit.explained))

    def _doubt_normalised(self, coarse: Prepared) -> None:
        """No score can stand for an adjuster that fixes a variable's very values."""
        if not (self._model and self._n_to_examine and coarse.is_ordered and len(self._adjusters) > 1):
            return
        self._n_to_examine -= 1
        if divisor := self._model.divisor_of(coarse.on_own_rows(), coarse.present):
            self._n_to_examine = 0
            warn(
                f"some values look like counts that were divided by {divisor}. A model of several adjusters "
                "cannot follow those, so p-values may be far too small; test the raw counts instead, with "
                "the same adjust_for"
            )

    def _of_repeated(self, plain: Prepared, variable: Variable, auto: TieSeed | None) -> Notes:
        """In clusters, or in subjects."""
        own, units = plain.on_own_rows(), self._units
        if self._within_subjects and not self._study.is_label(plain):
            if self._has_courses or not np.isfinite(variable.present).all():
                fit = self._within_subjects.fit(own, plain.present)
            else:
                fit = self._within_subjects.fit_values(variable.present.astype(float), plain.present)
            return Notes(
                is_fine=plain.is_fine,
                is_adjusted=True,
                values=plain.spread(fit.residuals),
                explained=fit.explained,
                seed=auto,
            )
        explained = None
        if isinstance(units, AdjustedClusters):
            taken = units if plain.present is None else units.take(np.flatnonzero(plain.present))
            explained = taken.explained(own) if isinstance(taken, AdjustedClusters) else None
        values: Floats | None = variable.keys.astype(float) if self._keeps_values and own.is_ordered else None
        return Notes(values=values, explained=explained, seed=auto)


def _rows_of(variable: Variable) -> Array | None:
    return None if variable.missing is None else np.flatnonzero(~variable.missing)


def _has_two_groups(variable: Variable) -> bool:
    return not variable.is_ordered and np.count_nonzero(np.bincount(variable.present)) == 2
