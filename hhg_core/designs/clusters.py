"""Labels that belong to donors, schools or cages: only whole clusters exchange them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.atoms import Grades, distinct
from hhg_core.designs.design import Design


class Clusters(Design):
    """The clusters are the units of another design."""

    name = "clusters"
    keeps_counts = False
    clusters: Array

    def __init__(self, clusters: Array, units: Design) -> None:
        super().__init__(units.sizes, None if units.strata is None else units.strata[clusters])
        self.clusters, self._units, self.n, self.is_exact = clusters, units, len(clusters), units.is_exact
        self.blocks = None if units.blocks is None else units.blocks[clusters]
        self.unit_strata = units.unit_strata
        self._examples = examples_of(clusters)

    @property
    def arrays(self) -> list[Array | None]:
        return [self.clusters, *self._units.arrays]

    def take(self, rows: Array) -> Design:
        kept, clusters = distinct(self.clusters[rows])[:2] if len(rows) else (rows, rows)
        return Clusters(clusters, self._units.take(kept))

    def drawn(self, labels: Array, seed: int, start: int, stop: int) -> Array:
        return self._units.drawn(labels, seed, start, stop)

    def moved(self, states: Array, seed: int, first: int, swaps: float) -> Array:
        return self._units.moved(states, seed, first, swaps)

    def count(self, groups: Iterable[Any], limit: int) -> int | None:
        return self._units.count(groups, limit)

    def listed(self, labels: Array, start: int, stop: int) -> Array:
        return self._units.listed(labels, start, stop)

    def of_units(self, values: Array) -> Array:
        return values[self._examples]

    def unit_that_varies(self, values: Array) -> int | None:
        return first_stray(values, self.clusters, self._examples)

    def least_pvalue(self, label: Grades) -> float | None:
        return self._units.least_pvalue(label)

    @property
    def units(self) -> Design:
        return self._units


def examples_of(clusters: Array) -> Array:
    """One observation of each."""
    examples = np.zeros(clusters.max(initial=-1) + 1, np.int64)
    examples[clusters] = np.arange(len(clusters))
    return examples


def first_stray(values: Array, clusters: Array, examples: Array) -> int | None:
    """An observation whose value is not that of its cluster's example."""
    differs = values != values[examples][clusters]
    return int(differs.argmax()) if differs.any() else None
