"""One test's result."""

from typing import Any

import numpy as np

from hhg.plot._axes import add_legend, axes, literal, mark_floor, one_result, pvalue_text
from hhg_core.arrays import Floats
from hhg_core.result import Result
from hhg_core.table.null_table import NullTable
from hhg_core.tails.tail import Tail

_MOST_TICKS = 15


def pvalue_grid(result: Result, *, ax: Any = None) -> Any:
    """The marginal p-values: an m x l grid, or a line over the columns. The best one is ringed.

    Parameters
    ----------
    result : Result
        Of one test.
    ax : matplotlib.axes.Axes, optional
    """
    spec, floor, tail = one_result(result).spec, result.table.floor, _tail_of(result)
    lowest = min(floor, result.marginal_pvalues.min())
    if result.table.exact:  # Its floor may be hundreds of digits down.
        lowest = floor = max(floor, result.marginal_pvalues.min() / 1000)
    partitions = [spec.partition_of(column) for column in range(len(spec.columns))]
    ax, ring = axes(ax), {"s": 160, "facecolors": "none", "edgecolors": "red", "linewidths": 2, "zorder": 3}
    are_pairs = isinstance(partitions[0], tuple)
    sizes = [sorted(set(axis)) for axis in zip(*partitions, strict=True)] if are_pairs else []
    if sizes and min(map(len, sizes)) > 1 and len(partitions) == len(sizes[0]) * len(sizes[1]):
        grid = result.marginal_pvalues.reshape(len(sizes[0]), -1).T
        mesh = ax.pcolormesh(*sizes, grid, cmap="viridis_r", norm="log", vmin=lowest, vmax=1)
        bar = ax.figure.colorbar(mesh, ax=ax, label="marginal p-value")
        if result.at_floor and result.marginal_pvalues.min() <= lowest:
            mark_floor(bar, lowest)
        if tail and lowest < floor:
            bar.ax.axhline(floor, color="white", linestyle=":")
            errors = _relative_errors(result, tail)
            bar.set_label(
                f"marginal p-value; below the dots from the tail, ± {np.median(errors[errors > 0]):.0%}"
            )
        ax.scatter(*result.partition, **ring)
        x_ticks, y_ticks = (axis[:: -(-len(axis) // _MOST_TICKS)] for axis in sizes)
        ax.set(xticks=x_ticks, yticks=y_ticks, aspect="equal")
        ax.set(xlabel="m, intervals on x", ylabel="l, intervals on y")
    else:
        if tail:  # A reported value is the top of its band.
            errors, top = _relative_errors(result, tail), result.marginal_pvalues
            ax.vlines(range(len(top)), top * (1 - 2 * errors) / (1 + 2 * errors), top, alpha=0.4, linewidth=5)
        ax.plot(result.marginal_pvalues, marker="o")
        ax.scatter(result.best_column, result.marginal_pvalues[result.best_column], **ring)
        if not result.table.exact:
            label = "the table's floor" + "; below it, its tail ± 2 standard errors" * bool(tail)
            add_legend(ax, [ax.axhline(floor, color="grey", linestyle=":")], [label])
        columns = range(0, len(partitions), -(-len(partitions) // _MOST_TICKS))
        ax.set_xticks(columns, [literal(spec.columns[column]) for column in columns])
        ax.set(ylim=(lowest / (4 if tail else 2), 1.5), yscale="log", ylabel="marginal p-value")
        ax.set_xlabel("statistic" if result.partition is None else "partition size")
    ax.set_title(pvalue_text(result))
    return ax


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
    table, ax = one_result(result).table, axes(ax)
    column = None if result.combine else result.best_column
    name = f"statistic ({literal(result.spec.columns[result.best_column])})"
    if result.combine:
        name = "MinP statistic" if result.combine == "minp" else "Fisher statistic"
    if result.combine == "minp":
        ax.set_xscale("log")
        ax.invert_xaxis()  # Extreme values then lie to the right, as for the others.
    lines = ax.step(*table.curve(result.combine or "", column), where="post")
    listed = "arrangements" if isinstance(table, NullTable) else table.outcomes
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
    add_legend(ax, lines, [*labels, f"observed, {pvalue_text(result)}"])
    ax.set(yscale="log", xlabel=name, ylabel="share at least as extreme", ylim=(table.min_pvalue / 2, 1.5))
    return ax


def _tail_of(result: Result) -> Tail | None:
    return getattr(result.table, "tail", None)
