"""The protocol of a design. Specs, tails, analyses and the distance test know no more of one than this."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.atoms import Grades, atoms_of, distinct, midranks

_MOST_COUNTED, _COUNTED_ATOMS = 10**12, 100


class Design(ABC):
    """Rearranges the labels of its units, each within its stratum. Draw b depends on (seed, b) alone.

    A unit is an observation, unless there are `clusters`. A spec gives only the strata's `sizes`, and has
    its units in that order.
    """

    name: str
    is_exact = True
    """Whether its null hypothesis makes all the arrangements just as likely, and not only nearly so."""
    keeps_counts = True
    """Whether the null follows from each stratum's counts. Otherwise it takes the units one by one."""
    clusters: Array | None = None
    """Each observation's, numbered from 0."""

    def __init__(self, sizes: Array, strata: Array | None = None) -> None:
        self.sizes, self.n_units, self.strata = sizes, int(sizes.sum()), strata
        self.n, self.blocks = self.n_units, strata
        """`strata` and `blocks` hold each observation's, or are None. Ranks are taken within the blocks."""

    @cached_property
    def unit_strata(self) -> Array:
        return np.arange(len(self.sizes)).repeat(self.sizes) if self.strata is None else self.strata

    @property
    def arrays(self) -> list[Array | None]:
        """All that it was made from."""
        return [self.strata]

    @abstractmethod
    def take(self, rows: Array) -> "Design":
        """The design of these observations alone."""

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

    @cached_property
    def members(self) -> list[Array]:
        """The units of each stratum, in their order."""
        return np.split(np.argsort(self.unit_strata, kind="stable"), self.sizes.cumsum()[:-1])

    def count_for(self, labels: Array, limit: int) -> int | None:
        return self.count((tuple(distinct(labels[each])[2].tolist()) for each in self.members), limit)

    def least_pvalue(self, label: Grades) -> float | None:
        """What no p-value against this label of the units can be below; None if that is minute."""
        codes = self.atoms(label, _COUNTED_ATOMS)
        if not (count := self.count_for(codes, _MOST_COUNTED)):
            return None
        # Groups of like sizes can trade names, and an order can be reversed, without changing any statistic.
        margins = self.margins(codes)
        if label.is_ordered:
            return min((1 + np.array_equal(margins, margins[:, ::-1])) / count, 1.0)
        return math.prod(map(math.factorial, Counter(map(bytes, margins.T.copy())).values())) / count

    def has_long_memory(self, variable: Grades) -> bool:
        """Whether it changes too slowly for the design's level to be trusted."""
        return False

    def leak(self, variable: Grades) -> float:
        """Times another variable's: how many standard errors of correlation the design leaves in."""
        return 0.0

    @property
    def units(self) -> "Design":
        """The design whose observations are this one's units."""
        return self

    def of_units(self, values: Array) -> Array:
        """Of values that are the same throughout each unit."""
        return values

    def of_label(self, label: Grades) -> Grades:
        return Grades(self.of_units(label.codes), label.is_ordered)

    def unit_that_varies(self, values: Array) -> int | None:
        """An observation whose value is not that of all its unit, if there is one."""
        return None

    def margins(self, codes: Array) -> Any:
        """How many units of each stratum are in each atom."""
        if len(self.sizes) == 1:
            return np.bincount(codes)[None]
        shape = len(self.sizes), int(codes.max()) + 1
        return np.bincount(self.unit_strata * shape[1] + codes, minlength=math.prod(shape)).reshape(shape)

    def ranked(self, variable: Grades) -> Grades:
        """The grades of (mid-rank in the block - 1/2) / the block's size."""
        blocks = self.unit_strata if self.blocks is None else self.blocks
        width = int(variable.codes.max()) + 1
        (keys, cells, counts), sizes = distinct(blocks * width + variable.codes), np.bincount(blocks)
        below = counts.cumsum() - counts - (sizes.cumsum() - sizes)[keys // width]
        ranks = (2 * below + counts) / (2 * sizes[keys // width])
        return Grades(np.unique(ranks, return_inverse=True)[1][cells], True)

    def atoms(self, variable: Grades, n_atoms: int) -> Array:
        return variable.kept(n_atoms, lambda: atoms_of(self._graded(variable, n_atoms), n_atoms))

    def _graded(self, variable: Grades, n_atoms: int) -> Grades:
        """What its atoms are formed from: its ranks within the blocks.

        A few values stay as they are, if that gives the smaller table and the blocks overlap. No
        rearrangement changes this choice.
        """
        if self.blocks is None or not variable.is_ordered:
            return variable
        ranks = self.ranked(variable)
        if np.count_nonzero(np.bincount(variable.codes)) > min(n_atoms, ranks.codes.max()):
            return ranks
        centred = midranks(variable.codes) - len(self.blocks) / 2
        between = (np.bincount(self.blocks, centred) ** 2 / np.bincount(self.blocks)).sum()
        return variable if 2 * between <= np.square(centred).sum() * (1 + 1e-9) else ranks


def numbered(strata: Array | None, n: int) -> tuple[Array, Array | None]:
    """The arguments of a design of n units in these strata, whose numbers may have gaps."""
    if strata is None or not n:
        return np.array([n]), None
    _, numbers, sizes = distinct(strata)
    return sizes, numbers


def digits_of(numbers: Array, bases: Iterable[int]) -> list[Array]:
    """Which of each stratum's own arrangements the arrangements with these numbers take."""
    digits = []
    for base in bases:
        numbers, digit = np.divmod(numbers, base)
        digits.append(digit)
    return digits
