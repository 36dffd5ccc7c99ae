"""Argument parsing and error reporting for every subcommand."""

import argparse
import importlib
import io
import itertools
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from hhg_core.display.text import nearest, printable
from hhg_core.errors import HHGError
from hhg_core.version import __version__

# Each module has `register(commands)`, which adds parsers whose `run` default takes the arguments and
# may return an exit status. They import heavy libraries only inside functions.
_COMMAND_MODULES = [
    "test",
    "screen",
    "strength",
    "build",
    "tables",
    "import_r",
    "export_r",
    "requests",
    "serve",
]


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, add_flags: Any = None, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its prefix.
        super().__init__(*args, **{"allow_abbrev": False, **options})
        self._add_flags, self._given = add_flags, list[str]()

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        add_flags, self._add_flags = self._add_flags, None
        if add_flags:
            add_flags(self)
        self._given = list(sys.argv[1:] if args is None else args)
        namespace, unknown = super().parse_known_args(args, namespace)
        if unknown:  # Here, since only the command's own parser knows its flags.
            self.error(f"unrecognized arguments: {' '.join(unknown)}")
        return namespace, unknown

    def error(self, message: str) -> NoReturn:
        flags = [flag for action in self._actions for flag in action.option_strings]
        typed = (word.partition("=")[0] for word in itertools.takewhile("--".__ne__, self._given))
        unknown = [word for word in typed if re.fullmatch(r"--?[A-Za-z][\w-]+", word) and word not in flags]
        if choice := re.search(r"invalid choice: '?(.*?)'? \(choose from (.*)\)", message):
            message += _suggestion(choice[1], choice[2].replace("'", "").split(", "))
        elif unknown and message.startswith(("unrecognized", "the following", "one of")):
            # A slip in a required flag would otherwise be reported as its absence.
            message = f"unrecognized arguments: {unknown[0]}{_suggestion(unknown[0], flags)}"
        _report("error", f"{message} (see '{self.prog} --help')")
        sys.exit(2)


def _suggestion(word: str, known: list[str]) -> str:
    bare = {each.lstrip("-"): each for each in known}  # Or the dashes would make any two flags alike.
    near = nearest(word.lstrip("-").replace("_", "-"), bare)
    return "" if near is None else f"; did you mean {bare[near]}?"


def _report(kind: str, message: object) -> None:
    print(f"hhg: {kind}: {printable(str(message), ' ')}", file=sys.stderr)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="hhg", description="Test for any kind of dependence, on precomputed null tables.")
    parser.add_argument("--version", action="version", version=f"hhg-tables {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMAND_MODULES:
        importlib.import_module(f"hhg._cli.{module}").register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # As on standard error. An escape, unlike "?", keeps two labels apart.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            status = arguments.run(arguments) or 0
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or Python complains again at exit.
        return 141
    except (HHGError, OSError) as error:
        _report("error", error)
        return 1
    except MemoryError:
        _report("error", "out of memory; use a smaller input, fewer atoms or a larger machine")
        return 1
    except KeyboardInterrupt:
        _report("error", "interrupted")
        return 130
    return status
