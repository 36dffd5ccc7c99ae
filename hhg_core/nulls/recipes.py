"""How a null is made on the spot: by listing its outcomes if they are few, and otherwise by drawing."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.cost import Cost
from hhg_core.nulls.memory import remembered
from hhg_core.spec import Outcomes, Spec
from hhg_core.table.listed import ListedNull
from hhg_core.table.null_table import NullTable
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.tail import make_tail

MOST_LISTED = 20_000
_ROWS_AT_ONCE = 1000
Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""As the built-in `map`, but it may work in parallel."""


def recipe_for(
    spec: Spec, seed: int, count: int, tail: TailPlan | None = None, most_listed: int = MOST_LISTED
) -> "Listing | Drawing":
    """The one choice between listing and drawing. It scores nothing yet."""

    def listing() -> Listing | None:
        outcomes = spec.outcomes(most_listed)
        return None if outcomes is None else Listing(spec, outcomes)

    return remembered((spec.identity, "listed", most_listed), listing) or Drawing(spec, seed, count, tail)


class Listing:
    """Every outcome, with its probability. No table could be better."""

    def __init__(self, spec: Spec, outcomes: Outcomes) -> None:
        self.count = len(outcomes.weights)
        self.nbytes = 40 * self.count * len(spec.columns)
        self._state: tuple[Spec, Outcomes] | ListedNull = spec, outcomes

    @property
    def origin(self) -> str:
        return f"all {self.count:,} outcomes"

    @property
    def cost(self) -> Cost:
        """Of what is still to do."""
        state = self._state
        return Cost(0) if isinstance(state, ListedNull) else state[0].cost.times(self.count)

    def null(self, map: Map = map) -> ListedNull:
        state = self._state
        if not isinstance(state, ListedNull):
            spec, outcomes = state
            rows = _in_parts(outcomes.rows, self.count, map)
            # A copy of the spec holds no kernel's tables.
            state = self._state = ListedNull(copy.copy(spec), rows, outcomes.weights)
        return state


class Rows(NamedTuple):
    rows: Floats
    descending: Floats
    """Each column, sorted, as a row."""

    @property
    def nbytes(self) -> int:
        return 2 * self.rows.nbytes


@dataclass(frozen=True)
class Drawing:
    """The replicates and the tail that a build of this seed would give."""

    spec: Spec
    seed: int
    count: int
    tail: TailPlan | None

    @property
    def cost(self) -> Cost:
        of_tail = self.tail.cost(self.spec).seconds if self.tail else 0
        return Cost(self.count * self.spec.cost.seconds + of_tail, self.spec.cost.memory)

    def null(self, map: Map = map) -> NullTable:
        spec, plan = self.spec, self.tail
        table = remembered((spec.identity, self.seed, self.count, "table"), partial(self._table, map))
        if plan is None or table.exact:
            return table
        tail = remembered((spec.identity, plan), lambda: replace(make_tail(spec, plan, map), spec=table.spec))
        return table.with_tail(tail)

    def _table(self, map: Map) -> NullTable:
        """As in a build, replicates that would outnumber the arrangements give way to those."""
        spec = self.spec
        if count := spec.count_arrangements(self.count):
            rows = _in_parts(spec.listed_rows, count, map)
            return NullTable.from_statistics(copy.copy(spec), rows, exact=True)
        rows = _in_parts(partial(spec.sampled_rows, self.seed), self.count, map)
        return replace(NullTable.from_statistics(copy.copy(spec), rows), seed=self.seed)

    def rows(self, first: Rows | None = None) -> Rows:
        """The replicates alone, which is quicker for one lookup. The `first` of them may be known."""

        def make() -> Rows:
            known = [] if first is None else [first.rows]
            more = self.spec.sampled_rows(self.seed, sum(map(len, known)), self.count)
            rows = np.concatenate([*known, more])
            descending = np.negative(rows.T, order="C")
            descending.sort()
            return Rows(rows, np.negative(descending, out=descending))

        return remembered((self.spec.identity, self.seed, self.count), make)


def _in_parts(rows: Callable[[int, int], Floats], count: int, map: Map) -> Floats:
    starts = range(0, count, _ROWS_AT_ONCE)
    return np.concatenate(list(map(lambda start: rows(start, min(start + _ROWS_AT_ONCE, count)), starts)))
