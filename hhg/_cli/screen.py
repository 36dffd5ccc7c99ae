"""`hhg screen`."""

import argparse
import sys
from typing import Any

from hhg._cli import flags
from hhg._cli.file_flags import add_file_flags, read_from_arguments
from hhg._cli.spec_flags import add_spec_flags, spec_keywords
from hhg_core.errors import InputError

_PASSED_ON = ("target", "groups", "combine", "adjust", "alpha", "nan_policy", "progress", "force")


def register(commands: Any) -> None:
    parser = flags.add_command(commands, "screen", run, "test every pair of variables in a file")
    add = parser.add_argument
    add("--output", "-o", metavar="FILE", help=".csv, .tsv (also .gz) or .parquet; - for standard output")
    against = parser.add_mutually_exclusive_group()
    against.add_argument("--target", metavar="NAME", help="test only this variable against each other one")
    against.add_argument("--groups", metavar="NAME", help="test whether each variable is alike in all groups")
    add("--variables", choices=["columns", "rows"], default="columns", help="in rows, column 1 names them")
    add("--exclude", action="append", metavar="COLUMN", help="leave this column out; may be repeated")
    add("--nan-policy", choices=["raise", "omit"], default="raise", help="omit drops gaps pair by pair")
    add("--adjust", choices=["bh", "by", "holm"], default="bh", help="how q-values are made (default bh)")
    add("--alpha", type=float, default=0.05, help="the level at which discoveries are counted (default 0.05)")
    add("--combine", choices=["minp", "fisher"], default="minp")
    add("--table", metavar="NAME", help="use this table of the repository, and its spec")
    add("--replicates", type=flags.count, help="the fewest replicates that will do")
    add("--if-missing", choices=["build", "raise", "request"], default="build", help="without a table")
    add("--seed", type=int, help="changes how ties are broken")
    add("--dry-run", action="store_true", help="only list the tables that are needed, and the cost")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a bar (default: on a terminal)")
    add("--force", action="store_true", help="go ahead even if that takes days")
    flags.add_cluster_flags(parser)
    add_spec_flags(parser)
    add_file_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from hhg._screen.output import Output
    from hhg._screen.plan import TableOptions
    from hhg._screen.screen import Options, Screen

    if arguments.output is None and not arguments.dry_run:
        raise InputError("name the results' file with --output, or pass --output - to print them")
    output = None if arguments.output is None else Output(arguments.output, arguments.file)
    repository = flags.repository_of(arguments)
    table = None if arguments.table is None else repository.get(arguments.table)
    options = Options(
        tables=TableOptions(
            table, repository, arguments.replicates, arguments.if_missing, spec_keywords(arguments)
        ),
        rng=arguments.seed,
        threads=arguments.threads,
        **{name: getattr(arguments, name) for name in _PASSED_ON},
    )
    reading = {"exclude": arguments.exclude or (), "in_rows": arguments.variables == "rows"}
    screen = Screen(read_from_arguments(arguments, **reading), options)
    if arguments.dry_run or output is None:
        flags.print_text(screen.plan.describe())
        return
    with flags.client_of(arguments) as options.client:
        screen.to_file(output)
    print(screen.summary(), file=sys.stderr if output.path is None else sys.stdout)
