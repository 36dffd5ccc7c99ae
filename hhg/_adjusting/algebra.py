"""The rank of a block of terms, and its F-test."""

from typing import Any

import numpy as np

from hhg_core.arrays import Floats

NEGLIGIBLE = 1e-8
"""A term adds nothing if the others leave less than this share of its sum of squares."""


class Span:
    """An orthonormal basis of what some terms span, found from their inner products by pivoted Cholesky.

    The terms had unit length before any others were taken out of them.
    """

    def __init__(self, gram: Floats) -> None:
        from scipy.linalg import lapack

        self._n_terms = len(gram)
        self.rank = 0
        if gram.diagonal().max(initial=0) > NEGLIGIBLE:  # LAPACK would accept any positive first pivot.
            factor, pivots, self.rank, _ = lapack.dpstrf(gram, tol=NEGLIGIBLE, lower=True)
            self._factor = factor[: self.rank, : self.rank]
            self._pivots = pivots[: self.rank] - 1

    def coordinates(self, inner_products: Floats) -> Floats:
        """Those of a vector which has these inner products with the terms."""
        from scipy.linalg import blas

        if not self.rank:
            return np.empty(0)
        return blas.dtrsv(self._factor, inner_products[self._pivots], lower=True)

    def combinations(self) -> Floats:
        """For each vector of the basis, a column of the terms' coefficients."""
        from scipy.linalg import blas

        coefficients = np.zeros((self._n_terms, self.rank))
        if self.rank:
            coefficients[self._pivots] = blas.dtrsm(1.0, self._factor, np.eye(self.rank), lower=True).T
        return coefficients


def orthonormal(terms: Floats) -> Floats:
    """A row for each vector of the `Span` of these rows."""
    return Span(terms @ terms.T).combinations().T @ terms


def unit_length(terms: Floats) -> tuple[Floats, Floats]:
    """The terms at unit length, and their former lengths."""
    lengths = np.sqrt(np.einsum("ij,ij->i", terms, terms))
    lengths[lengths == 0] = 1
    return terms * (1 / lengths[:, None]), lengths


def f_test(gain: Any, rank: Any, unexplained: float, freedom: int) -> Any:
    """The p-value of a block, or those of several, that would take `gain` from a residual sum of squares.

    `unexplained` and `freedom` are those of the fit without the block.
    """
    from scipy.special import betainc

    share_left = np.maximum(1 - gain / unexplained, 0)
    return betainc((freedom - rank) / 2, rank / 2, share_left)
