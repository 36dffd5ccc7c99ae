"""`hhg test`."""

import argparse
from typing import Any

from hhg._cli import flags
from hhg._cli.file_flags import add_file_flags, read_from_arguments
from hhg._cli.spec_flags import add_spec_flags, spec_keywords
from hhg_core.errors import InputError


def register(commands: Any) -> None:
    parser = flags.add_command(commands, "test", run, "test two columns of a file, or one column by groups")
    add = parser.add_argument
    add("--x", required=True, metavar="COLUMN")
    second = parser.add_mutually_exclusive_group(required=True)
    second.add_argument("--y", metavar="COLUMN", help="test whether x and y are independent")
    second.add_argument("--groups", metavar="COLUMN", help="test whether x is alike in all groups")
    add("--table", metavar="NAME", help="use this table of the repository, and its spec")
    add("--replicates", type=flags.count, help="the fewest replicates that will do")
    add("--if-missing", choices=["build", "raise", "request"], default="build", help="without a table")
    add("--combine", choices=["minp", "fisher"], default="minp")
    add("--partition", metavar="SIZE", help="test at one partition size, such as 3 or 3x4")
    add("--nan-policy", choices=["raise", "omit"], default="raise", help="omit drops incomplete rows")
    add("--seed", type=int, help="changes how ties are broken")
    add("--force", action="store_true", help="go ahead even if that takes hours")
    flags.add_json_flag(parser)
    add_spec_flags(parser)
    add_file_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from hhg._files import find_column, numeric_column
    from hhg._tests import independence_test, ksample_test

    frame, repository = read_from_arguments(arguments), flags.repository_of(arguments)
    x = numeric_column(frame, arguments.x)
    if arguments.groups is None:
        second = numeric_column(frame, arguments.y)
    else:
        second = find_column(frame, arguments.groups)
    for column in (x, second) if arguments.nan_policy == "raise" else ():
        if missing := int(column.isna().sum()):
            raise InputError(
                f"column {column.name!r} has {missing:,} missing values (NaN); "
                "--nan-policy omit drops incomplete rows"
            )
    result = (independence_test if arguments.groups is None else ksample_test)(
        x,
        second,
        table=None if arguments.table is None else repository.get(arguments.table),
        repository=repository,
        n_replicates=arguments.replicates,
        rng=arguments.seed,
        **{
            name: getattr(arguments, name)
            for name in ("combine", "partition", "if_missing", "nan_policy", "force")
        },
        **spec_keywords(arguments),
    )
    if arguments.json:
        flags.print_json(result.to_dict())
    else:
        flags.print_text(repr(result))
