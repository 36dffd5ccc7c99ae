"""Which groups a screen compares with which."""

from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.screen.options import ScreenOptions
from hhg._data.containers import is_sequence
from hhg._data.names import find_name
from hhg._data.variables import Variable
from hhg_core.arrays import Array
from hhg_core.errors import InputError


class Groupings:
    def __init__(self, groups: Variable, options: ScreenOptions) -> None:
        """The `groups` must be complete. They are numbered from 0."""
        _, firsts, self.numbers = np.unique(groups.keys, return_index=True, return_inverse=True)
        self.labels: list[Any] = pd.Series(groups.values[firsts]).tolist()
        self.reference = None if options.reference is None else self._number_of(options.reference)
        self.is_one_by_one = options.one_vs_rest or self.reference is not None
        only = options.only_groups
        names = (
            only if is_sequence(only) and not (isinstance(only, tuple) and only in self.labels) else [only]
        )
        numbers = range(len(self.labels)) if only is None else sorted(set(map(self._number_of, names)))
        self.tested = [number for number in numbers if number != self.reference]
        if only is not None and len(self.tested) < 2 - self.is_one_by_one:
            raise InputError(
                "only_groups leaves nothing to compare; name two groups, or one and pass one_vs_rest or "
                "another group as reference"
            )

    def _number_of(self, label: Any) -> int:
        return self.labels.index(find_name(self.labels, label, "group"))

    @property
    def others(self) -> list[int]:
        """What a group is compared with, apart from itself."""
        if self.reference is not None:
            return [self.reference]
        return list(range(len(self.labels))) if self.is_one_by_one else self.tested

    def each(self) -> list[Array]:
        """For each comparison, each observation's side in it; -1 if it takes no part."""
        if not self.is_one_by_one:
            return [np.where(np.isin(self.numbers, self.tested), self.numbers, -1)]
        others = 0 if self.reference is None else np.where(self.numbers == self.reference, 0, -1)
        return [np.where(self.numbers == number, 1, others) for number in self.tested]
