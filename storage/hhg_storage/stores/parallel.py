"""Several requests to a store at once. Computing has its own executors, in `hhg_dask`."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
_AT_ONCE = 8


def map_requests(function: Callable[[Any], T], items: Sequence[Any], *, is_thread_safe: bool) -> list[T]:
    if not is_thread_safe or len(items) < 2:
        return [function(item) for item in items]
    failures: list[Exception] = []

    def unless_failed(item: Any) -> T:  # Or each further request would wait for a frozen store in turn.
        if failures:
            raise failures[0]
        try:
            return function(item)
        except Exception as error:
            failures.append(error)
            raise

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return list(pool.map(unless_failed, items))
