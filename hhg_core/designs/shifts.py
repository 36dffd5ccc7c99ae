"""Rows in time order: one variable is shifted round against the other, in each stratum by itself."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.atoms import Grades, midranks
from hhg_core.designs.design import Design, digits_of, numbered
from hhg_core.sampling.streams import drawn_below

_SLOW_SHARE, _SLOW_RATIO = 0.6, 10.0


class Shifts(Design):
    name = "series"
    is_exact = keeps_counts = False

    def take(self, rows: Array) -> Design:
        return Shifts(*numbered(None if self.strata is None else self.strata[rows], len(rows)))

    @cached_property
    def _layout(self) -> tuple[Array, Array]:
        """Each stratum's rows twice over, one stratum after another; and each row's first place there."""
        twice = np.concatenate([np.tile(members, 2) for members in self.members])
        return twice, np.unique(twice, return_index=True)[1]

    def _sources(self, offsets: Array) -> Array:
        twice, places = self._layout
        return twice[places + (offsets if len(self.sizes) == 1 else offsets[:, self.unit_strata])]

    def drawn(self, labels: Array, seed: int, start: int, stop: int) -> Array:
        return labels.astype(np.int32)[self._sources(drawn_below(self.sizes, seed, start, stop))]

    def moved(self, states: Array, seed: int, first: int, swaps: float) -> Array:
        bounds = np.append(self.sizes, [len(self.sizes)] * len(self.sizes))
        offsets, lots = np.hsplit(drawn_below(bounds, seed, first, first + len(states)), 2)
        return np.take_along_axis(states, self._sources(offsets * (lots < swaps)), axis=1)

    def count(self, groups: Iterable[Any], limit: int) -> int | None:
        return math.prod(self.sizes.tolist()) if np.log(self.sizes).sum() < math.log(limit + 0.5) else None

    def listed(self, labels: Array, start: int, stop: int) -> Array:
        offsets = np.column_stack(digits_of(np.arange(start, stop), self.sizes))
        return labels.astype(np.int32)[self._sources(offsets)]

    def least_pvalue(self, label: Grades) -> float | None:
        return 1 / count if (count := self.count((), 10**12)) else None

    def has_long_memory(self, variable: Grades) -> bool:
        """Whether the slowest waves of its ranks hold most of their variance, or dwarf the next ones."""
        ranks, power = midranks(variable.codes), np.zeros(13)
        for members in self.members:
            waves = np.abs(np.fft.rfft(ranks[members])[1:]) ** 2
            power += np.bincount(np.minimum(np.arange(len(waves)), 12), waves, 13)
        return bool(
            power[:3].sum() > _SLOW_SHARE * power.sum() or power[:2].mean() > _SLOW_RATIO * power[2:12].mean()
        )
