"""Which pairs a screen has, in order, and the sample that each is left with. They are never all listed."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hhg._analyses.screen.grades import GradeRows, broken_ties
from hhg_core.arrays import Array

Shape = int | tuple[int, ...]
"""What a null table depends on: a pair's number of observations, or its ascending group sizes."""

_BLOCK_VALUES = 2**20


@dataclass(frozen=True, kw_only=True)
class Pairs:
    """Each of `xs` with each of `ys`; or, if they are the same, with each later one."""

    grades: GradeRows
    xs: range
    ys: range
    is_grouped: bool
    """Whether the `ys` are groupings. Their gaps are the rows of groups that are not compared."""
    is_complete: Array
    is_untied: Array
    """Which have no ties and no gaps. A grouping counts."""
    roles: list[str] | None
    """What seeds the breaking of each variable's ties; None if they are kept."""
    seed: int

    @property
    def n(self) -> int:
        return self.grades.n

    @cached_property
    def count(self) -> int:
        return self.count_among(np.ones(self.grades.count, bool))

    def count_among(self, chosen: Array) -> int:
        left, right = (int(chosen[each.start : each.stop].sum()) for each in (self.xs, self.ys))
        return left * (left - 1) // 2 if self.xs == self.ys else left * right

    @cached_property
    def _firsts(self) -> Array:
        earlier = np.arange(len(self.xs), dtype=np.int64)
        return earlier * (2 * len(self.xs) - earlier - 1) // 2

    def between(self, start: int, stop: int) -> tuple[Array, Array]:
        """The variables x and y of pairs start..stop-1."""
        return self.at(np.arange(start, stop))

    def at(self, index: Array) -> tuple[Array, Array]:
        if self.xs != self.ys:
            return self.xs.start + index // len(self.ys), self.ys.start + index % len(self.ys)
        x = np.searchsorted(self._firsts, index, side="right") - 1
        return x, index - self._firsts[x] + x + 1

    def _ranks(self, variable: int) -> Array:
        """With ties broken; a grouping's numbers as they are."""
        if self.roles is None or (self.is_grouped and variable in self.ys) or self.is_untied[variable]:
            return self.grades[variable]
        return broken_ties(self.grades[variable], self.seed, self.roles[variable])

    @cached_property
    def all_ranks(self) -> Array | None:
        """Those of every variable, for all passes to share; None if that would make sparse data dense."""
        return self.ranks_of(range(self.grades.count)) if self.grades.is_dense else None

    def ranks_of(self, variables: Iterable[int]) -> Array:
        return np.array([self._ranks(variable) for variable in variables])

    def by_shape(self, x: Array, y: Array) -> dict[Shape, Array]:
        """The positions, among these pairs, of those with each shape."""
        if self.is_grouped:
            found: dict[Shape, list[int]] = {}
            for position, (row, grouping) in enumerate(zip(x.tolist(), y.tolist(), strict=True)):
                sizes = self.whole_shapes[grouping - self.ys.start]
                if not self.is_complete[row]:
                    sizes = _sizes(self.grades[grouping][self.grades[row] >= 0])
                found.setdefault(sizes, []).append(position)
            return {sizes: np.array(positions) for sizes, positions in found.items()}
        counts = np.full(len(x), self.n)
        gappy = np.flatnonzero(~(self.is_complete[x] & self.is_complete[y]))
        grades, rows = self.grades.rows(np.append(x[gappy], y[gappy]))
        counts[gappy] = (grades[rows] >= 0).reshape(2, -1, self.n).all(axis=0).sum(axis=1)
        return {n: np.flatnonzero(counts == n) for n in np.unique(counts).tolist()}

    @cached_property
    def whole_shapes(self) -> list[Shape]:
        """The shape of a pair without missing values; one for each grouping."""
        return [_sizes(self.grades[y]) for y in self.ys] if self.is_grouped else [self.n]

    def whole_counts(self, count: int) -> Counter[Shape]:
        """How many of `count` such pairs have each shape."""
        each = count // len(self.whole_shapes)
        return Counter({shape: each * times for shape, times in Counter(self.whole_shapes).items()})

    @property
    def largest_batch(self) -> int:
        """How many pairs' rows may be copied at once. Complete dense variables are never copied."""
        is_shared = self.is_complete.all() and self.grades.is_dense
        return self.count if is_shared else max(1, _BLOCK_VALUES // self.n)

    def shapes(self) -> Counter[Shape]:
        """How many pairs have each shape."""
        if self.is_complete.all():
            return self.whole_counts(self.count)
        shapes: Counter[Shape] = Counter()
        for start in range(0, self.count, self.largest_batch):
            batch = self.between(start, min(start + self.largest_batch, self.count))
            shapes.update({shape: len(positions) for shape, positions in self.by_shape(*batch).items()})
        return shapes


def _sizes(labels: Array) -> tuple[int, ...]:
    return tuple(sorted(filter(None, np.bincount(labels[labels >= 0]).tolist())))


def n_and_sizes(shape: Shape) -> tuple[int, tuple[int, ...] | None]:
    return (sum(shape), shape) if isinstance(shape, tuple) else (shape, None)


def lowered(keywords: Mapping[str, Any], n: int) -> dict[str, Any]:
    """The keywords for a pair that has only n rows."""
    return {
        **keywords,
        **{name: min(keywords[name], n) for name in ("n_atoms", "m_max") if keywords.get(name)},
    }
