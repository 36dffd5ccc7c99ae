"""How much of each variable each group has: its share of values that are not zero, and its mean."""

from collections.abc import Sequence

import numpy as np

from hhg._analyses.screen.report.comparison import Comparison
from hhg._analyses.screen.report.scales import NEVER_NEGATIVE, SCALES, ScaleCheck
from hhg._data.variables import Variable
from hhg_core.arrays import Array, Floats

_COLUMNS = ("nonzero", "nonzero_other", "mean", "mean_other")


class Abundance:
    """It is taken while the values are at hand."""

    def __init__(self, comparisons: Sequence[Comparison], scale: str | None, base: float | None) -> None:
        self._comparisons, self._scale = comparisons, scale
        self._found: list[Floats] = []
        self._has_fold: list[bool] = []
        self.check = ScaleCheck(scale, base) if scale else None

    def add(self, variable: Variable) -> None:
        """Of anything but numbers, it is NaN."""
        found = np.full((len(_COLUMNS), self._comparisons[0].n_groups), np.nan)
        self._found.append(found)
        if not variable.is_ordered or variable.values.dtype.kind not in "biuf":
            self._has_fold.append(False)
            return
        present = None if variable.missing is None else ~variable.missing
        rows = np.flatnonzero(variable.values != 0 if present is None else (variable.values != 0) & present)
        values = variable.values[rows].astype(float)
        self._has_fold.append(not (self._scale in NEVER_NEGATIVE and values.min(initial=0) < 0))
        undo = SCALES[self._scale or "counts"]
        with np.errstate(all="ignore"):
            if self.check:
                self.check.add(variable.title, values, len(variable.present))
            amounts, of_zero = undo(values), undo(0.0)
            for each in self._comparisons:
                found[:, each.served] = each.figures(present, rows, amounts, of_zero)[:, each.served]

    def columns(self, variables: Array, groups: Array) -> dict[str, Floats]:
        """For each variable and its group, or -1 if it has none."""
        chosen, places = np.unique(variables, return_inverse=True)
        found = np.reshape([self._found[variable] for variable in chosen], (-1, *self._found[0].shape))
        values = found[places, :, groups]
        values[groups < 0] = np.nan
        columns = dict(zip(_COLUMNS, values.T, strict=True))
        if self._scale:
            mean, other = columns["mean"], columns["mean_other"]
            has_fold = np.array(self._has_fold)[variables] & (np.minimum(mean, other) >= 0)
            with np.errstate(all="ignore"):
                columns["log2_fold_change"] = np.where(has_fold, np.log2(mean / other), np.nan)
        return columns
