"""What every plot needs."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hhg_core.errors import HHGError, InputError
from hhg_core.result import Result


class MissingMatplotlib(HHGError, ImportError):
    """The optional plotting library is not installed."""


def axes(ax: Any, size: tuple[float, float] = (6, 4.5)) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise MissingMatplotlib("plots need matplotlib; run 'pip install matplotlib'") from None
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def one_result(result: Any) -> Result:
    if not isinstance(result, Result) or np.ndim(result.pvalue):
        raise InputError("result must be what one independence_test or ksample_test returned")
    return result


def literal(text: Any) -> str:
    """Users' text, safe from being typeset as mathematics."""
    return str(text).replace("$", r"\$")


def add_legend(ax: Any, lines: list[Any], labels: Iterable[Any], **options: Any) -> None:
    # Set afterwards, because matplotlib drops a label that begins with an underscore.
    legend = ax.legend(lines, ["?"] * len(lines), frameon=False, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(literal(label))
