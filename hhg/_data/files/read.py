"""From a path to a data frame."""

import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyarrow as pa

from hhg._data.dataset import Dataset
from hhg._data.files import joining
from hhg._data.files.formats import expression, proteins
from hhg._data.files.grids import layout, reshape
from hhg._data.files.grids.delimited import split
from hhg._data.files.grids.grid import Grid, PackedGrid
from hhg._data.files.opening import room
from hhg._data.files.opening.containers import as_path, kind_in_place, load
from hhg._data.files.opening.decoding import as_utf8
from hhg._data.files.values import cells
from hhg._data.files.values.frame import make_frame
from hhg._data.names import find_name, matching_names
from hhg_core.errors import InputError, warn
from hhg_core.options import check_choice, check_int

_MAX_HEADER_ROW = 10**6
_OF_GRIDS = ("decimal", "header_row", "skip_rows", "na")
_APPLICABLE = {
    "text": (*_OF_GRIDS, "sep", "encoding"),
    **dict.fromkeys(("xlsx", "xls", "ods"), (*_OF_GRIDS, "sheet")),
    **dict.fromkeys(("Parquet", "Feather", "10x"), ()),
    **dict.fromkeys(("SPSS", "Stata"), ("encoding", "na")),
    "h5ad": ("layer",),
}


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The first are those of `hhg._cli.file_flags`."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    layer: str | None = None
    header_row: int | None = None
    skip_rows: Collection[int] = ()
    na: Collection[str] = ()
    not_na: Collection[str] = ()
    labels: Collection[str] = ()
    """The columns that keep their spelling, so that groups "1.1" and "1.10" stay apart."""
    exclude: Collection[str] = ()
    in_rows: bool | None = None
    """Whether each row of the file is a variable. Formats that say so themselves need not be told."""
    named: Collection[str] = ()
    """The variables that the command names."""
    needed: Collection[str] | None = None
    """If these are all that it needs, a large text file gives just those and its first three."""
    listed: Collection[str] = ()
    """The observations that a sample sheet names. They tell a sample from any other column."""
    is_annotations: bool = False
    """Whether only what describes the observations is wanted."""

    @property
    def words(self) -> cells.MissingWords:
        return cells.MissingWords.with_changes(self.na, self.not_na)


def read_data(source: str | os.PathLike[str], **options: Any) -> pd.DataFrame | Dataset:
    """Read a file, a 10x folder, or standard input for "-", with the options of `Reading`.

    A frame's index holds each observation's place in the file. A format with annotations gives a Dataset.
    """
    reading = Reading(**options)
    if reading.decimal is not None:
        check_choice("decimal mark", reading.decimal, (".", ","))
    if reading.header_row is not None:
        check_int("--header-row", reading.header_row, 0, _MAX_HEADER_ROW)
    try:
        data = _read(source, reading)
    except InputError as error:
        name = "standard input" if source == "-" else os.fspath(source)
        raise InputError(f"{name}: {error}") from None
    pa.default_memory_pool().release_unused()
    return data


def _read(source: str | os.PathLike[str], reading: Reading) -> pd.DataFrame | Dataset:
    in_place = kind_in_place(source)
    kind, content = (in_place, b"") if in_place else load(source)
    for name in sorted(set().union(*_APPLICABLE.values()) - set(_APPLICABLE[kind])):
        if getattr(reading, name) not in (None, (), []):
            raise InputError(f"--{name.replace('_', '-')} does not apply to this {kind} file; leave it out")
    if kind in ("h5ad", "10x"):
        return _of_cells(kind, source if in_place else content, reading)
    if kind in ("Parquet", "Feather", "SPSS", "Stata"):
        from hhg._data.files.formats.labelled import read_labelled
        from hhg._data.files.formats.typed import arranged, read_arrow

        if kind in ("SPSS", "Stata"):
            frame = read_labelled(kind, content, reading.encoding, reading.na, reading.labels)
            index: list[str] = []
        else:
            frame, index = read_arrow(kind, content)
        return arranged(frame, index, reading.exclude, bool(reading.in_rows), reading.listed)
    if kind != "text":
        from hhg._data.files.formats.workbook import read_sheet

        return _of_grid(read_sheet(kind, content, reading.sheet, reading.decimal), reading)
    content = as_utf8(content, reading.encoding)
    is_laid_out = reading.header_row is not None or reading.skip_rows  # By the user, as any other text.
    if not is_laid_out and (sep := expression.series_separator(content)):
        content = expression.with_quotes_escaped(content)
        return _of_series(split(content, reading.sep or sep, None, packed=False), reading)
    is_packed = bool(reading.needed) and len(content) > room.SMALL_BYTES
    grid = split(content, reading.sep, reading.header_row, packed=is_packed)
    del content
    return _of_grid(grid, reading)


def _of_cells(kind: str, source: Any, reading: Reading) -> Dataset:
    from hhg._data.files.formats.single_cell import read_10x, read_h5ad

    if kind == "10x":
        if isinstance(source, bytes):
            raise InputError("this matrix has no names; name its 10x folder, with the files plain or gzipped")
        dataset = read_10x(source)
    elif isinstance(source, bytes):
        with as_path(source) as path:
            dataset = read_h5ad(path, reading.layer)
    else:
        dataset = read_h5ad(source, reading.layer)
    excluded = [find_name(dataset.columns, name, "variable") for name in reading.exclude]
    return replace(dataset, excluded=excluded)


def _of_grid(grid: Grid, reading: Reading) -> pd.DataFrame:
    grid, in_rows = grid.without(reading.skip_rows), reading.in_rows
    counts_header = expression.counts_header(grid)
    header_row = counts_header if reading.header_row is None else reading.header_row
    body = layout.find_table(grid, header_row, reading.words, in_rows=bool(in_rows))
    if is_counts := counts_header is not None and header_row == counts_header:
        in_rows = _genes_are_meant(body, reading) if in_rows is None else in_rows
    body = reshape.without_columns(body, reading.exclude)
    if is_counts:
        body = expression.without_gene_fields(body, () if in_rows else reading.named)
    if in_rows:
        body = proteins.with_only_samples(body, reading.listed)
    if isinstance(grid, PackedGrid):
        with_only = reshape.with_only_rows if in_rows else reshape.with_only
        body = with_only(body, reading.needed or ())
    body = reshape.transposed(body, reading.words, reading.listed) if in_rows else body
    return make_frame(body, reading.words, reading.decimal, reading.labels, may_have_totals=not is_counts)


def _genes_are_meant(body: layout.Body, reading: Reading) -> bool:
    """As in any other table the columns are the variables, unless the command names something else."""
    if any(not matching_names(body.names.values(), name) for name in reading.named):
        return True
    if not reading.named:
        warn(
            "the samples of this featureCounts table are the variables; for its genes, pass --variables rows"
        )
    return False


def _of_series(grid: Grid, reading: Reading) -> pd.DataFrame | Dataset:
    lines, table = expression.split_series(grid, needs_values=not reading.is_annotations)
    fields = expression.sample_fields(lines, reading.words, reading.labels)
    if reading.is_annotations:
        return fields
    in_rows = reading.in_rows is not False
    header_row, decimal = int(table.numbers[0]), reading.decimal or "."
    frame = _of_grid(table, replace(reading, in_rows=in_rows, header_row=header_row, decimal=decimal))
    return joining.annotated(frame, fields, None, "its description") if in_rows and len(fields) else frame
