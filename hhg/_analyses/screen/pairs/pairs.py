"""Which pairs a screen has, in order, and the sample that each is left with. They are never all listed."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hhg._analyses.screen.prepare.panel import Panel
from hhg_core.arrays import Array
from hhg_core.designs.design import sizes_of

Shape = int | tuple[int, ...]
"""What a null table depends on: a pair's number of observations, or its ascending group sizes."""

_BLOCK_VALUES = 2**20


@dataclass(frozen=True, kw_only=True)
class Pairs:
    """Each of `xs` with each of `ys`; or, if they are the same, with each later one."""

    panel: Panel
    xs: range
    ys: range
    is_grouped: bool
    """Whether the `ys` are groupings. Their gaps are the rows of groups that are not compared."""

    @property
    def n(self) -> int:
        return self.panel.grades.n

    @cached_property
    def count(self) -> int:
        return self.count_among(np.ones(len(self.panel), bool))

    @property
    def n_left_out(self) -> int:
        """How many more pairs count in the adjustment."""
        return 0

    def only(self, x: Array, y: Array) -> "KeptPairs":
        return KeptPairs(
            panel=self.panel, xs=self.xs, ys=self.ys, is_grouped=self.is_grouped, x=x, y=y, n_tried=self.count
        )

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

    def by_shape(self, x: Array, y: Array) -> dict[Shape, Array]:
        """The positions, among these pairs, of those with each shape."""
        if self.is_grouped:
            found: dict[Shape, list[int]] = {}
            for position, (row, grouping) in enumerate(zip(x.tolist(), y.tolist(), strict=True)):
                sizes = self.whole_shapes[grouping - self.ys.start]
                if not self.panel.is_complete[row]:
                    sizes = _sizes(self.panel.grades[grouping][self.panel.grades[row] >= 0])
                found.setdefault(sizes, []).append(position)
            return {sizes: np.array(positions) for sizes, positions in found.items()}
        counts = np.full(len(x), self.n)
        gappy = np.flatnonzero(~(self.panel.is_complete[x] & self.panel.is_complete[y]))
        grades, rows = self.panel.grades.rows(np.append(x[gappy], y[gappy]))
        counts[gappy] = (grades[rows] >= 0).reshape(2, -1, self.n).all(axis=0).sum(axis=1)
        return {n: np.flatnonzero(counts == n) for n in np.unique(counts).tolist()}

    @cached_property
    def whole_shapes(self) -> list[Shape]:
        """The shape of a pair without missing values; one for each grouping."""
        return [_sizes(self.panel.grades[y]) for y in self.ys] if self.is_grouped else [self.n]

    @property
    def largest_batch(self) -> int:
        """How many pairs' rows may be copied at once. Complete dense variables are never copied."""
        is_shared = self.panel.is_complete.all() and self.panel.grades.is_dense
        return max(1, self.count if is_shared else _BLOCK_VALUES // self.n)

    def shapes(self, chosen: Array) -> Counter[Shape]:
        """How many pairs of the chosen variables have each shape."""
        groupings = self.is_grouped & (np.arange(len(self.panel)) >= self.ys.start)
        if (self.panel.is_complete | groupings | ~chosen).all():
            each = self.count_among(chosen) // len(self.whole_shapes)
            return +Counter({shape: each * times for shape, times in Counter(self.whole_shapes).items()})
        return self._counted_shapes(chosen)

    def _counted_shapes(self, chosen: Array) -> Counter[Shape]:
        shapes: Counter[Shape] = Counter()
        for start in range(0, self.count, self.largest_batch):
            x, y = self.between(start, min(start + self.largest_batch, self.count))
            both = chosen[x] & chosen[y]
            shapes.update({shape: len(places) for shape, places in self.by_shape(x[both], y[both]).items()})
        return shapes


@dataclass(frozen=True, kw_only=True)
class KeptPairs(Pairs):
    """Those that were strong enough. They alone are listed."""

    x: Array
    y: Array
    n_tried: int

    @property
    def n_left_out(self) -> int:
        return self.n_tried - self.count

    def count_among(self, chosen: Array) -> int:
        return int(np.count_nonzero(chosen[self.x] & chosen[self.y]))

    def at(self, index: Array) -> tuple[Array, Array]:
        return self.x[index].astype(np.int64), self.y[index].astype(np.int64)

    def shapes(self, chosen: Array) -> Counter[Shape]:
        return self._counted_shapes(chosen)


def _sizes(labels: Array) -> tuple[int, ...]:
    return sizes_of(labels[labels >= 0])


def n_and_sizes(shape: Shape) -> tuple[int, tuple[int, ...] | None]:
    return (sum(shape), shape) if isinstance(shape, tuple) else (shape, None)
