"""The commands that inspect and manage a repository's tables."""

import argparse
from typing import TYPE_CHECKING, Any

from hhg._cli import flags
from hhg._cli.filters import add_filter_flags
from hhg_core.display.text import fields_text, format_bytes, format_duration, grid_text
from hhg_core.errors import HHGError, warn

if TYPE_CHECKING:
    from hhg_storage.repository import Repository


def register(commands: Any) -> None:
    parser = flags.add_command(commands, "list", _list, "list the tables and their tails")
    parser.add_argument(
        "--tails", action="store_true", help="only the tails; without it, JSON has only the tables"
    )
    add_filter_flags(parser)
    parser.add_argument(
        "--min-replicates", type=flags.count, metavar="COUNT", help="leave out the tables with fewer"
    )
    flags.add_json_flag(parser)

    parser = flags.add_command(commands, "show", _show, "describe one table")
    parser.add_argument(
        "table", metavar="NAME", nargs="?", default="", help="its name, or the beginning of it"
    )
    flags.add_json_flag(parser)

    parser = flags.add_command(
        commands, "verify", _verify, "check the tables' objects and content, and the index"
    )
    parser.add_argument("tables", metavar="NAME", nargs="*", help="default: all")
    flags.add_json_flag(parser)

    parser = flags.add_command(commands, "copy", _copy, "copy tables to another repository, checking them")
    parser.add_argument("tables", metavar="NAME", nargs="*", help="default: all")
    parser.add_argument("--to", required=True, metavar="URL", help="the repository to copy to")
    parser.add_argument(
        "--to-storage-option",
        action="append",
        metavar="KEY=VALUE",
        help="as --storage-option, for that repository",
    )

    parser = flags.add_command(commands, "remove", _remove, "delete tables")
    parser.add_argument("tables", metavar="NAME", nargs="+", help="full names")

    parser = flags.add_command(commands, "clean", _clean, "delete abandoned builds and old, ended requests")
    parser.add_argument("--older-than", type=flags.duration, default="7d", metavar="AGE", help="default 7d")
    parser.add_argument("--dry-run", action="store_true", help="only say what would go")

    flags.add_command(commands, "index", _index, "write index.json and index.html for a static web server")


def _list(arguments: argparse.Namespace) -> None:
    from hhg_storage.format.names import is_entry, is_name, is_tail
    from hhg_storage.repository import catalogue_of
    from hhg_storage.tables.index import HEADER, row_of, summaries as listed
    from hhg_storage.tables.selection import Selection

    repository = flags.repository_of(arguments)
    kind = is_tail if arguments.tails else is_name if arguments.json else is_entry
    selection = Selection.checked(arguments.family, arguments.n, arguments.min_replicates)
    summaries = listed(catalogue_of(repository), kind, selection)
    if arguments.repo and catalogue_of(repository).store.is_absent_folder:
        warn(f"the folder {repository.url} does not exist")
    if arguments.json:
        flags.print_json(summaries)
    elif summaries:
        flags.print_text(grid_text(HEADER, map(row_of, summaries)))
    else:
        flags.print_text(f"no {'tables' if selection.is_everything else 'such tables'} in {repository.url}")


def _show(arguments: argparse.Namespace) -> None:
    from hhg._nulls.repositories import from_either

    repository = flags.repository_of(arguments)
    if arguments.table:  # A result may name a table of the user's own cache.
        from_either(lambda each: _show_from(each, arguments), repository)
    else:
        _show_from(repository, arguments)


def _show_from(repository: "Repository", arguments: argparse.Namespace) -> None:
    from hhg_storage.format import names
    from hhg_storage.repository import catalogue_of

    catalogue = catalogue_of(repository)
    if names.is_tail(arguments.table):
        manifest = catalogue.manifest(arguments.table)
        tail, summary = manifest.open(catalogue.objects(manifest)), manifest.summary()
        title = "Tail"
        fields = [("spec", tail.spec), ("tail", f"{tail.name} ({tail})"), ("made, when", summary["created"])]
    else:
        table = repository.get(arguments.table)
        summary = catalogue.manifest(names.split(str(table.name))[0]).summary()
        tails = list(filter(names.is_tail, catalogue.entries(table.spec.key)))
        summary |= {"columns": list(table.spec.columns), "min_pvalue": table.min_pvalue, "tails": tails}
        title = table.summary().title
        fields = [*table.summary().fields, *(("has a tail", name) for name in tails)]
    stored = f"{format_bytes(summary['bytes'])} at {repository.url}/{summary['path']}"
    if arguments.json:
        flags.print_json(summary)
    else:
        flags.print_text(fields_text(title, [*fields, ("stored", stored)]))


def _verify(arguments: argparse.Namespace) -> None:
    problems = flags.repository_of(arguments).verify(arguments.tables)
    if arguments.json:
        flags.print_json(problems)
    else:
        lines = [f"BAD {name}: {problem}" if problem else f"ok  {name}" for name, problem in problems.items()]
        flags.print_text("\n".join(lines) or "there are no tables")
    if problems.pop("index.json", None) and not any(problems.values()):
        raise HHGError("the tables are sound, but the index is not; run 'hhg index'")
    if bad := sum(map(bool, problems.values())):
        raise HHGError(f"{bad} of {len(problems)} tables are damaged, wrong or unreadable")


def _copy(arguments: argparse.Namespace) -> None:
    target = flags.open_repository(arguments.to, arguments.to_storage_option)
    copied = flags.repository_of(arguments).copy(target, arguments.tables)
    print("\n".join(f"copied {name} to {target.url}" for name in copied) or "nothing to copy")


def _remove(arguments: argparse.Namespace) -> None:
    repository = flags.repository_of(arguments)
    for name in arguments.tables:
        repository.remove(name)
        print(f"removed {name}")


def _clean(arguments: argparse.Namespace) -> None:
    leftovers = flags.repository_of(arguments).clean(arguments.older_than, dry_run=arguments.dry_run)
    actions = {
        "abandoned": "would remove" if arguments.dry_run else "removed",
        "recent": "kept (newer than --older-than)",
        "live": "kept (live)",
    }
    rows = [
        (
            actions[item["state"]],
            item["path"],
            format_bytes(item["bytes"]),
            format_duration(item["idle_seconds"]),
        )
        for item in leftovers
    ]
    flags.print_text(grid_text(("", "path", "size", "idle"), rows) if rows else "nothing to clean")


def _index(arguments: argparse.Namespace) -> None:
    repository = flags.repository_of(arguments)
    repository.write_index()
    print(f"wrote index.json and index.html in {repository.url}")
