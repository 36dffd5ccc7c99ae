"""Further adjusters, for a variable that depends strongly on the given ones.

Even if its mean is linear in them, its counts by atom are not: a middle atom first fills and then empties.
A straight line leaves that bend in the residuals, where a label that goes with the adjusters would find it.
So powers of the fitted values join the regression, as in Ramsey's (1969) test of a linear model.
"""

import numpy as np

from hhg_core.adjusted.regression import basis_of, centred
from hhg_core.arrays import Array, Floats

_MOST_CURVES = 5
_SPARE_FOR_EACH = 6
_LEAST_STRENGTH = 10


def with_curves(basis: Floats, counts: Array, strata: Array, is_ordered: bool) -> Floats:
    """The basis, with as many powers as matter and as the clusters can afford."""
    within = centred(counts, strata)
    if is_ordered:
        totals = counts.sum(axis=0)
        summary = within @ (totals.cumsum() - totals / 2)
    else:  # The contrast of categories that the adjusters move most.
        summary = within @ np.linalg.svd(basis.T @ within, full_matrices=False)[2][0]
    fitted = basis @ (basis.T @ summary)
    if not fitted.any():
        return basis
    n_spare = len(strata) - (strata.max() + 1) - basis.shape[1]
    powers = _powers(fitted @ fitted / (summary @ summary), n_spare)
    if not powers:
        return basis
    # Bounded, as the counts are. Otherwise the highest powers would only fit the outermost clusters.
    bounded = np.tanh(fitted / (2 * fitted.std()))
    curves = np.column_stack([bounded**power for power in powers])
    return basis_of(np.hstack([basis * len(basis) ** 0.5, curves]), strata)


def _powers(explained: float, n_spare: int) -> list[int]:
    """Against the noise, the bend of power k has a sum of squares of the order of n R^2k / (1 - R^2)."""
    affordable = range(2, 2 + min(n_spare // _SPARE_FOR_EACH, _MOST_CURVES))
    return [power for power in affordable if n_spare * explained**power > _LEAST_STRENGTH * (1 - explained)]
