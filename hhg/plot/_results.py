"""One test's result."""

from typing import Any

import numpy as np

from hhg.plot._axes import FLOOR_LINE, axes, literal, mark_floor, one_result, pvalue_text
from hhg.plot._room import LEAST_FONT, add_legend, fit_ticks, lay_out, points
from hhg_core.arrays import Array, Floats
from hhg_core.result import Result
from hhg_core.table.listed import ListedNull
from hhg_core.tails.tail import Tail

_MOST_TICKS = 15
_CELL_FONT = 9
_BEST = {"facecolor": "none", "edgecolor": "red", "linewidth": 2, "zorder": 3, "clip_on": False}


def pvalue_grid(result: Result, *, ax: Any = None) -> Any:
    """The marginal p-values: an m x l grid, or a line over the columns. The best one is outlined in red.

    Each cell of a grid says its p-value, if there is room.

    Parameters
    ----------
    result : Result
        Of one test.
    ax : matplotlib.axes.Axes, optional
    """
    spec, floor = one_result(result).spec, result.table.floor
    lowest = min(floor, result.marginal_pvalues.min())
    if result.table.exact:  # Its floor may be hundreds of digits down.
        lowest = max(floor, result.marginal_pvalues.min() / 1000)
    partitions = [spec.partition_of(column) for column in range(len(spec.columns))]
    are_pairs = isinstance(partitions[0], tuple)
    sizes = [sorted(set(axis)) for axis in zip(*partitions, strict=True)] if are_pairs else []
    if sizes and min(map(len, sizes)) > 1 and len(partitions) == len(sizes[0]) * len(sizes[1]):
        return _draw_grid(result, sizes, lowest, ax)
    return _draw_line(result, lowest, ax)


def _draw_grid(result: Result, sizes: list[list[int]], lowest: float, ax: Any) -> Any:
    width, height = np.clip([0.62 * len(sizes[0]) + 1.7, 0.36 * len(sizes[1]) + 1.3], (6, 4.2), (12, 8))
    ax, floor, tail = axes(ax, (width, height)), result.table.floor, _tail_of(result)
    grid, are_bounds = (
        each.reshape(len(sizes[0]), -1).T for each in (result.marginal_pvalues, _are_bounds(result))
    )
    mesh = ax.pcolormesh(*sizes, grid, cmap="viridis_r", norm="log", vmin=lowest, vmax=1)
    bar = ax.figure.colorbar(mesh, ax=ax, label="marginal p-value")
    if are_bounds.flat[grid.argmin()]:
        mark_floor(bar, lowest)
    if tail and lowest < floor:
        bar.ax.axhline(floor, **FLOOR_LINE)
        errors = _relative_errors(result, tail)
        bar.set_label(
            f"marginal p-value\nbelow the dots from the tail, ± {np.median(errors[errors > 0]):.0%}"
        )
    column, row = divmod(int(result.best_column), len(sizes[1]))
    corners = mesh.get_coordinates()[[row, row, row + 1, row + 1], [column, column + 1, column + 1, column]]
    ax.fill(*corners.T, **_BEST)
    x_ticks, y_ticks = (axis[:: -(-len(axis) // _MOST_TICKS)] for axis in sizes)
    ax.set(xticks=x_ticks, yticks=y_ticks, xlabel="m, intervals on x", ylabel="l, intervals on y")
    ax.set_title(f"{pvalue_text(result)}; best partition {sizes[0][column]} × {sizes[1][row]}")
    _write_cells(ax, mesh, grid, are_bounds)
    return ax


def _write_cells(ax: Any, mesh: Any, grid: Floats, are_bounds: Array) -> None:
    """Colour alone cannot tell close p-values apart, nor a bound from a value."""
    lay_out(ax)
    corners = mesh.get_coordinates()
    low, high = corners[:-1, :-1], corners[1:, 1:]
    room = (high - low).min(axis=(0, 1)) / np.ptp(corners, axis=(0, 1)) * points(ax)
    labels = {cell: "≤" * int(are_bounds[cell]) + f"{grid[cell]:.2g}" for cell in np.ndindex(grid.shape)}
    # A digit is under 0.7 of the font's size wide.
    font = min(_CELL_FONT, room[0] / (0.7 * max(map(len, labels.values()))), room[1] / 1.2)
    for cell, label in labels.items() if font >= LEAST_FONT else ():
        colour = "white" if mesh.norm(grid[cell]) > 0.5 else "black"
        middle = (low[cell] + high[cell]) / 2
        ax.text(*middle, label, ha="center", va="center", fontsize=font, color=colour, in_layout=False)


def _draw_line(result: Result, lowest: float, ax: Any) -> Any:
    ax, grows, tail, pvalues = axes(ax), ax is None, _tail_of(result), result.marginal_pvalues
    if tail:  # A reported value is the top of its band.
        errors = _relative_errors(result, tail)
        bottoms = pvalues * (1 - 2 * errors) / (1 + 2 * errors)
        ax.vlines(range(len(pvalues)), bottoms, pvalues, alpha=0.4, linewidth=5)
    are_bounds = _are_bounds(result)
    (line,) = ax.plot(pvalues, marker="o", markevery=list(~are_bounds))
    keys = {"the best": ax.scatter(result.best_column, pvalues[result.best_column], s=160, **_BEST)}
    if are_bounds.any():
        places = np.flatnonzero(are_bounds)
        keys["at most this"] = ax.scatter(places, pvalues[places], marker="v", color=line.get_color())
    if not result.table.exact:
        label = "the table's floor" + "; below it, its tail ± 2 standard errors" * bool(tail)
        keys[label] = ax.axhline(result.table.floor, color="grey", linestyle=":")
    add_legend(ax, list(keys.values()), keys, grows=grows)
    columns = range(0, len(pvalues), 1 if result.partition is None else -(-len(pvalues) // _MOST_TICKS))
    ax.set_xticks(columns, [literal(result.spec.columns[column]) for column in columns])
    ax.set(ylim=(lowest / (4 if tail else 2), 1.5), yscale="log", ylabel="marginal p-value")
    ax.set(xlabel="statistic" if result.partition is None else "partition size", title=pvalue_text(result))
    fit_ticks(ax, ax.xaxis, grows=grows)
    return ax


def _are_bounds(result: Result) -> Array:
    """Which marginal p-values are only upper bounds: at the table's floor, or beyond its tail."""
    pvalues, floor = result.marginal_pvalues, result.table.floor
    if result.table.exact:
        return (pvalues == pvalues.min()) & result.underflows
    if tail := _tail_of(result):
        beyond = [tail.find(result.statistics[None], column).is_beyond[0] for column in range(len(pvalues))]
        return (pvalues == floor) | (pvalues < floor) & beyond
    return pvalues <= floor


def _relative_errors(result: Result, tail: Tail) -> Floats:
    """Of each marginal p-value that comes from the tail; 0 for the others."""
    found = [tail.find(result.statistics[None], column) for column in range(len(result.statistics))]
    pvalues, errors = np.array([(each.pvalue[0], each.error[0]) for each in found]).T
    estimates = np.maximum(pvalues - 2 * errors, 2.1 * errors).clip(1e-300)
    return np.where(result.marginal_pvalues < result.table.floor, errors / estimates, 0)


def null_distribution(result: Result, *, ax: Any = None) -> Any:
    """The share of the null at least as extreme as each value of the statistic; and the observed one.

    A tail is dashed, in a band of two standard errors.

    Parameters
    ----------
    result : Result
        Of one test.
    ax : matplotlib.axes.Axes, optional
    """
    table, ax, grows = one_result(result).table, axes(ax), ax is None
    column = None if result.combine else result.best_column
    name = f"statistic ({literal(result.spec.columns[result.best_column])})"
    if result.combine:
        name = "MinP statistic" if result.combine == "minp" else "Fisher statistic"
    if result.combine == "minp":
        ax.set_xscale("log")
        ax.invert_xaxis()  # Extreme values then lie to the right, as for the others.
    lines = ax.step(*table.curve(result.combine or "", column), where="post")
    listed = table.outcomes if isinstance(table, ListedNull) else "arrangements"
    labels = [f"null, {table.n_replicates:,} {listed if table.exact else 'replicates'}"]
    if (tail := _tail_of(result)) and result.combine != "fisher":
        values = tail.pvalues[:, 1:].min(axis=1) if column is None else tail.thresholds[:, column]
        place = 0 if column is None else 1 + column
        shares, errors = tail.estimates[:, place], tail.errors[:, place]
        shown = (shares < 100 * table.floor) & (shares > 2 * errors)
        values, shares, errors, colour = values[shown], shares[shown], errors[shown], lines[0].get_color()
        ax.fill_between(
            values, shares - 2 * errors, shares + 2 * errors, color=colour, alpha=0.25, linewidth=0
        )
        lines += ax.plot(values, shares, linestyle="--", color=colour)
        labels.append("its tail, ± 2 standard errors")
    lines.append(ax.axvline(result.statistic, color="red"))
    ax.scatter(result.statistic, result.pvalue, color="red", zorder=3)
    add_legend(ax, lines, [*labels, f"observed, {pvalue_text(result)}"], grows=grows)
    ax.set(yscale="log", xlabel=name, ylabel="share at least as extreme", ylim=(table.min_pvalue / 2, 1.5))
    return ax


def _tail_of(result: Result) -> Tail | None:
    return getattr(result.table, "tail", None)
