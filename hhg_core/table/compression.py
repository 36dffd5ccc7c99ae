"""Which ranks a table keeps. Rank 1 is a column's largest value; the last rank is always kept."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.errors import InputError
from hhg_core.options import check_choice

COMPRESSIONS = ("default", "two-resolution", "none")
_DEFAULT_TAIL = 1000
_DEFAULT_STEPS_PER_RANK = 500  # Steps of 0.2%.
_PAPERS_TOP_SHARE = 0.01
_WHOLE_EXACT_TABLE_VALUES = 10**6


@dataclass(frozen=True, eq=False)
class Layout:
    """The stored ranks, and how many of the top ones also keep the row they came from."""

    ranks: Array
    tail: int


def check_compression(compression: Any) -> str:
    """The canonical name: one of COMPRESSIONS, or "two-resolution:SHARE" for another top share."""
    if compression is None or compression is False:
        return "none"
    if isinstance(compression, str) and compression.startswith("two-resolution:"):
        try:
            share = float(compression.partition(":")[2])
        except ValueError:
            share = math.nan
        if not 0 < share <= 1:
            raise InputError(f"the share in {compression!r} must lie in (0, 1], as in 'two-resolution:0.05'")
        return "two-resolution" if share == _PAPERS_TOP_SHARE else f"two-resolution:{share!r}"
    return check_choice("compression", compression, COMPRESSIONS)


def layout(n_replicates: int, n_columns: int, compression: str = "default", *, exact: bool = False) -> Layout:
    tail, dense, sparse = _outline(n_replicates, n_columns, compression, exact)
    return Layout(np.concatenate([np.arange(1, dense + 1), np.array(sparse, np.int64)]), tail)


def layout_size(n_replicates: int, n_columns: int, compression: str, *, exact: bool) -> tuple[int, int]:
    """The number of stored ranks and the tail's length, even of a layout too large to hold."""
    tail, dense, sparse = _outline(n_replicates, n_columns, compression, exact)
    return dense + len(sparse), tail


def _outline(n_replicates: int, n_columns: int, compression: str, exact: bool) -> tuple[int, int, list[int]]:
    """The tail's length, the last rank that is stored one by one, and the stored ranks beyond it."""
    name, _, share = check_compression(compression).partition(":")
    small_exact = exact and n_replicates * n_columns <= _WHOLE_EXACT_TABLE_VALUES
    if name == "none" or (name == "default" and small_exact):
        tail = n_replicates
    elif name == "default":
        tail = min(_DEFAULT_TAIL, n_replicates)
    else:
        tail = math.ceil(float(share or _PAPERS_TOP_SHARE) * n_replicates)
    # The rank after the tail tells whether the tail's last value ties with the next.
    rank = dense = min(tail + 1, n_replicates)
    sparse = []
    while rank < n_replicates:
        step = rank // _DEFAULT_STEPS_PER_RANK if name == "default" else n_replicates // 1000
        rank = min(rank + max(step, 1), n_replicates)
        sparse.append(rank)
    return 0 if exact else tail, dense, sparse
