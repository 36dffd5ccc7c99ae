"""Variables to screen, with the annotations that a container keeps beside them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hhg._data.containers import is_a, is_sparse
from hhg._data.frames import as_frame, frame_of, transposed_frame
from hhg._data.matrices import SparseFrame, is_anndata, logged_to_base, of_anndata
from hhg_core.errors import InputError


@dataclass(frozen=True)
class Dataset:
    """Columns are looked up as in a data frame, among the variables and the annotations alike."""

    variables: pd.DataFrame | SparseFrame
    annotations: pd.DataFrame | None = None
    """For the same rows: columns that can be chosen as groups, strata or a target, but are not screened."""
    is_labelled: bool = True
    """Whether the container always has labels. If not, an index of 0, 1, 2 and so on only counts its rows."""
    excluded: Collection[Any] = ()
    """Variables that are not screened either."""
    logged_to_base: float | None = None
    """If the container records that its values are logarithms."""

    def __len__(self) -> int:
        return len(self.variables)

    @property
    def index(self) -> pd.Index:
        return self.variables.index

    @property
    def attrs(self) -> dict[Any, Any]:
        return self.variables.attrs

    @property
    def columns(self) -> list[Any]:
        return [*self.variables.columns, *(() if self.annotations is None else self.annotations.columns)]

    def screened(self, taken: Collection[Any] = ()) -> Iterator[tuple[Any, pd.Series]]:
        left_out = {*self.excluded, *taken}
        return (item for item in self.variables.items() if item[0] not in left_out)

    def __getitem__(self, name: Any) -> pd.Series:
        is_annotation = self.annotations is not None and name in list(self.annotations.columns)
        return (self.annotations if is_annotation else self.variables)[name]  # type: ignore[index]


def as_dataset(data: Any, *, in_rows: bool = False, layer: str | None = None) -> Dataset:
    if isinstance(data, Dataset):
        return data
    if is_anndata(data):
        if in_rows:
            raise InputError(
                "an AnnData says itself where its variables are; leave variables out, or pass .T"
            )
        base = logged_to_base(data) if layer is None else None
        return Dataset(of_anndata(data, layer), getattr(data, "obs", None), logged_to_base=base)
    if layer is not None:
        raise InputError(
            f"only an AnnData has layers, and the data are a {type(data).__name__}; leave layer out"
        )
    if is_a(data, "xarray", "DataArray") and data.ndim == 2:
        return _of_data_array(data.T if in_rows else data)
    if is_sparse(data):
        data = SparseFrame(data)
    if isinstance(data, SparseFrame):
        return Dataset(data.transposed() if in_rows else data, None, False)
    frame = as_frame(data)
    return Dataset(transposed_frame(frame) if in_rows else frame, None, isinstance(data, pd.DataFrame))


def _of_data_array(data: Any) -> Dataset:
    """The other coordinates along the observations are annotations."""
    frame, along = as_frame(data), data.dims[0]
    names = [name for name, each in data.coords.items() if each.dims == (along,) and name != along]
    annotations = frame_of(names, [data[name] for name in names], frame.index) if names else None
    return Dataset(frame, annotations, False)
