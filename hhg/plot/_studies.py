"""Many tests at once: screens and power studies."""

from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.power import PowerStudy
from hhg.plot._axes import add_legend, axes, literal
from hhg_core.errors import InputError

_MOST_LABELS = 40


def screen(pairs: pd.DataFrame, value: str = "qvalue", *, ax: Any = None) -> Any:
    """One column of `hhg.pairwise`'s result as a matrix of variables. Untested pairs are grey."""
    if not isinstance(pairs, pd.DataFrame) or not {"x", "y", value} <= set(pairs.columns) or pairs.empty:
        raise InputError(f"expected rows from hhg.pairwise, with the columns x, y and {value}")
    xs, ys = (pd.Index(pairs[side].astype(object).unique()) for side in "xy")
    symmetric = len(xs.intersection(ys)) > 0
    if symmetric:
        xs = ys = xs.append(ys).unique()
    rows, columns = xs.get_indexer(pairs["x"]), ys.get_indexer(pairs["y"])
    matrix = np.full((len(xs), len(ys)), np.nan)
    matrix[rows, columns] = pairs[value]
    if symmetric:
        matrix[columns, rows] = pairs[value]
    ax = axes(ax, (6.5, 5.2))
    scale = {"cmap": "viridis_r", "norm": "log", "vmax": 1} if value in ("pvalue", "qvalue") else {}
    ax.set_facecolor("lightgrey")
    image = ax.imshow(matrix, aspect="equal" if symmetric else "auto", **scale)
    ax.figure.colorbar(image, ax=ax, label=literal(value.replace("_", " ")))
    for axis, names in ((ax.yaxis, xs), (ax.xaxis, ys)):
        ticks = range(0, len(names), -(-len(names) // _MOST_LABELS))
        axis.set_ticks(ticks, [literal(names[tick]) for tick in ticks], fontsize="small")
    ax.tick_params(axis="x", labelrotation=90 if len(ys) > 1 else 0)
    return ax


def power(study: PowerStudy, alpha: float = 0.05, *, ax: Any = None) -> Any:
    """Each test's power over the study's parameter, with one standard error."""
    curves, ax, lines = _checked(study).power(alpha), axes(ax), []
    is_numeric = all(isinstance(value, int | float | np.number) for value in study.values)
    places = np.array(study.values) if is_numeric else np.arange(len(study.values))
    for test in study.tests:
        curve = curves[curves["test"] == test]
        style = "o-" if is_numeric else "o"
        lines.append(ax.errorbar(places, curve["power"], curve["standard_error"], fmt=style, capsize=2))
    if not is_numeric:
        ax.set_xticks(places, ["" if value is None else literal(value) for value in study.values])
    ax.axhline(alpha, color="grey", linestyle=":")
    add_legend(ax, lines, study.tests)
    ax.set(xlabel=literal(study.parameter or ""), ylabel=f"power at level {alpha:g}", ylim=(0, 1.03))
    return ax


def roc(study: PowerStudy, *, ax: Any = None) -> Any:
    """The ROC curve of each test at each value of the study's parameter."""
    ax, lines, labels = axes(ax, (5.2, 5)), [], []
    keys = ["test", study.parameter] if _checked(study).parameter else ["test"]
    for key, curve in study.roc().groupby(keys, sort=False):
        lines += ax.plot(curve["false_positive_rate"], curve["true_positive_rate"])
        labels.append(f"{key[0]}, {study.parameter} = {key[1]}" if study.parameter else key[0])
    ax.plot([0, 1], [0, 1], color="grey", linestyle=":")
    add_legend(ax, lines, labels, loc="lower right", fontsize="small")
    ax.set(xlabel="false positive rate", ylabel="true positive rate", aspect="equal")
    return ax


def _checked(study: Any) -> PowerStudy:
    if not isinstance(study, PowerStudy):
        raise InputError(f"expected what hhg.power_study returns, not {type(study).__name__}")
    return study
