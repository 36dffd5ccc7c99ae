"""Where in the data a dependence or a difference lies."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from hhg._adjusting import normal_scores
from hhg._data.design import ROLES
from hhg._data.variables import Variable
from hhg._engine.pair import tested_values
from hhg._engine.sample import Sample, read_sample
from hhg._options import RankOptions
from hhg.plot._axes import DASHES, axes, colours, one_result, pvalue_text
from hhg.plot._bands import Bands, distinct_texts
from hhg.plot._room import add_legend, fit_ticks
from hhg_core.adjusted.design import AdjustedClusters
from hhg_core.arrays import Array, Floats
from hhg_core.designs.design import Design
from hhg_core.errors import InputError, warn
from hhg_core.partitions.weights import interval_shares
from hhg_core.result import Result
from hhg_core.spec import check_fits

_MOST_ATOMS = 40
_MOST_POINTS = 3000
_DEFAULT_SIZE = 4
_LEAST_EXPECTED = 0.01  # A regression may fit less than nothing.
_RESIDUAL = "(observed − expected) / √expected"
_BORDER = {"color": "0.45", "linewidth": 0.6}


def dependence(
    x: Any,
    y: Any,
    result: Result | None = None,
    *,
    adjust_for: Any = None,
    subjects: Any = None,
    time: Any = None,
    strata: Any = None,
    covariate: Any = None,
    clusters: Any = None,
    nan_policy: str = "raise",
    ax: Any = None,
) -> Any:
    """The rank plane, coloured by where there are more (red) or fewer (blue) points than by chance.

    The colour at a place is the Pearson residual of the cell around it, averaged over partitions. Tied values
    are one band, categories are equally wide, and a dot's area grows with the observations on it. It
    describes the data; it is no test.

    Parameters
    ----------
    x, y : array_like
        As in `hhg.independence_test`. If one is unordered categories, it goes on the upright axis.
    result : Result, optional
        Their test, which gives the title its p-value and the partitions their size (else 4 x 4).
    adjust_for, subjects, time, strata, covariate, clusters : vector, or several, optional
        As in the test. Chance is reckoned within strata or among neighbours, and each cluster counts once.
        An adjusted variable is shown by its residuals, and one of subjects by its changes within them.
    nan_policy : {"raise", "omit"}
    ax : matplotlib.axes.Axes, optional
    """
    design = {"adjust_for": adjust_for, "subjects": subjects, "time": time}
    design |= {"strata": strata, "covariate": covariate, "clusters": clusters}
    sample = _sample(
        x,
        y,
        result,
        design,
        nan_policy,
        grouped=False,
    )
    across, up = (Bands(variable, _MOST_ATOMS) for variable in _as_tested(sample))
    size = _best_size(result, sample) or _DEFAULT_SIZE
    sizes = size if isinstance(size, tuple) else (size, size)
    m, l = (
        min(each, len(bands.edges) - 1) if bands.variable.is_ordered else None
        for each, bands in zip(sizes, (across, up), strict=True)
    )
    counts, *others = _tables(across, up, sample.design, m, l)
    residuals = mean_residuals(counts, *others)
    # Noise stays pale. It is smaller where a whole cluster counts as one observation.
    reach = max(np.abs(residuals).max(), np.sqrt(counts.sum() / sample.n))
    ax, grows = axes(ax, (6.1, 5)), ax is None
    mesh = ax.pcolormesh(across.edges, up.edges, residuals.T, cmap="RdBu_r", vmin=-reach, vmax=reach)
    ax.figure.colorbar(mesh, ax=ax, label=_RESIDUAL)
    _draw_dots(ax, across, up)
    ax.vlines(across.borders, 0, sample.n, **_BORDER)
    ax.hlines(up.borders, 0, sample.n, **_BORDER)
    across.label(ax.xaxis)
    up.label(ax.yaxis)
    shape = f"{m or len(across.counts)} × {l or len(up.counts)}"
    ax.set(xlim=(0, sample.n), ylim=(0, sample.n))
    ax.set_title(_title(f"{shape} partitions", result, sample), fontsize="medium")
    _fit(ax, (across, up), grows)
    if not (across.are_categories or up.are_categories):
        ax.set_aspect("equal")
    return ax


def groups(
    values: Any,
    groups: Any,
    result: Result | None = None,
    *,
    adjust_for: Any = None,
    subjects: Any = None,
    time: Any = None,
    strata: Any = None,
    covariate: Any = None,
    clusters: Any = None,
    nan_policy: str = "raise",
    ax: Any = None,
) -> Any:
    """Along the pooled ranks, where each group has more or fewer observations than its share.

    The height is as the colour in `dependence`. Tied values are one band, across which a curve is flat.

    Parameters
    ----------
    values, groups : array_like
        As in `hhg.ksample_test`.
    result : Result, optional
        Their test, which gives the title its p-value and the partitions their size (else 4).
    adjust_for, subjects, time, strata, covariate, clusters : vector, or several, optional
        As for `dependence`.
    nan_policy : {"raise", "omit"}
    ax : matplotlib.axes.Axes, optional
    """
    design = {"adjust_for": adjust_for, "subjects": subjects, "time": time}
    design |= {"strata": strata, "covariate": covariate, "clusters": clusters}
    sample = _sample(
        values,
        groups,
        result,
        design,
        nan_policy,
        grouped=True,
    )
    along, labels = (Bands(variable, 2 * _MOST_ATOMS) for variable in _as_tested(sample))
    m = min(_best_size(result, sample) or _DEFAULT_SIZE, len(along.edges) - 1)
    residuals = mean_residuals(
        *_tables(along, labels, sample.design, m if along.variable.is_ordered else None, None)
    )
    ax, grows = axes(ax, (6.8, 4.2)), ax is None
    palette = colours(ax, len(labels.counts))
    ax.axhline(0, color="grey", linewidth=0.8)
    lines = ax.plot(along.edges.repeat(2)[1:-1], residuals.repeat(2, axis=0))
    for number, line in enumerate(lines):  # Of over ten colours, neighbours look alike.
        line.set(color=palette[number], linestyle=DASHES[number % len(DASHES) * (len(lines) > 10)])
    ax.vlines(along.borders, 0, 1, transform=ax.get_xaxis_transform(), zorder=1, **_BORDER | {"color": "0.8"})
    add_legend(ax, lines, distinct_texts(labels.values), grows=grows, title=labels.variable.own_name)
    along.label(ax.xaxis, "value")
    ax.set(xlim=(0, sample.n), ylabel=_RESIDUAL)
    partitions = f"Partitions into {m}" if along.variable.is_ordered else "Each category"
    ax.set_title(_title(partitions, result, sample), fontsize="medium")
    _fit(ax, (along,), grows)
    return ax


def _fit(ax: Any, bands: tuple[Bands, ...], grows: bool) -> None:
    """Plain numbers are not worth laying out the caller's figure, which may hold many plots."""
    named = [
        axis
        for axis, each in zip((ax.xaxis, ax.yaxis), bands, strict=False)
        if grows or each.are_categories or each.values.dtype.kind not in "biuf"
    ]
    fit_ticks(ax, *named, grows=grows)


def _draw_dots(ax: Any, across: Bands, up: Bands) -> None:
    n, height = len(across.grades), len(up.counts)
    places, counts = np.unique(across.grades * height + up.grades, return_counts=True)
    if len(places) > _MOST_POINTS:
        shown = np.linspace(0, n - 1, _MOST_POINTS).astype(int)
        places, counts = np.unique((across.grades * height + up.grades)[shown], return_counts=True)
    n_bands = max(len(bands.counts) if bands.are_categories else 1 for bands in (across, up))
    diameter = np.clip(220 / n_bands, 11, 30)  # In points: the largest dot stays within its category.
    areas = counts * min(12, 2500 / counts.sum(), diameter**2 / counts.max())
    middles = across.middles[places // height], up.middles[places % height]
    ax.scatter(*middles, s=areas, color="black", linewidths=0, clip_on=False)


def _tables(first: Bands, second: Bands, design: Design, *sizes: int | None) -> tuple[Any, ...]:
    """The arguments of `mean_residuals`."""

    clusters = np.arange(design.n) if design.clusters is None else design.clusters
    weights = 1 / np.bincount(clusters)[clusters]

    def cross(rows: Array, columns: Array) -> Array:
        shape = rows.max() + 1, columns.max() + 1
        return np.bincount(rows * shape[1] + columns, weights, shape[0] * shape[1]).reshape(shape)

    counts = cross(first.atoms, second.atoms)
    if isinstance(design, AdjustedClusters):
        across, up = (design.residuals(cross(clusters, each.atoms)) for each in (first, second))
        return counts, *sizes, np.maximum(counts - across.T @ up, _LEAST_EXPECTED * counts.mean())
    strata = design.row_strata
    expected = cross(first.atoms, strata) / np.bincount(strata, weights) @ cross(strata, second.atoms)
    return counts, *sizes, expected


def mean_residuals(counts: Floats, m: int | None, l: int | None, expected: Floats | None = None) -> Floats:
    """For each entry, the mean Pearson residual of its cell. An axis whose size is None is not merged."""
    (rows, row_shares), (columns, column_shares) = _intervals(len(counts), m), _intervals(counts.shape[1], l)
    if expected is None:
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    observed, expected = rows @ counts @ columns.T, rows @ expected @ columns.T
    residuals = (observed - expected) / np.sqrt(np.maximum(expected, 1e-300))
    return (rows.T * row_shares) @ residuals @ (columns.T * column_shares).T


def _intervals(n_atoms: int, m: int | None) -> tuple[Floats, Floats]:
    """Which atoms each interval holds, and the share of the partitions that it is a cell of."""
    if m is None or n_atoms == 1:
        return np.eye(n_atoms), np.ones(n_atoms)
    shares = interval_shares(n_atoms, min(m, n_atoms))
    (first, last), atoms = np.nonzero(shares), np.arange(n_atoms)
    return ((first[:, None] <= atoms) & (atoms <= last[:, None])).astype(float), shares[first, last]


def _sample(
    first: Any, second: Any, result: Result | None, design: dict[str, Any], nan_policy: str, *, grouped: bool
) -> Sample:
    read: dict[str, Any] = {"nan_policy": nan_policy, "force": True, **design}
    options = RankOptions(**read, ties="exact")
    if result is not None and one_result(result).adjusted_for and options.adjust_for is None:
        warn("the test was adjusted, so the plot shows more than it tested; pass adjust_for= here too")
    elif result is not None and result.subjects and options.subjects is None:
        warn("the test had subjects, so the plot shows more than it tested; pass subjects= here too")
    elif result is not None and not options.has_design:
        has_strata = one_result(result).n_strata or len(getattr(result.spec, "x_counts", ())) > 1
        if had := result.design if result.design in ROLES else "strata" * bool(has_strata):
            warn(f"the test had {had}, so the plot shows more than it tested; pass {had}= here too")
    if not options.has_design and (result is None or result.tie_rule == "random"):
        # Categories of numbers are then numbers, as they are to the test.
        with contextlib.suppress(InputError):
            return read_sample(first, second, RankOptions(**read), grouped=grouped, use="plots")
    return read_sample(first, second, options, grouped=grouped, use="plots")


def _as_tested(sample: Sample) -> Iterator[Variable]:
    """The variables, or their residuals or changes. Residuals are in standard deviations."""
    shared = sample.shared
    for side, (variable, prepared) in enumerate(zip(sample.variables, (sample.x, sample.y), strict=True)):
        has_changes = sample.design.name in ("pairs", "trajectories")
        is_adjusted = prepared.notes.is_adjusted and sample.design.clusters is None
        if shared is None or not variable.is_ordered or not (has_changes or is_adjusted):
            yield variable
            continue
        values = (
            tested_values(prepared, shared.layout)
            if has_changes
            else normal_scores((shared.x, shared.y)[side].codes)
        )
        name = variable.name if variable.own_name is None else variable.own_name
        how = ["within subjects"] * has_changes + ["adjusted"] * is_adjusted
        yield Variable(variable.name, values, None, values, own_name=f"{name}, {' and '.join(how)}")


def _best_size(result: Result | None, sample: Sample) -> Any:
    if result is None:
        return None
    check_fits(one_result(result).spec, sample.n, sample.sizes, {}, "result")
    if np.min(result.partition or 2) < 2:  # A variable is constant.
        return None
    return result.partition


def _title(partitions: str, result: Result | None, sample: Sample) -> str:
    title = partitions + (sample.design if sample.shared is None else sample.shared.layout.design).plotted_as
    if sample.study.adjusters:
        title += ", adjusted"
    return title if result is None else f"{title}, {pvalue_text(result)}"
