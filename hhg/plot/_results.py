"""One test's result."""

from typing import Any

from hhg.plot._axes import add_legend, axes, literal, one_result
from hhg_core.result import Result

_MOST_TICKS = 15


def pvalue_grid(result: Result, *, ax: Any = None) -> Any:
    """The marginal p-values: an m x l grid, or a line over the columns. The best one is ringed."""
    spec, floor = one_result(result).spec, result.table.min_pvalue
    partitions = [spec.partition_of(column) for column in range(len(spec.columns))]
    ax, ring = axes(ax), {"s": 160, "facecolors": "none", "edgecolors": "red", "linewidths": 2, "zorder": 3}
    if any(isinstance(size, tuple) and size[0] != size[1] for size in partitions):
        sizes = sorted({m for m, _ in partitions})
        grid = result.marginal_pvalues.reshape(len(sizes), -1).T
        mesh = ax.pcolormesh(sizes, sizes, grid, cmap="viridis_r", norm="log", vmin=floor, vmax=1)
        ax.figure.colorbar(mesh, ax=ax, label="marginal p-value")
        ax.scatter(*result.partition, **ring)
        ticks = sizes[:: -(-len(sizes) // _MOST_TICKS)]
        ax.set(
            xticks=ticks, yticks=ticks, xlabel="m, intervals on x", ylabel="l, intervals on y", aspect="equal"
        )
    else:
        ax.plot(result.marginal_pvalues, marker="o")
        ax.scatter(result.best_column, result.marginal_pvalues[result.best_column], **ring)
        add_legend(ax, [ax.axhline(floor, color="grey", linestyle=":")], ["the table's floor"])
        columns = range(0, len(partitions), -(-len(partitions) // _MOST_TICKS))
        ax.set_xticks(columns, [literal(spec.columns[column]) for column in columns])
        ax.set(yscale="log", ylim=(floor / 2, 1.5), ylabel="marginal p-value")
        ax.set_xlabel("statistic" if result.partition is None else "partition size")
    ax.set_title(f"p = {result.pvalue:.3g}")
    return ax


def null_distribution(result: Result, *, ax: Any = None) -> Any:
    """The share of the null at least as extreme as each value of the statistic; and the observed one."""
    table, ax = one_result(result).table, axes(ax)
    shares = table.ranks / table.n_replicates
    if result.combine == "minp":
        name, values, shares = (
            "MinP statistic",
            table.ranks / table.pool_size,
            table.minp_counts / table.n_replicates,
        )
        ax.set_xscale("log")
        ax.invert_xaxis()  # Extreme values then lie to the right, as for the others.
    elif result.combine == "fisher":
        name, values = "Fisher statistic", table.fisher
    else:
        name, values = (
            f"statistic ({literal(result.spec.columns[result.best_column])})",
            table.values[result.best_column],
        )
    lines = [*ax.step(values, shares, where="post"), ax.axvline(result.statistic, color="red")]
    ax.scatter(result.statistic, result.pvalue, color="red", zorder=3)
    labels = [
        f"null, {table.n_replicates:,} {'arrangements' if table.exact else 'replicates'}",
        f"observed, p = {result.pvalue:.3g}",
    ]
    add_legend(ax, lines, labels, loc="lower left")
    ax.set(yscale="log", xlabel=name, ylabel="share at least as extreme", ylim=(table.min_pvalue / 2, 1.5))
    return ax
