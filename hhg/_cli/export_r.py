"""`hhg export-r`."""

import argparse
from typing import Any

from hhg._cli import flags


def register(commands: Any) -> None:
    parser = flags.add_command(commands, "export-r", run, "write a table's replicates for the R package HHG")
    add = parser.add_argument
    add("table", metavar="NAME", help="its name, or the beginning of it")
    add("--output", required=True, metavar="FILE", help="the .rds file to write")
    add("--replicates", type=flags.count, metavar="COUNT", help="only the first so many (default: all)")
    add("--force", action="store_true", help="go ahead even if that takes very long or may exhaust memory")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal")
    flags.add_cluster_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from hhg._r.export import export_r

    with flags.client_of(arguments) as client:
        export_r(
            arguments.table,
            arguments.output,
            repository=flags.repository_of(arguments),
            n_replicates=arguments.replicates,
            client=client,
            threads=arguments.threads,
            progress=arguments.progress,
            force=arguments.force,
        )
    flags.print_text(
        f"wrote {arguments.output}; in R, pass readRDS() of it to "
        "do.call(hhg.univariate.nulltable.from.mstats, ...)"
    )
