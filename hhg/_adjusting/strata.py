"""Strata in a regression. Centring within them does the work of an indicator for each."""

from collections.abc import Callable

import numpy as np

from hhg_core.arrays import Array, Floats


class Strata:
    """Rows without strata are one stratum, whose mean is the intercept."""

    def __init__(self, numbers: Array) -> None:
        _, self.codes, self.sizes = np.unique(numbers, return_inverse=True, return_counts=True)
        self.order = np.argsort(self.codes, kind="stable")
        self.count = len(self.sizes)
        self.freedom = len(numbers) - self.count
        """The degrees of freedom within the strata."""

    def centred(self, values: Floats) -> Floats:
        """Less their stratum's mean, along the last axis."""
        if self.count == 1:
            return values - values.sum(axis=-1, keepdims=True) / len(self.codes)
        starts = np.cumsum(self.sizes) - self.sizes
        means = np.add.reduceat(values.take(self.order, axis=-1), starts, axis=-1) / self.sizes
        return values - means.take(self.codes, axis=-1)

    def gram(self, terms_at: Callable[[Array], Floats], chunk_size: int) -> tuple[Floats, Floats]:
        """The centred terms' inner products, and the plain terms' sums of squares.

        Only a chunk of rows is held at a time, and only the means of that chunk's strata.
        """
        inner: Floats | float = 0.0
        between: Floats | float = 0.0
        carried: Floats | float = 0.0
        ends = np.cumsum(self.sizes)
        for start in range(0, len(self.order), chunk_size):
            rows = self.order[start : start + chunk_size]
            terms = terms_at(rows)
            inner += terms @ terms.T
            present, starts = np.unique(self.codes[rows], return_index=True)
            sums = np.add.reduceat(terms, starts, axis=1)
            sums[:, 0] += carried
            carried = 0.0
            if ends[present[-1]] > start + len(rows):  # The last stratum goes on in the next chunk.
                carried = sums[:, -1].copy()
                sums[:, -1] = 0
            sums /= np.sqrt(self.sizes[present])
            between += sums @ sums.T
        return np.subtract(inner, between), np.diagonal(inner).copy()
