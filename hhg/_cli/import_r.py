"""`hhg import-r`."""

import argparse
from typing import TYPE_CHECKING, Any

from hhg._cli import flags
from hhg._cli.spec_flags import add_spec_flags, spec_keywords
from hhg_core.errors import InputError

if TYPE_CHECKING:
    from hhg_core.spec import Spec


def register(commands: Any) -> None:
    flags.add_command(
        commands, "import-r", run, "store a null table that the R package HHG saved", _add_flags
    )


def _add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="an .RData or .rds file")
    add("--name", metavar="OBJECT", help="the R object to take, if the file holds several")
    add("--compression", default="none", help="none (the default), default or two-resolution")
    add("--force", action="store_true", help="skip the comparison with a short simulation")
    flags.add_remark_flags(parser)
    shape = parser.add_argument_group("for a bare matrix, with the flags of its statistic")
    either = shape.add_mutually_exclusive_group()
    either.add_argument("--n", type=flags.count, help="the sample size of a test of independence")
    either.add_argument("--sizes", type=_sizes, metavar="N,N", help="the groups' sizes")
    add_spec_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from hhg_storage.r_import.conversion import import_r

    table = import_r(
        arguments.file,
        spec=_spec(arguments),
        repository=flags.repository_of(arguments),
        name=arguments.name,
        compression=arguments.compression,
        force=arguments.force,
        author=arguments.author,
        note=arguments.note,
    )
    flags.print_text(repr(table))


def _spec(arguments: argparse.Namespace) -> "Spec | None":
    from hhg_core.registry import make_spec

    keywords = spec_keywords(arguments)
    if arguments.n is None and arguments.sizes is None:
        if keywords:
            raise InputError("the flags of a statistic are for a bare matrix, and need --n or --sizes")
        return None
    spec = make_spec(arguments.n, arguments.sizes, **keywords)
    # The two defaults differ, and with many atoms the simulation could not tell them apart.
    if "n_atoms" not in keywords and spec.resolution < spec.n:
        raise InputError(
            f"say how many atoms R used: --n-atoms {spec.n} for ADP, ADP-ML and KSample-Variant, "
            "or its nr.atoms for the equipartition variants"
        )
    return spec


def _sizes(text: str) -> list[int]:
    return [flags.count(part) for part in text.split(",")]
