"""The flags that say how to read a data file, shared by every command that takes one."""

import argparse
import re
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from hhg_core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from hhg._data.dataset import Dataset

_MAX_SKIPPED = 10**7


def add_file_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="text, a workbook, Parquet, Feather, SPSS, Stata, .h5ad or a 10x folder; - for standard input",
    )
    add = parser.add_argument_group("a second file").add_argument
    add(
        "--annotations",
        metavar="FILE",
        help="a table of the observations, whose columns can be named but are not screened",
    )
    add(
        "--annotations-option",
        action="append",
        metavar="FLAG=VALUE",
        help="a flag for reading that table, such as sheet=2 or skip-rows=2; may be repeated",
    )
    add(
        "--match",
        metavar="COLUMN",
        help="the column that names the observations (default: the row names or first column)",
    )
    _add_reading_flags(parser.add_argument_group("reading FILE (detected unless given)").add_argument)


def _add_reading_flags(add: Callable[..., Any]) -> None:
    add(
        "--variables",
        choices=["columns", "rows"],
        help="where the variables are (default: columns); in rows, the first column names them",
    )
    add("--sep", metavar="CHARACTER", help="what separates the cells; also 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", help="such as utf-8, cp1252 or shift_jis")
    add("--sheet", help="a workbook's sheet, by name or from 1")
    add("--layer", metavar="NAME", help="of an .h5ad file: a layer, or raw, instead of X")
    add("--header-row", type=int, metavar="ROW", help="the row of column names, from 1; 0 if there is none")
    add("--skip-rows", type=_rows, action="extend", metavar="ROWS", help="rows to leave out, as in 2,40-45")
    add("--na", action="append", metavar="WORD", help="one more word for a missing value; may be repeated")
    add("--not-na", action="append", metavar="WORD", help="keep this word, such as NA, as a label")


def read_from_arguments(
    arguments: argparse.Namespace, named: Iterable[Any] = (), **options: Any
) -> "pd.DataFrame | Dataset":
    """The data of FILE, with any annotations. `named` are the variables that the command names, or None.

    The columns that are named as labels, such as by --groups or --subjects, keep their spelling.
    """
    from hhg._data.design import LABEL_ROLES, ROLES
    from hhg._data.files import read_data
    from hhg._data.files.joining import annotated, observation_names

    labels = [name for role in LABEL_ROLES for name in getattr(arguments, role) or ()]
    labels += [arguments.groups, arguments.match, getattr(arguments, "by", None)]
    labels = [name for name in labels if name is not None]
    named = [*named, *labels, *(name for role in ROLES for name in getattr(arguments, role) or ())]
    named = list(dict.fromkeys(name for name in named if name is not None))
    sheet = read_second_file(
        arguments.annotations,
        "--annotations-option",
        arguments.annotations_option,
        labels=labels,
        is_annotations=True,
    )
    if sheet is not None:
        options["listed"] = observation_names(sheet, arguments.match)
        options.pop("needed", None)  # Some are in the other file.
    elif arguments.match is not None and getattr(arguments, "against_file", None) is None:
        raise InputError("--match pairs the rows of two files, and there is one; leave it out")
    data = read_data(arguments.file, labels=labels, named=named, **_reading(arguments), **options)
    return data if sheet is None else annotated(data, sheet, arguments.match, arguments.annotations)


def read_second_file(
    path: str | None, flag: str, settings: list[str] | None, **options: Any
) -> "pd.DataFrame | Dataset | None":
    """None without a `path`. The `settings` that were given to `flag` override the `options`."""
    from hhg._data.files import read_data

    if path is None:
        if settings:
            raise InputError(f"{flag} says how to read a second file, and there is none; leave it out")
        return None
    options |= _reading(_parse_settings(flag, settings or []))

    def with_way_out(message: object) -> str:
        if "--" not in str(message):
            return str(message)
        return f"{message} (for this file, write --FLAG VALUE as {flag} FLAG=VALUE)"

    with warnings.catch_warnings():
        show = warnings.showwarning
        warnings.showwarning = lambda message, *rest: show(f"{path}: {with_way_out(message)}", *rest)
        try:
            return read_data(path, **options)
        except InputError as error:
            raise InputError(with_way_out(error)) from None


def _parse_settings(flag: str, settings: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    _add_reading_flags(parser.add_argument)
    try:
        parsed, unknown = parser.parse_known_args([f"--{setting.lstrip('-')}" for setting in settings])
    except argparse.ArgumentError as error:
        raise InputError(f"{flag}: {error}") from None
    if unknown:
        known = ", ".join(name.replace("_", "-") for name in vars(parsed))
        raise InputError(f"{flag} takes FLAG=VALUE, not {unknown[0][2:]!r}; its flags are {known}")
    return parsed


def _reading(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options of `read_data` that the reading flags give."""
    names = ("sep", "decimal", "encoding", "sheet", "layer", "header_row", "skip_rows", "na", "not_na")
    given = {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}
    if arguments.variables is not None:
        given["in_rows"] = arguments.variables == "rows"
    return given


def _rows(text: str) -> list[int]:
    rows: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,12})(?:-(\d{1,12}))?\s*", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= _MAX_SKIPPED or span.start < 1:
            raise argparse.ArgumentTypeError(f"expected row numbers from 1, as in 2,40-45, not {text!r}")
        rows += span
    return rows
