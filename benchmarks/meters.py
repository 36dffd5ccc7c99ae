"""Counting, inside any process of a build, its CPU time by step and its traffic with the store."""

import contextlib
import functools
import pkgutil
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

STEPS = {
    "kernel": "hhg_core.independence.spec:IndependenceSpec.sampled_rows",
    "cutting": "hhg_dask.builds.rows:by_column",
    "ranking": "hhg_core.table.ranking:RowTotals.rank_columns",
    "assembling": "hhg_dask.builds.graph:table_arrays",
    "spilling": "hhg_dask.executors.spill:Spill._written",
    "reading back": "hhg_dask.executors.spill:Spill.__getitem__",
}
_STORE = "hhg_storage.stores.store:Store"
_counts: dict[str, float] = Counter()  # type: ignore[assignment]


def _meter(target: str, name: str, amount: Callable[[tuple[Any, ...], Any], int] | None = None) -> None:
    """Count under `name` each call's `amount`, given its arguments and result; or else its CPU time."""
    module, _, path = target.partition(":")
    *owners, attribute = path.split(".")
    with contextlib.suppress(ImportError, AttributeError):  # Another commit may lack it.
        owner = pkgutil.resolve_name(f"{module}:{'.'.join(owners)}")
        plain = getattr(owner, attribute)

        @functools.wraps(plain)
        def metered(*arguments: Any, **options: Any) -> Any:
            start, result = time.thread_time(), plain(*arguments, **options)
            _counts[name] += amount(arguments, result) if amount else time.thread_time() - start
            return result

        setattr(owner, attribute, metered)


@functools.cache
def _install() -> None:
    for step, target in STEPS.items():
        _meter(target, step)
    _meter("hhg_core.ksample.spec:KSampleSpec.sampled_rows", "kernel")
    _meter(f"{_STORE}.read", "bytes", lambda _, data: len(data or b""))
    for method in ("write", "create"):
        _meter(f"{_STORE}.{method}", "bytes", lambda arguments, _: len(arguments[2]))
    _meter("aiobotocore.client:AioBaseClient._make_api_call", "requests", lambda *_: 1)


def reading() -> dict[str, float]:
    """This process's counts so far. The first call starts them."""
    _install()
    return {**_counts, "cpu": time.process_time()}
