"""How much of each variable each group has: its share of values that are not zero, and its mean."""

import numpy as np

from hhg._analyses.screen.prepare.groupings import Groupings
from hhg._analyses.screen.report.scales import NEVER_NEGATIVE, SCALES, ScaleCheck
from hhg._data.variables import Variable
from hhg_core.arrays import Array, Floats
from hhg_core.designs.design import Design
from hhg_core.strata import combined, examples_of

_COLUMNS = ("nonzero", "nonzero_other", "mean", "mean_other")


class Abundance:
    """It is taken while the values are at hand. Each cluster counts once.

    With strata, the means of a group and its comparison are over the same mixture of strata, by Mantel and
    Haenszel's weights. A fold change then lies among the strata's own.
    """

    def __init__(self, groupings: Groupings, design: Design, scale: str | None, base: float | None) -> None:
        self._clusters, self._scale = design.clusters, scale
        self._n_groups = len(groupings.labels)
        self._layouts = _layouts(groupings, design)
        self._whole = self._weighed(np.ones(design.n, bool))
        self._found: list[Floats] = []
        self._has_fold: list[bool] = []
        self.check = ScaleCheck(scale, base) if scale else None

    def _weighed(self, present: Array) -> tuple[Floats, list[Floats]]:
        """Each row's weight, and the sizes of each layout's cells."""
        weights = present * 1.0
        if self._clusters is not None:
            weights /= np.bincount(self._clusters, weights).clip(1)[self._clusters]
        return weights, [layout.totals(slice(None), weights) for layout in self._layouts]

    def add(self, variable: Variable) -> None:
        """Of anything but numbers, it is NaN."""
        found = np.full((len(_COLUMNS), self._n_groups), np.nan)
        self._found.append(found)
        if not variable.is_ordered or variable.values.dtype.kind not in "biuf":
            self._has_fold.append(False)
            return
        weights, sizes = self._whole if variable.missing is None else self._weighed(~variable.missing)
        rows = np.flatnonzero((variable.values != 0) & (weights > 0))
        values, weights = variable.values[rows].astype(float), weights[rows]
        self._has_fold.append(not (self._scale in NEVER_NEGATIVE and values.min(initial=0) < 0))
        undo = SCALES[self._scale or "counts"]
        with np.errstate(all="ignore"):
            if self.check:
                self.check.add(variable.title, values, len(variable.present))
            amounts = weights * undo(values)
            for layout, size in zip(self._layouts, sizes, strict=True):
                nonzero = layout.totals(rows, weights)
                sums = layout.totals(rows, amounts) + (size - nonzero) * undo(0.0)
                both = np.vstack([layout.shares(size, nonzero), layout.means(size, sums)])
                found[:, layout.served] = both[:, layout.served]

    def columns(self, variables: Array, groups: Array) -> dict[str, Floats]:
        """For each variable and its group, or -1 if it has none."""
        chosen, places = np.unique(variables, return_inverse=True)
        values = np.array([self._found[variable] for variable in chosen])[places, :, groups]
        values[groups < 0] = np.nan
        columns = dict(zip(_COLUMNS, values.T, strict=True))
        if self._scale:
            mean, other = columns["mean"], columns["mean_other"]
            has_fold = np.array(self._has_fold)[variables] & (np.minimum(mean, other) >= 0)
            with np.errstate(all="ignore"):
                columns["log2_fold_change"] = np.where(has_fold, np.log2(mean / other), np.nan)
        return columns


class _Layout:
    """The rows in cells, one for each group that a stratum has. It speaks for the `served` groups."""

    def __init__(self, groupings: Groupings, strata: Array, served: list[int]) -> None:
        self.served = served
        self._n_groups = len(groupings.labels)
        self._cells = combined(strata, groupings.numbers)
        examples = examples_of(self._cells)
        self._strata, self._groups = strata[examples], groupings.numbers[examples]
        self._is_other = np.isin(np.arange(self._n_groups), groupings.others)

    def totals(self, rows: Array | slice, amounts: Floats) -> Array:
        return np.bincount(self._cells[rows], amounts, len(self._groups))

    def _of_others(self, totals: Floats) -> Array:
        """For each cell: the total of those in its stratum that it is compared with."""
        counted = np.where(self._is_other[self._groups], totals, 0)
        return np.bincount(self._strata, counted)[self._strata] - counted

    def _by_group(self, totals: Floats) -> Array:
        return np.bincount(self._groups, totals, self._n_groups)

    def shares(self, sizes: Floats, counts: Floats) -> Floats:
        """A row for the groups and one for their comparisons, over all strata together."""
        own = np.array([self._by_group(counts), self._by_group(sizes)])
        counted = own * self._is_other
        others = counted.sum(axis=1, keepdims=True) - counted
        return np.array([own[0] / own[1], others[0] / others[1]])

    def means(self, sizes: Floats, sums: Floats) -> Floats:
        """The same, with the strata weighted alike in both."""
        others = self._of_others(sizes)
        own_share = sizes / np.maximum(sizes + others, 1e-300)
        other_share = others / np.maximum(sizes + others, 1e-300)
        weighted = [self._by_group(sums * other_share), self._by_group(self._of_others(sums) * own_share)]
        return np.array(weighted) / self._by_group(sizes * other_share)


def _layouts(groupings: Groupings, design: Design) -> list[_Layout]:
    """One serves all the groups, unless each comparison's rows are cut into runs of their own."""
    comparisons = groupings.each()
    if design.strata is None or design.is_exact or all(each.min() >= 0 for each in comparisons):
        return [_Layout(groupings, design.row_strata, groupings.tested)]
    layouts = []
    for number, sides in zip(groupings.tested, comparisons, strict=False):
        rows, strata = np.flatnonzero(sides >= 0), np.zeros(design.n, np.int64)
        strata[rows] = design.take(rows).row_strata
        strata[sides < 0] = strata.max() + 1
        layouts.append(_Layout(groupings, strata, [number] if groupings.is_one_by_one else groupings.tested))
    return layouts
