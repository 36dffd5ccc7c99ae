"""Power studies."""

from typing import Any

import numpy as np

from hhg._analyses.power import PowerStudy
from hhg.plot._axes import DASHES, axes, colours, literal
from hhg.plot._room import add_legend, fit_ticks
from hhg_core.errors import InputError


def power(study: PowerStudy, alpha: float = 0.05, *, ax: Any = None) -> Any:
    """Each test's power over the study's parameter, with one standard error.

    Parameters
    ----------
    study : PowerStudy
    alpha : float, default 0.05
        The level of the tests.
    ax : matplotlib.axes.Axes, optional
    """
    curves, ax, grows, lines = _checked(study).power(alpha), axes(ax), ax is None, []
    is_numeric = all(isinstance(value, int | float | np.number) for value in study.values)
    places = np.array(study.values) if is_numeric else np.arange(len(study.values))
    n_tests = len(study.tests)
    # Side by side, or tests of equal power would hide each other.
    shifts = (np.arange(n_tests) - (n_tests - 1) / 2) * min(0.15, 0.6 / n_tests) * (not is_numeric)
    for test, shift, colour in zip(study.tests, shifts, colours(ax, n_tests), strict=True):
        curve = curves[curves["test"] == test]
        style = {"fmt": "o-" if is_numeric else "o", "color": colour, "capsize": 2}
        lines.append(ax.errorbar(places + shift, curve["power"], curve["standard_error"], **style))
    if not is_numeric:
        ax.set_xticks(places, ["" if value is None else literal(value) for value in study.values])
        ax.set_xlim(-0.5, len(places) - 0.5)
    ax.axhline(alpha, color="grey", linestyle=":")
    add_legend(ax, lines, study.tests, grows=grows)
    ax.set(xlabel=literal(study.parameter or ""), ylabel=f"power at level {alpha:g}", ylim=(0, 1.03))
    if not is_numeric:
        fit_ticks(ax, ax.xaxis, grows=grows)
    return ax


def roc(study: PowerStudy, *, ax: Any = None) -> Any:
    """The ROC curve of each test at each value of the study's parameter.

    Each curve has its own colour. Of several tests and values, a test has one hue, which darkens with each
    value.

    Parameters
    ----------
    study : PowerStudy
    ax : matplotlib.axes.Axes, optional
    """
    keys = ["test", study.parameter] if _checked(study).parameter else ["test"]
    ax, grows, lines, labels = axes(ax, (5.2, 5)), ax is None, [], []
    styles = _curve_styles(ax, len(study.tests), len(study.values))
    for (key, curve), style in zip(study.roc().groupby(keys, sort=False, dropna=False), styles, strict=False):
        lines += ax.plot(curve["false_positive_rate"], curve["true_positive_rate"], **style)
        labels.append(f"{key[0]}, {study.parameter} = {key[1]}" if study.parameter else key[0])
    ax.plot([0, 1], [0, 1], color="grey", linestyle=":")
    add_legend(ax, lines, labels, grows=grows)
    ax.set(xlabel="false positive rate", ylabel="true positive rate", aspect="equal")
    return ax


def _curve_styles(ax: Any, n_tests: int, n_values: int) -> list[dict[str, Any]]:
    from matplotlib.colors import to_rgb

    if min(n_tests, n_values) == 1:
        return [{"color": colour} for colour in colours(ax, n_tests * n_values)]
    return [
        {
            "color": tuple((1 - abs(light)) * np.array(to_rgb(hue)) + max(light, 0)),
            "linestyle": DASHES[number % len(DASHES)],
        }
        for hue in colours(ax, n_tests)
        for number, light in enumerate(np.linspace(0.45, -0.45, n_values))
    ]


def _checked(study: Any) -> PowerStudy:
    if not isinstance(study, PowerStudy):
        raise InputError(f"expected what hhg.power_study returns, not {type(study).__name__}")
    return study
