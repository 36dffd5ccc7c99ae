"""The null table, and the lookup of p-values in it."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hhg_core.arrays import Array, Floats
from hhg_core.display.summary import Summary
from hhg_core.display.text import format_bytes
from hhg_core.errors import InputError, TableMismatch
from hhg_core.options import check_flag
from hhg_core.spec import Spec, check_spec
from hhg_core.table import lookup, ties
from hhg_core.table.compression import check_compression, layout
from hhg_core.table.null import Found, Null, as_statistics
from hhg_core.table.ranking import MAX_REPLICATES, RowTotals, table_arrays
from hhg_core.tails.tail import Tail

ARRAY_TYPES = {
    "ranks": np.int64,
    "values": np.float64,
    "tail_rows": np.int32,
    "minp_counts": np.int64,
    "fisher": np.float64,
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NullTable(Null):
    """The null distribution of a spec's statistics.

    Get one from `hhg.build_table`, `Repository.get` or `NullTable.from_statistics`.

    Attributes
    ----------
    spec : Spec
    ranks : (K,) array
        The stored ranks, ascending to `n_replicates`. Rank 1 is a column's largest value.
    values : (columns, K) array
        Each column's null values at those ranks.
    tail_rows : (columns, T) array
        The replicate behind each of a column's T largest values.
    minp_counts : (K,) array
        How many replicates have a least rank of at most each stored rank.
    fisher : (K,) array
        The replicates' Fisher statistics at the stored ranks.
    exact : bool
        Whether the rows are all the arrangements, rather than a sample of them.
    seed : int or None
    compression : str
    provenance : mapping
        JSON values that say where the table came from.
    made : mapping
        Of a stored table: `when`, `how` and with which `version` it was published; any `author` and `note`.
    name : str or None
        Its name in a repository. That of its tail, if it has one, follows a "+".
    tail : Tail or None
        What gives the p-values of rows that beat every replicate.
    """

    spec: Spec
    ranks: Array
    values: Floats
    tail_rows: Array
    minp_counts: Array
    fisher: Floats
    exact: bool = False
    seed: int | None = None
    compression: str = "default"
    provenance: Mapping[str, Any] = field(default_factory=dict)
    name: str | None = None
    tail: Tail | None = None
    made: Mapping[str, str] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"made": {}, **state})  # Version 0.1 pickled none.

    def __post_init__(self) -> None:
        for name, dtype in ARRAY_TYPES.items():
            frozen = np.ascontiguousarray(getattr(self, name), dtype).view()
            frozen.flags.writeable = False
            object.__setattr__(self, name, frozen)
        if problem := self._inconsistency():
            raise InputError(f"these arrays are not a null table of {self.spec}: {problem}")

    @classmethod
    def from_statistics(
        cls, spec: Spec, rows: ArrayLike, *, compression: str | None = "default", exact: bool = False
    ) -> "NullTable":
        """Tabulate null rows that are in memory, one replicate a row.

        Parameters
        ----------
        spec : Spec
        rows : array_like
            One column for each of `spec.columns`.
        compression : {"default", "two-resolution", "none"}
        exact : bool
            Whether the rows are all the arrangements, each once.
        """
        matrix = as_statistics(check_spec(spec), rows)
        if matrix.ndim != 2 or len(matrix) == 0:
            raise InputError("the null statistics must be a matrix with one row for each replicate")
        if check_flag("exact", exact) and (problem := miscount(spec, len(matrix))):
            raise InputError(f"{problem}; leave exact out for a sample, or let hhg.build_table list them")
        compression = check_compression(compression)
        kept = layout(len(matrix), len(spec.columns), compression, exact=exact)
        totals = RowTotals(len(matrix), exact=exact)
        columns = totals.rank_columns(matrix.T, kept)
        return cls(spec=spec, **table_arrays(kept, columns, totals), exact=exact, compression=compression)

    @property
    def n_replicates(self) -> int:
        return int(self.ranks[-1])

    @property
    def floor(self) -> float:
        return int(self.ranks[0]) / self.pool_size  # Rank 1, unless R's compression dropped the top ranks.

    @property
    def nbytes(self) -> int:
        return sum(getattr(self, name).nbytes for name in ARRAY_TYPES)

    def find(self, rows: Floats, combine: str, column: int | None) -> Found:
        found, best = lookup.marginal_ranks(rows, self.ranks, self.values, self.exact)
        if column is not None:
            statistic, counts = rows[:, column], found[:, column]
        elif combine == "minp":
            least = found.min(axis=1)
            statistic, counts = least / self.pool_size, self._minp_ranks(rows, least)
        else:
            statistic, counts = np.empty(len(rows)), np.empty(len(rows), np.int64)
            lookup.fisher_ranks(found, self.ranks, self.fisher, self.exact, statistic, counts)
        plain = Found(statistic, counts / self.pool_size, found / self.pool_size, best)
        if self.tail is None or not (on_top := found <= self.ranks[0]).any():
            return plain
        return self._deepened(self.tail, plain, rows, on_top, combine, column)

    def _deepened(
        self, tail: Tail, plain: Found, rows: Floats, on_top: Array, combine: str, column: int | None
    ) -> Found:
        """The tail speaks only for statistics `on_top` of the table, and never above what that could say."""
        reaching = np.flatnonzero(on_top.any(axis=1))
        deep, marginals = tail.find(rows[reaching], column), plain.marginal_pvalues
        marginals[reaching] = np.where(
            on_top[reaching], np.minimum(deep.marginal_pvalues, self.floor), marginals[reaching]
        )
        if column is None and combine == "fisher":
            return plain
        used = np.ones(len(reaching), bool) if column is None else on_top[reaching, column]
        chosen, is_minp = reaching[used], column is None and rows.shape[1] > 1
        cap = (1 + self.minp_counts[0]) / self.pool_size if is_minp else self.floor
        plain.pvalue[chosen] = np.minimum(deep.pvalue[used], cap)
        if column is None:
            plain.statistic[chosen] = least = marginals[chosen].min(axis=1)
            is_outdone = marginals[chosen, plain.best_column[chosen]] > least
            plain.best_column[chosen[is_outdone]] = marginals[chosen[is_outdone]].argmin(axis=1)
        notes = {
            "from_tail": used,
            "tail_error": deep.error,
            "beyond_tail": deep.is_beyond,
            "is_least": deep.is_least,
        }
        for name, values in notes.items():
            notes[name] = np.zeros(len(rows), values.dtype)
            notes[name][chosen] = values[used]
        return plain._replace(notes=notes)

    def with_tail(self, tail: Tail | None) -> "NullTable":
        """The same table with this tail, or with None without any. An exact table needs and takes none."""
        if tail is not None and tail.spec != self.spec:
            raise TableMismatch(f"that is a tail of {tail.spec}, not of {self.spec}")
        if self.exact or tail is self.tail:
            return self
        table, name = copy.copy(self), self.name and self.name.partition("+")[0]
        vars(table).update(tail=tail, name=name and (f"{name}+{tail.plan.label}" if tail else name))
        return table

    def _in_columns(self, spec: Spec, columns: list[int]) -> "NullTable":
        tail = self.tail
        if tail:
            curves = [0, *(1 + column for column in columns)]
            arrays = {name: getattr(tail, name)[:, curves] for name in ("estimates", "errors", "pvalues")}
            arrays |= {"thresholds": tail.thresholds[:, columns], "peaks": tail.peaks[columns]}
            tail = replace(tail, spec=spec, **arrays)
        arrays = {"values": self.values[columns], "tail_rows": self.tail_rows[columns]}
        return replace(self, spec=spec, tail=tail, **arrays)

    @property
    def min_pvalue(self) -> float:
        """How deep its p-values reach, with its tail if it has one."""
        return min(self.floor, self.tail.min_pvalue) if self.tail else self.floor

    def curve(self, combine: str, column: int | None) -> tuple[Floats, Floats]:
        if column is None and combine == "minp":
            return self.ranks / self.pool_size, self.minp_counts / self.n_replicates
        return self.fisher if column is None else self.values[column], self.ranks / self.n_replicates

    def _minp_ranks(self, rows: Floats, least: Array) -> Array:
        """The pooled rule: how many rows, the observed one too, have a least rank of at most `least`."""
        if rows.shape[1] == 1:
            return least
        counts = self.minp_counts.take(self.ranks.searchsorted(least), mode="clip")
        if self.exact:
            return np.maximum(counts, 1)
        lookup.subtract_overtaken(rows, least, *self._tail_index, counts)
        return counts + 1

    @cached_property
    def pool_size(self) -> int:
        """What ranks are divided by: the replicates with the observed row, which an exact table includes."""
        return self.n_replicates + (not self.exact)

    @cached_property
    def _tail_index(self) -> tuple[Array, Array, Array, Floats]:
        """Where in the tail each row attains its least rank, grouped by that rank."""
        tail = self.tail_rows.shape[1]
        top = np.array(self.values[:, : tail + 1])
        counts = np.array([ties.count_at_least(column) for column in top], np.int32)
        columns, positions = np.nonzero(counts[:, :tail] <= tail)
        rows, ranks = self.tail_rows[columns, positions], counts[columns, positions]
        distinct, compact = np.unique(rows, return_inverse=True)
        least = np.full(len(distinct), tail, np.int32)
        np.minimum.at(least, compact, ranks)
        attained = np.flatnonzero(ranks == least[compact])
        attained = attained[np.lexsort((rows[attained], ranks[attained]))]
        starts = np.searchsorted(ranks[attained], np.arange(tail + 2))
        return starts, rows[attained], columns[attained], top[columns[attained], positions[attained]]

    def _inconsistency(self) -> str | None:
        ranks, n_columns = self.ranks, len(self.spec.columns)
        if ranks.ndim != 1 or len(ranks) == 0 or ranks[0] < 1 or (np.diff(ranks) <= 0).any():
            return "the ranks are not positive and ascending"
        if self.values.shape != (n_columns, len(ranks)) or self.tail_rows.shape[:-1] != (n_columns,):
            return f"they do not have {n_columns} columns of {len(ranks)} ranks"
        if not self.minp_counts.shape == self.fisher.shape == ranks.shape:
            return "the MinP and Fisher columns differ from the ranks in length"
        for values in (self.values, self.fisher):
            if not np.isfinite(values).all() or (np.diff(values) > 0).any():
                return "a column is not finite and descending"
        if (np.diff(self.minp_counts, prepend=0) < 0).any() or self.minp_counts[-1] != ranks[-1]:
            return "the MinP counts do not ascend to the number of replicates"
        if tail := self.tail_rows.shape[1]:
            dense = min(tail + 1, ranks[-1])
            if tail > dense or dense > len(ranks) or ranks[dense - 1] != dense:
                return "the tail reaches beyond the ranks that are stored one by one"
            if self.tail_rows.min() < 0 or self.tail_rows.max() >= ranks[-1]:
                return "the tail names a replicate that does not exist"
        return None

    @property
    def origin(self) -> str:
        """The table in one line, for a methods section."""
        rows = (
            f"all {self.n_replicates:,} arrangements" if self.exact else f"{self.n_replicates:,} replicates"
        )
        seeded = rows if self.seed is None or self.exact else f"{rows}, seed {self.seed}"
        seeded += f"; {self.tail}" if self.tail else ""
        return f"{self.name} ({seeded})" if self.name else seeded

    def summary(self) -> Summary:
        return Summary(
            "Null table",
            [
                ("spec", self.spec),
                ("table", self.origin),
                ("columns", len(self.spec.columns)),
                ("stored ranks", f"{len(self.ranks):,} ({self.compression}), {format_bytes(self.nbytes)}"),
                ("smallest p-value", f"{self.min_pvalue:.3g}"),
                *self.provenance.items(),
                *(
                    (f"made, {name}" if name in ("when", "how", "version") else name, text)
                    for name, text in self.made.items()
                ),
            ],
        )


def miscount(spec: Spec, n_rows: int) -> str | None:
    """Why so many rows cannot be an exact table of the spec, if they cannot."""
    count = spec.count_arrangements(MAX_REPLICATES)
    if count == n_rows:
        return None
    total = f"{count:,}" if count else f"over {MAX_REPLICATES:,}"
    return f"an exact table of {spec} has {total} rows, one for each arrangement, not {n_rows:,}"
