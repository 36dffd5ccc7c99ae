"""The model that is made once from the adjusters, and fitted to each variable."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhg._adjusting.adjusters import Adjuster, SortedAdjuster, first_equal_rows
from hhg._adjusting.checks import check_adjusters, check_rows, check_values
from hhg._adjusting.copies import find_source
from hhg._adjusting.mean import fit_mean
from hhg._adjusting.spread import fit_spread
from hhg._adjusting.strata import Strata
from hhg._adjusting.terms import Terms
from hhg_core.arrays import Array, Floats
from hhg_core.errors import InputError

# Scores and residuals get ranked, so values that are equal but for rounding must tie.
_DECIMALS = 9
_NO_SKEW = 1e-6


class Fit(NamedTuple):
    score: Floats
    """The fitted values, with the strata's means."""
    residuals: Floats
    """After the model of the spread."""
    explained: float
    """The share of the target's variance within the strata that the adjusters explain."""


def normal_scores(grades: Array) -> Floats:
    """The normal quantiles of the mid-ranks over n + 1. `grades` are whole numbers from 0 that ties share."""
    from scipy.special import ndtri

    counts = np.bincount(grades)
    mid_ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri(mid_ranks / (len(grades) + 1))[grades]


class Model:
    """Nothing changes a model once it is made, so threads may share it."""

    def __init__(self, adjusters: Sequence[Adjuster], strata: Array | None = None) -> None:
        if not adjusters:
            raise InputError("there is nothing to adjust for; give at least one adjuster")
        if strata is None:
            strata = np.zeros(len(adjusters[0].values), np.intp)
        check_values(adjusters, len(strata))
        groups = Strata(strata)
        sorted_adjusters = [SortedAdjuster(_copied(each)) for each in adjusters]
        check_adjusters(sorted_adjusters, groups)
        self._prepare(sorted_adjusters, groups)

    def take(self, rows: Array) -> "Model":
        """The model of some rows, given by number or by a mask. It does without terms that add nothing."""
        strata = Strata(self._terms.strata.codes[rows])
        adjusters = [
            SortedAdjuster(Adjuster(each.title, each.values[rows], each.is_numeric))
            for each in self._adjusters
        ]
        check_rows(adjusters, 0, strata)
        model = object.__new__(Model)
        model._prepare([each for each in adjusters if each.n_distinct > 1], strata)
        check_rows(model._adjusters, len(model._terms.linear_basis), strata)
        return model

    def fit(self, target: Floats) -> Fit:
        """Fit a variable's normal scores."""
        return self._finish(target, fit_mean(self._terms, target))

    def fit_label(self, codes: Array) -> Fit:
        """Fit unordered groups, by the contrast among them that the adjusters predict most.

        The contrast is centred, and its longer tail is upward: of two groups, the smaller scores higher.
        """
        groups = np.unique(codes)
        if len(groups) <= 2:
            target = _centred_indicator(codes, groups[0])
            fitted = fit_mean(self._terms, target)
        else:
            scores = np.array([fit_mean(self._terms, _centred_indicator(codes, each)) for each in groups])
            within = self._terms.strata.centred(scores)
            axis = np.linalg.eigh(within @ within.T).eigenvectors[:, -1]
            target = axis[np.searchsorted(groups, codes)]
            target -= target.mean()
            fitted = axis @ scores
        sign = _upward_sign(target, fitted)
        return self._finish(sign * target, sign * fitted)

    def explains_wholly(self, keys: Array, is_ordered: bool, *, only_copies: bool = False) -> str | None:
        """The title of an adjuster that a variable copies, relabels or is a monotone function of.

        `keys` are the variable's values, grades or groups' numbers on this model's rows. Where rows
        repeat, as a donor's do, ask for `only_copies`: all that donors have is a function of their ages.
        """
        return find_source(self._adjusters, keys, is_ordered, only_copies)

    def _prepare(self, adjusters: list[SortedAdjuster], strata: Strata) -> None:
        self._adjusters = adjusters
        self._terms = Terms(adjusters, strata)
        self._first_equal = first_equal_rows(adjusters, strata.codes)

    def _finish(self, target: Floats, fitted: Floats) -> Fit:
        # A matrix product may round equal rows differently.
        fitted = fitted[self._first_equal]
        score = fitted.round(_DECIMALS)
        residuals = (target - fitted).round(_DECIMALS)
        spread = fit_spread(self._terms, score, residuals)[self._first_equal]
        within = self._terms.strata.centred(target).round(_DECIMALS)
        total = float(within @ within)
        explained = max(1 - float(residuals @ residuals) / total, 0.0) if total else 0.0
        return Fit(score, (residuals / spread).round(_DECIMALS), explained)


def _copied(adjuster: Adjuster) -> Adjuster:
    """The caller may go on to change its array."""
    return adjuster._replace(values=np.array(adjuster.values, np.float64 if adjuster.is_numeric else np.intp))


def _centred_indicator(codes: Array, group: int) -> Floats:
    indicator = (codes == group).astype(np.float64)
    return indicator - indicator.mean()


def _upward_sign(target: Floats, fitted: Floats) -> float:
    """The sign that skews the target upward, or else its score. If both are symmetric, the rows decide."""
    for values in (target, fitted):
        skew = np.sum(values * values * values)
        if abs(skew) > _NO_SKEW:
            return float(np.sign(skew))
    return float(np.copysign(1, target[np.argmax(np.abs(target) > _NO_SKEW)]))
