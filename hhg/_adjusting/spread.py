"""The model of a variable's spread. Two residuals that widen together would look dependent."""

import numpy as np

from hhg._adjusting.algebra import NEGLIGIBLE, f_test, orthonormal, unit_length
from hhg._adjusting.splines import Spline
from hhg._adjusting.terms import Terms
from hhg_core.arrays import Floats

_LEVEL = 0.05
_SPLINE_TERMS = 2
# The floor keeps tiny residuals from ruling the logarithms. It flattens the fit, which the stretch undoes.
_FLOOR = 0.2
_STRETCH = 1.3


def fit_spread(terms: Terms, score: Floats, residuals: Floats) -> Floats:
    """What to divide the residuals by.

    Only differences within strata are modelled, since residuals are not moved from one stratum to another.
    """
    even = np.ones(len(residuals))
    sizes = np.abs(residuals)
    centred = terms.strata.centred(sizes)
    total = float(centred @ centred)
    if total <= NEGLIGIBLE * (sizes @ sizes):  # As in pairs, whose two residuals have one size.
        return even
    basis = _orthonormal_basis(terms, score)
    if not 0 < len(basis) < terms.strata.freedom:
        return even
    coordinates = basis @ centred
    if f_test(coordinates @ coordinates, len(basis), total, terms.strata.freedom) >= _LEVEL:
        return even
    logarithms = np.log(sizes + _FLOOR * sizes.mean())
    return np.exp(_STRETCH * (basis @ logarithms) @ basis)


def _orthonormal_basis(terms: Terms, score: Floats) -> Floats:
    """Of the linear terms, the score and its spline, within strata."""
    curve, _ = unit_length(np.vstack([score - score.mean(), Spline(score, _SPLINE_TERMS).terms(score)]))
    curve = terms.strata.centred(curve)
    curve -= curve @ terms.linear_basis.T @ terms.linear_basis
    return np.concatenate([terms.linear_basis, orthonormal(curve)])
