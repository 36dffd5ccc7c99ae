"""A screen's top hits."""

from typing import Any

import numpy as np
import pandas as pd

from hhg._options import check_alpha
from hhg.plot._axes import axes, literal, mark_floor
from hhg_core.arrays import Array, Floats
from hhg_core.errors import InputError
from hhg_core.options import check_int

_MARKERS = {"higher": "^", "lower": "v", "wider": "D", "narrower": "s"}
_TRENDS = {"rising": "^", "falling": "v", "little trend": "o"}
_LEAST_TREND = 0.2
_LABELS = {
    "qvalue": "q-value",
    "pvalue": "p-value",
    "effect_size": "effect size: lower to higher",
    "auc": "AUC: lower to higher",
}
_SPREADS = ("wider", "narrower")
_SHIFT_RANGES = {"spearman": (-1, 1), "effect_size": (-1, 1), "auc": (0, 1)}


def screen(
    pairs: pd.DataFrame, value: str = "qvalue", *, top: int = 30, alpha: float = 0.05, ax: Any = None
) -> Any:
    """The strongest results of `hhg.pairwise` as a matrix, with like variables side by side.

    Discoveries are marked by their direction; a trend is a Spearman correlation beyond 0.2. Against groups,
    each group gets an equal share of the rows. A cell without a result is grey.

    Parameters
    ----------
    pairs : DataFrame
        What `hhg.pairwise` returned or wrote, or some of its rows.
    value : str, default "qvalue"
        The column that gives the colour, such as "auc", "effect_size", "spearman" or "mutual_information".
        Red and blue always mean a shift or a trend: the effect size of a wider or narrower group is green
        or purple. Results from before "auc" was a column have one only where the group is higher or lower.
    top : int, default 30
        The most variables on an axis.
    alpha : float, default 0.05
        The largest q-value of a discovery.
    ax : matplotlib.axes.Axes, optional
    """
    if isinstance(pairs, pd.DataFrame) and "auc" not in pairs and {"direction", "effect_size"} <= set(pairs):
        pairs = pairs.assign(auc=(1 + pairs["effect_size"].mask(pairs["direction"].isin(_SPREADS))) / 2)
    if not isinstance(pairs, pd.DataFrame) or not {"x", "y", value} <= set(pairs.columns) or pairs.empty:
        raise InputError(f"expected rows from hhg.pairwise, with the columns x, y and {value}")
    if not pd.api.types.is_numeric_dtype(pairs[value]):
        raise InputError(f"the column {value} holds no numbers to colour by; choose another, such as qvalue")
    top, alpha = check_int("top", top, 2), check_alpha("alpha", alpha)
    cells, is_symmetric = _cells(pairs, value)
    rows, columns = _top_hits(cells, top, alpha, is_symmetric)
    if is_symmetric:
        cells = pd.concat([cells, cells.assign(row=cells["column"], column=cells["row"])])
    cells = cells[cells["row"].isin(rows) & cells["column"].isin(columns)]
    rows, columns = _arranged(cells, rows, columns, is_symmetric)
    is_spread = cells["is_spread"] & (value == "effect_size")
    size = 0.22 * len(columns) + 3.8, 0.21 * len(rows) + 2.3
    ax = axes(ax, (max(size[0], 5.2) + is_spread.any(), max(size[1], 3.4)))
    _colour(ax, _matrix(cells[~is_spread], rows, columns, "value"), value, cells)
    if is_spread.any():
        _colour_spread(ax, _matrix(cells[is_spread], rows, columns, "value"))
    _mark(ax, cells[cells["qvalue"] <= alpha], rows, columns, alpha)
    for axis, names in ((ax.yaxis, rows), (ax.xaxis, columns)):
        axis.set_ticks(range(len(names)), [literal(name) for name in names], fontsize="small")
    ax.tick_params(
        axis="x", labelrotation=90 if sum(len(str(name)) for name in columns) > 20 and len(columns) > 1 else 0
    )
    return ax


def _cells(pairs: pd.DataFrame, value: str) -> tuple[pd.DataFrame, bool]:
    """Each result's place, colour and mark, the strongest first; and whether x and y are one set."""
    known = pairs.reindex(columns=["pvalue", "qvalue", "mutual_information", "spearman", "auc"]).astype(float)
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
    cells = known.assign(row=x, column=y, mark=marks, value=pairs[value].astype(float))
    cells = cells.assign(at_floor=pairs.get("at_floor", False), is_grouped=is_grouped)
    cells["is_spread"] = pairs["direction"].isin(_SPREADS) if "direction" in pairs else False
    # P-values at the floor differ by chance alone.
    cells["order"] = cells["pvalue"].mask(cells["at_floor"].astype(bool), 0)
    return cells.sort_values(
        ["order", "mutual_information"], ascending=[True, False], kind="stable"
    ), is_symmetric


def _top_hits(cells: pd.DataFrame, top: int, alpha: float, is_symmetric: bool) -> tuple[pd.Index, pd.Index]:
    def first(names: Any) -> pd.Index:
        return pd.Index(pd.unique(names)[:top], dtype=object, tupleize_cols=False)

    if is_symmetric:
        return (names := first(cells[["row", "column"]].to_numpy().ravel())), names
    columns = first(cells["column"])
    cells = cells[cells["column"].isin(columns)]
    if cells["is_grouped"].any():  # The groups take turns, among the discoveries first.
        turns = cells.assign(
            turn=cells.groupby("column", sort=False).cumcount(), is_weak=~(cells["qvalue"] <= alpha)
        )
        cells = turns.sort_values(["is_weak", "turn"], kind="stable")
    return first(cells["row"]), columns


def _matrix(cells: pd.DataFrame, rows: pd.Index, columns: pd.Index, name: str) -> Floats:
    matrix = np.full((len(rows), len(columns)), np.nan)
    matrix[rows.get_indexer(cells["row"]), columns.get_indexer(cells["column"])] = cells[name]
    return matrix


def _arranged(
    cells: pd.DataFrame, rows: pd.Index, columns: pd.Index, is_symmetric: bool
) -> tuple[pd.Index, pd.Index]:
    strength = (2 * cells["auc"] - 1).fillna(cells["mutual_information"]).fillna(cells["value"])
    matrix = _matrix(cells.assign(strength=strength), rows, columns, "strength")
    if is_symmetric:
        np.fill_diagonal(matrix, np.nanmax(matrix, initial=0))
    is_known, matrix = np.isfinite(matrix), np.nan_to_num(matrix)
    if is_known.sum(axis=1).max() == 1:  # One cell a row: those of a column go together, the strongest first.
        return rows[np.argsort(is_known.argmax(axis=1), kind="stable")], columns
    return rows[_clustered(matrix)], columns[_clustered(matrix.T)]


def _clustered(profiles: Floats) -> Array:
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import pdist

    if len(profiles) < 3:
        return np.arange(len(profiles))
    return leaves_list(linkage(pdist(profiles), "average", optimal_ordering=True))


def _colour(ax: Any, matrix: Floats, value: str, cells: pd.DataFrame) -> None:
    scale: dict[str, Any] = {}
    if value in ("pvalue", "qvalue"):
        scale = {
            "cmap": "viridis_r",
            "norm": "log",
            "vmin": min(np.nanmin(matrix, initial=1), 0.5),
            "vmax": 1,
        }
    elif value in _SHIFT_RANGES:
        scale = {"cmap": "RdBu_r", "vmin": _SHIFT_RANGES[value][0], "vmax": _SHIFT_RANGES[value][1]}
    ax.set_facecolor("0.9")
    image = ax.imshow(matrix, aspect="auto", **scale)
    bar = ax.figure.colorbar(image, ax=ax, label=literal(_LABELS.get(value, value.replace("_", " "))))
    if "norm" in scale and len(bounds := cells["value"][cells["at_floor"].astype(bool)]):
        if bounds.min() <= scale["vmin"]:
            mark_floor(bar, scale["vmin"])
        else:  # Exact nulls and tails reach lower, though their pairs may be no stronger.
            bar.ax.axhline(bounds.min(), color="white", linestyle=":")
            bar.set_label(f"{bar.ax.get_ylabel()}; at the dots, ≤ {bounds.min():.2g}")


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
