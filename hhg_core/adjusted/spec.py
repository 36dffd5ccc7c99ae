"""The partition statistics of what strata and adjusters leave of the clusters' counts."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hhg_core.adjusted.regression import basis_of, centred, residuals_of
from hhg_core.adjusted.tables import Fit, count_tables
from hhg_core.arrays import Array, Floats
from hhg_core.conditional import STATISTIC
from hhg_core.cost import Cost
from hhg_core.errors import InputError
from hhg_core.partitions.weights import TABLE_LIMIT
from hhg_core.units.spec import UnitSpec

ONE = 10**6
"""The adjusters are kept in millionths, so that rounding noise does not reach the key."""
_ALL_EXPLAINED = 1e-8


@dataclass(frozen=True)
class AdjustedSpec(UnitSpec):
    """The null of a test with `clusters` and adjusters. It holds the data, so it fits no others.

    An arrangement permutes the residuals' rows within strata, regresses them again, and rescales them to
    their former sum of squares. Its table is the expected one plus each label's sum of those rows.

    In its codes, the left variable says whose residuals are meant, and the right one whose place they take.
    """

    family = "adjusted"

    adjusters: tuple[tuple[int, ...], ...]
    """Each cluster's row of an orthonormal basis of what they add to the strata, in millionths."""

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            adjusters = np.array(self.adjusters, np.int64)
            is_sound = self.design == "clusters" and adjusters.ndim == 2 and adjusters.size > 0
            is_sound &= (
                len(adjusters) == len(self.labels) and -ONE <= adjusters.min() <= adjusters.max() <= ONE
            )
        except (TypeError, ValueError, OverflowError):
            is_sound = False
        if not is_sound:
            raise InputError(
                "these are not the adjusters of a test's clusters; take the spec from its result"
            )
        self.set_fields(adjusters=tuple(map(tuple, adjusters.tolist())))

    def __str__(self) -> str:
        fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in STATISTIC)
        return "AdjustedSpec({:,} clusters by {} adjusters, {} by {} atoms, {})".format(
            len(self.labels), len(self.adjusters[0]), *self.table_shape, fields
        )

    @cached_property
    def _counts(self) -> Array:
        """The values, doubled as often as the kernels' tables allow, so that rounding costs little."""
        values = np.array(self.values)
        room = TABLE_LIMIT // max(int(values.sum()), 1)
        return values << max(room.bit_length() - 1, 0)

    @cached_property
    def _totals(self) -> tuple[Array, Array]:
        """Of the labels, and of the atoms."""
        return np.bincount(self.labels) * self._counts[0].sum(), self._counts.sum(axis=0)

    @cached_property
    def _margins(self) -> tuple[Array, Array]:
        """Those of a single stratum, since the regression has removed the strata."""
        labels, atoms = (totals[None] for totals in self._totals)
        return (labels, atoms) if self.labels_are_x else (atoms, labels)

    @cached_property
    def _fit(self) -> Fit:
        strata, labels = self._shuffle.strata, np.array(self.labels)
        basis = basis_of(np.array(self.adjusters) / ONE, strata)
        residuals = residuals_of(self._counts, strata, basis)
        if np.square(residuals).sum() <= _ALL_EXPLAINED * np.square(centred(self._counts, strata)).sum():
            residuals.fill(0)
        label_sums = np.zeros((labels.max() + 1, basis.shape[1]))
        np.add.at(label_sums, labels, basis)
        return Fit(residuals, float(np.square(residuals).sum()), labels, basis, label_sums, *self._totals)

    @cached_property
    def places(self) -> Array:
        """Each cluster's own place."""
        return places_of(np.array(self.labels), np.array(self.adjusters))

    @cached_property
    def can_vary(self) -> bool:
        has_two_labels = np.count_nonzero(self._shuffle.margins(self._fit.labels), axis=1) > 1
        return self._fit.sum_of_squares > 0 and bool(has_two_labels.any())

    @cached_property
    def cost(self) -> Cost:
        scoring = self._base.scoring_cost
        products = self._counts.size * (1 + len(self.adjusters[0]))
        nanoseconds = products / 2 + 10 * len(self.labels) + 8 * math.prod(self.table_shape)
        return Cost(scoring.seconds + 1e-9 * nanoseconds, scoring.memory)

    def tables(self, rows: Array, places: Array) -> Array:
        """Of x atoms by y atoms: one for each row of these left and right codes."""
        tables = count_tables(self._fit, rows, places)
        return tables if self.labels_are_x else np.ascontiguousarray(tables.transpose(0, 2, 1))

    def score_pairs(self, codes: Array, left: Array, right: Array) -> Floats:
        def score(first: int, last: int) -> Floats:
            return self._base.score_tables(self.tables(codes[left[first:last]], codes[right[first:last]]))

        return self._in_batches(0, len(left), math.prod(self.table_shape), score)

    def _sorted_codes(self) -> tuple[Array, Array]:
        return np.arange(len(self.labels)), self.places

    def count_arrangements(self, limit: int) -> int | None:
        return self._shuffle.count_for(self.places, limit)


def places_of(labels: Array, adjusters: Array) -> Array:
    """For each cluster, the first with its label and adjusters. Exchanging two such changes no table."""
    firsts: dict[tuple[int, ...], int] = {}
    rows = np.column_stack([labels, adjusters]).tolist()
    return np.array([firsts.setdefault(tuple(row), cluster) for cluster, row in enumerate(rows)])


def in_millionths(basis: Floats) -> Array:
    return np.rint(basis * ONE).astype(np.int64)
