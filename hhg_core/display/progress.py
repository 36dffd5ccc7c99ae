"""The progress bar of every long job."""

import functools
import math
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from hhg_core.arrays import Array
from hhg_core.cost import LONG_SECONDS

_NOTICEABLE_SECONDS = 2
_SECONDS_BETWEEN_LOG_LINES = 30
_LOG_LINE = "{desc}: {percentage:.0f}%, {n:,} of {total:,}{unit} in {elapsed}, about {remaining} to go"


def progress_bar(
    total: int, description: str, show: bool | None, unit: str = "replicates", seconds: float | None = None
) -> Any:
    """A tqdm bar with a time estimate, or where nobody watches a plain line now and then.

    With `show=None`, a job whose `seconds` are known to be few has no bar. A log gets its first line at
    once if the job is known to be long, and otherwise if it turns out to be.
    """
    if _is_in_notebook() or (sys.stderr is not None and sys.stderr.isatty()):
        style: dict[str, Any] = {}
        show = (seconds is None or seconds > _NOTICEABLE_SECONDS) if show is None else show
    else:
        is_long = show or (seconds is not None and seconds > LONG_SECONDS)
        log = _Log(time.monotonic() + (0 if is_long else _SECONDS_BETWEEN_LOG_LINES))
        style = {"file": log, "bar_format": _LOG_LINE, "mininterval": _SECONDS_BETWEEN_LOG_LINES}
        style, show = style | {"maxinterval": math.inf, "miniters": 1, "position": 0}, show is not False
    return _tqdm()(
        total=total,
        desc=description,
        unit=f" {unit}",
        unit_scale=True,
        disable=not show,
        smoothing=0.1,
        **style,
    )


class _Log:
    """Takes what would redraw a bar, and from a given time on prints it as lines."""

    def __init__(self, start: float) -> None:
        self._start = start

    def write(self, text: str) -> None:
        if text.strip() and sys.stderr is not None and time.monotonic() >= self._start:
            print(text.strip().removesuffix(", about ? to go"), file=sys.stderr, flush=True)


def _is_in_notebook() -> bool:
    """A program may import a kernel's modules without running in one."""
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def counted(batches: Iterable[Array], bar: Any) -> Iterator[Array]:
    """The batches, each adding its rows to the bar."""
    for batch in batches:
        bar.update(len(batch))
        yield batch


@functools.cache
def _tqdm() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Without ipywidgets, a notebook gets the text bar.
        from tqdm.auto import tqdm
    return tqdm
