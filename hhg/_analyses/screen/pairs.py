"""Which pairs a screen has, in order, and the sample that each is left with. They are never all listed."""

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hhg_core.arrays import Array

if TYPE_CHECKING:  # Spares workers the import of pandas.
    from hhg._analyses.screen.variables import Variables

Shape = int | tuple[int, ...]
"""What a null table depends on: a pair's number of observations, or its ascending group sizes."""

_BLOCK_VALUES = 2**20


class Pairs:
    def __init__(self, variables: "Variables") -> None:
        self.ranks, self.groups = variables.ranks, variables.groups
        self.has_target = variables.has_target
        self.n_names, self.n = len(variables.names), self.ranks.shape[1]
        self.is_all_pairs = not self.has_target and self.groups is None
        self.count = self.n_names * (self.n_names - 1) // 2 if self.is_all_pairs else self.n_names - 1
        self.is_complete: Any = (self.ranks >= 0).all(axis=1)
        earlier = np.arange(self.n_names, dtype=np.int64)
        self._firsts = earlier * (2 * self.n_names - earlier - 1) // 2

    def between(self, start: int, stop: int) -> tuple[Array, Array]:
        """The variables x and y of pairs start..stop-1. A target is x, and a grouping is y."""
        index = np.arange(start, stop)
        if self.is_all_pairs:
            x = np.searchsorted(self._firsts, index, side="right") - 1
            return x, index - self._firsts[x] + x + 1
        last = np.full_like(index, self.n_names - 1)
        return (last, index) if self.has_target else (index, last)

    def by_shape(self, x: Array, y: Array) -> dict[Shape, Array]:
        """The positions, among these pairs, of those with each shape."""
        if self.groups is not None:
            whole = self._sizes(self.groups)
            found: dict[Shape, list[int]] = {}
            for position, row in enumerate(x.tolist()):
                sizes = whole if self.is_complete[row] else self._sizes(self.groups[self.ranks[row] >= 0])
                found.setdefault(sizes, []).append(position)
            return {sizes: np.array(positions) for sizes, positions in found.items()}
        counts = np.full(len(x), self.n)
        gappy = np.flatnonzero(~(self.is_complete[x] & self.is_complete[y]))
        counts[gappy] = ((self.ranks[x[gappy]] >= 0) & (self.ranks[y[gappy]] >= 0)).sum(axis=1)
        return {n: np.flatnonzero(counts == n) for n in np.unique(counts).tolist()}

    @staticmethod
    def _sizes(labels: Array) -> tuple[int, ...]:
        return tuple(sorted(filter(None, np.bincount(labels).tolist())))

    @property
    def whole_shape(self) -> Shape:
        """The shape of a pair without missing values."""
        return self.n if self.groups is None else self._sizes(self.groups)

    @property
    def largest_batch(self) -> int:
        """How many pairs' rows may be copied at once. Complete variables are never copied."""
        return self.count if self.is_complete.all() else max(1, _BLOCK_VALUES // self.n)

    def shapes(self) -> Counter[Shape]:
        """How many pairs have each shape."""
        if self.is_complete.all():
            return Counter({self.whole_shape: self.count})
        shapes: Counter[Shape] = Counter()
        for start in range(0, self.count, self.largest_batch):
            batch = self.between(start, min(start + self.largest_batch, self.count))
            shapes.update({shape: len(positions) for shape, positions in self.by_shape(*batch).items()})
        return shapes


def n_and_sizes(shape: Shape) -> tuple[int, tuple[int, ...] | None]:
    return (sum(shape), shape) if isinstance(shape, tuple) else (shape, None)


def lowered(keywords: Mapping[str, Any], n: int) -> dict[str, Any]:
    """The keywords for a pair that has only n rows."""
    return {
        **keywords,
        **{name: min(keywords[name], n) for name in ("n_atoms", "m_max") if keywords.get(name)},
    }
