"""Permutation within strata, and free permutation, which has one."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Protocol

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.atoms import distinct
from hhg_core.sampling import arrangements, lane_tables, stratified_tables
from hhg_core.sampling.listing import listed_tables
from hhg_core.sampling.random_tables import random_tables, shuffled_tables
from hhg_core.sampling.streams import shuffled, shuffled_within
from hhg_core.sampling.walks import swapped_within
from hhg_core.shuffles.shuffle import Shuffle, digits_of

_SHUFFLED_PER_DRAW = 32  # Which sampler runs is part of what a seed means: see streams.GENERATOR.
NANOSECONDS_PER_SHUFFLED = 2
Sampler = Callable[[int, int, int], Array]
"""From (seed, start, stop) to the count tables of null replicates start..stop-1."""


class Tabulated(Protocol):
    """A pair of variables, as far as their count tables go."""

    @property
    def table_shape(self) -> tuple[int, int]: ...

    @property
    def margins(self) -> tuple[Array, Array]: ...


class Permutations(Shuffle):
    """It can also draw and list count tables, without arranging any labels."""

    def drawn(self, labels: Array, seed: int, start: int, stop: int) -> Array:
        return shuffled_within(labels, self.strata, seed, start, stop)

    def moved(self, states: Array, seed: int, first: int, swaps: float) -> Array:
        return swapped_within(self.sizes.cumsum(), states, seed, first, swaps)

    def count(self, groups: Iterable[Any], limit: int) -> int | None:
        total = 1
        for sizes in groups:
            if (total := total * (arrangements.count(sizes, limit) or limit + 1)) > limit:
                return None
        return total

    def listed(self, labels: Array, start: int, stop: int) -> Array:
        rows = np.empty((stop - start, len(labels)), np.int32)
        found = [distinct(labels[each]) for each in self.members]
        groups = [tuple(counts.tolist()) for _, _, counts in found]
        digits = digits_of(
            np.arange(start, stop), (arrangements.count(sizes, 2**62) or 0 for sizes in groups)
        )
        for members, (values, _, _), sizes, digit in zip(self.members, found, groups, digits, strict=True):
            rows[:, members] = values[arrangements.listed(sizes, digit)]
        return rows

    def sampler(self, pair: Tabulated) -> Sampler:
        return stratified_tables.Sampler(*pair.margins).tables

    def nanoseconds(self, pair: Tabulated) -> float:
        return 4.0 * np.minimum(*stratified_tables.work_of(*pair.margins)).sum()

    def weighted_tables(self, pair: Tabulated, limit: int) -> tuple[Array, Floats] | None:
        """All the count tables and their probabilities; None if they are over `limit`."""
        return listed_tables(*pair.margins, limit)


class FreePermutations(Permutations):
    def __init__(self, n: int) -> None:
        super().__init__(np.array([n]))

    def drawn(self, labels: Array, seed: int, start: int, stop: int) -> Array:
        return shuffled(labels, seed, start, stop)

    def sampler(self, pair: Tabulated) -> Sampler:
        draw = shuffled_tables if self.n_units <= draws_worth(pair.table_shape) else random_tables
        return partial(draw, *(counts[0] for counts in pair.margins))

    def nanoseconds(self, pair: Tabulated) -> float:
        shape = pair.table_shape
        spread, in_lanes = (self.n_units / math.prod(shape)) ** 0.5, lane_tables.suits(self.n_units, shape)
        draws = draws_worth(shape) * (1 + spread / 50) * (0.35 if in_lanes else 1)
        return NANOSECONDS_PER_SHUFFLED * (self.n_units if self.n_units <= draws_worth(shape) else draws)

    def weighted_tables(self, pair: Tabulated, limit: int) -> None:
        """Its stored tables and tails rest on arrangements."""


def draws_worth(shape: tuple[int, int]) -> int:
    """How many observations can be shuffled in the time that drawing a count table takes."""
    return _SHUFFLED_PER_DRAW * (shape[0] - 1) * (shape[1] - 1)
