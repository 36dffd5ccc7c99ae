"""The protocol of a shuffle. Specs, tails and the distance test know no more of one than this."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.atoms import distinct


class Shuffle(ABC):
    """Rearranges the labels of some units, each within its stratum. Draw b depends on (seed, b) alone.

    A spec gives only the strata's `sizes`, and has its units in that order.
    """

    def __init__(self, sizes: Array, strata: Array | None = None) -> None:
        self.sizes = sizes
        self.n_units = int(sizes[0] if len(sizes) == 1 else sizes.sum())
        self._strata = strata

    @cached_property
    def strata(self) -> Array:
        """Each unit's."""
        return np.arange(len(self.sizes)).repeat(self.sizes) if self._strata is None else self._strata

    @cached_property
    def members(self) -> list[Array]:
        """The units of each stratum, in their order."""
        return np.split(np.argsort(self.strata, kind="stable"), self.sizes.cumsum()[:-1])

    @abstractmethod
    def drawn(self, labels: Array, seed: int, start: int, stop: int) -> Array:
        """One int32 rearrangement for each of the replicates start..stop-1."""

    @abstractmethod
    def moved(self, states: Array, seed: int, first: int, swaps: float) -> Array:
        """Rearrangements after one step of a walk, which is as likely as its reverse."""

    @abstractmethod
    def count(self, groups: Iterable[Any], limit: int) -> int | None:
        """How many equally likely arrangements there are; None if over `limit`.

        For each stratum, `groups` has the sizes of its groups, or its number of different labels.
        """

    @abstractmethod
    def listed(self, labels: Array, start: int, stop: int) -> Array:
        """Those arrangements, from start to stop-1."""

    def count_for(self, labels: Array, limit: int) -> int | None:
        return self.count((tuple(distinct(labels[each])[2].tolist()) for each in self.members), limit)

    def margins(self, codes: Array) -> Array:
        """How many units of each stratum are in each atom."""
        if len(self.sizes) == 1:
            return np.bincount(codes)[None]
        shape = len(self.sizes), int(codes.max()) + 1
        return np.bincount(self.strata * shape[1] + codes, minlength=math.prod(shape)).reshape(shape)


def digits_of(numbers: Array, bases: Iterable[int]) -> list[Array]:
    """Which of each stratum's own arrangements the arrangements with these numbers take."""
    digits = []
    for base in bases:
        numbers, digit = np.divmod(numbers, base)
        digits.append(digit)
    return digits
