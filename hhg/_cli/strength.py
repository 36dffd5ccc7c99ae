"""`hhg strength`."""

import argparse
from typing import Any

from hhg._cli import flags
from hhg._cli.file_flags import add_file_flags
from hhg._cli.option_flags import add_option_flags, keywords_of
from hhg._cli.screen import add_variable_flags, read_variables
from hhg._cli.test import read_pair
from hhg_core.errors import InputError

_SUMMARY = "measure how strong the relations in a file are, as a matrix or for one pair"


def register(commands: Any) -> None:
    parser = commands.add_parser("strength", help=_SUMMARY, description=_SUMMARY, add_flags=_add_flags)
    parser.set_defaults(run=run)


def _add_flags(parser: argparse.ArgumentParser) -> None:
    from hhg._analyses.strength import StrengthOptions

    add = parser.add_argument
    add("--x", metavar="COLUMN", help="measure only this variable, against --y or --groups, with an interval")
    add("--y", metavar="COLUMN", help="the second variable")
    add("--output", "-o", metavar="FILE", help="for the matrix: .csv, .tsv (also .gz) or .parquet")
    add_variable_flags(parser)
    flags.add_json_flag(parser)
    flags.add_cluster_flags(parser)
    add_option_flags(parser, StrengthOptions)
    add_file_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.x is not None:
        _measure_pair(arguments)
    elif arguments.y is not None or arguments.json:
        raise InputError("--y and --json are for one pair; name its first variable with --x")
    else:
        _write_matrix(arguments)


def _measure_pair(arguments: argparse.Namespace) -> None:
    from hhg._analyses.strength import StrengthOptions, strength_of_pair

    if (arguments.y is None) == (arguments.groups is None):
        raise InputError("--x needs either --y or --groups")
    if arguments.output or arguments.exclude or arguments.against or arguments.against_file:
        raise InputError("--output, --exclude and --against are for a matrix; leave them out, or --x")
    options = StrengthOptions.of(keywords_of(arguments, StrengthOptions))
    x, y = read_pair(arguments, options, keeps_ties=True)
    if arguments.groups is not None:
        options.groups, y = y, None
    found = strength_of_pair(x, y, options)
    if arguments.json:
        flags.print_json(found.to_dict())
    else:
        flags.print_text(repr(found))


def _write_matrix(arguments: argparse.Namespace) -> None:
    from hhg._analyses.screen.report.output import Output
    from hhg._analyses.strength import StrengthOptions, strength_matrix

    sources = arguments.file, arguments.against_file, arguments.annotations
    output = Output(arguments.output or "-", *sources, has_record=False)
    options = StrengthOptions.of(keywords_of(arguments, StrengthOptions))
    data, options.against = read_variables(arguments)
    with flags.client_of(arguments) as options.client:
        matrix = strength_matrix(data, options)
    matrix.columns = output.labels(list(matrix.columns))
    heading = "variable"
    while heading in matrix.columns:
        heading += "_"
    matrix.insert(0, heading, output.labels(list(matrix.index)))
    output.write([matrix], {})
