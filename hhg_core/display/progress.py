"""The progress bar of every long job."""

import functools
import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from hhg_core.arrays import Array
from hhg_core.cost import LONG_SECONDS

_NOTICEABLE_SECONDS = 2
_SECONDS_BETWEEN_LOG_LINES = 30


def progress_bar(
    total: int, description: str, show: bool | None, unit: str = "replicates", seconds: float | None = None
) -> Any:
    """A tqdm bar with a time estimate.

    With `show=None`, it appears in a terminal or a notebook. If the job's `seconds` are known, a short one
    has no bar, and a long one has it in a log too.
    """
    is_watched = _is_in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    if show is None:
        show = (
            is_watched if seconds is None else seconds > (_NOTICEABLE_SECONDS if is_watched else LONG_SECONDS)
        )
    pace = {} if is_watched else {"mininterval": _SECONDS_BETWEEN_LOG_LINES, "maxinterval": math.inf}
    return _tqdm()(
        total=total,
        desc=description,
        unit=f" {unit}",
        unit_scale=True,
        disable=not show,
        smoothing=0.1,
        **pace,
    )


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
