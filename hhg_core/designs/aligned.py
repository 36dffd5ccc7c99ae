"""Subjects with one row under each of two conditions. An arrangement flips the signs of their changes."""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.designs.design import Design
from hhg_core.designs.strata import Strata


class AlignedPairs(Strata):
    """It is given each row's difference from its partner: one group then has each change d, and the other -d.

    Those are ranked all together, since ranks within a pair would keep only the sign.
    """

    name = "pairs"
    plotted_as = " of the changes within subjects"
    is_described_by_stratum = False

    def __init__(self, subjects: Array) -> None:
        super().__init__(subjects, len(subjects))
        self.blocks = None
        self.firsts, self._seconds = np.argsort(subjects, kind="stable").reshape(-1, 2).T

    def take(self, rows: Array) -> Design:
        """The rows must be whole pairs."""
        return AlignedPairs(self.shuffle.strata[rows])

    def changes(self, values: Floats) -> Floats:
        with np.errstate(invalid="ignore"):  # Two infinite values of one sign are no change.
            changes = np.nan_to_num(values[self.firsts] - values[self._seconds], nan=0)
        return self.mirrored(_without_rounding(changes, values))

    def mirrored(self, of_firsts: Floats) -> Floats:
        """For all the rows, from a number for each subject's first."""
        values = np.empty(self.n)
        values[self.firsts] = of_firsts
        values[self._seconds] = -of_firsts
        return values


def _without_rounding(changes: Floats, values: Floats) -> Floats:
    """So that 0.3 - 0.2 and 0.2 - 0.1 are one change: each takes the least size that it may be."""
    sizes, places = np.unique(np.abs(changes), return_inverse=True)
    noise = 4 * np.finfo(float).eps * np.median(np.abs(np.nan_to_num(values)))
    is_new = np.diff(sizes, prepend=-np.inf) > noise + 1e-12 * sizes
    return np.sign(changes) * sizes[is_new][is_new.cumsum() - 1][places]
