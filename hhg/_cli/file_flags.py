"""The flags that say how to read a data file, shared by every command that takes one."""

import argparse
import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_MAX_SKIPPED = 10**7


def add_file_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, xlsx or Parquet; - for standard input")
    add = parser.add_argument_group("reading FILE (detected unless given)").add_argument
    add("--sep", metavar="CHARACTER", help="what separates the cells; also 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", help="such as utf-8, cp1252 or shift_jis")
    add("--sheet", help="a workbook's sheet, by name or from 1")
    add("--header-row", type=int, metavar="ROW", help="the row of column names, from 1; 0 if there is none")
    add("--skip-rows", type=_rows, action="extend", metavar="ROWS", help="rows to leave out, as in 2,40-45")
    add("--na", action="append", metavar="WORD", help="one more word for a missing value; may be repeated")
    add("--not-na", action="append", metavar="WORD", help="keep this word, such as NA, as a label")


def read_from_arguments(arguments: argparse.Namespace, **options: Any) -> "pd.DataFrame":
    """The data of FILE. The columns that the command's --groups and --strata name keep their spelling."""
    from hhg._data.files import read_data

    groups, strata = getattr(arguments, "groups", None), getattr(arguments, "strata", None) or ()
    return read_data(
        arguments.file,
        sep=arguments.sep,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        sheet=arguments.sheet,
        header_row=arguments.header_row,
        skip_rows=arguments.skip_rows or (),
        na=arguments.na or (),
        not_na=arguments.not_na or (),
        labels=[*strata, *([] if groups is None else [groups])],
        **options,
    )


def _rows(text: str) -> list[int]:
    rows: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,12})(?:-(\d{1,12}))?\s*", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= _MAX_SKIPPED or span.start < 1:
            raise argparse.ArgumentTypeError(f"expected row numbers from 1, as in 2,40-45, not {text!r}")
        rows += span
    return rows
