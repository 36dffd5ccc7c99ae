"""`hhg screen`."""

import argparse
import sys
from typing import Any

from hhg._cli import flags
from hhg._cli.file_flags import read_from_arguments
from hhg._cli.option_flags import add_analysis_flags, options_of
from hhg_core.errors import InputError


def register(commands: Any) -> None:
    flags.add_command(commands, "screen", run, "test every pair of variables in a file", _add_flags)


def _add_flags(parser: argparse.ArgumentParser) -> None:
    from hhg._analyses.screen.options import ScreenOptions

    add = parser.add_argument
    add("--output", "-o", metavar="FILE", help=".csv, .tsv (also .gz) or .parquet; - for standard output")
    add("--exclude", action="append", metavar="COLUMN", help="leave this column out; may be repeated")
    add("--dry-run", action="store_true", help="only list the tables that are needed, and the cost")
    flags.add_cluster_flags(parser)
    add_analysis_flags(parser, ScreenOptions)


def run(arguments: argparse.Namespace) -> None:
    from hhg._analyses.screen.options import ScreenOptions
    from hhg._analyses.screen.output import Output
    from hhg._analyses.screen.screen import Screen

    if arguments.output is None and not arguments.dry_run:
        raise InputError("name the results' file with --output, or pass --output - to print them")
    output = None if arguments.output is None else Output(arguments.output, arguments.file)
    options = options_of(arguments, ScreenOptions)
    options.variables = "columns"  # The reader turns the file.
    reading = {"exclude": arguments.exclude or (), "in_rows": arguments.variables == "rows"}
    screen = Screen(read_from_arguments(arguments, **reading), options)
    if arguments.dry_run or output is None:
        flags.print_text(screen.plan.describe())
        return
    with flags.client_of(arguments) as options.client:
        screen.to_file(output)
    print(screen.summary(), file=sys.stderr if output.path is None else sys.stdout)
