"""What threads and clusters have in common. Builds, screens and permutations all run on one of them."""

import threading
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple, Protocol, TypeVar

Result = TypeVar("Result")
_AHEAD = 3  # Items for each core that may be under way, or done and waiting for their turn.


class Graph(NamedTuple):
    """Dask tasks, and the key of the one whose result is wanted, if any is."""

    tasks: dict[str, Any]
    result: str | None
    watched: dict[str, Callable[[Any], None]]
    """What the driver does with each of these tasks' results. A run ends only once it has done it all."""

    @property
    def wanted(self) -> list[str]:
        return list(dict.fromkeys(filter(None, [*self.watched, self.result])))


class Executor(Protocol):
    batch_seconds: float
    """How long an item of `map` should take, for handing it over to cost little."""

    @property
    def cores(self) -> int: ...

    @property
    def most_cores(self) -> int:
        """What it may grow to, for judging whether a job is feasible."""

    @property
    def cores_note(self) -> str:
        """For a refusal: why `most_cores` may be too few. Empty if it cannot be."""

    def threads_by_process(self) -> list[int]: ...

    def check(self) -> None:
        """Raise ClusterError unless every worker has this version of the library."""

    def run(self, graph: Graph, stop: threading.Event) -> Any: ...

    def map(self, function: Callable[[Any], Result], items: Iterable[Any]) -> Generator[Result, None, None]:
        """`function` of each item, in order and a few at a time. Closing the generator drops the rest.

        The function may be a lambda or hold large arrays: it reaches each worker once.
        """


def spans(count: int, size: int, first: int = 0) -> Iterable[range]:
    return (range(start, min(start + size, count)) for start in range(first, count, size))


def in_order(
    submit: Callable[[Any], Any], items: Iterable[Any], executor: Executor, result_of: Callable[[Any], Any]
) -> Generator[Any, None, None]:
    """The results of the futures that `submit` makes."""
    pending: deque[Any] = deque()
    try:
        for number, item in enumerate(items):
            if number % 16 == 0:  # A cluster may grow.
                window = _AHEAD * executor.cores
            pending.append(submit(item))
            while len(pending) > window:
                yield result_of(pending.popleft())
        while pending:
            yield result_of(pending.popleft())
    finally:
        for future in pending:
            getattr(future, "release", future.cancel)()  # Dask drops a task that nobody holds.


def task_adder(tasks: dict[str, Any]) -> Callable[..., Any]:
    """`add(function, *arguments)` puts a task among these, and returns what stands for its result.

    A task of `operator.getitem` runs as soon as it can, so that what it takes apart is soon released.
    """
    from dask.task_spec import DataNode, Task, TaskRef

    run = uuid.uuid4().hex

    def add(function: Any, *arguments: Any) -> Any:
        key = f"{function.__name__}-{run}{len(tasks):06x}"
        # Wrapped, so that Dask does not search them for references to other tasks.
        wrapped = (item if isinstance(item, TaskRef) else DataNode(None, item) for item in arguments)
        tasks[key] = Task(key, function, *wrapped)
        return TaskRef(key)

    return add
