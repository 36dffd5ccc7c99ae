"""The model of a variable's mean: which blocks of terms are offered, in what order and at what levels."""

import numpy as np

from hhg._adjusting.adjusters import SortedAdjuster
from hhg._adjusting.algebra import NEGLIGIBLE
from hhg._adjusting.regression import Regression
from hhg._adjusting.splines import Spline, n_spline_terms
from hhg._adjusting.terms import Terms
from hhg_core.arrays import Floats

_ROUNDS = 2
_BEND_LEVEL = 0.01
_TURN_LEVEL = 0.2
_SPLINE_LEVEL = 0.02
_PRODUCTS_LEVEL = 0.05
_TOGETHER_LEVEL = 0.02
_STEPS_LEVEL = 0.002
_HARMLESS_LEAK = 0.15


def fit_mean(terms: Terms, target: Floats) -> Floats:
    """The fitted values, with the strata's means."""
    regression = Regression(terms, target)
    for _ in range(_ROUNDS):
        rank_before = regression.rank
        _offer_bend(regression, terms)
        regression.offer_each(terms.splines, _SPLINE_LEVEL)
        regression.offer_each(terms.products, _PRODUCTS_LEVEL / max(terms.products.count, 1))
        _offer_steps(regression, terms, target)
        if regression.rank == rank_before:  # Another round would repeat this one.
            break
    regression.offer_together(terms.splines, _TOGETHER_LEVEL)
    regression.offer_together(terms.products, _TOGETHER_LEVEL)
    return regression.fitted()


def _offer_steps(regression: Regression, terms: Terms, target: Floats) -> None:
    """Offer a mean for each value of an adjuster that has few, since no curve follows numbered sites."""
    if not terms.steps or regression.room() < 1:
        return
    residuals = target - regression.fitted()
    leaks = [_leak(residuals, adjuster) for adjuster in terms.steps]
    for which in np.argsort(leaks)[::-1]:
        if leaks[which] > _HARMLESS_LEAK:
            regression.offer_own(terms.steps[which].indicators(), _STEPS_LEVEL)


def _leak(residuals: Floats, adjuster: SortedAdjuster) -> float:
    """By how many standard errors its values' means would move the correlation of two such residuals."""
    n, count = len(residuals), adjuster.n_distinct
    share = np.sum(np.bincount(adjuster.grades, residuals) ** 2 / adjuster.sizes) / (residuals @ residuals)
    return float((share - count / n) * np.sqrt(n / count))


def _offer_bend(regression: Regression, terms: Terms) -> None:
    """Offer a curve in the fitted values. Ranking a variable bends even a linear effect."""
    fitted = regression.fitted()
    if fitted.max() - fitted.min() <= NEGLIGIBLE * regression.total**0.5:
        return  # They differ only by rounding.
    spline = Spline(fitted, n_spline_terms(len(fitted)) + 1)
    coefficients = regression.offer_own(spline.terms(fitted), _BEND_LEVEL)
    if coefficients is not None:
        # A bend changes which direction fits best. These terms are a Gauss-Newton step towards it.
        slope = spline.slope(fitted, coefficients)
        regression.offer_own(terms.linear * (slope - slope.mean()), _TURN_LEVEL)
