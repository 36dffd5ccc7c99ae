"""Tasks as bytes: a scheduler then needs no hhg-tables, and a worker without it says so and lives on."""

import pickle
from collections.abc import Callable
from operator import getitem
from typing import Any

from hhg_core import version
from hhg_dask.errors import ClusterError, UnfitWorker
from hhg_dask.executors.allocator import reusing_memory


def version_problem(drivers: str) -> str | None:
    if version.__version__ == drivers:
        return None
    return (
        f"has hhg-tables {version.__version__}, but this process has {drivers}; "
        "install the same version everywhere"
    )


def call_if_fit(function: Callable[..., Any], drivers_version: str, *arguments: Any) -> Any:
    if problem := version_problem(drivers_version):
        raise UnfitWorker(f"a worker {problem}")
    with reusing_memory():
        return function(*arguments)


def sealed(value: Any) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError) as error:
        raise ClusterError(
            f"the work cannot be sent to the cluster ({error}); let custom statistics hold no open "
            "files or locks, or use threads"
        ) from None


def opener() -> Callable[..., Any]:
    """`run(parts, *results)` calls the first sealed part on the others; None takes the next result."""

    def run(parts: list[bytes | None], *results: Any) -> Any:  # Local, so that it travels by value.
        import pickle

        given = iter(results)
        try:
            function, *arguments = (next(given) if part is None else pickle.loads(part) for part in parts)
        except (ImportError, AttributeError) as error:
            raise ImportError(
                f"a worker lacks this version of hhg-tables ({error}); install it there"
            ) from None
        return function(*arguments)

    return run


def sealed_tasks(tasks: dict[str, Any]) -> dict[str, Any]:
    from dask.task_spec import DataNode, Task

    run, known = opener(), dict[int, bytes]()

    def once(value: Any) -> bytes:  # Most tasks share most of their arguments.
        if id(value) not in known:
            known[id(value)] = sealed(value)
        return known[id(value)]

    def seal(task: Any) -> Any:
        if task.func is getitem:  # It needs no library.
            return task
        parts = [
            *map(once, (call_if_fit, task.func, version.__version__)),
            *(once(each.value) if isinstance(each, DataNode) else None for each in task.args),
        ]
        return Task(
            task.key,
            run,
            DataNode(None, parts),
            *(each for each in task.args if not isinstance(each, DataNode)),
        )

    return {key: seal(task) for key, task in tasks.items()}
