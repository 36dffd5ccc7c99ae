"""A least-squares fit of one target, which grows by the blocks of terms that pass an F-test."""

import numpy as np

from hhg._adjusting.algebra import NEGLIGIBLE, Span, f_test, unit_length
from hhg._adjusting.terms import Blocks, Terms
from hhg_core.arrays import Array, Floats


class Regression:
    """It starts with the strata and the linear terms.

    The kept terms are held as orthonormal *directions*, each a combination of the shared terms and of the
    fit's own. So a shared block is tested and kept from inner products alone, whatever the number of rows.
    """

    def __init__(self, terms: Terms, target: Floats) -> None:
        self._terms = terms
        self._target = target
        self._centred = terms.strata.centred(target)
        self.total = float(self._centred @ self._centred)
        self._with_target = terms.inner_products(self._centred[None, :])[:, 0]
        self._own_terms = np.empty((0, len(target)))
        self._is_kept = np.arange(terms.count) < len(terms.linear)
        # The rank at which no block of a kind passed. None will until the fit has grown.
        self._refused_at: dict[Blocks, int] = {}
        # A column for each direction: its coefficients, and its inner products with the shared terms.
        self._directions = terms.linear_directions
        self._overlaps = terms.linear_overlaps
        self._coordinates = self._with_target @ self._directions
        self.rank = len(self._coordinates)
        self.unexplained = self.total - float(self._coordinates @ self._coordinates)

    def fitted(self) -> Floats:
        coefficients = self._directions @ self._coordinates
        kept = self._is_kept.nonzero()[0]
        combined = self._terms.combine(kept, coefficients[kept])
        combined += coefficients[self._terms.count :] @ self._own_terms
        return self._target - self._centred + self._terms.strata.centred(combined)

    def offer_own(self, block: Floats, level: float) -> Floats | None:
        """Offer terms that only this fit has. If they are kept, return their coefficients."""
        if not len(block) or self.room() < 1:
            return None
        block, lengths = unit_length(block)
        block = self._terms.strata.centred(block)
        kept = self._is_kept.nonzero()[0]
        overlaps = self._terms.some_inner_products(kept, block).T @ self._directions[kept]
        overlaps += block @ self._own_terms.T @ self._directions[self._terms.count :]
        passed = self._test(block @ block.T, overlaps, block @ self._centred, level)
        if passed is None:
            return None
        places = len(self._directions) + np.arange(len(block))
        self._own_terms = np.concatenate([self._own_terms, block])
        self._directions = np.concatenate([self._directions, np.zeros((len(block), self.rank))])
        self._keep(places, self._terms.inner_products(block), overlaps, *passed)
        return self._directions[places] @ self._coordinates / lengths

    def offer_each(self, blocks: Blocks, level: float) -> None:
        """Keep the most significant block, and test the others again, until none passes."""
        while blocks.count and self.room() >= 1 and self._refused_at.get(blocks) != self.rank:
            best = self._best(blocks, level)
            if best is None or not self._offer_shared(best, level):
                self._refused_at[blocks] = self.rank

    def offer_together(self, blocks: Blocks, level: float) -> None:
        """Offer, as one block, all those that are not kept yet."""
        remaining = blocks.terms[~self._is_kept[blocks.terms]]
        if 0 < len(remaining) <= self.room():
            self._offer_shared(remaining, level)

    def _freedom(self) -> int:
        return self._terms.strata.freedom - self.rank

    def room(self) -> int:
        """How many more directions may be kept. An exact fit leaves only rounding to explain."""
        if self.unexplained <= NEGLIGIBLE * self.total:
            return 0
        return self._terms.most_terms - self.rank

    def _best(self, blocks: Blocks, level: float) -> Array | None:
        """The terms of the most significant block, if it passes."""
        gains, ranks = self._gains(blocks)
        usable = np.flatnonzero((ranks > 0) & (ranks <= self.room()))
        pvalues = f_test(gains[usable], ranks[usable], self.unexplained, self._freedom())
        if not (pvalues < level).any():
            return None
        # The gains decide among p-values that have underflowed.
        best = np.lexsort((-gains[usable], pvalues))[0]
        return blocks.members[usable[best]]

    def _gains(self, blocks: Blocks) -> tuple[Floats, Array]:
        """What each block would add to the explained sum of squares, and to the rank."""
        with_residuals = self._with_target - self._overlaps @ self._coordinates
        gains = []
        ranks = []
        for stack, grams in zip(blocks.stacks, blocks.grams, strict=True):
            overlaps = self._overlaps[stack]
            squares, axes = np.linalg.eigh(grams - overlaps @ overlaps.transpose(0, 2, 1))
            is_new = (squares > NEGLIGIBLE) & ~self._is_kept[stack]
            along_axes = (with_residuals[stack][:, None, :] @ axes)[:, 0]
            gains.append((along_axes**2 / np.where(is_new, squares, np.inf)).sum(axis=1))
            ranks.append(is_new.sum(axis=1))
        return np.concatenate(gains), np.concatenate(ranks)

    def _offer_shared(self, places: Array, level: float) -> bool:
        with_shared = self._terms.gram[places].T
        overlaps = self._overlaps[places]
        passed = self._test(with_shared[places], overlaps, self._with_target[places], level)
        if passed is None:
            return False
        self._keep(places, with_shared, overlaps, *passed)
        self._is_kept[places] = True
        return True

    def _test(
        self, gram: Floats, overlaps: Floats, with_target: Floats, level: float
    ) -> tuple[Floats, Floats] | None:
        """If a block passes, the combinations that make its new directions, and the target along those."""
        span = Span(gram - overlaps @ overlaps.T)
        if not 0 < span.rank <= self.room():
            return None
        coordinates = span.coordinates(with_target - overlaps @ self._coordinates)
        if f_test(coordinates @ coordinates, span.rank, self.unexplained, self._freedom()) >= level:
            return None
        return span.combinations(), coordinates

    def _keep(
        self, places: Array, with_shared: Floats, overlaps: Floats, combinations: Floats, coordinates: Floats
    ) -> None:
        already_fitted = overlaps.T @ combinations
        directions = -(self._directions @ already_fitted)
        directions[places] += combinations
        new_overlaps = with_shared @ combinations - self._overlaps @ already_fitted
        self._directions = np.concatenate([self._directions, directions], axis=1)
        self._overlaps = np.concatenate([self._overlaps, new_overlaps], axis=1)
        self._coordinates = np.concatenate([self._coordinates, coordinates])
        self.rank += len(coordinates)
        self.unexplained -= float(coordinates @ coordinates)
