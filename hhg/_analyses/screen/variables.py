"""A data set's usable variables, each ranked once."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.screen.abundance import Abundance
from hhg._analyses.screen.choices import Choices
from hhg._analyses.screen.grades import GradeRows, SparseGradeRows
from hhg._analyses.screen.groupings import Groupings
from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.pairs import Pairs
from hhg._analyses.screen.usable import as_target, describe_skipped, unusable, usable
from hhg._data.dataset import Dataset
from hhg._data.design import design_of
from hhg._data.groups import check_groups
from hhg._data.matrices import SparseFrame
from hhg._data.pairing import missing_values
from hhg._data.variables import Variable, as_labels
from hhg_core.arrays import Array
from hhg_core.atoms import HEAVY_TIES, Grades, grades_of
from hhg_core.designs.design import Design
from hhg_core.display.text import listing
from hhg_core.errors import InputError
from hhg_core.sampling.encoding import tie_loss

MOST_DENSE_VALUES = 2**23
"""Of sparse data, more than this are never held dense."""


class Variables:
    """What is screened: the first set, and then the target, the second set or the groupings.

    Columns are read one at a time, and only their grades are kept.
    """

    def __init__(self, data: Any, options: ScreenOptions) -> None:
        self._options, choices = options, Choices(data, options)
        self.names: list[Any] = []
        self.is_ordered: list[bool] = []
        self.skipped: dict[str, str] = {}
        """Why each of the others was left out."""
        self.groupings: Groupings | None = None
        self.abundance: Abundance | None = None
        self.heavily_tied: list[Any] = []
        """The names of those whose ties matter, if they are broken at random."""
        self._roles: list[str] = []
        self._gappy: list[Variable] = []
        self._is_complete: list[bool] = []
        self._is_untied: list[bool] = []
        self._read_all(choices)

    def _read_all(self, choices: Choices) -> None:
        options, dataset, second = self._options, choices.dataset, choices.second
        _check_names(choices)
        special = None if choices.special is None else self._as_special(choices.special, choices.role)
        groups = special if choices.role == "groups" else None
        self._shared = shared = np.ones(len(dataset), bool) if second is None else second.positions >= 0
        required = [each for each in (groups, *choices.stating) if each is not None]
        # No pair can use the other rows.
        self._rows = ~np.any(
            [~shared, *(each.missing for each in required if each.missing is not None)], axis=0
        )
        others = self.special = [] if special is None else [self._kept(special)]
        self.stating = [self._kept(each) for each in choices.stating]
        """The target or the groups, if any; and what states the design."""
        self.design = design_of(self.stating, int(self._rows.sum()), options.series)
        if groups is not None:
            self.groupings = Groupings(others[0], options)
            self.abundance = Abundance(self.groupings.numbers, self.design.clusters, options.scale)
        n_groupings = len(self.groupings.tested) if self.groupings else 1
        sources = [dataset] if second is None else [dataset, second.dataset]
        self.grades = _store_for(sources, n_groupings, int(self._rows.sum()))
        self._add_usable(dataset, dataset.screened(choices.taken))
        n_first = len(self.names)
        self._add_usable(dataset, ((name, dataset[name]) for name in choices.second_names))
        if second is not None:
            self._add_usable(second.dataset, second.dataset.screened(), second.positions)
        for variable in (special, *choices.stating):
            if variable is not None:
                self._note_gaps(variable)
        if self._gappy and options.nan_policy == "raise":
            tables = ", with one table for each sample size" * (options.ties != "exact")
            raise missing_values(self._gappy, f"them pair by pair{tables}")
        if others and choices.special is not None:
            self._add_special(choices.special.name, others[0])
        self._check_enough(n_first)
        self.pairs = self._pairs(n_first, None if groups is None else others[0])

    @property
    def group_labels(self) -> list[Any]:
        """Of the groups that are tested."""
        return [self.groupings.labels[number] for number in self.groupings.tested] if self.groupings else []

    def present(self, variable: int) -> tuple[Array, Grades, Design]:
        """The rows that it has, with its grades and the design there."""
        rows = np.flatnonzero((grades := self.grades[variable]) >= 0)
        design = self.design if self._is_complete[variable] else self.design.take(rows)
        return rows, Grades(grades[rows], self.is_ordered[variable]), design

    def _as_special(self, column: pd.Series, role: str) -> Variable:
        name = f"{role} {column.name!r}"
        return (
            as_labels(column, name)
            if role == "groups"
            else as_target(column, name, self._options.ties == "exact")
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
        earlier = set(map(str, self.names))
        for name, variable in usable(dataset, columns, self._options.ties == "exact", self.skipped):
            self._note_gaps(variable := variable if positions is None else variable.take(positions))
            variable = self._kept(variable)
            if reason := unusable(variable):
                self.skipped[str(name)] = reason
            else:  # Breaking two variables' ties alike would relate them.
                self._add(name, variable, "namesake" if str(name) in earlier else "variable")
                if self.abundance:
                    self.abundance.add(variable)

    def _add(self, name: Any, variable: Variable, kind: str = "variable") -> None:
        grades = np.full(len(variable.keys), -1, np.int32)
        present = slice(None) if variable.missing is None else ~variable.missing
        grades[present] = grades_of(variable.present, variable.is_ordered).codes
        self.grades.append(grades)
        self.names.append(name)
        self.is_ordered.append(variable.is_ordered)
        self._roles.append(f"{kind}:{name}")
        self._is_complete.append(variable.missing is None)
        self._is_untied.append(variable.is_ordered and grades.max() == len(grades) - 1)
        if tie_loss(np.bincount(grades[present])) > HEAVY_TIES / (2 if self._options.groups is None else 1):
            self.heavily_tied += [name] * variable.is_ordered

    def _add_special(self, name: Any, variable: Variable) -> None:
        if reason := unusable(variable):
            raise InputError(f"{variable.name} cannot be tested ({reason}); choose another")
        if not variable.is_ordered:
            complete = variable if variable.missing is None else variable.take(~variable.missing)
            check_groups(complete, self._options.force)
        if self.groupings is None:
            return self._add(name, variable)
        for keys in self.groupings.each():
            self._add(name, variable._replace(keys=keys, missing=keys < 0 if keys.min() < 0 else None))
        return None

    def _check_enough(self, n_first: int) -> None:
        count, has_two_sets = len(self.names), self._options.against is not None
        if count < 2 or not n_first or (has_two_sets and count == n_first):
            why = f" ({describe_skipped(self.skipped)})" if self.skipped else ""
            found = f"{n_first} against {count - n_first}" if has_two_sets else n_first
            raise InputError(f"too few variables to screen: {found} with numbers that vary{why}")

    def _pairs(self, n_first: int, groups: Variable | None) -> Pairs:
        options, first, rest = self._options, range(n_first), range(n_first, len(self.names))
        return Pairs(
            grades=self.grades,
            xs=rest if options.target is not None else first,
            ys=first if options.target is not None or not rest else rest,
            is_grouped=groups is not None,
            is_complete=np.array(self._is_complete),
            is_untied=np.array(self._is_untied)
            | (np.arange(len(self.names)) >= n_first) * (groups is not None),
            roles=None if options.ties == "exact" else self._roles,
            seed=options.seed,
        )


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
