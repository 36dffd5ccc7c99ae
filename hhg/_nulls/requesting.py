"""Asking the repository's service for what an analysis lacks, with or without waiting."""

from collections.abc import Iterable, Sequence

from hhg._nulls.needs import Need, lacking
from hhg._nulls.repositories import open_repository
from hhg._options import TableOptions
from hhg_core.errors import warn
from hhg_core.table.null_table import NullTable
from hhg_storage.errors import StorageError
from hhg_storage.queue.request import describe_services, wait_for_all
from hhg_storage.queue.tickets import Queue, Wanted
from hhg_storage.repository import DEFAULT_REPLICATES, Repository, catalogue_of, reader_of


def awaited(needs: Sequence[Need], options: TableOptions) -> list[NullTable]:
    """All are filed before the first is awaited."""
    repository = open_repository(options.repository)
    requests = [
        repository.request(
            need.spec,
            need.n_replicates or DEFAULT_REPLICATES,
            min_pvalue=need.min_pvalue,
            n_islands=need.n_islands,
        )
        for need in needs
    ]
    return wait_for_all(requests, options.timeout, options.progress)


def file_for_later(needs: Iterable[Need], options: TableOptions) -> None:
    """Request what the repository lacks. The analysis goes on, even if that cannot be done."""
    repository = open_repository(options.repository)
    if reader_of(repository).is_offline:
        return
    try:
        if filed := _file_new(lacking(needs, repository), repository):
            what = f"the table of {filed[0].spec}" if len(filed) == 1 else f"{len(filed):,} tables"
            services = describe_services(repository.services())
            warn(f"requested {what} from {repository.url}, for later analyses; {services}")
    except StorageError as error:
        warn(f"no table was requested: {error}. 'hhg misses' gives a plan to send to the operator instead")


def _file_new(needs: list[Need], repository: Repository) -> list[Wanted]:
    """A request that has failed or was cancelled stays so, or each rerun of a notebook would revive it."""
    queue = Queue(catalogue_of(repository).store)
    known = queue.tickets() if needs else {}
    wanted = [
        Wanted.create(need.spec, need.replicates_to_share, 0, need.min_pvalue, need.n_islands)
        for need in needs
    ]
    new = [each for each in wanted if each.id not in known]
    for each in new:
        queue.submit(each)
    return new
