"""`hhg build`."""

import argparse
from typing import Any

from hhg._cli import flags
from hhg._cli.plans import add_table_flags, planned_tables
from hhg_core.display.text import format_bytes, grid_text
from hhg_core.errors import InputError, warn


def register(commands: Any) -> None:
    flags.add_command(
        commands, "build", run, "build null tables; run it again to resume or repair", _add_flags
    )


def _add_flags(parser: argparse.ArgumentParser) -> None:
    add_table_flags(parser)
    add = parser.add_argument
    add("--table", metavar="NAME", help="only add a tail, with --min-pvalue, to this existing table")
    add("--compression", help="default, two-resolution[:SHARE] or none")
    add(
        "--exact",
        action=argparse.BooleanOptionalAction,
        help="list all arrangements (default: if they are few)",
    )
    add(
        "--keep-replicates",
        action="store_const",
        const=True,
        help="keep the raw rows, to grow the table later",
    )
    add("--task-size", type=flags.count, metavar="REPLICATES", help="default: a few seconds' worth")
    add("--dry-run", action="store_true", help="only estimate core-hours and bytes")
    add("--force", action="store_true", help="run even a build that would take days")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal")
    flags.add_json_flag(parser)
    flags.add_cluster_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from hhg._build import estimate, jobs_for, run_jobs, tail_jobs
    from hhg_dask.executors import choose_executor
    from hhg_storage.format.manifest import Remarks
    from hhg_storage.repository import catalogue_of

    def jobs_of(spec: Any, options: dict[str, Any]) -> list[Any]:
        others = dict(options)
        return jobs_for(spec, others.pop("replicates"), **others)

    repository = flags.repository_of(arguments)
    if arguments.table is None:
        planned = planned_tables(arguments, jobs_of)
    elif arguments.min_pvalue is None or arguments.test or arguments.plan or arguments.spec:
        raise InputError("--table adds a tail to that table; give --min-pvalue, and no other table")
    else:
        table = repository.get(arguments.table)
        planned = [tail_jobs(table, arguments.min_pvalue, arguments.n_islands, arguments.seed or 0)]
        if not planned[0]:
            warn(f"{table.name} is exact or reaches that far, and needs no tail")
    jobs = list({job.name: job for pair in planned for job in pair}.values())
    if arguments.dry_run:
        estimates = [estimate(job, repository) for job in jobs]
        (flags.print_json if arguments.json else _print_estimates)(estimates)
        return
    with flags.client_of(arguments) as client:
        executor = choose_executor(client, arguments.threads)
        remarks = Remarks.checked(arguments.author, arguments.note)
        built = run_jobs(jobs, repository, executor, arguments.progress, arguments.force, remarks)
    before = [existed for _, existed in built]
    if arguments.json:
        summaries = (catalogue_of(repository).manifest(job.name).summary() for job in jobs)
        flags.print_json(
            [{**summary, "existed": old} for summary, old in zip(summaries, before, strict=True)]
        )
        return
    for job, existed in zip(jobs, before, strict=True):
        print(f"{'exists' if existed else 'built'} {job.name} in {repository.url}")


def _print_estimates(estimates: list[dict[str, Any]]) -> None:
    fields = ("replicates_to_simulate", "core_hours", "staging_bytes", "table_bytes")
    total = {"name": "total", **{field: sum(estimate[field] for estimate in estimates) for field in fields}}
    rows = [
        (
            estimate["name"] + (" (exists)" if estimate.get("exists") else ""),
            f"{estimate['replicates_to_simulate']:,}",
            f"{estimate['core_hours']:,.3g}",
            format_bytes(estimate["staging_bytes"]),
            format_bytes(estimate["table_bytes"]),
        )
        for estimate in (*estimates, total)
    ]
    print(grid_text(("table", "to simulate", "core-hours", "staging", "stored"), rows))
