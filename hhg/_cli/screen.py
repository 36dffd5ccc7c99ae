"""`hhg screen`."""

import argparse
import dataclasses
import sys
from typing import Any

from hhg._cli import flags
from hhg._cli.file_flags import read_from_arguments, read_second_file
from hhg._cli.option_flags import add_analysis_flags, options_of
from hhg._cli.plans import add_save_plan_flag, save_plan
from hhg_core.display.text import printable
from hhg_core.errors import InputError


def register(commands: Any) -> None:
    flags.add_command(
        commands,
        "screen",
        run,
        "test many variables of a file, against each other or against groups",
        _add_flags,
    )


def _add_flags(parser: argparse.ArgumentParser) -> None:
    from hhg._analyses.screen.options import ScreenOptions

    add = parser.add_argument
    add("--output", "-o", metavar="FILE", help=".csv, .tsv (also .gz) or .parquet; - for standard output")
    add_variable_flags(parser)
    add("--dry-run", action="store_true", help="only list the tables that are needed, and the cost")
    add_save_plan_flag(parser)
    flags.add_cluster_flags(parser)
    add_analysis_flags(parser, ScreenOptions)


def add_variable_flags(parser: argparse.ArgumentParser) -> None:
    """Those that choose the variables and any second set."""
    add = parser.add_argument
    add("--exclude", action="append", metavar="COLUMN", help="leave this column out; may be repeated")
    second = parser.add_mutually_exclusive_group().add_argument
    second(
        "--against",
        action="append",
        metavar="NAME",
        help="pair the other variables with this one; may be repeated",
    )
    second(
        "--against-file",
        metavar="FILE",
        help="pair each variable with each of this file, on the observations that both have",
    )
    add(
        "--against-option",
        action="append",
        metavar="FLAG=VALUE",
        help="a flag for reading the --against-file, such as sheet=2; may be repeated",
    )


def read_variables(arguments: argparse.Namespace, target: str | None = None) -> tuple[Any, Any]:
    """The data, and what `against` stands for."""
    from hhg._data.files.joining import paired

    data = read_from_arguments(
        arguments, [target, *(arguments.against or ())], exclude=arguments.exclude or ()
    )
    second = read_second_file(
        arguments.against_file,
        "--against-option",
        arguments.against_option,
        in_rows=arguments.variables == "rows" or None,
        labels=[arguments.match or ""],
    )
    if second is None:
        return data, arguments.against
    return paired(data, second, arguments.match, arguments.against_file)


def run(arguments: argparse.Namespace) -> None:
    from hhg._analyses.screen.options import ScreenOptions
    from hhg._analyses.screen.report.output import Output
    from hhg._analyses.screen.screen import Screen
    from hhg._nulls.needs import plan_path

    if arguments.save_plan is not None:
        if not arguments.dry_run:
            raise InputError("--save-plan is part of a dry run; add --dry-run")
        plan_path(arguments.save_plan)
    if arguments.output is None and not arguments.dry_run:
        raise InputError("name the results' file with --output, or pass --output - to print them")
    output = (
        None
        if arguments.output is None
        else Output(arguments.output, arguments.file, arguments.against_file, arguments.annotations)
    )
    options = options_of(arguments, ScreenOptions)
    data, against = read_variables(arguments, arguments.target)
    if arguments.against_file is not None:
        options = dataclasses.replace(options, against=against)
    screen = Screen(data, options)
    if arguments.dry_run or output is None:
        plan = screen.dry_run()
        flags.print_text(repr(plan))
        save_plan(plan, arguments.save_plan)
        return
    with flags.client_of(arguments) as options.client:
        summary = screen.to_file(output)
    print(summary, file=sys.stderr if output.path is None else sys.stdout)
    if output.record:
        print(f"keep {printable(output.record.name, '?')} with the results, for --repeat", file=sys.stderr)
