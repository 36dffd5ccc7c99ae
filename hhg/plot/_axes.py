"""What every plot needs."""

from typing import Any

import numpy as np

from hhg._optional import require
from hhg_core.errors import InputError
from hhg_core.result import Result

DASHES = ("-", "--", ":", "-.")
FLOOR_LINE = {"color": "red", "linestyle": ":"}  # It shows on both ends of a colour bar of p-values.


def axes(ax: Any, size: tuple[float, float] = (6, 4.5)) -> Any:
    if ax is not None:
        return ax
    require("matplotlib", "plotting")
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def one_result(result: Any) -> Result:
    if not isinstance(result, Result) or np.ndim(result.pvalue):
        raise InputError("result must be what one independence_test or ksample_test returned")
    return result


def literal(text: Any) -> str:
    """Users' text, safe from being typeset as mathematics."""
    return str(text).replace("$", r"\$")


def pvalue_text(result: Result) -> str:
    text = f"p {'≤' if result.at_floor else '='} {result.pvalue:.3g}"
    return f"{text} (standard error {result.standard_error:.1g})" if result.from_tail else text


def colours(ax: Any, n: int) -> list[Any]:
    """All different: those of the style that no line on `ax` has yet, or if they are too few, a rainbow."""
    from matplotlib import colormaps, colors, rcParams

    taken = {colors.to_hex(line.get_color()) for line in ax.lines}
    cycle = rcParams["axes.prop_cycle"].by_key().get("color", [])
    free = [colour for colour in dict.fromkeys(map(colors.to_hex, cycle)) if colour not in taken]
    if n <= len(free):
        return free[:n]
    rainbow = colormaps["turbo"](np.linspace(0.03, 0.97, 32))
    return list(map(tuple, colors.LinearSegmentedColormap.from_list("", rainbow, max(n, 2))(np.arange(n))))


def mark_floor(bar: Any, lowest: float) -> None:
    """Label the low end of a logarithmic colour bar as a bound."""
    top, bottom = np.log10([bar.vmax, lowest])
    powers = np.arange(np.floor(top), bottom + (top - bottom) / 12, -np.ceil((top - bottom + 1e-9) / 6))
    bar.set_ticks([*10**powers, lowest], labels=[*(f"{10**power:g}" for power in powers), f"≤ {lowest:.2g}"])
    bar.minorticks_off()
