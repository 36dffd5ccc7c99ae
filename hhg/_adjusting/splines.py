"""Natural cubic splines with knots at quantiles."""

import numpy as np

from hhg_core.arrays import Array, Floats

_OUTER_QUANTILE = 0.025
# Both are shares of the range.
_ROUNDING_GAP = 1e-7
_LEAST_KNOT_GAP = 1e-3


def n_spline_terms(n: int) -> int:
    return max(2, round(1.2 * n**0.2))


def quantiles(ascending: Floats, shares: Floats) -> Floats:
    """What `np.quantile` gives, in a fraction of its time, for sorted values and shares below 1."""
    positions = shares * (len(ascending) - 1)
    below = positions.astype(np.intp)
    lower = ascending[below]
    return lower + (positions - below) * (ascending[below + 1] - lower)


def choose_knots(values: Floats, count: int) -> Floats:
    """At most `count` distinct knots. Negating the values negates the knots."""
    ascending = np.sort(values)
    rounding = _ROUNDING_GAP * (ascending[-1] - ascending[0])
    distinct = ascending[_starts_run(ascending, rounding)]
    if len(distinct) <= count:
        knots = distinct
    else:
        shares = _OUTER_QUANTILE + (1 - 2 * _OUTER_QUANTILE) / (count - 1) * np.arange(count)
        knots = quantiles(ascending, shares)
        if not _starts_run(knots, rounding).all():  # One value is common, as zero often is.
            knots = quantiles(distinct, shares)
    is_apart = _starts_run(knots, _LEAST_KNOT_GAP * (knots[-1] - knots[0]))
    if is_apart.all():
        return knots
    runs = is_apart.cumsum() - 1
    return np.bincount(runs, knots) / np.bincount(runs)


def _starts_run(ascending: Floats, gap: float) -> Array:
    starts = np.ones(len(ascending), bool)
    starts[1:] = ascending[1:] - ascending[:-1] > gap
    return starts


class Spline:
    """The terms that, with a straight line, make up the natural cubic splines on some knots.

    Each term is 1 at one inner knot and 0 at all others. Truncated cubes span the same curves, but are too
    nearly collinear for the normal equations.
    """

    def __init__(self, values: Floats, n_terms: int) -> None:
        self._knots = choose_knots(values, n_terms + 2)
        self.n_terms = max(len(self._knots) - 2, 0)
        if self.n_terms:
            # All the powers are 0 at the first knot.
            self._weights = np.linalg.inv(self._powers(self._knots[1:]))[:-1]

    def terms(self, values: Floats) -> Floats:
        """A row for each term."""
        if not self.n_terms:
            return np.empty((0, len(values)))
        return self._weights @ self._powers(values)

    def slope(self, values: Floats, coefficients: Floats) -> Floats:
        """The derivative of the terms' sum with these coefficients."""
        excesses = np.maximum(values - self._knots[:, None], 0)
        derivatives = self._natural_basis(3 * excesses * excesses, line=1.0)
        return coefficients @ self._weights @ derivatives

    def _powers(self, values: Floats) -> Floats:
        excesses = np.maximum(values - self._knots[:, None], 0)
        return self._natural_basis(excesses * excesses * excesses, line=values - self._knots[0])

    def _natural_basis(self, cubes: Floats, line: Floats | float) -> Floats:
        """Each cube, combined with the last two so as to end in a straight line; and then the line."""
        basis = (cubes[:-1] - cubes[-1]) / (self._knots[-1] - self._knots[:-1])[:, None]
        basis[:-1] -= basis[-1]
        basis[-1] = line
        return basis
