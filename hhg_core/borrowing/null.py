"""A null that is borrowed from the standard tables of neighbouring sizes.

n times a column has nearly the same shape at all sizes. It is mostly its mean that moves, and that is known
exactly. So a statistic is carried to the same place in each table's own law, and looked up there.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.borrowing.lender import lender_for
from hhg_core.borrowing.means import null_means
from hhg_core.borrowing.names import borrowed_name
from hhg_core.borrowing.standard import MIN_PVALUE, NAME, lenders_of
from hhg_core.display.summary import Summary
from hhg_core.errors import TableMismatch
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.spec import Spec
from hhg_core.table.null import Found, Null
from hhg_core.table.null_table import NullTable
from hhg_core.tails.tail import Tail

_MOST_COUNTED = 10**18


class BorrowedNull(Null):
    """The null of a spec that has no table, from the standard ones. Its level is approximate.

    A test with ``if_missing="borrow"`` may have one as its `table`. It is looked up like a `NullTable`.

    Attributes
    ----------
    spec : Spec
        That of the data.
    name : str or None
        The data's sizes and the tables' names. Given as a test's `table`, it repeats the test.
    """

    exact = False
    is_approximate = True

    def __init__(self, spec: Spec, tables: Sequence[NullTable]) -> None:
        weights = lenders_of(spec)
        if not weights:
            raise TableMismatch(f"{spec} cannot borrow from standard tables; use a table of its own")
        if list(weights) != [table.spec for table in tables]:
            needed = " and ".join(map(str, weights))
            raise TableMismatch(f"{spec} borrows only from {needed}; use that, or a table of its own")
        self.spec = spec
        self._sources = tuple(tables)
        has_tails = all(table.tail for table in tables)  # One table's is of no use without the other's.
        self._lenders = [lender_for(table if has_tails else table.with_tail(None)) for table in tables]
        self._weights = list(weights.values())
        self._nearest = int(np.argmax(self._weights))
        self._means = null_means(cast(PartitionSpec, spec))
        self._least = least_pvalue(spec)
        names = [table.name for table in tables if table.name]
        self.name = borrowed_name(spec, names) if len(names) == len(tables) else None
        seeds = {table.seed for table in tables}
        self.seed = seeds.pop() if len(seeds) == 1 else None

    @property
    def sources(self) -> tuple[NullTable, ...]:
        """The one or two standard tables."""
        return self._sources

    @property
    def n_replicates(self) -> int:
        return min(table.n_replicates for table in self.sources)

    @cached_property
    def floor(self) -> float:
        return self._blended([np.array([table.floor]) for table in self.sources]).item()

    @property
    def min_pvalue(self) -> float:
        deepest = self._blended([np.array([table.min_pvalue]) for table in self._tables]).item()
        return max(deepest, self._least, MIN_PVALUE)

    @property
    def _tables(self) -> list[NullTable]:
        """As they are looked up."""
        return [lender.cautious for lender in self._lenders]

    @cached_property
    def _scales(self) -> list[Any]:
        """Each table's standard deviations over those of the data's null. A lone table stands for those."""
        if len(self._lenders) == 1:
            return [1.0]
        deviations = [lender.deviations for lender in self._lenders]
        own = np.average(deviations, axis=0, weights=self._weights)
        return [np.divide(each, own, out=np.ones(len(own)), where=own > 0) for each in deviations]

    def _carried_to(self, place: int, rows: Floats) -> Floats:
        lender = self._lenders[place]
        return (lender.means + self._scales[place] * (self.spec.n * rows - self._means)) / lender.table.spec.n

    def _carried_back(self, place: int, rows: Floats) -> Floats:
        lender = self._lenders[place]
        return (self._means + (lender.table.spec.n * rows - lender.means) / self._scales[place]) / self.spec.n

    def _blended(self, pvalues: Sequence[Floats]) -> Floats:
        """The weighted geometric mean, in a form that leaves equal values exactly as they are."""
        if len(pvalues) == 1:
            return pvalues[0]
        return pvalues[0] * (pvalues[1] / pvalues[0]) ** self._weights[1]

    def find(self, rows: Floats, combine: str, column: int | None) -> Found:
        each = [
            table.find(self._carried_to(place, rows), combine, column)
            for place, table in enumerate(self._tables)
        ]
        lowest = max(self._least, MIN_PVALUE)
        pvalues = np.maximum(self._blended([found.pvalue for found in each]), lowest)
        marginals = self._blended([found.marginal_pvalues for found in each])
        # Many columns may share the least p-value, and then a table knows which is furthest out.
        best = each[self._nearest].best_column
        is_outdone = marginals[np.arange(len(rows)), best] > marginals.min(axis=1)
        best = np.where(is_outdone, marginals.argmin(axis=1), best)
        marginals = np.maximum(marginals, lowest)
        if column is not None:
            statistic = rows[:, column]
        elif combine == "minp":
            statistic = marginals.min(axis=1)
        else:
            statistic = np.average([found.statistic for found in each], axis=0, weights=self._weights)
        return Found(statistic, pvalues, marginals, best, self._notes(each, pvalues))

    def _notes(self, each: Sequence[Found], pvalues: Floats) -> Mapping[str, Array]:
        is_least = pvalues <= self._least
        from_tail, has_ended = np.zeros(len(pvalues), bool), pvalues <= MIN_PVALUE
        relative_error = np.zeros(len(pvalues))
        for found, table, weight in zip(each, self._tables, self._weights, strict=True):
            error = np.sqrt(found.pvalue * (1 - found.pvalue) / table.n_replicates)
            if notes := found.notes:
                from_tail |= notes["from_tail"]
                # Where a table's null ends, that of the data may go on.
                has_ended |= notes["beyond_tail"] | notes["is_least"]
                error = np.where(notes["from_tail"], notes["tail_error"], error)
            relative_error += weight * error / found.pvalue
        return {
            "from_tail": from_tail,
            "tail_error": np.where(from_tail, pvalues * relative_error, 0.0),
            "beyond_tail": from_tail & has_ended & ~is_least,
            "is_least": is_least,
        }

    def curve(self, combine: str, column: int | None) -> tuple[Floats, Floats]:
        """That of the nearer table."""
        table = self.sources[self._nearest]
        values, shares = table.curve(combine, column)
        if column is not None:
            values = self._carried_back(self._nearest, table.values.T)[:, column]
        return values, shares

    @cached_property
    def tail(self) -> Tail | None:
        """That of the nearer table, in the units of the data's statistics."""
        tail = self._tables[self._nearest].tail
        if tail is None:
            return None
        thresholds, peaks = (
            self._carried_back(self._nearest, each) for each in (tail.thresholds, tail.peaks)
        )
        return replace(tail, spec=self.spec, thresholds=thresholds, peaks=peaks, is_complete=False)

    def with_tail(self, tail: Tail | None) -> "BorrowedNull":
        """With this tail on the standard table that it belongs to, or with None without any."""
        if tail is not None and all(table.spec != tail.spec for table in self.sources):
            raise TableMismatch(f"that is a tail of {tail.spec}, and not of a table that {self.spec} borrows")
        tables = [
            table.with_tail(tail) if tail is None or tail.spec == table.spec else table
            for table in self.sources
        ]
        return BorrowedNull(self.spec, tables)

    def _in_columns(self, spec: Spec, columns: list[int]) -> "BorrowedNull":
        raise TableMismatch(f"this null is borrowed for {self.spec}, and does not serve {spec}")

    @property
    def origin(self) -> str:
        return f"borrowed from {NAME}: {' and '.join(table.origin for table in self.sources)}"

    def summary(self) -> Summary:
        fields = [("spec", self.spec), ("table", self.origin), ("smallest p-value", f"{self.min_pvalue:.3g}")]
        return Summary("Borrowed null, of approximate level", fields)


def least_pvalue(spec: Spec) -> float:
    """What the arrangements allow. Each ties with its mirror image, and with exchanges of equal groups."""
    count = spec.count_arrangements(_MOST_COUNTED)
    if count is None:
        return 0.0
    exchanges = math.prod(map(math.factorial, Counter(spec.group_sizes).values()))
    return max(2, exchanges) / count
