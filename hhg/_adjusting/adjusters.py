"""An adjuster, and the columns that stand for it in a regression."""

from typing import NamedTuple

import numpy as np

from hhg._adjusting.splines import quantiles
from hhg_core.arrays import Array, Floats

MOST_CATEGORIES = 500
_BULK = np.array([0.05, 0.5, 0.95])


class Adjuster(NamedTuple):
    """A variable to adjust for. It has no missing values."""

    title: str
    """What messages call it."""
    values: Array
    """Floats, or the categories' numbers, which start from 0 and may have gaps."""
    is_numeric: bool


class SortedAdjuster:
    """An adjuster with the order of its values and their ties."""

    def __init__(self, adjuster: Adjuster) -> None:
        self.title = adjuster.title
        self.values = adjuster.values
        self.is_numeric = adjuster.is_numeric
        self.order = np.argsort(self.values)
        ascending = self.values[self.order]
        self.rises = ascending[1:] != ascending[:-1]
        self.grades = np.zeros(len(ascending), np.intp)
        self.grades[self.order[1:]] = np.cumsum(self.rises)
        self.sizes = np.bincount(self.grades)
        self.n_distinct = len(self.sizes)

    @property
    def is_curvable(self) -> bool:
        """A straight line already fits any effect of two values."""
        return self.is_numeric and self.n_distinct > 2

    @property
    def n_terms(self) -> int:
        return 1 if self.is_curvable else self.n_distinct - 1

    def indicators(self) -> Floats:
        """A row for each value but the commonest. Without a rare one, they would be nearly collinear."""
        others = np.flatnonzero(np.arange(self.n_distinct) != self.sizes.argmax())
        return (self.grades == others[:, None]).astype(np.float64)

    def plain_terms(self) -> Floats:
        """A row for each term: the values in units of their bulk's width, or the categories' indicators."""
        if not self.is_curvable:
            return self.indicators()
        ascending = self.values[self.order]
        low, middle, high = quantiles(ascending, _BULK)
        if low == high:
            low, _, high = quantiles(np.unique(ascending), _BULK)
        return (self.values[None, :] - middle) / (high - low)

    def linear_terms(self) -> Floats:
        """The plain terms, standardised, with far values drawn in.

        The target is made of ranks, so it cannot follow a far value, which would otherwise decide the slope.
        """
        terms = self.plain_terms()
        if self.is_curvable:
            low, _, high = quantiles(terms[0, self.order], _BULK)
            inside = terms.clip(low - 0.5, high + 0.5)
            beyond = terms - inside
            terms = inside + np.sign(beyond) * np.log1p(2 * np.abs(beyond)) / 2
        terms -= terms.mean(axis=1, keepdims=True)
        return terms / np.sqrt(np.square(terms).mean(axis=1, keepdims=True))


def first_equal_rows(adjusters: list[SortedAdjuster], strata: Array) -> Array:
    """For each row, the first one that has the same stratum and the same adjusters."""
    n = len(strata)
    _, firsts, kinds = np.unique(strata, return_index=True, return_inverse=True)
    for adjuster in sorted(adjusters, key=lambda each: -each.n_distinct):
        if n in (len(firsts), adjuster.n_distinct):
            return np.arange(n)
        finer = kinds * adjuster.n_distinct + adjuster.grades
        _, firsts, kinds = np.unique(finer, return_index=True, return_inverse=True)
    return firsts[kinds]
