"""`hhg test`."""

import argparse
import itertools
from typing import TYPE_CHECKING, Any

from hhg._cli import flags
from hhg._cli.file_flags import read_from_arguments
from hhg._cli.option_flags import add_analysis_flags, options_of

if TYPE_CHECKING:
    from hhg._options import DesignOptions


def register(commands: Any) -> None:
    flags.add_command(
        commands, "test", run, "test two columns of a file, or one column by groups", _add_flags
    )


def _add_flags(parser: argparse.ArgumentParser) -> None:
    from hhg._options import OneTestOptions

    parser.add_argument("--x", required=True, metavar="COLUMN", help="the variable to test")
    second = parser.add_mutually_exclusive_group(required=True)
    second.add_argument("--y", metavar="COLUMN", help="test whether x and y are independent")
    second.add_argument("--groups", metavar="COLUMN", help="test whether x is alike in all groups")
    flags.add_json_flag(parser)
    flags.add_cluster_flags(parser)
    add_analysis_flags(parser, OneTestOptions)


def read_pair(
    arguments: argparse.Namespace, options: "DesignOptions", *, keeps_ties: bool
) -> tuple[Any, Any]:
    """The columns of --x, and of --y or --groups. The options get the design's columns for their names."""
    from hhg._data.design import ROLES
    from hhg._data.design_columns import Columns, add_design_column, with_bins_mended
    from hhg._data.files.columns import find_column, numbers_or_categories, numeric_column

    grouped = arguments.groups is not None
    stating = {role: names for role in ROLES if (names := getattr(arguments, role))}
    needed = [arguments.x, arguments.groups if grouped else arguments.y, *itertools.chain(*stating.values())]
    frame = read_from_arguments(arguments, needed, needed=needed)
    columns: Columns = {}
    for role, names in stating.items():
        for name in names:
            add_design_column(columns, frame, name, role)
    for role, some in with_bins_mended(columns, options).items():
        setattr(options, role, some)
    column = numbers_or_categories if keeps_ties else numeric_column
    second = find_column(frame, arguments.groups) if grouped else column(frame, arguments.y)
    return column(frame, arguments.x), second


def run(arguments: argparse.Namespace) -> None:
    from hhg._analyses.univariate import run_test
    from hhg._options import OneTestOptions

    options = options_of(arguments, OneTestOptions)
    first, second = read_pair(arguments, options, keeps_ties=options.ties != "random")
    with flags.client_of(arguments) as options.client:
        result = run_test(first, second, options, grouped=arguments.groups is not None)
    if arguments.json:
        flags.print_json(result.to_dict())
    else:
        flags.print_text(repr(result))
