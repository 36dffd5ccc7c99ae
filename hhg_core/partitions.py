"""What the partition statistics share: their options, and sampling count tables under the null."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.errors import InputError
from hhg_core.kernels.cells import count_tables
from hhg_core.kernels.random_tables import random_tables
from hhg_core.options import check_choice, check_int
from hhg_core.spec import MAX_N, Spec, atom_edges

SCORES = ("lr", "pearson")
AGGREGATIONS = ("sum", "max")
AUTO: Any = None
"""The default of a field that is worked out from the others."""

_SHUFFLED_PER_DRAW = 32  # Which sampler runs is part of what a seed means: see streams.GENERATOR.
_SECONDS_PER_SHUFFLED = 5e-9


def check_observations(n: Any) -> int:
    if (count := check_int("n", n, 0, MAX_N)) < 2:
        raise InputError(f"too few observations: a test needs at least 2, and n is {count}")
    return count


def check_group_sizes(sizes: Any) -> tuple[int, ...]:
    """The sizes in ascending order, which is all that the null distribution depends on."""
    if isinstance(sizes, str) or not (isinstance(sizes, Sequence) or np.ndim(sizes) == 1):
        raise InputError(f"sizes must list the groups' sizes, as in (250, 250), not {sizes!r}")
    checked = tuple(sorted(check_int("each group's size", size, 1) for size in sizes))
    if len(checked) < 2:
        raise InputError(f"a K-sample test needs at least two groups, not {len(checked)}")
    check_observations(sum(checked))
    return checked


class PartitionSpec(Spec):
    """A statistic that scores partitions of the atoms."""

    n_atoms: int
    m_min: int
    m_max: int
    score: str
    aggregation: str

    def _settle_atoms(self, default_atoms: int) -> None:
        n_atoms = default_atoms if self.n_atoms is None else check_int("n_atoms", self.n_atoms, 2)
        if n_atoms > self.n:
            raise InputError(f"too few observations for n_atoms={n_atoms}: n is {self.n}; lower n_atoms")
        self._set(
            n_atoms=n_atoms,
            score=check_choice("score", self.score, SCORES),
            aggregation=check_choice("aggregation", self.aggregation, AGGREGATIONS),
        )

    def _settle_sizes(self, default_max: int) -> None:
        m_min = check_int("m_min", self.m_min, 2)
        m_max = min(default_max, self.n_atoms) if self.m_max is None else check_int("m_max", self.m_max, 2)
        if m_max > self.n_atoms:
            way_out = "lower m_max or raise n_atoms" if self.n_atoms < self.n else "lower m_max"
            raise InputError(f"m_max={m_max} is above n_atoms={self.n_atoms} (n is {self.n}); {way_out}")
        if m_min > m_max:
            raise InputError(f"m_min={m_min} is above m_max={m_max}; lower m_min or raise m_max")
        self._set(m_min=m_min, m_max=m_max)

    @property
    @abstractmethod
    def _scorer(self) -> Any:
        """The kernel: `scorer(inputs, out)` fills one row of `out` for each input."""

    @property
    def _resolution(self) -> int:
        return self.n_atoms

    @property
    def _sizes(self) -> range:
        return range(self.m_min, self.m_max + 1)

    @cached_property
    def _edges(self) -> Array:
        return atom_edges(self.n, self.n_atoms)

    @property
    def _table_shape(self) -> tuple[int, int]:
        return self.n_atoms, len(self._group_sizes) if self._group_sizes else self.n_atoms

    @property
    def _draws_worth(self) -> int:
        """How many observations can be shuffled in the time that drawing a count table takes."""
        rows, columns = self._table_shape
        return _SHUFFLED_PER_DRAW * (rows - 1) * (columns - 1)

    @property
    def _sampling_seconds(self) -> float:
        spread = (self.n / (self._table_shape[0] * self._table_shape[1])) ** 0.5
        return _SECONDS_PER_SHUFFLED * min(self.n, self._draws_worth * (1 + spread / 50))

    def _kernel_inputs(self, codes: Array, left: Array, right: Array) -> Array:
        return count_tables(codes, left, right, self._table_shape)

    def _run_kernel(self, inputs: Array) -> Floats:
        out = np.empty((len(inputs), len(self.columns)))
        self._scorer(inputs, out)
        return out

    def _score_pairs(self, codes: Array, left: Array, right: Array) -> Floats:
        def score(first: int, last: int) -> Floats:
            return self._run_kernel(self._kernel_inputs(codes, left[first:last], right[first:last]))

        return self._in_batches(0, len(left), self._table_shape[0] * self._table_shape[1], score)

    def _simulate(self, seed: int, start: int, stop: int) -> Floats:
        if self.n <= self._draws_worth:
            return super()._simulate(seed, start, stop)
        widths = np.diff(self._edges)
        heights = np.array(self._group_sizes or widths)

        def score(first: int, last: int) -> Floats:
            return self._run_kernel(random_tables(widths, heights, seed, first, last))

        return self._in_batches(start, stop, len(widths) * len(heights), score)

    def _cut_ranks(self, codes: Array, column: int) -> tuple[Array, ...] | None:
        if self.aggregation != "max":
            return None
        return self._scorer.cut_ranks(self._kernel_inputs(codes, np.array([0]), np.array([1])), column)
