"""A data set's usable variables, each prepared once."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.pairs.pairs import Pairs
from hhg._analyses.screen.prepare.choices import Choices
from hhg._analyses.screen.prepare.grades import GradeRows, SparseGradeRows
from hhg._analyses.screen.prepare.groupings import Groupings
from hhg._analyses.screen.prepare.panel import Panel
from hhg._analyses.screen.prepare.usable import (
    AN_ADJUSTER,
    TOO_FEW_TO_ADJUST,
    as_target,
    describe_skipped,
    unusable,
    usable,
)
from hhg._analyses.screen.report.abundance import Abundance
from hhg._analyses.screen.report.comparison import Comparison
from hhg._data.dataset import Dataset
from hhg._data.groups import check_groups
from hhg._data.matrices import SparseFrame
from hhg._data.pairing import missing_values
from hhg._data.variables import Variable, as_labels
from hhg._engine.adjusting import IsAnAdjuster
from hhg._engine.pair import in_runs
from hhg._engine.prepare import Prepared
from hhg._engine.preparer import Preparer
from hhg._engine.study import Layout, Study
from hhg_core.arrays import Array
from hhg_core.atoms import HEAVY_TIES
from hhg_core.display.text import listing
from hhg_core.errors import InputError, warn

MOST_DENSE_VALUES = 2**23
"""Of sparse data, more than this are never held dense."""


class MissingInPart(InputError):
    """Missing values end a whole screen, where a part's other faults end only that part."""


class Variables:
    """What is screened: the first set, and then the target, the second set or the groupings.

    Columns are read one at a time, and only their grades are kept.
    """

    def __init__(self, choices: Choices, options: ScreenOptions, rows: Array | None) -> None:
        """Of these rows, or of all."""
        self._options = options
        _check_names(choices)
        dataset, second = choices.dataset, choices.second
        special = None if choices.special is None else self._as_special(choices.special, choices.role)
        is_grouped = choices.role == "groups"
        self._shared = np.ones(len(dataset), bool) if second is None else second.positions >= 0
        if rows is not None:
            self._shared &= rows
        self._rows = self._shared.copy()
        """No pair can use the others."""
        for required in (special if is_grouped else None, *choices.stating):
            if required is not None and required.missing is not None:
                self._rows &= ~required.missing
        n = int(self._rows.sum())
        self.special = None if special is None else self._kept(special)
        """The target or the groups, if any."""
        self.stating = [self._kept(each) for each in choices.stating]
        """What states the design."""
        if rows is not None and n:  # One label may well have only women.
            self.stating = [each for each in self.stating if each.name != "adjust_for" or np.ptp(each.keys)]
        self.groupings = Groupings(self.special, options) if self.special and is_grouped else None
        self.study = Study.of(
            self.stating, n, options.series, "ranks", self.groupings.numbers if self.groupings else None
        )
        partners = self._partners()
        self._preparer = Preparer(self.study, self.stating, options, partners)
        role = "" if choices.special is None else f"variable:{choices.special.name}"
        self._labels = [self._preparer.prepare(each, role) for each in partners]
        self.abundance = None
        if self.groupings:
            self.abundance = Abundance(
                self._comparisons(self.groupings), options.scale, dataset.logged_to_base
            )
        self.n_barely_tied = 0
        """How many have ties that are kept, though they are fine."""
        self.skipped: dict[str, str] = {}
        """Why each of the columns that are no variables was left out."""
        self.heavily_tied: list[Any] = []
        """The names of those whose ties matter, if they are broken at random."""
        self._gappy: list[Variable] = []
        sources = [dataset] if second is None else [dataset, second.dataset]
        self._panel = Panel(_store_for(sources, len(partners), n))
        self.pairs = self._read_all(choices, special)

    def _read_all(self, choices: Choices, special: Variable | None) -> Pairs:
        options, dataset, second = self._options, choices.dataset, choices.second
        self._add_usable(dataset, dataset.screened(choices.taken))
        first = range(len(self._panel))
        self._add_usable(dataset, ((name, dataset[name]) for name in choices.second_names))
        if second is not None:
            self._add_usable(second.dataset, second.dataset.screened(), second.positions)
        for variable in (special, *choices.stating):
            if variable is not None:
                self._note_gaps(variable)
        if self._gappy and options.nan_policy == "raise":
            tables = ", with one table for each sample size" if options.ties == "random" else ""
            error = missing_values(self._gappy, f"them pair by pair{tables}")
            raise error if options.by is None else MissingInPart(error)
        self.labels = range(len(self._panel), len(self._panel) + len(self._labels))
        """The places of the target or the groupings."""
        if choices.special is not None:
            for label in self._labels:
                self._add(choices.special.name, label, is_grouping=self.groupings is not None)
        self._check_enough(len(first))
        if self.abundance and self.abundance.check and (doubt := self.abundance.check.doubt()):
            warn(doubt)
        rest = range(len(first), len(self._panel))
        xs, ys = (rest, first) if options.target is not None else (first, rest or first)
        return Pairs(panel=self._panel, xs=xs, ys=ys, is_grouped=self.groupings is not None)

    @property
    def group_labels(self) -> list[Any]:
        """Of the groups that are tested."""
        return [self.groupings.labels[number] for number in self.groupings.tested] if self.groupings else []

    def _as_special(self, column: pd.Series, role: str) -> Variable:
        name = f"{role} {column.name!r}"
        return (
            as_labels(column, name)
            if role == "groups"
            else as_target(column, name, self._options.ties != "random")
        )

    def _kept(self, variable: Variable) -> Variable:
        return variable if self._rows.all() else variable.take(self._rows)

    def _note_gaps(self, variable: Variable) -> None:
        if variable.missing is not None and variable.missing[self._shared].any():
            # Of all but the first, the error needs only the name.
            self._gappy.append(
                Variable(variable.name, np.empty(0), None, np.empty(0)) if self._gappy else variable
            )

    def _add_usable(
        self, dataset: Dataset, columns: Iterable[tuple[Any, pd.Series]], positions: Array | None = None
    ) -> None:
        """`positions` are the rows of a second data set that belong to ours."""
        earlier = set(map(str, self._panel.names))
        for name, variable in usable(dataset, columns, self._options.ties != "random", self.skipped):
            self._note_gaps(variable := variable if positions is None else variable.take(positions))
            variable = self._kept(variable)
            if reason := unusable(variable):
                self.skipped[str(name)] = reason
                continue
            kind = "namesake" if str(name) in earlier else "variable"  # Or their ties would be broken alike.
            try:
                self._add(name, self._preparer.prepare(variable, f"{kind}:{name}"))
            except IsAnAdjuster:
                self.skipped[str(name)] = AN_ADJUSTER
            except InputError:
                self.skipped[str(name)] = TOO_FEW_TO_ADJUST
            else:
                if self.abundance:
                    self.abundance.add(variable)

    def _add(self, name: Any, prepared: Prepared, *, is_grouping: bool = False) -> None:
        options = self._options
        self._panel.append(name, prepared, is_grouping=is_grouping)
        most = HEAVY_TIES / 2 if options.groups is None else HEAVY_TIES  # A pair loses by both variables.
        if options.ties == "random" and prepared.is_ordered and prepared.ties().loss > most:
            self.heavily_tied.append(name)
        if (
            options.ties == "exact"
            and prepared.grades.max() < len(prepared.grades) - 1
            and _is_barely_tied(prepared)
        ):
            self.n_barely_tied += 1

    def _partners(self) -> list[Variable]:
        """The target, or each grouping."""
        if (special := self.special) is None:
            return []
        if reason := unusable(special):
            raise InputError(f"{special.name} cannot be tested ({reason}); choose another")
        if not special.is_ordered:
            check_groups(
                special if special.missing is None else special.take(~special.missing), self._options.force
            )
        return [special] if self.groupings is None else self._as_variables(self.groupings.each())

    def _as_variables(self, comparisons: list[Array]) -> list[Variable]:
        groups = self.special
        assert groups is not None
        return [
            groups._replace(keys=sides, missing=sides < 0 if sides.min() < 0 else None)
            for sides in comparisons
        ]

    def _comparisons(self, groupings: Groupings) -> list[Comparison]:
        """One serves all the groups, unless each grouping has a design of its own."""
        study, design = self.study, self.study.design
        are_whole = all(label.present is None for label in self._labels)
        if not (study.adjusters or study.subjects) and (
            design.strata is None or design.is_exact or are_whole
        ):
            return [Comparison(groupings, Layout(None, design), groupings.tested)]
        if groupings.is_one_by_one:
            both = zip(self._labels, groupings.tested, strict=True)
            return [self._comparison(groupings, label, [number]) for label, number in both]
        if not study.adjusts_rows or len(groupings.tested) == 2:
            return [self._comparison(groupings, self._labels[0], groupings.tested)]
        # One score cannot tell several groups apart, so each gets its own.
        each_group = zip(self._as_variables(groupings.one_by_one()), groupings.tested, strict=True)
        return [
            self._comparison(groupings, self._preparer.prepare(each, ""), [number])
            for each, number in each_group
        ]

    def _comparison(self, groupings: Groupings, label: Prepared, served: list[int]) -> Comparison:
        rows = None if label.present is None else np.flatnonzero(label.present)
        layout = self.study.layout(rows, None, label.on(rows), is_modelled=False)
        if label.notes.score is not None:  # Fifths of it would leave some of the adjusters' effect in.
            layout = layout._replace(design=in_runs(layout, [label]))
        return Comparison(groupings, layout, served)

    def _check_enough(self, n_first: int) -> None:
        count, has_two_sets = len(self._panel.names), self._options.against is not None
        if count < 2 or not n_first or (has_two_sets and count == n_first):
            why = f" ({describe_skipped(self.skipped)})" if self.skipped else ""
            found = f"{n_first} against {count - n_first}" if has_two_sets else n_first
            raise InputError(f"too few variables to screen: {found} with numbers that vary{why}")


def _is_barely_tied(prepared: Prepared) -> bool:
    return prepared.is_fine and prepared.ties().n_tied > 0


def _store_for(sources: list[Dataset], n_more: int, n: int) -> GradeRows:
    most = sum(len(each.columns) for each in sources) + n_more
    is_sparse = any(
        isinstance(each.variables, SparseFrame)
        or any(isinstance(dtype, pd.SparseDtype) for dtype in each.variables.dtypes)
        for each in sources
    )
    return (SparseGradeRows if is_sparse and most * n > MOST_DENSE_VALUES else GradeRows)(most, n)


def _check_names(choices: Choices) -> None:
    taken, special = set(choices.taken), choices.special
    first = [name for name in choices.dataset.variables.columns if name not in taken]
    first += choices.second_names + ([] if special is None else [special.name])
    for names in (first, () if choices.second is None else choices.second.dataset.variables.columns):
        if repeated := [name for name, count in Counter(map(str, names)).items() if count > 1]:
            raise InputError(f"several variables are named {listing(repeated)}; give each a name of its own")
