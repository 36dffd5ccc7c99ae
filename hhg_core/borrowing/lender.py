"""A standard table, with what borrowing needs to know of it. All of that follows from what is stored."""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast
from weakref import WeakValueDictionary

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.borrowing.means import null_means
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.table.null_table import NullTable

_TAIL_MARGIN = 2
"""Far out, nulls of different sizes agree only within about this factor."""


class Lender:
    def __init__(self, table: NullTable) -> None:
        self.table = table

    @property
    def means(self) -> Floats:
        """Of n times each column."""
        return null_means(cast(PartitionSpec, self.table.spec))

    @cached_property
    def deviations(self) -> Floats:
        """The standard deviation of n times each column, from its stored quantiles."""
        table = self.table
        gaps = np.diff(table.ranks, prepend=0)
        # Of the replicates between two stored ranks, half count as each.
        skipped = (gaps - 1) / 2
        counts = 1 + skipped + np.append(skipped[1:], 0)
        centred = table.values - np.average(table.values, axis=1, weights=counts)[:, None]
        return table.spec.n * np.sqrt(np.average(centred**2, axis=1, weights=counts))

    @cached_property
    def cautious(self) -> NullTable:
        """The table with its tail's p-values doubled. They still never exceed what the table itself says."""
        tail = self.table.tail
        if tail is None:
            return self.table
        pvalues = np.minimum(_TAIL_MARGIN * tail.pvalues, 1)
        return self.table.with_tail(replace(tail, pvalues=pvalues, errors=_TAIL_MARGIN * tail.errors))


_in_use: WeakValueDictionary[tuple[Any, ...], Lender] = WeakValueDictionary()


def lender_for(table: NullTable) -> Lender:
    """One for all the nulls that borrow a table, since each copy of it would work out its own index."""
    # A lender keeps these objects alive, so while it is listed their ids cannot pass to others.
    return _in_use.setdefault((id(table.values), id(table.tail), table.name), Lender(table))
