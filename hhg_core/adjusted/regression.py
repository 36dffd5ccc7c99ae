"""Least squares on strata and adjusters, with a row for each cluster."""

import numpy as np

from hhg_core.arrays import Array, Floats

_NEGLIGIBLE = 1e-6


def means_by(groups: Array, columns: Floats) -> Floats:
    """A row for each group."""
    sizes, width = np.bincount(groups), columns.shape[1]
    cells = groups[:, None] * width + np.arange(width)
    sums = np.bincount(cells.ravel(), columns.ravel(), len(sizes) * width)
    return sums.reshape(len(sizes), width) / sizes[:, None]


def centred(columns: Floats, strata: Array) -> Floats:
    """What the strata leave of them."""
    return columns - means_by(strata, columns)[strata]


def basis_of(adjusters: Floats, strata: Array) -> Floats:
    """Orthonormal columns for all that adjusters of about unit size add to the strata."""
    directions, lengths, _ = np.linalg.svd(centred(adjusters, strata), full_matrices=False)
    return np.ascontiguousarray(directions[:, lengths > _NEGLIGIBLE * len(strata) ** 0.5])


def residuals_of(columns: Floats, strata: Array, basis: Floats) -> Floats:
    within = centred(columns, strata)
    return within - basis @ (basis.T @ within)


def share_explained(columns: Floats, strata: Array, basis: Floats) -> float:
    """Of their sum of squares within the strata; 0 if they have none."""
    within = centred(columns, strata)
    total = np.square(within).sum()
    if total <= 1e-20 * np.square(columns).sum():
        return 0.0
    return min(float(np.square(basis.T @ within).sum() / total), 1.0)


def canonical_basis(basis: Floats) -> Floats:
    """The same columns for any orthonormal basis of one space: each points at the row with most left."""
    rest, found = basis.copy(), np.empty_like(basis)
    for column in range(basis.shape[1]):
        # Rounded, so that noise does not choose among equal rows.
        pivot = rest[np.square(rest).sum(axis=1).round(9).argmax()]
        direction = pivot / np.linalg.norm(pivot)
        found[:, column] = rest @ direction
        rest -= np.outer(found[:, column], direction)
    return found
