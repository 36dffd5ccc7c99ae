"""A matrix whose columns are made dense one at a time, and the matrix of an AnnData."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hhg._data.containers import is_a, is_sparse, to_array
from hhg_core.display.text import listing
from hhg_core.errors import InputError

_VALUES_AT_ONCE = 2**21


class SparseFrame:
    """As much of a data frame as a screen needs. A matrix stored by rows is turned a block at a time."""

    def __init__(self, matrix: Any, index: Any = None, columns: Any = None) -> None:
        if matrix.ndim != 2:
            raise InputError("the sparse data are one vector; give at least two variables")
        self._matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocsc()
        self.index = pd.RangeIndex(matrix.shape[0]) if index is None else pd.Index(index)
        self.columns = pd.RangeIndex(matrix.shape[1]) if columns is None else pd.Index(columns)
        self.attrs: dict[str, Any] = {}

    def __len__(self) -> int:
        return len(self.index)

    def transposed(self) -> "SparseFrame":
        return SparseFrame(self._matrix.T, self.columns, self.index)

    def __getitem__(self, name: Any) -> pd.Series:
        position = self.columns.get_loc(name)
        return next(self._between(position, position + 1))[1]

    def items(self) -> Iterator[tuple[Any, pd.Series]]:
        step = max(1, _VALUES_AT_ONCE * len(self.columns) // max(self._matrix.nnz, 1))
        for start in range(0, len(self.columns), step):
            yield from self._between(start, min(start + step, len(self.columns)))

    def _between(self, start: int, stop: int) -> Iterator[tuple[Any, pd.Series]]:
        block = self._matrix[:, start:stop].tocsc(copy=True)
        block.sum_duplicates()
        for name, low, high in zip(self.columns[start:stop], block.indptr, block.indptr[1:], strict=False):
            values = np.zeros(len(self), block.dtype)
            values[block.indices[low:high]] = block.data[low:high]
            yield name, pd.Series(values, self.index, name=name, copy=False)


def labelled_matrix(matrix: Any, index: Any, columns: Any) -> pd.DataFrame | SparseFrame:
    matrix = matrix.to_memory() if hasattr(matrix, "to_memory") else matrix  # Of a backed AnnData.
    matrix = matrix.compute() if hasattr(matrix, "__dask_graph__") else matrix
    if index is not None and matrix.shape != (len(index), len(columns)):
        raise InputError(
            f"the matrix has shape {matrix.shape}, but labels for {len(index):,} observations and "
            f"{len(columns):,} variables; for a part of an AnnData's raw, take it from adata.raw.to_adata() "
            "(if it is backed, after adata.to_memory())"
        )
    if is_sparse(matrix):
        return SparseFrame(matrix, index, columns)
    return pd.DataFrame(to_array(matrix), index, columns, copy=False)


def is_anndata(data: Any) -> bool:
    return is_a(data, "anndata", "AnnData", "Raw")


def of_anndata(data: Any, layer: str | None) -> pd.DataFrame | SparseFrame:
    """The cells' values in X, in a layer, or in `raw`, which has variables of its own."""
    layers = [name for name in getattr(data, "layers", ()) if name is not None]
    choices = layers + ["raw"] * (getattr(data, "raw", None) is not None and "raw" not in layers)
    if layer is not None and layer not in choices:
        way_out = f"choose from {listing(choices)}" if choices else "the data have none, so leave it out"
        raise InputError(f"there is no layer {layer!r}; {way_out}")
    holder = data.raw if layer is not None and layer not in layers else data
    try:
        matrix = data.layers[layer] if layer in layers else holder.X
    except KeyError:  # A backed file without X.
        matrix = None
    if matrix is None:
        raise InputError(f"the AnnData has no X; choose a layer (--layer) from {listing(choices) or 'none'}")
    return labelled_matrix(matrix, data.obs_names, told_apart(holder.var_names))


def logged_to_base(data: Any) -> float | None:
    """What scanpy notes when it takes the logarithm of an AnnData's X."""
    noted = getattr(data, "uns", {}).get("log1p")
    return (noted.get("base") or np.e) if isinstance(noted, Mapping) else None


def told_apart(names: Any, identifiers: Any = None) -> pd.Index:
    """Genes' symbols repeat. Those that do get their identifier added, or else their place from 1."""
    names = pd.Index(names)
    identifiers = range(1, len(names) + 1) if identifiers is None else identifiers
    marked = zip(names, identifiers, names.duplicated(keep=False), strict=True)
    return pd.Index([f"{name} ({mark})" if repeats else name for name, mark, repeats in marked])
