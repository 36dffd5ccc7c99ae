"""What the partition specs share: a statistic of the count table, under a design; and their options."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.cost import Cost
from hhg_core.errors import InputError
from hhg_core.keywords import Keyword
from hhg_core.options import check_choice, check_int
from hhg_core.partitions.statistic import Statistic
from hhg_core.sampling.walks import Walk, table_walk
from hhg_core.shuffles.permutations import NANOSECONDS_PER_SHUFFLED, Permutations, Sampler
from hhg_core.spec import FIRST_PAIR, Outcomes, Spec

SCORES = ("lr", "pearson")
AGGREGATIONS = ("sum", "max")
KEYWORDS = (
    Keyword("n_atoms", "atoms on an axis; n for the full statistic", int),
    Keyword("m_min", "smallest partition size (default 2)", int),
    Keyword("m_max", "largest partition size", int),
    Keyword("score", "cell score (default lr)", choices=SCORES),
    Keyword("aggregation", "over partitions (default sum)", choices=AGGREGATIONS),
)


class TableSpec(Spec):
    """A statistic of the count table, whose null tables come from its shuffle."""

    _shuffle: Permutations

    @property
    @abstractmethod
    def _statistic(self) -> Statistic: ...

    @cached_property
    def margins(self) -> tuple[Array, Array]:
        """How many observations each atom of x holds, and each of y: one row for each stratum."""
        x, y = (np.diff(cuts.edges)[None] for cuts in self._statistic.cuts)
        return x, y

    @property
    def table_shape(self) -> tuple[int, int]:
        return self._statistic.shape

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return self._statistic.labels

    def partition_of(self, column: int) -> Any:
        return self._statistic.partitions[column]

    @property
    def scoring_cost(self) -> Cost:
        """Of one row, apart from drawing it."""
        return Cost(1e-9 * float(self._statistic.choice.nanoseconds + 300), self._statistic.choice.memory)

    @cached_property
    def cost(self) -> Cost:
        scoring, by_ranks = self.scoring_cost, self._statistic.takes_ranks
        drawing = NANOSECONDS_PER_SHUFFLED * self.n if by_ranks else self._shuffle.nanoseconds(self)
        return Cost(scoring.seconds + 1e-9 * float(drawing), scoring.memory)

    def _score(self, inputs: Array, *, are_null: bool = False) -> Floats:
        return self._statistic.rows(inputs, are_null=are_null)

    def score_pairs(self, codes: Array, left: Array, right: Array) -> Floats:
        def score(first: int, last: int) -> Floats:
            return self._score(self._statistic.inputs(codes, left[first:last], right[first:last]))

        # Twice the usual batch, since related pairs are sorted into groups of like ones.
        return self._in_batches(0, len(left), max(1, self.table_shape[0] * self.table_shape[1] // 2), score)

    @cached_property
    def _sampler(self) -> Sampler:
        return self._shuffle.sampler(self)

    def sampled_rows(self, seed: int, start: int, stop: int) -> Floats:
        if self._statistic.takes_ranks:
            return super().sampled_rows(seed, start, stop)

        def score(first: int, last: int) -> Floats:
            return self._score(self._sampler(seed, first, last), are_null=True)

        return self._in_batches(start, stop, self.table_shape[0] * self.table_shape[1], score)

    def outcomes(self, limit: int) -> Outcomes | None:
        if not (listed := self._shuffle.weighted_tables(self, limit)):
            return None
        tables, weights = listed
        return Outcomes(weights, lambda start, stop: self._score(tables[start:stop]))

    def weighted_rows(self, limit: int) -> tuple[Floats, Floats] | None:
        outcomes = self.outcomes(limit)
        return None if outcomes is None else outcomes.weighted_rows()

    def walk(self) -> Walk:
        x, y = self.margins
        return table_walk(x, y, self._score) if self.n > x.size * y.shape[1] else super().walk()

    def _sorted_codes(self) -> tuple[Array, Array]:
        x, y = (np.tile(np.arange(each.shape[1]), len(each)).repeat(each.ravel()) for each in self.margins)
        return x, y

    def cut_ranks(self, codes: Array, column: int) -> tuple[Array, ...] | None:
        statistic = self._statistic
        if statistic.aggregation != "max" or statistic.ordered == "neither" or min(statistic.shape) == 1:
            return None
        return statistic.kernel.cut_ranks(statistic.inputs(codes, *FIRST_PAIR), column)


class PartitionSpec(TableSpec):
    """One on equal atoms, whose null depends on the sample's sizes alone."""

    n_atoms: int
    m_min: int
    m_max: int
    score: str
    aggregation: str

    def _settle_atoms(self, default_atoms: int) -> None:
        n_atoms = default_atoms if self.n_atoms is None else check_int("n_atoms", self.n_atoms, 2)
        if n_atoms > self.n:
            raise InputError(f"too few observations for n_atoms={n_atoms}: n is {self.n}; lower n_atoms")
        self.set_fields(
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
        self.set_fields(m_min=m_min, m_max=m_max)

    @property
    def resolution(self) -> int:
        return self.n_atoms

    @property
    def partition_sizes(self) -> range:
        return range(self.m_min, self.m_max + 1)
