"""The task graph of a build: make blocks, cut them into groups of columns, rank those, assemble the table.

Dask holds, moves and spills the pieces. Ranking tasks form a few chains, each handing its row totals to the
next, so they need a column group and two sets of totals a chain, whatever the number of columns.
"""

import dataclasses
import time
from collections.abc import Callable, Iterator
from functools import partial
from operator import getitem
from typing import Any

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.sampling.streams import GENERATOR
from hhg_core.table.null_table import NullTable
from hhg_core.table.ranking import RankedColumn, RowTotals, table_arrays
from hhg_core.version import __version__
from hhg_dask.builds.job import Job
from hhg_dask.builds.memory import room_for
from hhg_dask.builds.rows import Context, Unsaved, make_block
from hhg_dask.executors.executor import Graph, task_adder
from hhg_storage.format.blocks import Block

_MERGED_AT_ONCE = 2
OnBlock = Callable[[int, Unsaved | None], None]
"""Is told of each finished block how many replicates it adds, and what is left to store."""


@dataclasses.dataclass
class Ranked:
    columns: dict[int, RankedColumn]
    totals: RowTotals

    def __sizeof__(self) -> int:
        """By this, Dask decides what to move and what to spill."""
        kept = sum(column.values.nbytes + column.tail_rows.nbytes for column in self.columns.values())
        return kept + self.totals.least.nbytes + self.totals.log_sum.nbytes


def join_blocks(*made: tuple[Any, ...]) -> tuple[Floats, ...]:
    return tuple(np.hstack(pieces) for pieces in zip(*(each[:-1] for each in made), strict=True))


def rank_columns(job: Job, columns: range, earlier: Ranked | None, *pieces: Floats) -> Ranked:
    with room_for(job.ranking_bytes):
        ranked = _rank_group(job, columns, pieces)
        if earlier:  # Into this task's own totals: Dask may hand `earlier` to a rerun of the task.
            ranked.columns.update(earlier.columns)
            ranked.totals.merge(earlier.totals)
        return ranked


def _rank_group(job: Job, columns: range, pieces: tuple[Floats, ...]) -> Ranked:
    totals, whole = RowTotals(job.n_replicates, exact=job.exact), np.empty(job.n_replicates)
    values = (np.concatenate(parts, out=whole) for parts in zip(*pieces, strict=True))
    return Ranked(dict(zip(columns, totals.rank_columns(values, job.layout), strict=True)), totals)


def merge(job: Job, *parts: Ranked) -> Ranked:
    merged = Ranked({}, RowTotals(job.n_replicates, exact=job.exact))
    for part in parts:
        merged.columns.update(part.columns)
        merged.totals.merge(part.totals)
    return merged


def assemble(job: Job, ranked: Ranked) -> NullTable:
    columns = [ranked.columns[index] for index in range(len(job.spec.columns))]
    return NullTable(
        spec=job.spec,
        **table_arrays(job.layout, columns, ranked.totals),
        exact=job.exact,
        seed=job.seed,
        compression=job.compression,
        provenance={"generator": "enumeration" if job.exact else GENERATOR, "library_version": __version__},
        name=job.name,
    )


def build_graph(
    context: Context,
    finished: list[Block],
    missing: list[Block],
    spare: list[Block],
    n_chains: int | None,
    on_block: OnBlock,
) -> Graph:
    """The `spare` blocks are only checked and repaired. Without `n_chains`, nothing is ranked."""
    job, tasks, watched = context.job, dict[str, Any](), dict[str, Any]()
    add, groups = task_adder(tasks), job.column_groups

    def make(block: Block, is_stored: bool, span: range) -> Any:
        made = add(make_block, context, block, is_stored, span, groups)
        watched[add(getitem, made, -1).key] = partial(on_block, 0 if is_stored else len(span))
        return made

    for block in spare:
        make(block, True, range(block.start, block.start))
    made, reached, stored = [], 0, set(finished)
    for block in sorted(finished + missing):  # Stored ones may overlap, and reach beyond the table.
        span = range(reached, reached := min(block.stop, job.n_replicates))
        made.append((make(block, block in stored, span), len(span)))
    if n_chains is None:
        return Graph(tasks, None, watched)
    bundles = [add(join_blocks, *run) if run[1:] else run[0] for run in _runs(made, job.bundle_rows)]
    chains: list[Any] = [None] * min(n_chains, len(groups))
    for index, columns in enumerate(groups):
        pieces = [add(getitem, bundle, index) for bundle in bundles]
        chains.append(add(rank_columns, job, columns, chains.pop(0), *pieces))
    while len(chains) > 1:
        chains = [*chains[_MERGED_AT_ONCE:], add(merge, job, *chains[:_MERGED_AT_ONCE])]
    return Graph(tasks, add(assemble, job, chains[0]).key, watched)


def _runs(sized: list[tuple[Any, int]], most: int) -> Iterator[list[Any]]:
    """Neighbours together, as far as their sizes add up to at most so much."""
    run, total = list[Any](), 0
    for item, size in sized:
        if run and total + size > most:
            yield run
            run, total = [], 0
        run.append(item)
        total += size
    yield run


def as_one_task(context: Context, missing: list[Block], on_block: OnBlock) -> Graph:
    """The same graph, run by one thread of one worker, so that only the table travels."""
    tasks: dict[str, Any] = {}
    key = task_adder(tasks)(make_table, context, missing, context.saving_from - time.time()).key
    return Graph(tasks, key, {key: lambda _: on_block(context.job.n_replicates, None)})


def make_table(context: Context, missing: list[Block], unsaved_seconds: float) -> NullTable:
    from dask.local import get_sync

    # Waiting for a worker puts no work at risk. The table may still prove far slower than its estimate.
    context = dataclasses.replace(context, saving_from=time.time() + unsaved_seconds)
    graph = build_graph(context, [], missing, [], 1, lambda *_: None)
    return get_sync(graph.tasks, graph.result, cache={}, callbacks=[])
