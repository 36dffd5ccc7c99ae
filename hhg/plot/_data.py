"""Where in the data a dependence or a difference lies."""

from typing import Any

import numpy as np

from hhg._analyses.sample import Sample
from hhg._data.variables import Variable
from hhg._options import RankOptions
from hhg.plot._axes import add_legend, axes, literal, one_result
from hhg_core.arrays import Array, Floats
from hhg_core.partitions.weights import interval_shares
from hhg_core.result import Result
from hhg_core.spec import atom_edges, check_fits

_MOST_ATOMS = 40
_MOST_POINTS = 3000
_DEFAULT_SIZE = 4
_RESIDUAL = "(observed − expected) / √expected"


def dependence(
    x: Any, y: Any, result: Result | None = None, *, nan_policy: str = "raise", ax: Any = None
) -> Any:
    """The rank plane, coloured by where there are more (red) or fewer (blue) points than by chance.

    The colour at a place is the Pearson residual of the cell around it, averaged over partitions of the
    `result`'s best size (4 x 4 without one). It describes the data; it is no test.
    """
    sample = Sample(x, y, _options(nan_policy, result), grouped=False)
    ranks, edges = sample.encode(sample.n), atom_edges(sample.n, min(sample.n, _MOST_ATOMS))
    counts = np.histogram2d(ranks[0], ranks[1], bins=(edges, edges))[0]
    m, l = _best_size(result, sample) or (_DEFAULT_SIZE, _DEFAULT_SIZE)
    residuals = mean_residuals(counts, m, l)
    ax, reach = axes(ax, (6.2, 5)), max(np.abs(residuals).max(), 1)
    mesh = ax.pcolormesh(edges, edges, residuals.T, cmap="RdBu_r", vmin=-reach, vmax=reach)
    ax.figure.colorbar(mesh, ax=ax, label=_RESIDUAL)
    shown = np.linspace(0, sample.n - 1, min(sample.n, _MOST_POINTS)).astype(int)
    ax.scatter(*(ranks[:, shown] + 0.5), s=min(12, 2500 / len(shown)), color="black", linewidths=0)
    _label_by_value(ax.xaxis, sample.ranked[0])
    _label_by_value(ax.yaxis, sample.ranked[1])
    ax.set(aspect="equal", title=f"Local dependence over {m} × {l} partitions")
    return ax


def groups(
    values: Any, groups: Any, result: Result | None = None, *, nan_policy: str = "raise", ax: Any = None
) -> Any:
    """Along the pooled ranks, where each group has more or fewer observations than its share.

    The height is as the colour in `dependence`, for partitions into the `result`'s best m (else 4).
    """
    sample = Sample(values, groups, _options(nan_policy, result), grouped=True)
    ranks, edges = sample.encode(sample.n)[0], atom_edges(sample.n, min(sample.n, 2 * _MOST_ATOMS))
    assert sample.labels is not None
    order = sample.labels.keys if sample.labels.places is None else sample.labels.places
    _, firsts, numbers = np.unique(order, return_index=True, return_inverse=True)
    counts = np.histogram2d(ranks, numbers, bins=(edges, np.arange(len(firsts) + 1)))[0]
    m = _best_size(result, sample) or _DEFAULT_SIZE
    ax, middles = axes(ax, (7, 4.2)), (edges[:-1] + edges[1:]) / 2
    ax.axhline(0, color="grey", linewidth=0.8)
    add_legend(ax, ax.plot(middles, mean_residuals(counts, m, None)), sample.labels.values[firsts])
    _label_by_value(ax.xaxis, sample.ranked[0], "value")
    ax.set(xlim=(0, sample.n), ylabel=_RESIDUAL, title=f"Local differences over partitions into {m}")
    return ax


def mean_residuals(counts: Floats, m: int, l: int | None) -> Floats:
    """For each entry, the mean Pearson residual of its cell. With `l=None`, each column is a cell."""
    (rows, row_shares), (columns, column_shares) = _intervals(len(counts), m), _intervals(counts.shape[1], l)
    observed = rows @ counts @ columns.T
    expected = np.outer(rows @ counts.sum(axis=1), columns @ counts.sum(axis=0)) / counts.sum()
    return (rows.T * row_shares) @ ((observed - expected) / np.sqrt(expected)) @ (columns.T * column_shares).T


def _intervals(n_atoms: int, m: int | None) -> tuple[Floats, Floats]:
    """Which atoms each interval holds, and the share of the partitions that it is a cell of."""
    if m is None:
        return np.eye(n_atoms), np.ones(n_atoms)
    shares = interval_shares(n_atoms, min(m, n_atoms))
    (first, last), atoms = np.nonzero(shares), np.arange(n_atoms)
    return ((first[:, None] <= atoms) & (atoms <= last[:, None])).astype(float), shares[first, last]


def _options(nan_policy: str, result: Result | None) -> RankOptions:
    """Ties are broken as the test broke them."""
    return RankOptions(
        nan_policy=nan_policy, rng=None if result is None else one_result(result).seed, force=True
    )


def _best_size(result: Result | None, sample: Sample) -> Any:
    if result is None:
        return None
    check_fits(result.spec, sample.n, sample.sizes, {}, "result")
    if np.min(result.partition or 2) < 2:  # A variable is constant.
        return None
    return result.partition


def _label_by_value(axis: Any, variable: Variable, default: str | None = None) -> None:
    """Ticks at the quartiles, which say the values there."""
    ordered: Array = variable.values[np.argsort(variable.keys)]
    ranks = np.unique(np.linspace(0, len(ordered) - 1, 5).round().astype(int))
    labels = [f"{value:.4g}" if ordered.dtype.kind == "f" else literal(value) for value in ordered[ranks]]
    axis.set_ticks(ranks + 0.5, labels)
    name = (default or variable.name) if variable.own_name is None else literal(variable.own_name)
    axis.set_label_text(f"{name} (spaced by rank)")
