"""What the options pick out of a data set: the target, the groups, the design and a second set."""

from collections.abc import Mapping
from operator import length_hint
from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.screen.options import ScreenOptions
from hhg._data.containers import is_sequence, is_sparse
from hhg._data.dataset import as_dataset
from hhg._data.design import ROLES, in_roles, names_of, split_vectors
from hhg._data.design_columns import Columns, add_design_column, with_bins_mended
from hhg._data.matching import Matched, along_rows, matched
from hhg._data.matrices import is_anndata
from hhg._data.names import find_name, folded
from hhg._data.variables import Variable, as_labels
from hhg_core.errors import InputError


class Choices:
    def __init__(self, data: Any, options: ScreenOptions) -> None:
        self._in_rows = options.variables == "rows"
        self.dataset = as_dataset(data, in_rows=self._in_rows, layer=options.layer)
        self._widths = {len(name) for name in self.dataset.columns if isinstance(name, tuple)}
        self.taken: list[Any] = []
        """The names of the columns that have a role, and so are not screened."""
        self.stating = self._stating(options)
        """The variables that state the design."""
        self.by = None if options.by is None else as_labels(self._named_or_given(options.by, "by"), "by")
        self.role, choice = (
            ("target", options.target) if options.groups is None else ("groups", options.groups)
        )
        self.special = None if choice is None else self._named_or_given(choice, self.role)
        self.second: Matched | None = None
        self.second_names: list[Any] = []
        """The second set, if it is columns of the same data."""
        if options.against is not None:
            self._choose_second(options.against)

    def _is_name(self, choice: Any) -> bool:
        if isinstance(choice, tuple) and len(choice) in self._widths:  # Of columns with several levels.
            columns = self.dataset.columns
            return str(choice) in map(str, columns) or not any(
                is_sequence(each) or each in columns for each in choice
            )
        return not (
            is_sequence(choice) or is_sparse(choice) or is_anndata(choice) or isinstance(choice, Mapping)
        )

    def _names(self, choice: Any, *, may_be_values: bool = True) -> list[Any] | None:
        """The names that an option holds; None if it holds data, be they of the wrong length."""
        if self._is_name(choice):
            return [choice]
        if isinstance(choice, np.ndarray) and choice.ndim == 1 and choice.dtype.kind in "OUT":
            choice = choice.tolist()
        n = len(self.dataset)
        if not isinstance(choice, list | tuple | pd.Index) or (may_be_values and len(choice) == n):
            return None
        if not all(map(self._is_name, choice)):
            return None
        # Labels repeat, and measurements name no columns. Among a few names, either is a slip.
        distinct = set(choice)
        if 2 * len(choice) < n:
            return list(choice) if len(choice) - len(distinct) <= 1 else None
        known = set(map(folded, self.dataset.columns))
        n_known = sum(each in known or each.rpartition(":")[0] in known for each in map(folded, choice))
        return list(choice) if len(distinct) == len(choice) <= 2 * n_known else None

    def _parts(self, choice: Any, role: str) -> list[Any]:
        if (names := [] if choice is None else self._names(choice)) is not None:
            return names
        if (
            isinstance(choice, list | tuple)
            and len(set(map(self._is_name, choice))) > 1
            and len(choice) != len(self.dataset)
        ):
            return list(choice)  # Names beside vectors.
        return split_vectors(choice, len(self.dataset), role)

    def _stating(self, options: ScreenOptions) -> list[Variable]:
        columns: Columns = {}
        for role in ROLES:
            choice = getattr(options, role)
            parts = self._parts(choice, role)
            for part, name in zip(parts, names_of(choice, len(parts)), strict=True):
                if self._is_name(part):
                    self.taken.append(add_design_column(columns, self.dataset, part, role))
                else:
                    column = self._given(part, role)[0]
                    columns.setdefault(role, []).append(column if name is None else column.rename(name))
        mended = with_bins_mended(columns, options)
        return [each for role, some in mended.items() for each in in_roles(some, [None] * len(some), role)]

    def _given(self, vector: Any, role: str) -> tuple[pd.Series, bool]:
        """The vector along the rows, and whether it is one of the data's own columns."""
        dataset = self.dataset
        column = along_rows(vector, dataset.index, role, dataset.is_labelled)
        is_own = dataset.columns.count(column.name) == 1 and column.equals(
            along_rows(dataset[column.name], dataset.index, "", True)
        )
        self.taken += [column.name] * is_own
        return column, is_own

    def _named_or_given(self, choice: Any, role: str) -> pd.Series:
        if len(names := self._names(choice) or ()) == 1:
            return self.dataset[self._take(*names)]
        column, is_own = self._given(choice, role)
        # The name seeds the breaking of ties, so the same values in any other container count as a list.
        is_named = is_own or (isinstance(choice, pd.Series) and column.name is not None)
        return column if is_named else column.rename(role)

    def _take(self, name: Any) -> Any:
        self.taken.append(find_name(self.dataset.columns, name, "variable"))
        return self.taken[-1]

    def _choose_second(self, against: Any) -> None:
        if isinstance(against, Matched):
            self.second = against
        elif (names := self._names(against, may_be_values=False)) is not None:
            self.second_names = list(map(self._take, names))
            if not 0 < len(names) == len(set(self.second_names)):
                raise InputError("against names no variable, or one twice; name each once, or leave it out")
        else:
            given = against.to_frame() if isinstance(against, pd.Series) else against
            try:
                second = as_dataset(given, in_rows=self._in_rows and not is_anndata(against))
            except InputError as error:
                raise InputError(
                    f"against is neither names nor a table of variables ({error}); if its "
                    f"{length_hint(against):,} values are one variable's, pass target, with one for each of "
                    f"the {len(self.dataset):,} observations"
                ) from None
            self.second = matched(self.dataset, second, "against")
