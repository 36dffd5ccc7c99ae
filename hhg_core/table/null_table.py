"""The null table, and the lookup of p-values in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hhg_core.arrays import Array, Floats
from hhg_core.display.summary import Summarised, Summary
from hhg_core.display.text import format_bytes
from hhg_core.errors import InputError, TableMismatch
from hhg_core.options import check_choice, check_flag
from hhg_core.result import Result
from hhg_core.spec import Spec, check_spec
from hhg_core.table import lookup, ties
from hhg_core.table.compression import check_compression, layout
from hhg_core.table.ranking import MAX_REPLICATES, RowTotals, table_arrays

COMBINATIONS = ("minp", "fisher")
ARRAY_TYPES = {
    "ranks": np.int64,
    "values": np.float64,
    "tail_rows": np.int32,
    "minp_counts": np.int64,
    "fisher": np.float64,
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NullTable(Summarised):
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
    name : str or None
        Its name in a repository.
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

        `compression` is "default", "two-resolution" or "none". `exact` says that the rows are all the
        arrangements, each once.

        Examples
        --------
        >>> spec = hhg.KSampleSpec(sizes=(20, 30))
        >>> hhg.NullTable.from_statistics(spec, hhg.simulate(spec, 999)).n_replicates
        999
        """
        matrix = _as_statistics(check_spec(spec), rows)
        if matrix.ndim != 2 or len(matrix) == 0:
            raise InputError("the null statistics must be a matrix with one row for each replicate")
        if check_flag("exact", exact) and (problem := miscount(spec, len(matrix))):
            raise InputError(f"{problem}; leave exact out for a sample, or let hhg.build_table list them")
        compression = check_compression(compression)
        kept = layout(len(matrix), len(spec.columns), compression, exact=exact)
        totals = RowTotals(len(matrix), exact=exact)
        columns = [totals.rank_column(np.ascontiguousarray(column), kept) for column in matrix.T]
        return cls(spec=spec, **table_arrays(kept, columns, totals), exact=exact, compression=compression)

    @property
    def n_replicates(self) -> int:
        return int(self.ranks[-1])

    @property
    def min_pvalue(self) -> float:
        """No p-value from this table is smaller."""
        return int(self.ranks[0]) / self.pool_size  # Rank 1, unless R's compression dropped the top ranks.

    @property
    def nbytes(self) -> int:
        return sum(getattr(self, name).nbytes for name in ARRAY_TYPES)

    def lookup(
        self, statistics: ArrayLike, combine: str = "minp", *, partition: Any = None
    ) -> "Result[NullTable]":
        """P-values for one row of statistics, or arrays of them for a matrix of rows.

        `combine` is "minp" or "fisher". With `partition` (m, (m, l) or a column's label), the test is
        that of this one column.
        """
        return Result(**result_fields(self, statistics, combine, partition))

    @cached_property
    def pool_size(self) -> int:
        """What ranks are divided by: the replicates with the observed row, which an exact table includes."""
        return self.n_replicates + (not self.exact)

    @cached_property
    def _tail_index(self) -> tuple[Array, Array, Array, Floats]:
        """Where in the tail each row attains its least rank, grouped by that rank."""
        tail = self.tail_rows.shape[1]
        top = np.array(self.values[:, : tail + 1])
        counts = np.empty(top.shape, np.int32)
        for column, out in zip(top, counts, strict=True):
            ties.count_at_least(column, out)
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
            ],
        )


def result_fields(table: NullTable, statistics: ArrayLike, combine: str, partition: Any) -> dict[str, Any]:
    """What a lookup finds, for a test to add its own fields to."""
    check_choice("combine", combine, COMBINATIONS)
    given = _as_statistics(table.spec, statistics)
    rows = given.reshape(-1, given.shape[-1])
    found, best = np.empty(rows.shape, np.int64), np.empty(len(rows), np.int64)
    lookup.marginal_ranks(rows, table.ranks, table.values, table.exact, found, best)
    method: str | None = combine
    if partition is not None or table.spec.is_scalar:
        column = 0 if partition is None else table.spec.column_index(partition)
        best[:] = column
        method, statistic, counts = None, rows[:, column], found[:, column]
    elif combine == "minp":
        least = found.min(axis=1)
        statistic, counts = least / table.pool_size, _minp_ranks(table, rows, least)
    else:
        statistic, counts = np.empty(len(rows)), np.empty(len(rows), np.int64)
        lookup.fisher_ranks(found, table.ranks, table.fisher, table.exact, statistic, counts)
    single = given.ndim == 1
    return {
        "statistic": float(statistic[0]) if single else statistic,
        "pvalue": int(counts[0]) / table.pool_size if single else counts / table.pool_size,
        "marginal_pvalues": (found[0] if single else found) / table.pool_size,
        "statistics": given,
        "best_column": int(best[0]) if single else best,
        "combine": method,
        "table": table,
    }


def _minp_ranks(table: NullTable, rows: Floats, least: Array) -> Array:
    """The pooled rule: how many rows, the observed one too, have a least rank of at most `least`."""
    if rows.shape[1] == 1:
        return least
    counts = table.minp_counts.take(table.ranks.searchsorted(least), mode="clip")
    if table.exact:
        return np.maximum(counts, 1)
    lookup.subtract_overtaken(rows, least, *table._tail_index, counts)
    return counts + 1


def miscount(spec: Spec, n_rows: int) -> str | None:
    """Why so many rows cannot be an exact table of the spec, if they cannot."""
    count = spec.count_arrangements(MAX_REPLICATES)
    if count == n_rows:
        return None
    total = f"{count:,}" if count else f"over {MAX_REPLICATES:,}"
    return f"an exact table of {spec} has {total} rows, one for each arrangement, not {n_rows:,}"


def _as_statistics(spec: Spec, statistics: ArrayLike) -> Floats:
    try:
        given = np.array(statistics, np.float64, order="C", ndmin=1)
        if isinstance(statistics, np.ma.MaskedArray):
            given[np.ma.getmaskarray(statistics)] = np.nan
    except (TypeError, ValueError):
        raise InputError("statistics must be numbers, in rows of equal length") from None
    if given.ndim > 2 or given.shape[-1] != len(spec.columns):
        raise TableMismatch(
            f"statistics of shape {given.shape} do not fit {spec}, which has {len(spec.columns)} columns; "
            "compute them with hhg.statistics or hhg.simulate and this spec"
        )
    if np.count_nonzero(np.isnan(given)):
        raise InputError("the statistics contain NaN or masked values, which have no p-value")
    return given
