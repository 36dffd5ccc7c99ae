"""The list of misses: the tables that this user's analyses had to build. It lies in the cache."""

import contextlib
import json
from collections.abc import Iterable

from hhg._nulls.needs import Need, TablePlan, lacking, shareable
from hhg._nulls.repositories import open_repository
from hhg_core.errors import warn
from hhg_core.options import check_flag, check_int
from hhg_core.registry import spec_from_dict
from hhg_core.tails.plan import TailPlan
from hhg_storage import settings
from hhg_storage.errors import StorageError
from hhg_storage.format.sealed import sha256
from hhg_storage.repository import Location
from hhg_storage.stores.store import Store

_FOLDER = "misses"


def misses(repository: Location = None, *, clear: bool = False) -> TablePlan:
    """The tables and tails that your tests and screens had to build, and that the repository still lacks.

    The list holds sizes and settings. A null that depends on a pair's own values is never in it.

    Parameters
    ----------
    repository : Repository, URL or folder, optional
        By default ``HHG_REPOSITORY``. Without one, nothing is left out.
    clear : bool
        Empty the list afterwards.

    Examples
    --------
    >>> hhg.misses().save("wanted.toml")  # doctest: +SKIP
    """
    check_flag("clear", clear)
    cache = Store(settings.cache_folder())
    needs = [_read(cache, f"{_FOLDER}/{name}") for name in cache.children(_FOLDER)]
    plan = TablePlan(lacking(filter(None, needs), open_repository(repository)))
    if clear:
        clear_misses()
    return plan


def clear_misses() -> None:
    Store(settings.cache_folder()).delete_tree(_FOLDER)


def note_misses(needs: Iterable[Need]) -> None:
    """Each has a file of its own, so that processes need no lock."""
    cache = Store(settings.cache_folder())
    with contextlib.suppress(StorageError):  # The build says that the cache cannot be written.
        for need in shareable(needs):
            data = json.dumps(need.to_dict()).encode()
            cache.write(f"{_FOLDER}/{need.spec.key}.{sha256(data)[:8]}.json", data, durable=False)


def _read(cache: Store, path: str) -> Need | None:
    try:
        fields = json.loads(cache.read(path) or b"")
        need = Need(**fields | {"spec": spec_from_dict(fields["spec"])})
        TailPlan.beyond(check_int("n_replicates", need.n_replicates or 1, 1), need.min_pvalue, need.n_islands)
    except (ValueError, TypeError, KeyError) as error:
        warn(f"{cache.url}/{path} is left out of the misses: {error}; 'hhg misses --clear' removes it")
        return None
    return need
