"""The task graph of a build: simulate blocks into the store, rank columns from it, assemble the table.

Rows never pass through Dask. Ranking tasks form a few chains, each handing its row totals to the next,
so memory holds a column group and two sets of totals a chain, whatever the number of columns.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from hhg_core.sampling.streams import GENERATOR
from hhg_core.table.null_table import NullTable
from hhg_core.table.ranking import RankedColumn, RowTotals, table_arrays
from hhg_core.version import __version__
from hhg_dask.builds.fitness import Requirements
from hhg_dask.builds.job import Job
from hhg_dask.builds.memory import room_for
from hhg_dask.executors.executor import Graph, task_adder
from hhg_storage.format.blocks import Block, Blocks, DamagedBlock

_MERGED_AT_ONCE = 2


@dataclass(frozen=True)
class Context:
    """What every task of a build is given."""

    job: Job
    requirements: Requirements

    @property
    def blocks(self) -> Blocks:
        return Blocks(self.requirements.store, self.job.spec, self.job.origin)


class Ranked(NamedTuple):
    columns: dict[int, RankedColumn]
    totals: RowTotals


def simulate_block(context: Context, block: Block, recheck: bool) -> None:
    context.requirements.insist()
    blocks, job = context.blocks, context.job
    # The block may be there: Dask reruns the finished tasks of a lost worker, and builders may race.
    entry = blocks.store.stat(block.path)
    if entry and entry.size == blocks.size_of(block) and (not recheck or blocks.is_sound(block)):
        return
    if job.seed is None:
        blocks.write(block, job.spec.listed_rows(block.start, block.stop))
    else:
        blocks.write(block, job.spec.sampled_rows(job.seed, block.start, block.stop))


def keep_block(context: Context, staged: Block, kept: Block) -> None:
    context.requirements.insist()
    try:
        context.blocks.copy(staged, kept)
    except DamagedBlock:
        simulate_block(context, kept, True)


def all_stored(blocks: list[Block] | None, *_: None) -> list[Block] | None:
    return blocks


def rank_columns(context: Context, columns: range, blocks: list[Block], earlier: Ranked | None) -> Ranked:
    context.requirements.insist()
    with room_for(context.job.ranking_bytes):
        ranked = _rank_group(context, columns, blocks)
        if earlier:  # Into this task's own totals: Dask may hand `earlier` to a rerun of the task.
            ranked.columns.update(earlier.columns)
            ranked.totals.merge(earlier.totals)
        return ranked


def _rank_group(context: Context, columns: range, blocks: list[Block]) -> Ranked:
    job = context.job
    totals = RowTotals(job.n_replicates, exact=job.exact)
    values = context.blocks.read_columns(blocks, columns, job.n_replicates)
    ranked = totals.rank_columns(values, job.layout)
    return Ranked(dict(zip(columns, ranked, strict=True)), totals)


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
    context: Context, finished: list[Block], missing: list[Block], n_chains: int | None, recheck: bool
) -> Graph:
    """With `recheck`, finished and kept blocks are read whole, and simulated again if they are damaged.

    Without `n_chains`, the blocks are only stored, and the result is None.
    """
    from dask.task_spec import TaskRef

    tasks: dict[str, Any] = {}
    add = task_adder(tasks)
    rows = {add(simulate_block, context, block, recheck).key: block.stop - block.start for block in missing}
    fresh = list(missing)
    if context.job.keep_replicates:
        for staged in finished:
            if (kept := Block.at(context.blocks.kept_folder, staged.start, staged.stop)) != staged:
                rows[add(keep_block, context, staged, kept).key] = 0
                fresh.append(kept)
        finished = [block for block in finished if block.path.startswith(context.blocks.kept_folder)]
    suspects = {*finished, *context.blocks.kept()}.difference(fresh) if recheck else ()
    rows |= {add(simulate_block, context, block, True).key: 0 for block in suspects}
    if n_chains is None:
        return Graph(tasks, add(all_stored, None, *map(TaskRef, rows)).key, rows)
    stored = add(all_stored, sorted(finished + fresh), *map(TaskRef, rows))
    groups = context.job.column_groups
    chains: list[Any] = [None] * min(n_chains, len(groups))
    for columns in groups:
        chains.append(add(rank_columns, context, columns, stored, chains.pop(0)))
    while len(chains) > 1:
        chains = [*chains[_MERGED_AT_ONCE:], add(merge, context.job, *chains[:_MERGED_AT_ONCE])]
    return Graph(tasks, add(assemble, context.job, chains[0]).key, rows)
