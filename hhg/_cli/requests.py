"""`hhg request`, `hhg status`, `hhg cancel` and `hhg misses`."""

import argparse
from typing import Any

from hhg._cli import flags
from hhg._cli.filters import add_filter_flags
from hhg._cli.plans import add_save_plan_flag, add_table_flags, planned_tables, save_plan
from hhg_core.display.text import grid_text
from hhg_core.errors import InputError


def register(commands: Any) -> None:
    flags.add_command(
        commands, "request", _request, "ask the repository's service for tables", _add_request_flags
    )

    flags.add_command(commands, "status", _status, "show the requests and the services", _add_status_flags)

    parser = flags.add_command(commands, "cancel", _cancel, "withdraw requests")
    parser.add_argument(
        "requests", metavar="ID", nargs="+", help="as 'hhg status' shows it, or its beginning"
    )

    parser = flags.add_command(
        commands, "misses", _misses, "list the tables that you had to build, and the repository still lacks"
    )
    add_save_plan_flag(parser)
    parser.add_argument("--clear", action="store_true", help="empty the list afterwards")
    flags.add_json_flag(parser)


def _add_status_flags(parser: argparse.ArgumentParser) -> None:
    from hhg_storage.queue.tickets import STATES

    add = parser.add_argument
    add("--state", action="append", choices=STATES, help="only those in this state; may be repeated")
    add("--filed-by", metavar="NAME", help="only this person's; ada stands for ada@ and any machine")
    add_filter_flags(parser)
    flags.add_json_flag(parser)


def _add_request_flags(parser: argparse.ArgumentParser) -> None:
    add_table_flags(parser)
    parser.add_argument("--wait", action="store_true", help="wait until they are built")
    parser.add_argument("--timeout", type=flags.duration, help="wait at most this long for each, as in 30m")
    flags.add_json_flag(parser)


def _request(arguments: argparse.Namespace) -> None:
    from hhg_storage.queue.request import ANY_SEED, wait_for_all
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
        wait_for_all(requests, arguments.timeout, None, is_for_each=True)
    _print([request.status() for request in requests], arguments.json)


def _status(arguments: argparse.Namespace) -> None:
    from hhg_storage.queue.request import describe_services

    repository = flags.repository_of(arguments)
    filters = {name: getattr(arguments, name) for name in ("state", "filed_by", "family", "n")}
    is_filtered = any(value is not None for value in filters.values())
    _print(repository.status(**filters), arguments.json, "such requests" if is_filtered else "requests")
    if not arguments.json:
        flags.print_text(describe_services(repository.services()))


def _print(statuses: list[dict[str, Any]], as_json: bool, what: str = "requests") -> None:
    if as_json:
        flags.print_json(statuses)
        return
    rows = [(each["id"], each["state"], _one_line(each.get("filed_by")), _detail(each)) for each in statuses]
    flags.print_text(
        grid_text(("request", "state", "filed by", ""), rows) if rows else f"there are no {what}"
    )


def _detail(status: dict[str, Any]) -> str:
    if status["state"] == "running":
        return f"{status['progress']:.0%} on {status['service']}" + (
            f": {status['reason']}" if status["reason"] else ""
        )
    return _one_line(status.get("reason") or status.get("table"))


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def _cancel(arguments: argparse.Namespace) -> None:
    repository = flags.repository_of(arguments)
    for request in arguments.requests:
        repository.cancel(request)
        print(f"cancelled {request}")


def _misses(arguments: argparse.Namespace) -> None:
    from hhg._nulls.misses import clear_misses, misses

    plan = misses(flags.repository_of(arguments))
    save_plan(plan, arguments.save_plan)
    if arguments.json:
        flags.print_json(plan.to_list())
    else:
        flags.print_text(repr(plan))
    if arguments.clear:  # Last, so that a plan that could not be saved loses nothing.
        clear_misses()
