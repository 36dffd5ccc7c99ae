"""A group's mean beside that of the groups which it is compared with, under the design of their test."""

from typing import NamedTuple

import numpy as np

from hhg._analyses.screen.prepare.groupings import Groupings
from hhg._engine.study import Layout
from hhg_core.adjusted.design import AdjustedClusters
from hhg_core.arrays import Array, Floats
from hhg_core.strata import combined, examples_of


class _Weights(NamedTuple):
    """What depends only on which rows a variable has."""

    of_rows: Floats
    sizes: Array
    """Of the cells."""
    own: Floats
    other: Floats
    """What a cell's sum counts for in its group's mean, and what the sum that it is compared with does."""
    totals: Floats
    """What each of the figures is divided by."""


class Comparison:
    """The rows of a layout in cells, one for each group that a stratum has. Each cluster counts once.

    Both means are over the same mixture of strata, by Mantel and Haenszel's weights, so a fold change lies
    among the strata's own. Of adjusted clusters, they are at the adjusters' average.
    """

    def __init__(self, groupings: Groupings, layout: Layout, served: list[int]) -> None:
        self.served = served
        """The groups that it speaks for."""
        self.n_groups = len(groupings.labels)
        self._design = layout.design
        self._is_used = np.full(len(groupings.numbers), layout.rows is None)
        if layout.rows is not None:
            self._is_used[layout.rows] = True
        self._row_groups = groupings.numbers[self._is_used]
        self._is_other = np.isin(np.arange(self.n_groups), groupings.others)
        cells = combined(self._design.row_strata, self._row_groups)
        examples = examples_of(cells)
        self._strata, self._groups = self._design.row_strata[examples], self._row_groups[examples]
        self._cells = self._along_all(cells)
        self._whole = self._weighed(self._is_used)

    def _along_all(self, values: Array) -> Array:
        """0 in the rows that are not used."""
        spread = np.zeros(len(self._is_used), values.dtype)
        spread[self._is_used] = values
        return spread

    def _weighed(self, present: Array) -> _Weights:
        of_rows, clusters = present[self._is_used] * 1.0, self._design.clusters
        if clusters is not None:
            of_rows /= np.bincount(clusters, of_rows).clip(1)[clusters]
        of_rows = self._along_all(of_rows)
        sizes = self._by_cell(slice(None), of_rows)
        others = self._of_others(sizes)
        both = np.maximum(sizes + others, 1e-300)
        totals = np.array([*self._pooled(sizes), *[self._by_group(sizes * others / both)] * 2])
        return _Weights(of_rows, sizes, others / both, sizes / both, totals)

    def figures(self, present: Array | None, rows: Array, amounts: Floats, of_zero: float) -> Floats:
        """Rows of the groups' shares that are not zero, their comparisons', and the same of the means.

        The variable has these `amounts` in the `rows`, and elsewhere what stands for a zero.
        """
        weights = self._whole if present is None else self._weighed(present)
        if len(self._row_groups) < len(self._is_used):
            rows, amounts = rows[self._is_used[rows]], amounts[self._is_used[rows]]
        of_rows = weights.of_rows[rows]
        nonzero = self._by_cell(rows, of_rows)
        sums = self._by_cell(rows, of_rows * amounts) + (weights.sizes - nonzero) * of_zero
        means = self._by_group(sums * weights.own), self._by_group(self._of_others(sums) * weights.other)
        figures = np.array([*self._pooled(nonzero), *means]) / weights.totals
        if isinstance(self._design, AdjustedClusters):
            values = np.full(len(self._is_used), of_zero)
            values[rows] = amounts
            figures[2:] = self._adjusted_means(
                self._design, values[self._is_used], weights.of_rows[self._is_used]
            )
        return figures

    def _by_cell(self, rows: Array | slice, amounts: Floats) -> Array:
        return np.bincount(self._cells[rows], amounts, len(self._groups))

    def _by_group(self, totals: Floats) -> Array:
        return np.bincount(self._groups, totals, self.n_groups)

    def _of_others(self, totals: Floats) -> Array:
        """For each cell: the total of those in its stratum that it is compared with."""
        counted = np.where(self._is_other[self._groups], totals, 0)
        return np.bincount(self._strata, counted)[self._strata] - counted

    def _pooled(self, totals: Floats) -> tuple[Array, Array]:
        """Over all strata together: each group's total, and its comparison's."""
        own = self._by_group(totals)
        counted = own * self._is_other
        return own, counted.sum() - counted

    def _adjusted_means(self, whole: AdjustedClusters, values: Floats, weights: Floats) -> Floats:
        """From the regression of the clusters' means on the adjusters and on membership of the group."""
        rows = np.flatnonzero(weights)
        design = whole if len(rows) == len(weights) else whole.take(rows)
        if not (len(rows) and isinstance(design, AdjustedClusters)):
            return np.full((2, self.n_groups), np.nan)
        means = np.bincount(design.clusters, (values * weights)[rows])
        is_member = 1.0 * (design.of_units(self._row_groups[rows])[:, None] == np.arange(self.n_groups))
        unexplained = design.residuals(is_member)
        differences = means @ unexplained / np.square(unexplained).sum(axis=0)
        of_others = means.mean() - is_member.mean(axis=0) * differences
        return np.array([of_others + differences, of_others])
