"""Cyclic shifts, in each stratum by itself."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.sampling.streams import drawn_below
from hhg_core.shuffles.shuffle import Shuffle, digits_of


class Shifts(Shuffle):
    @cached_property
    def _layout(self) -> tuple[Array, Array]:
        """Each stratum's rows twice over, one stratum after another; and each row's first place there."""
        twice = np.concatenate([np.tile(members, 2) for members in self.members])
        return twice, np.unique(twice, return_index=True)[1]

    def _sources(self, offsets: Array) -> Array:
        twice, places = self._layout
        return twice[places + (offsets if len(self.sizes) == 1 else offsets[:, self.strata])]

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
