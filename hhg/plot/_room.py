"""Room for names and legends. A figure of our own `grows` to hold them; the caller's keeps its size."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from hhg.plot._axes import literal
from hhg_core.arrays import Floats

_LEGEND_WIDTH = 30
_LINE_SPACING = 1.25
LEAST_FONT = 6
_LONGEST_AXIS = 24 * 72  # Lengths are in points, as fonts are.


def points(artist: Any) -> tuple[float, float]:
    """Its width and height as things stand."""
    width, height = artist.get_window_extent().size * 72 / artist.figure.dpi
    return width, height


def lay_out(ax: Any) -> None:
    """Give the axes the size that they will be drawn at."""
    figure = ax.figure.figure  # The whole, if the axes are in a subfigure.
    if engine := figure.get_layout_engine():
        engine.execute(figure)


def _grow(ax: Any, width: float = 0, height: float = 0) -> None:
    ax.figure.set_size_inches(ax.figure.get_size_inches() + np.array([width, height]) / 72)


def add_legend(ax: Any, lines: list[Any], labels: Iterable[Any], *, grows: bool, title: Any = None) -> None:
    """Beside the axes, where it covers nothing, in as many columns as their height calls for."""
    place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0, "frameon": False}
    style = {"fontsize": "small", "title_fontsize": "small", "alignment": "left"}
    texts, n_columns = list(map(_wrapped, labels)), 1
    while True:
        # Set afterwards, because matplotlib drops a label that begins with an underscore.
        legend = ax.legend(lines, ["?"] * len(lines), ncols=n_columns, **place, **style)
        for text, label in zip(legend.get_texts(), texts, strict=True):
            text.set_text(label)
        legend.set_title(None if title is None else _wrapped(title))
        width, height = points(legend)
        if (excess := height / points(ax)[1]) <= 1 or n_columns >= len(lines):
            break
        n_columns = int(np.ceil(n_columns * excess))
    if grows:
        _grow(ax, width)


def _wrapped(label: Any) -> str:
    return "\n".join(map(literal, textwrap.wrap(str(label), _LEGEND_WIDTH)))


def fit_ticks(ax: Any, *named: Any, grows: bool) -> None:
    """Keep the labels of the `named` axes apart: by room, then upright, then smaller, and at last fewer.

    It comes last, since all else that is drawn takes room from the axes.
    """
    if not named:
        return
    if ax.xaxis in named:
        ax.tick_params(axis="x", labelrotation=0)
    each = {axis: np.array([points(text)[0] for text in axis.get_ticklabels()]) for axis in named}
    widths = {axis: each[axis].max() for axis in named}
    if ax.xaxis in named:
        ax.tick_params(axis="x", labelrotation=90)
    if grows:
        _grow(ax, widths.get(ax.yaxis, 0), widths.get(ax.xaxis, 0))
    lay_out(ax)
    if grows:
        lacks = {axis: _lack(axis) for axis in named}
        _grow(ax, lacks.get(ax.xaxis, 0), lacks.get(ax.yaxis, 0))
        lay_out(ax)
    if ax.xaxis in named and _fit_level(ax.xaxis, each[ax.xaxis]):
        ax.tick_params(axis="x", labelrotation=0)
        if grows:
            _grow(ax, height=_font(ax.xaxis) - widths[ax.xaxis])
        lay_out(ax)
    for axis in named:
        if (fitting := _least_gap(axis) / _LINE_SPACING) < _font(axis):
            axis.set_tick_params(labelsize=max(fitting, LEAST_FONT))
        if (step := int(np.ceil(LEAST_FONT / fitting))) > 1:
            axis.set_ticks(axis.get_ticklocs()[::step], [t.get_text() for t in axis.get_ticklabels()[::step]])
            axis.set_label_text(f"{axis.get_label_text()} (1 in {step} named)".lstrip())


def _font(axis: Any) -> float:
    return float(axis.get_ticklabels()[0].get_fontsize())


def _length(axis: Any) -> float:
    width, height = points(axis.axes)
    return height if axis is axis.axes.yaxis else width


def _gaps(axis: Any) -> Floats:
    return np.diff(axis.get_ticklocs()) / np.ptp(axis.get_view_interval()) * _length(axis)


def _least_gap(axis: Any) -> float:
    return float(_gaps(axis).min(initial=_LONGEST_AXIS))


def _fit_level(axis: Any, widths: Floats) -> bool:
    return bool(((widths[:-1] + widths[1:] + _font(axis)) / 2 < _gaps(axis)).all())


def _lack(axis: Any) -> float:
    """How much longer the axis must be for a line of text at each tick, and a little to spare."""
    wanted = _length(axis) * 1.1 * _LINE_SPACING * _font(axis) / _least_gap(axis)
    return max(min(wanted, _LONGEST_AXIS) - _length(axis), 0)
