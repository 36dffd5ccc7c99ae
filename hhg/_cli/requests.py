"""`hhg request`, `hhg status` and `hhg cancel`."""

import argparse
from typing import Any

from hhg._cli import flags
from hhg._cli.plans import add_table_flags, planned_tables
from hhg_core.display.text import grid_text
from hhg_core.errors import InputError


def register(commands: Any) -> None:
    flags.add_command(
        commands, "request", _request, "ask the repository's service for tables", _add_request_flags
    )

    flags.add_json_flag(flags.add_command(commands, "status", _status, "show the requests"))

    parser = flags.add_command(commands, "cancel", _cancel, "withdraw requests")
    parser.add_argument(
        "requests", metavar="ID", nargs="+", help="as 'hhg status' shows it, or its beginning"
    )


def _add_request_flags(parser: argparse.ArgumentParser) -> None:
    add_table_flags(parser)
    parser.add_argument("--wait", action="store_true", help="wait until they are built")
    parser.add_argument("--timeout", type=flags.duration, help="wait at most this long for each, as in 30m")
    flags.add_json_flag(parser)


def _request(arguments: argparse.Namespace) -> None:
    from hhg_storage.queue.request import ANY_SEED
    from hhg_storage.queue.tickets import Wanted

    def wanted_of(spec: Any, options: dict[str, Any]) -> dict[str, Any]:
        if extra := sorted(options.keys() - {"replicates", "seed", "min_pvalue", "n_islands"}):
            raise InputError(f"a request cannot set {', '.join(extra)}; leave that out, or use 'hhg build'")
        wanted = {
            "spec": spec,
            "seed": ANY_SEED,
            "author": arguments.author,
            "note": arguments.note,
            **options,
        }
        wanted["n_replicates"] = wanted.pop("replicates")
        Wanted.create(**wanted)  # All are checked before any is filed.
        return wanted

    planned, repository = planned_tables(arguments, wanted_of), flags.repository_of(arguments)
    requests = [repository.request(**each) for each in planned]
    if arguments.wait or arguments.timeout is not None:
        for request in requests:
            request.wait(arguments.timeout)
    _print([request.status() for request in requests], arguments.json)


def _status(arguments: argparse.Namespace) -> None:
    _print(flags.repository_of(arguments).status(), arguments.json)


def _print(statuses: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        flags.print_json(statuses)
        return
    rows = [(status["id"], status["state"], _detail(status)) for status in statuses]
    flags.print_text(grid_text(("request", "state", ""), rows) if rows else "there are no requests")


def _detail(status: dict[str, Any]) -> str:
    if status["state"] == "running":
        return f"{status['progress']:.0%} on {status['service']}" + (
            f": {status['reason']}" if status["reason"] else ""
        )
    return " ".join((status.get("reason") or status.get("table") or "").split())


def _cancel(arguments: argparse.Namespace) -> None:
    repository = flags.repository_of(arguments)
    for request in arguments.requests:
        repository.cancel(request)
        print(f"cancelled {request}")
