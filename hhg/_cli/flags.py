"""Flags and value types that several commands share."""

import argparse
import contextlib
import json
import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from hhg_core.display.text import printable
from hhg_core.errors import InputError

if TYPE_CHECKING:
    from hhg_storage.repository import Repository

# By name, since a password may look like a number.
_NUMERIC_OPTION = re.compile(r"(^|_)(port|timeout|size|concurrency|retries)$")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


def add_command(
    commands: Any,
    name: str,
    run: Callable[[argparse.Namespace], int | None],
    summary: str,
    add_flags: Callable[[argparse.ArgumentParser], None] | None = None,
) -> argparse.ArgumentParser:
    """A subcommand that works on a repository. `add_flags`, which may import much, runs once it is chosen."""
    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=summary, description=summary, add_flags=add_flags
    )
    parser.set_defaults(run=run)
    add_repository_flags(parser)
    return parser


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def add_repository_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("repository").add_argument
    add(
        "--repo",
        "--repository",
        metavar="URL",
        help="a folder or URL (default: HHG_REPOSITORY, else the cache)",
    )
    add("--storage-option", action="append", metavar="KEY=VALUE", help="for fsspec, such as endpoint_url=...")


def open_repository(url: str | None, option_flags: list[str] | None) -> "Repository":
    from hhg_storage.repository import Repository

    options: dict[str, Any] = {}
    for flag in option_flags or ():
        key, equals, value = flag.partition("=")
        if not equals:
            raise InputError("a storage option is written KEY=VALUE")  # Not quoted: it may be a secret.
        options[key] = value
        if value.lower() in ("true", "false"):
            options[key] = value.lower() == "true"
        elif value.startswith("{") or _NUMERIC_OPTION.search(key):
            with contextlib.suppress(ValueError):
                options[key] = json.loads(value)
    return Repository(url, options)


def repository_of(arguments: argparse.Namespace) -> "Repository":
    return open_repository(arguments.repo, arguments.storage_option)


def add_cluster_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where to compute").add_argument
    add("--threads", type=int, metavar="COUNT", help="threads of this process (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, instead of threads")
    for name, what in (("ca-file", "authority"), ("cert", "certificate"), ("key", "private key")):
        add(f"--tls-{name}", metavar="FILE", help=f"the {what} for a tls:// scheduler")


def client_of(arguments: argparse.Namespace) -> contextlib.AbstractContextManager[Any]:
    if arguments.scheduler is None:
        return contextlib.nullcontext()
    from hhg_dask.executors.cluster import connected

    return connected(arguments.scheduler, arguments.tls_ca_file, arguments.tls_cert, arguments.tls_key)


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_text(text: str) -> None:
    """Print text that may quote other people's files, without its terminal control characters."""
    print("\n".join(printable(line, "?") for line in text.split("\n")))


def count(text: str) -> int:
    """A whole number, also as 1e6 or 1_000_000."""
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"expected a whole number such as 1000000 or 1e6, not {text!r}")


def positive(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a positive number, not {text!r}")


def duration(text: str) -> float:
    if match := re.fullmatch(r"(\d+(?:\.\d+)?)([smhd]?)", text):
        return float(match[1]) * _SECONDS[match[2] or "s"]
    raise argparse.ArgumentTypeError(f"expected a duration such as 90s, 30m, 12h or 7d, not {text!r}")


def add_remark_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--author", metavar="TEXT", help="who made it; stored with the table")
    parser.add_argument("--note", metavar="TEXT", help="one line that is stored with the table")
