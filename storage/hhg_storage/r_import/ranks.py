"""Tables from R objects that kept no replicates, with p-values never below those of the replicates.

R keeps each column's sorted values (all, or some), and for each replicate b the MinP and Fisher
statistics of the marginal p-values (c_bj + 1)/(B + 1), where c_bj counts the values at least as large.
Ours use c_bj itself. R also splits values that differ only by rounding, which can only lower a c_bj,
and so only raise a p-value here.
"""

from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.errors import InputError
from hhg_core.spec import Spec
from hhg_core.table.compression import layout
from hhg_core.table.null_table import NullTable
from hhg_storage.r_import.tree import RValue

Column = tuple[Array, Floats]
"""Ascending ranks, and the values there."""


def table_from_summaries(spec: Spec, description: RValue, compression: str, **details: Any) -> NullTable:
    minp, fisher = description["MinP"].numbers(), description["Fisher"].numbers()
    total = len(minp)
    _require(total == len(fisher) > 0, "its MinP and Fisher columns are missing")
    lean = description["m.stat.lean.null"].values()
    ecdfs = description["m.stat.negative.ecdf"].values()
    columns = [_from_ecdf(ecdf, total) for ecdf in ecdfs] or [_from_lean(column, total) for column in lean]
    _require(
        len(columns) == len(spec.columns), f"it has {len(columns)} columns for {len(spec.columns)} sizes"
    )
    least = _whole(minp * (total + 1), "its MinP values") - 1
    _require(least.min() >= 1 and least.max() <= total, "its MinP values follow another convention")
    ascending = np.sort(least)
    if ecdfs:
        # A row whose rank in some column is r has a least rank of at most r.
        for ranks, _ in columns:
            enough = np.searchsorted(ascending, ranks, side="right") >= ranks
            _require(enough.all(), "its MinP values do not fit its columns")
        kept = layout(total, len(columns), compression).ranks
        values = [values[np.searchsorted(ranks, kept)] for ranks, values in columns]
    else:
        kept, compression = _common_ranks(columns, total), "two-resolution"
        # The value at the nearest stored rank above is at least the one that was not stored.
        values = [values[np.searchsorted(ranks, kept, side="right") - 1] for ranks, values in columns]
    return NullTable(
        spec=spec,
        ranks=kept,
        values=np.stack(values),
        tail_rows=np.empty((len(columns), 0), np.int32),
        minp_counts=np.searchsorted(ascending, kept, side="right"),
        fisher=np.sort(fisher_bound(fisher, least, len(columns)))[::-1][kept - 1],
        compression=compression,
        **details,
    )


def fisher_bound(fisher: Floats, least: Array, n_columns: int) -> Floats:
    """The most that each row's sum of ln((B+1)/c) can be, given R's sum of ln((B+1)/(c+1)) and least c.

    A column adds ln((c+1)/c) to R's sum, which is convex in its term t = ln((B+1)/(c+1)). The terms lie
    between 0 and that of the least c, and their sum is fixed, so the total is largest when as many as
    possible are at the top, one holds the remainder, and the others are 0.
    """
    total = len(fisher) + 1

    def excess(term: Any) -> Any:
        return -np.log1p(-np.exp(term) / total)

    top = np.log(total / (least + 1))
    fits = (fisher >= top - 1e-6) & (fisher <= n_columns * top + 1e-6)
    _require(fits.all(), "its Fisher values do not fit its MinP values")
    at_top = np.clip(np.floor(fisher / np.maximum(top, 1e-300)), 0, n_columns - 1)
    remainder = np.clip(fisher - at_top * top, 0, top)
    return fisher + at_top * excess(top) + excess(remainder) + (n_columns - 1 - at_top) * excess(0.0)


def _from_ecdf(ecdf: RValue, total: int) -> Column:
    """The ECDF is that of the negated values, with minus infinity standing for the observed one."""
    points, shares = ecdf["x"].numbers(), ecdf["y"].numbers()
    _require(len(points) == len(shares) > 1 and points[0] == -np.inf, "an ECDF follows another convention")
    ranks = _whole(shares[1:] * (total + 1), "the steps of an ECDF") - 1
    _require(ranks[-1] == total and (np.diff(ranks, prepend=0) > 0).all(), "an ECDF is incomplete")
    return ranks, -points[1:]


def _from_lean(column: RValue, total: int) -> Column:
    """`p.higher` is rank/(B+1), in any order among ties; the first and last entries are only end marks."""
    values, shares = column["values"].numbers(), column["p.higher"].numbers()
    _require(len(values) == len(shares), "a compressed column is incomplete")
    ranks = _whole(shares * (total + 1), "the shares of a compressed column")
    real = np.flatnonzero((ranks >= 1) & (ranks <= total))
    _require(len(real) > 0, "a compressed column is empty")
    order = real[np.argsort(ranks[real])]
    return ranks[order], values[order]


def _common_ranks(columns: list[Column], total: int) -> Array:
    """The ranks of the least tied column, from where every column has a value."""
    ranks, _ = max(columns, key=lambda column: len(np.unique(column[1])))
    first = max(ranks[0] for ranks, _ in columns)
    return np.unique(np.concatenate([[first], ranks[ranks >= first], [total]]))


def _whole(values: Floats, what: str) -> Array:
    rounded = np.rint(values)
    with np.errstate(invalid="ignore"):
        _require((np.abs(values - rounded) < 1e-4).all(), f"{what} are not multiples of 1/(replicates + 1)")
    return rounded.astype(np.int64)


def _require(condition: Any, problem: str) -> None:
    if not condition:
        raise InputError(
            f"this table cannot be converted safely: {problem}; make it again in R with "
            "keep.simulation.data=TRUE, or build one with 'hhg build'"
        )
