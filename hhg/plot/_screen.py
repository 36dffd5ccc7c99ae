"""A screen's top hits."""

from collections import deque
from typing import Any

import numpy as np
import pandas as pd

from hhg._options import check_alpha
from hhg.plot._axes import FLOOR_LINE, axes, literal, mark_floor
from hhg.plot._room import fit_ticks
from hhg_core.arrays import Array, Floats
from hhg_core.errors import InputError
from hhg_core.options import check_int

_MARKERS = {"higher": "^", "lower": "v", "wider": "D", "narrower": "s", "other": "X"}
_TRENDS = {"rising": "^", "falling": "v", "little trend": "o"}
_LEAST_TREND = 0.2
_LABELS = {
    "qvalue": "q-value",
    "pvalue": "p-value",
    "effect_size": "effect size: lower to higher",
    "auc": "AUC: lower to higher",
    "spearman": "Spearman's correlation",
    "log2_fold_change": "log₂ fold change",
    "nonzero": "share of non-zero values in the group",
    "nonzero_other": "share of non-zero values in the comparison",
    "mean": "mean in the group",
    "mean_other": "mean in the comparison",
}
_RANKED_BY = ["pvalue", "qvalue", "strength", "mutual_information", "spearman", "effect_size", "auc"]
_SPREADS = ("wider", "narrower")
_SHIFT_RANGES = {"spearman": (-1, 1), "effect_size": (-1, 1), "auc": (0, 1)}


def screen(
    pairs: pd.DataFrame, value: str = "qvalue", *, top: int = 30, alpha: float = 0.05, ax: Any = None
) -> Any:
    """The strongest results of `hhg.pairwise` as a matrix, with like variables side by side.

    Discoveries are marked by their direction; a trend is a Spearman correlation beyond 0.2. The
    discoveries of the greatest strength are shown. Against groups they go by p-value, and by AUC where that
    is only a bound, and each group gets an equal share of the rows. A cell without a result is grey.

    Parameters
    ----------
    pairs : DataFrame
        What `hhg.pairwise` returned or wrote, or some of its rows.
    value : str, default "qvalue"
        The column that gives the colour, such as "strength", "auc", "effect_size", "spearman" or
        "log2_fold_change". Red and blue always mean a shift or a trend: the effect size of a wider or
        narrower group is green or purple. An infinite fold change has the colour of the colour bar's tip.
        Results from before "auc" was a column have one only where the group is higher or lower.
    top : int, default 30
        The most variables on an axis.
    alpha : float, default 0.05
        The largest q-value of a discovery.
    ax : matplotlib.axes.Axes, optional
    """
    if isinstance(pairs, pd.DataFrame) and "auc" not in pairs and {"direction", "effect_size"} <= set(pairs):
        pairs = pairs.assign(auc=(1 + pairs["effect_size"].mask(pairs["direction"].isin(_SPREADS))) / 2)
    if not isinstance(pairs, pd.DataFrame) or not {"x", "y", value} <= set(pairs.columns) or pairs.empty:
        way_out = ", which a screen of groups has if you give it scale=" * (value == "log2_fold_change")
        raise InputError(f"expected rows from hhg.pairwise, with the columns x, y and {value}{way_out}")
    if not pd.api.types.is_numeric_dtype(pairs[value]):
        raise InputError(f"the column {value} holds no numbers to colour by; choose another, such as qvalue")
    top, alpha = check_int("top", top, 2), check_alpha("alpha", alpha)
    cells, is_symmetric = _cells(pairs, value, alpha)
    rows, columns = _top_hits(cells, top, is_symmetric)
    if is_symmetric:
        cells = pd.concat([cells, cells.assign(row=cells["column"], column=cells["row"])])
    cells = cells[cells["row"].isin(rows) & cells["column"].isin(columns)]
    rows, columns = _arranged(cells, rows, columns, is_symmetric)
    is_spread = cells["is_spread"] & (value == "effect_size")
    size = 0.22 * len(columns) + 3, 0.21 * len(rows) + 1.2
    ax, grows = axes(ax, (max(size[0], 4.8) + is_spread.any(), max(size[1], 3.4))), ax is None
    _colour(ax, _matrix(cells[~is_spread], rows, columns, "value"), value, cells)
    if is_spread.any():
        _colour_spread(ax, _matrix(cells[is_spread], rows, columns, "value"))
    _mark(ax, cells[~cells["is_weak"]], rows, columns, alpha)
    for axis, names in ((ax.yaxis, rows), (ax.xaxis, columns)):
        axis.set_ticks(range(len(names)), [literal(name) for name in names], fontsize="small")
    if cells["is_grouped"].any():
        ax.set_xlabel(_comparison(pairs.attrs))
    fit_ticks(ax, ax.xaxis, ax.yaxis, grows=grows)
    return ax


def _comparison(attrs: dict[Any, Any]) -> str:
    return {
        "groups": "the group that stands out",
        "one vs rest": "each group against the rest",
        "each vs reference": f"each group against {literal(attrs.get('reference', 'the reference'))}",
    }.get(attrs.get("design", ""), "")


def _cells(pairs: pd.DataFrame, value: str, alpha: float) -> tuple[pd.DataFrame, bool]:
    """Each result's place, colour and mark, the strongest first; and whether x and y are one set."""
    known = pairs.reindex(columns=_RANKED_BY).astype(float)
    x, y = pairs["x"].astype(object), pairs["y"].astype(object)
    is_symmetric = (
        pairs.attrs.get("design", "all pairs") == "all pairs" and x.isin(y).any() and (x != y).all()
    )
    if is_grouped := {"group", "direction"} <= set(pairs.columns):
        y, marks = (
            pairs["group"].astype(object).where(pairs["group"].notna(), y),
            pairs["direction"].astype(object),
        )
    else:
        trend = known["spearman"]
        marks = np.select(
            [trend > _LEAST_TREND, trend < -_LEAST_TREND, trend.notna()], list(_TRENDS), "related"
        )
        x, y = (y, x) if x.nunique() == 1 and not is_symmetric else (x, y)
    if "by" in pairs and pairs["by"].nunique() > 1:
        y, is_symmetric = pairs["by"].astype(str) + ": " + y.astype(str), False
    cells = known.assign(row=x, column=y, mark=marks, value=pairs[value].astype(float))
    cells = cells.assign(
        is_bound=pairs.reindex(columns=["at_floor", "is_bound"]).isin([True]).any(axis=1),
        is_spread=pairs["direction"].isin(_SPREADS) if "direction" in pairs else False,
        is_weak=~(cells["qvalue"] <= alpha),
        is_grouped=is_grouped,
    )
    return _strongest_first(cells.reset_index(drop=True)), is_symmetric


def _strongest_first(cells: pd.DataFrame) -> pd.DataFrame:
    # A bound may hide any smaller p-value, so up to the largest bound only the effect can tell.
    bound = cells["pvalue"].where(cells["is_bound"]).groupby(cells["is_weak"]).transform("max")
    shift = (2 * cells["auc"] - 1).round(9)
    # One group's marker makes the others lower. That counts half, as spread does in naming a direction.
    is_echo = (shift < 0) & (-shift <= shift.groupby(pd.factorize(cells["row"])[0]).transform("max"))
    effect = np.fmax(shift.abs() / (1 + is_echo), cells["effect_size"].abs() / 2)
    # Strength has no direction, so it could not tell a group's markers from their echoes.
    by_strength = cells["strength"].notna() & cells["auc"].isna() & ~cells["is_weak"]
    order = cells["pvalue"].mask(by_strength | (cells["pvalue"] <= bound), 0)
    return cells.assign(order=order, effect=effect).sort_values(
        ["is_weak", "order", "effect", "strength", "mutual_information"],
        ascending=[True, True, False, False, False],
    )


def _top_hits(cells: pd.DataFrame, top: int, is_symmetric: bool) -> tuple[pd.Index, pd.Index]:
    def first(names: Any) -> pd.Index:
        return pd.Index(pd.unique(names)[:top], dtype=object, tupleize_cols=False)

    if is_symmetric:
        return (names := first(cells[["row", "column"]].to_numpy().ravel())), names
    columns = first(cells["column"])
    cells = cells[cells["column"].isin(columns)]
    return first(_in_turns(cells, top) if cells["is_grouped"].any() else cells["row"]), columns


def _in_turns(cells: pd.DataFrame, top: int) -> pd.Series:
    """Each group in turn takes its strongest row that is still free, among the discoveries first."""
    taken: dict[Any, None] = {}
    for _, some in cells.groupby("is_weak"):
        queues = deque(iter(rows) for _, rows in some.groupby("column", sort=False)["row"])
        while queues and len(taken) < top:
            for row in (queue := queues.popleft()):
                if row not in taken:
                    taken[row] = None
                    queues.append(queue)
                    break
    return pd.Series(list(taken), dtype=object)


def _matrix(cells: pd.DataFrame, rows: pd.Index, columns: pd.Index, name: str) -> Floats:
    matrix = np.full((len(rows), len(columns)), np.nan)
    matrix[rows.get_indexer(cells["row"]), columns.get_indexer(cells["column"])] = cells[name]
    return matrix


def _arranged(
    cells: pd.DataFrame, rows: pd.Index, columns: pd.Index, is_symmetric: bool
) -> tuple[pd.Index, pd.Index]:
    strength = 2 * cells["auc"] - 1
    for column in ("strength", "mutual_information", "value"):
        strength = strength.fillna(cells[column])
    strength = strength.where(np.isfinite(strength))
    matrix = _matrix(cells.assign(strength=strength), rows, columns, "strength")
    if is_symmetric:
        np.fill_diagonal(matrix, np.nanmax(matrix, initial=0))
    is_known, matrix = np.isfinite(matrix), np.nan_to_num(matrix)
    if is_symmetric or is_known.sum(axis=1).max() > 1:
        order = _clustered(matrix.T)
        if not cells["is_grouped"].any():
            return rows[_clustered(matrix)], columns[order]
        columns = columns[order]
    # Each row goes with the column where it is strongest, so that a group's markers are one block.
    best = cells.drop_duplicates("row")
    order = np.argsort(columns.get_indexer(best["column"]), kind="stable")
    return rows[rows.get_indexer(best["row"])[order]], columns


def _clustered(profiles: Floats) -> Array:
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import pdist

    if len(profiles) < 3:
        return np.arange(len(profiles))
    return leaves_list(linkage(pdist(profiles), "average", optimal_ordering=True))


def _colour(ax: Any, matrix: Floats, value: str, cells: pd.DataFrame) -> None:
    scale: dict[str, Any] = {}
    extend = "neither"
    if value in ("pvalue", "qvalue"):
        scale = {
            "cmap": "viridis_r",
            "norm": "log",
            "vmin": min(np.nanmin(matrix, initial=1), 0.5),
            "vmax": 1,
        }
    elif value in _SHIFT_RANGES:
        scale = {"cmap": "RdBu_r", "vmin": _SHIFT_RANGES[value][0], "vmax": _SHIFT_RANGES[value][1]}
    elif value in ("nonzero", "nonzero_other", "strength"):
        scale = {"vmin": 0, "vmax": 1}
    elif value == "log2_fold_change":
        scale = _fold_scale(matrix)
        extend = ("neither", "min", "max", "both")[np.isneginf(matrix).any() + 2 * np.isposinf(matrix).any()]
        matrix = matrix.clip(2 * scale["vmin"], 2 * scale["vmax"])  # An infinity would be left blank.
    ax.set_facecolor("0.9")
    image = ax.imshow(matrix, aspect="auto", **scale)
    label = literal(_LABELS.get(value, value.replace("_", " ")))
    bar = ax.figure.colorbar(image, ax=ax, label=label, extend=extend)
    if extend != "neither":
        bar.set_label(f"{label}; the bar's tip is infinite")
    if "norm" in scale and len(bounds := cells["value"][cells["is_bound"]].dropna()):
        if bounds.min() <= scale["vmin"]:
            mark_floor(bar, scale["vmin"])
        else:  # Exact nulls and tails reach lower, though their pairs may be no stronger.
            bar.ax.axhline(bounds.min(), **FLOOR_LINE)
            bar.set_label(f"{label}; at the dotted line, ≤ {bounds.min():.2g}")


def _fold_scale(matrix: Floats) -> dict[str, Any]:
    """White at no change, and out to the largest finite change on both sides."""
    from matplotlib import colormaps

    reach = np.abs(matrix[np.isfinite(matrix)]).max(initial=0) or 1
    colours = colormaps["RdBu_r"].with_extremes(under="#02122b", over="#33000f")
    return {"cmap": colours, "vmin": -reach, "vmax": reach}


def _colour_spread(ax: Any, matrix: Floats) -> None:
    image = ax.imshow(matrix, aspect="auto", cmap="PRGn", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="effect size: narrower to wider")


def _mark(ax: Any, found: pd.DataFrame, rows: pd.Index, columns: pd.Index, alpha: float) -> None:
    style = {"s": 26, "facecolors": "white", "edgecolors": "black", "linewidths": 0.6}
    marks = found["mark"].fillna("related")
    for name, marker in (_MARKERS | _TRENDS | {"related": "P"}).items():
        if len(some := found[marks == name]):
            ax.scatter(
                columns.get_indexer(some["column"]),
                rows.get_indexer(some["row"]),
                marker=marker,
                label=name,
                **style,
            )
    if found.empty:
        ax.set_title(f"none with q ≤ {alpha:g}", fontsize="medium")
    else:
        place = {
            "loc": "lower center",
            "bbox_to_anchor": (0.5, 1),
            "ncols": 4,
            "columnspacing": 0.8,
            "handletextpad": 0,
        }
        ax.legend(title=f"q ≤ {alpha:g}", frameon=False, fontsize="small", **place)
