"""Null tables for the R package HHG."""

import contextlib
import os
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from hhg._nulls.repositories import named_null, open_repository
from hhg._r.to_r import WithAttributes, as_r, write_rds
from hhg._writing import output_path, written_whole
from hhg_core.arrays import Floats
from hhg_core.cost import Cost, admit, refuse_if_excessive
from hhg_core.display.progress import progress_bar
from hhg_core.errors import InputError
from hhg_core.options import check_int
from hhg_core.sampling.streams import GENERATOR
from hhg_core.table import ties
from hhg_core.table.null_table import NullTable
from hhg_dask.builds.job import Job, count_rows
from hhg_dask.executors import Executor, choose_executor
from hhg_storage.errors import DamagedTable
from hhg_storage.format.blocks import Block, Blocks
from hhg_storage.r_import.spec import r_column_names, r_settings
from hhg_storage.repository import Location, catalogue_of
from hhg_storage.stores.store import Store

_FEWER = "export only the first ones, with n_replicates (--replicates)"
_LONGEST_VECTOR = 2**31 - 1


def export_r(
    table: NullTable | str,
    output: str | os.PathLike[str],
    *,
    repository: Location = None,
    n_replicates: int | None = None,
    client: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
    force: bool = False,
) -> None:
    """Write a table's replicates and settings to an .rds file, for the R package HHG. R is not needed.

    In R, ``do.call(hhg.univariate.nulltable.from.mstats, readRDS(output))`` makes a null table of it. Its
    p-values follow R's rule, which can give smaller ones than ours, and it has no tail. Replicates that the
    repository did not keep are computed again from the seed.

    Parameters
    ----------
    table : NullTable or str
        A table of an `IndependenceSpec` or a `KSampleSpec`, or its name in the repository or the cache.
    output : path
        The file takes 8 bytes for each replicate and partition size.
    repository : Repository, URL or folder, optional
        By default ``HHG_REPOSITORY``, else a folder in the user's cache.
    n_replicates : int, optional
        Only the first so many; by default all.
    client, threads, progress, force
        As for `build_table`.

    Examples
    --------
    >>> hhg.export_r("independence-n300", "n300.rds", repository="s3://lab/tables")  # doctest: +SKIP
    """
    path = output_path(output)
    executor = choose_executor(client, threads)
    table = _whole_table(table, repository)
    settings = r_settings(table.spec)
    job = _job_of(table, n_replicates, force)
    columns = _replicates(job, catalogue_of(open_repository(repository)).store, executor, progress, force)
    if job.n_replicates == table.n_replicates:
        _check_against(table, columns)
    for column in columns:
        _settle_ties(column)
    shape = {"dim": np.array(columns.T.shape), "dimnames": as_r([None, r_column_names(table.spec)])}
    with written_whole(path) as stream:
        write_rds(stream, {"m.stats": WithAttributes(columns.ravel(), shape), **as_r(settings)})


def _whole_table(table: Any, repository: Location) -> NullTable:
    found = named_null(table, repository) if isinstance(table, str) else table
    if not isinstance(found, NullTable):
        raise InputError(
            f"only a NullTable or its name can be exported, not a {type(found).__name__}; "
            "build a table of the data's own size with 'hhg build'"
        )
    return found


def _job_of(table: NullTable, n_replicates: int | None, force: bool) -> Job:
    if not table.exact and (table.seed is None or table.provenance.get("generator") != GENERATOR):
        raise InputError(
            "this table has no seed from which its replicates could be computed again, as when it was "
            "imported; build one of the same spec with 'hhg build', and export that"
        )
    count = table.n_replicates
    if n_replicates is not None:
        count = check_int("n_replicates", n_replicates, 1, table.n_replicates)
    if table.exact and count < table.n_replicates:
        raise InputError(
            "a part of an exact table is no random sample; leave out n_replicates (--replicates)"
        )
    job = Job.create(table.spec, count, seed=table.seed or 0, exact=table.exact)
    if count * len(table.spec.columns) > _LONGEST_VECTOR:
        raise InputError(f"{count:,} replicates are too many for one R matrix; {_FEWER}")
    # The writer makes a copy.
    refuse_if_excessive(
        Cost(0, 2 * job.staging_bytes), f"exporting {count:,} replicates", _FEWER, force=force
    )
    return job


def _replicates(job: Job, store: Store, executor: Executor, progress: bool | None, force: bool) -> Floats:
    """One partition size a row, which is how R lays a matrix out."""
    kept, missing = job.blocks(store, executor.cores)
    seconds = admit(
        job.spec.cost.times(count_rows(missing)),
        f"computing {count_rows(missing):,} replicates of {job.spec} again",
        _FEWER,
        cores=executor.most_cores,
        cores_note=executor.cores_note,
        force=force,
    )
    columns = np.empty((len(job.spec.columns), job.n_replicates))
    with progress_bar(job.n_replicates, "exporting", progress, seconds=seconds) as bar:
        for block, rows in _rows_by_block(job, store, executor, kept, missing):
            rows = rows[: job.n_replicates - block.start]  # A kept block may reach further.
            columns[:, block.start : block.start + len(rows)] = rows.T
            bar.update(len(rows))
    return columns


def _rows_by_block(
    job: Job, store: Store, executor: Executor, kept: list[Block], missing: list[Block]
) -> Iterator[tuple[Block, Floats]]:
    """A kept block that is damaged is computed like a missing one."""
    blocks, damaged = Blocks(store, job.spec, job.origin), []
    for block in kept:
        if (rows := blocks.read(block)) is None:
            damaged.append(block)
        else:
            yield block, rows
    if wanted := missing + damaged:
        executor.check()
        with contextlib.closing(executor.map(partial(_computed, job), wanted)) as computed:
            yield from zip(wanted, computed, strict=True)


def _computed(job: Job, block: Block) -> Floats:
    return job.rows(block.start, block.stop)


def _check_against(table: NullTable, columns: Floats) -> None:
    for label, column, stored in zip(table.spec.columns, columns, table.values, strict=True):
        if not np.allclose(np.sort(column)[-table.ranks], stored, rtol=1e-7, atol=1e-12):
            raise DamagedTable(
                f"column {label} of this table is not that of its replicates; run 'hhg verify', "
                "and build the table again"
            )


def _settle_ties(column: Floats) -> None:
    """R compares without a tolerance, so by rounding alone it would miss replicates that equal the data.

    Values that tie here therefore become one number, which lies half of the tolerance above them.
    """
    order = np.argsort(-column)
    descending = column[order]
    ranks = ties.count_at_least(descending)
    largest_alike = descending[np.searchsorted(ranks, ranks)]
    column[order] = largest_alike + (largest_alike - ties.tie_floors(largest_alike)) / 2
