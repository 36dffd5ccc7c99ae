"""From a path to a data frame."""

import os
from collections.abc import Collection
from typing import Any

import pandas as pd
import pyarrow as pa

from hhg._data.files import cells, layout, reshape, room
from hhg._data.files.containers import load
from hhg._data.files.decoding import as_utf8
from hhg._data.files.delimited import split
from hhg._data.files.frame import make_frame
from hhg._data.files.grid import PackedGrid
from hhg_core.errors import InputError
from hhg_core.options import check_choice, check_int

_MAX_HEADER_ROW = 10**6


def read_data(
    source: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    skip_rows: Collection[int] = (),
    na: Collection[str] = (),
    not_na: Collection[str] = (),
    labels: Collection[str] = (),
    exclude: Collection[str] = (),
    in_rows: bool = False,
    needed: Collection[str] | None = None,
) -> pd.DataFrame:
    """Read delimited text, Parquet or xlsx from a path, or from standard input for "-".

    The options are those of `hhg._cli.file_flags`. The columns named in `labels` keep their spelling,
    so that groups "1.1" and "1.10" stay apart; those in `exclude` are left out. With `in_rows`, each
    row of the file becomes a column. The index holds each observation's place in the file. If only
    some columns are `needed`, a large text file gives just those and its first three.
    """
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    if header_row is not None:
        check_int("--header-row", header_row, 0, _MAX_HEADER_ROW)
    try:
        kind, content = load(source)
        if kind != "xlsx":
            _refuse(kind, sheet=sheet)
        if kind != "text":
            _refuse(kind, sep=sep, encoding=encoding)
        if kind == "Parquet":
            from hhg._data.files.parquet import read_parquet

            _refuse(kind, decimal=decimal, header_row=header_row, skip_rows=skip_rows or None, na=na or None)
            return read_parquet(content, exclude, in_rows)
        if kind == "xlsx":
            from hhg._data.files.workbook import read_sheet

            grid = read_sheet(content, sheet, decimal)
        else:
            content = as_utf8(content, encoding)
            grid = split(content, sep, header_row, packed=bool(needed) and len(content) > room.SMALL_BYTES)
        del content
        words = cells.MissingWords.with_changes(na, not_na)
        body = layout.find_table(grid.without(skip_rows), header_row, words, in_rows=in_rows)
        body = reshape.without_columns(body, exclude)
        if isinstance(grid, PackedGrid):
            body = reshape.with_only(body, needed or ())
        frame = make_frame(reshape.transposed(body) if in_rows else body, words, decimal, labels)
        del grid, body
        pa.default_memory_pool().release_unused()
        return frame
    except InputError as error:
        name = "standard input" if source == "-" else os.fspath(source)
        raise InputError(f"{name}: {error}") from None


def _refuse(kind: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply to this {kind} file; leave it out")
