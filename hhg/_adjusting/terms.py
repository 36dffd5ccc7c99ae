"""The terms that the fits of all variables share: linear terms, splines and products.

Their inner products are worked out once. A fit then chooses among them without going back to the rows.
"""

import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np

from hhg._adjusting.adjusters import MOST_CATEGORIES, SortedAdjuster
from hhg._adjusting.algebra import Span
from hhg._adjusting.splines import Spline, n_spline_terms
from hhg._adjusting.strata import Strata
from hhg_core.arrays import Array, Floats

_MOST_PRODUCT_TERMS = 1500
_MOST_STORED_VALUES = 2**23
_CHUNK_SIZE = 2048


class Blocks:
    """Blocks of terms of one kind. Those of one width are stacked, so that they can be tested at once."""

    def __init__(self, first_term: int, widths: list[int], gram: Floats) -> None:
        self.count = len(widths)
        self.terms = first_term + np.arange(sum(widths))
        sizes = np.array(widths, np.intp)
        starts = first_term + np.cumsum(sizes) - sizes
        self.stacks = [starts[sizes == width, None] + np.arange(width) for width in sorted(set(widths))]
        """For each width, a row of term numbers for each block."""
        self.grams = [gram[stack[:, :, None], stack[:, None, :]] for stack in self.stacks]
        self.members = [block for stack in self.stacks for block in stack]


class Terms:
    """The terms are numbered in the order linear, splines, products, and scaled to unit length."""

    def __init__(self, adjusters: list[SortedAdjuster], strata: Strata) -> None:
        n = len(strata.codes)
        self.strata = strata
        self.most_terms = (strata.freedom - 2) // 3
        """What leaves two thirds of the degrees of freedom, counting the intercept as the first term."""
        self.linear = np.concatenate([np.empty((0, n)), *(each.linear_terms() for each in adjusters)])
        ends = itertools.accumulate(each.n_terms for each in adjusters)
        owned = [range(end - each.n_terms, end) for each, end in zip(adjusters, ends, strict=True)]

        self._splines: list[tuple[int, Spline]] = []
        for adjuster, own in zip(adjusters, owned, strict=True):
            if adjuster.is_curvable:
                spline = Spline(self.linear[own.start], n_spline_terms(n))
                if spline.n_terms:
                    self._splines.append((own.start, spline))
        most_steps = min(self.most_terms, MOST_CATEGORIES)
        self.steps = [each for each in adjusters if each.is_curvable and each.n_distinct <= most_steps]
        """The numeric adjusters that could be taken as categories."""
        pairs = _affordable_pairs(owned, self.most_terms)
        factors = [each for pair in pairs for each in itertools.product(*pair)]
        self._factors = np.array(factors, np.intp).reshape(-1, 2)

        spline_widths = [spline.n_terms for _, spline in self._splines]
        product_widths = [len(first) * len(second) for first, second in pairs]
        n_linear = len(self.linear)
        self.count = n_linear + sum(spline_widths) + sum(product_widths)
        self._stored: Floats | None = None
        if n * self.count <= _MOST_STORED_VALUES:
            self._stored = self._at(slice(None))

        gram, squares = strata.gram(self._at, _CHUNK_SIZE)
        # A product of two categories that never meet is constant, and may be 0.
        self._scales = 1 / np.sqrt(np.maximum(squares, 1e-6))
        self.gram = gram * self._scales * self._scales[:, None]
        self.splines = Blocks(n_linear, spline_widths, self.gram)
        self.products = Blocks(n_linear + sum(spline_widths), product_widths, self.gram)

        directions = Span(self.gram[:n_linear, :n_linear]).combinations()
        self.linear_directions = np.zeros((self.count, directions.shape[1]))
        """The coefficients of an orthonormal basis of the linear terms."""
        self.linear_directions[:n_linear] = directions
        self.linear_overlaps = self.gram[:, :n_linear] @ directions
        """Each term's inner products with that basis."""
        self.linear_basis = strata.centred(directions.T * self._scales[:n_linear] @ self.linear)

    def inner_products(self, centred: Floats) -> Floats:
        """A row for each term, and a column for each row of `centred`."""
        total = np.zeros((self.count, len(centred)))
        for rows in self._chunks():
            total += self._at(rows) @ centred[:, rows].T
        return total * self._scales[:, None]

    def some_inner_products(self, places: Array, centred: Floats) -> Floats:
        """Some rows of `inner_products`."""
        total = np.zeros((len(places), len(centred)))
        for rows in self._chunks():
            total += self._some_at(places, rows) @ centred[:, rows].T
        return total * self._scales[places, None]

    def combine(self, places: Array, coefficients: Floats) -> Floats:
        """The sum of some terms with these coefficients, not centred."""
        weights = coefficients * self._scales[places]
        return np.concatenate([weights @ self._some_at(places, rows) for rows in self._chunks()])

    def _some_at(self, places: Array, rows: slice) -> Floats:
        """`places` are ascending, and include the linear terms. Most fits keep no others."""
        if len(places) == len(self.linear):
            return self.linear[:, rows]
        return self._at(rows)[places]

    def _chunks(self) -> Iterator[slice]:
        n = len(self.strata.codes)
        size = _CHUNK_SIZE if self._stored is None else n
        for start in range(0, n, size):
            yield slice(start, start + size)

    def _at(self, rows: slice | Array) -> Floats:
        """The values of all the terms on some rows, before scaling."""
        if self._stored is not None:
            return self._stored[:, rows]
        linear = np.ascontiguousarray(self.linear[:, rows])
        splines = [spline.terms(linear[term]) for term, spline in self._splines]
        products = linear[self._factors[:, 0]]
        products *= linear[self._factors[:, 1]]
        return np.concatenate([linear, *splines, products])


def _affordable_pairs(owned: list[range], most_terms: int) -> list[tuple[range, range]]:
    """The pairs of adjusters whose products are offered. If there are too many terms, the widest go.

    Products of one width go together, so that the adjusters' order has no say.
    """
    pairs = list(itertools.combinations(owned, 2))
    counts = Counter(len(first) * len(second) for first, second in pairs)
    widest = 0
    total = 0
    for width in sorted(counts):
        total += width * counts[width]
        if width > most_terms or total > _MOST_PRODUCT_TERMS:
            break
        widest = width
    return [(first, second) for first, second in pairs if len(first) * len(second) <= widest]
