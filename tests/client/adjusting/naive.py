"""The model of a variable from its definition, with dense terms, `lstsq` and F-tests.

It handles adjusters that have many values and no far ones, or categories.
"""

import itertools

import numpy as np
from scipy import interpolate, stats


def natural_spline(values, n_terms):
    """A function for each knot. Together they also span the straight lines."""
    knots = np.quantile(values, np.linspace(0.025, 0.975, n_terms + 2))
    curves = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = values.clip(knots[0], knots[-1])
    slopes = curves(inside, 1)
    return curves(inside) + slopes * (values - inside)[:, None], slopes


def indicators(codes):
    return (codes[:, None] == np.unique(codes)).astype(float)


class LeastSquares:
    def __init__(self, design, target):
        self.design = design
        self.target = target
        self.coefficients, _, self.rank, _ = np.linalg.lstsq(design, target, rcond=1e-9)
        self.fitted = design @ self.coefficients
        self.unexplained = np.sum((target - self.fitted) ** 2)
        self.freedom = len(target) - self.rank

    def plus(self, block):
        return LeastSquares(np.column_stack([self.design, block]), self.target)

    def pvalue_against(self, smaller):
        added = self.rank - smaller.rank
        if added == 0:
            return 1.0
        ratio = (smaller.unexplained - self.unexplained) / added / (self.unexplained / self.freedom)
        return stats.f.sf(ratio, added, self.freedom)


class Selection:
    def __init__(self, fit, least_freedom):
        self.fit = fit
        self.least_freedom = least_freedom

    def pvalue(self, block):
        larger = self.fit.plus(block)
        return larger.pvalue_against(self.fit) if larger.freedom >= self.least_freedom else 1.0

    def offer(self, block, level):
        is_kept = self.pvalue(block) < level
        if is_kept:
            self.fit = self.fit.plus(block)
        return is_kept

    def offer_each(self, blocks, level):
        while blocks:
            best = np.argmin([self.pvalue(block) for block in blocks])
            if not self.offer(blocks[best], level):
                return
            del blocks[best]


def leak(residuals, values):
    count = len(set(values))
    means = LeastSquares(indicators(values), residuals).fitted
    return (means @ means / (residuals @ residuals) - count / len(values)) * (len(values) / count) ** 0.5


def fit(adjusters, strata, target):
    """The score, the residuals and the share explained."""
    n = len(target)
    k = max(2, round(1.2 * n**0.2))
    means = indicators(strata)
    columns = [
        stats.zscore(values[:, None] if is_numeric else indicators(values)[:, 1:])
        for _, values, is_numeric in adjusters
    ]
    linear = np.column_stack(columns)
    splines = [natural_spline(values, k)[0] for _, values, is_numeric in adjusters if is_numeric]
    products = [
        (first[:, :, None] * second[:, None, :]).reshape(n, -1)
        for first, second in itertools.combinations(columns, 2)
    ]
    product_level = 0.05 / len(products)
    stepped = [values for _, values, is_numeric in adjusters if is_numeric and len(set(values)) < n / 3]

    start = LeastSquares(np.column_stack([means, linear]), target)
    selection = Selection(start, 2 * (n - means.shape[1] + 1) / 3)
    for _ in range(2):
        bend, slopes = natural_spline(selection.fit.fitted, k + 1)
        if selection.offer(bend, 0.01):
            slope = slopes @ selection.fit.coefficients[-bend.shape[1] :]
            selection.offer(linear * slope[:, None], 0.2)
        selection.offer_each(splines, 0.02)
        selection.offer_each(products, product_level)
        left = target - selection.fit.fitted
        for values in sorted(stepped, key=lambda values: -leak(left, values)):
            if leak(left, values) > 0.15:
                selection.offer(indicators(values), 0.002)
    for blocks in (splines, products):
        if blocks:
            selection.offer(np.column_stack(blocks), 0.02)

    score = selection.fit.fitted
    residuals = target - score
    sizes = np.abs(residuals)
    spread_terms = np.column_stack([means, linear, natural_spline(score, 2)[0]])
    if LeastSquares(spread_terms, sizes).pvalue_against(LeastSquares(means, sizes)) < 0.05:
        logarithms = np.log(sizes + 0.2 * sizes.mean())
        within = LeastSquares(spread_terms, logarithms).fitted - LeastSquares(means, logarithms).fitted
        residuals = residuals / np.exp(1.3 * within)
    return score, residuals, 1 - selection.fit.unexplained / LeastSquares(means, target).unexplained
