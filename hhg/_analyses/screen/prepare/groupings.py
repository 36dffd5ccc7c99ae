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
        self.references = [] if options.reference is None else self._numbers_of(options.reference)
        """The groups that are pooled as the reference."""
        self.is_one_by_one = options.one_vs_rest or options.reference is not None
        only = options.only_groups
        numbers = range(len(self.labels)) if only is None else self._numbers_of(only)
        self.tested = [number for number in numbers if number not in self.references]
        if options.reference is not None and not (self.references and (self.tested or only is not None)):
            raise InputError("reference must name some of the groups, and leave others to be tested")
        if only is not None and len(self.tested) < 2 - self.is_one_by_one:
            raise InputError(
                "only_groups leaves nothing to compare; name two groups, or one and pass one_vs_rest or "
                "another group as reference"
            )

    def _numbers_of(self, given: Any) -> list[int]:
        """Of one label, or several."""
        are_several = is_sequence(given) and not (isinstance(given, tuple) and given in self.labels)
        labels = given if are_several else [given]
        return sorted({self.labels.index(find_name(self.labels, label, "group")) for label in labels})

    @property
    def others(self) -> list[int]:
        """What a group is compared with, apart from itself."""
        if self.references:
            return self.references
        return list(range(len(self.labels))) if self.is_one_by_one else self.tested

    def each(self) -> list[Array]:
        """For each comparison, each observation's side in it; -1 if it takes no part."""
        if self.is_one_by_one:
            return self.one_by_one()
        return [np.where(np.isin(self.numbers, self.tested), self.numbers, -1)]

    def one_by_one(self) -> list[Array]:
        """The same, for each tested group against its `others`."""
        others = np.where(np.isin(self.numbers, self.others), 0, -1)
        return [np.where(self.numbers == number, 1, others) for number in self.tested]
