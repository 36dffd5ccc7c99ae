"""Permutation within strata, and free permutation, which has one."""

import math
from functools import cached_property, partial

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.designs.design import Design, Sampler, Tabulated
from hhg_core.sampling import arrangements, lane_tables, stratified_tables
from hhg_core.sampling.listing import listed_tables
from hhg_core.sampling.random_tables import random_tables, shuffled_tables
from hhg_core.sampling.streams import shuffled, shuffled_within
from hhg_core.sampling.walks import swapped_within

_SHUFFLED_PER_DRAW = 32  # Which sampler runs is part of what a seed means: see streams.GENERATOR.
NANOSECONDS_PER_SHUFFLED = 2


class Strata(Design):
    """Unless each observation's stratum is given, the observations are in the order of theirs."""

    def __init__(self, sizes: Array, strata: Array | None = None) -> None:
        self.sizes, self.n, self.strata = sizes, int(sizes.sum()), strata

    @cached_property
    def _numbers(self) -> Array:
        return np.arange(len(self.sizes)).repeat(self.sizes) if self.strata is None else self.strata

    def take(self, rows: Array) -> Design:
        return within(self._numbers[rows], len(rows))

    def drawn(self, labels: Array, seed: int, start: int, stop: int) -> Array:
        return shuffled_within(labels, self._numbers, seed, start, stop)

    def moved(self, states: Array, seed: int, first: int, swaps: float) -> Array:
        return swapped_within(self.sizes.cumsum(), states, seed, first, swaps)

    def margins(self, codes: Array) -> Array:
        if len(self.sizes) == 1:
            return np.bincount(codes)[None]
        atoms = int(codes.max()) + 1
        return np.bincount(self._numbers * atoms + codes, minlength=len(self.sizes) * atoms).reshape(
            -1, atoms
        )

    def sampler(self, pair: Tabulated) -> Sampler:
        return stratified_tables.Sampler(*pair.margins).tables

    def nanoseconds(self, pair: Tabulated) -> float:
        return 4.0 * np.minimum(*stratified_tables.work_of(*pair.margins)).sum()

    def weighted_tables(self, pair: Tabulated, limit: int) -> tuple[Array, Floats] | None:
        return listed_tables(*pair.margins, limit)


class Free(Strata):
    def __init__(self, n: int) -> None:
        super().__init__(np.array([n]))

    def take(self, rows: Array) -> Design:
        return Free(len(rows))

    def drawn(self, labels: Array, seed: int, start: int, stop: int) -> Array:
        return shuffled(labels, seed, start, stop)

    def count(self, sizes: tuple[int, ...] | None, limit: int) -> int | None:
        return arrangements.count(sizes or self.n, limit)

    def listed(self, labels: Array, sizes: tuple[int, ...] | None, start: int, stop: int) -> Array:
        orders = arrangements.listed(sizes or (1,) * self.n, start, stop)
        return orders if sizes else labels[orders]

    def sampler(self, pair: Tabulated) -> Sampler:
        draw = shuffled_tables if self.n <= draws_worth(pair.table_shape) else random_tables
        return partial(draw, *(counts[0] for counts in pair.margins))

    def nanoseconds(self, pair: Tabulated) -> float:
        shape = pair.table_shape
        spread, in_lanes = (self.n / math.prod(shape)) ** 0.5, lane_tables.suits(self.n, shape)
        draws = draws_worth(shape) * (1 + spread / 50) * (0.35 if in_lanes else 1)
        return NANOSECONDS_PER_SHUFFLED * (self.n if self.n <= draws_worth(shape) else draws)

    def weighted_tables(self, pair: Tabulated, limit: int) -> None:
        """Its stored tables and tails rest on arrangements."""


def within(strata: Array | None, n: int) -> Design:
    """The design of n observations in these strata, whose numbers may have gaps."""
    if strata is None:
        return Free(n)
    sizes = np.bincount(strata)
    return Strata(sizes[sizes > 0], ((sizes > 0).cumsum() - 1)[strata])


def draws_worth(shape: tuple[int, int]) -> int:
    """How many observations can be shuffled in the time that drawing a count table takes."""
    return _SHUFFLED_PER_DRAW * (shape[0] - 1) * (shape[1] - 1)
