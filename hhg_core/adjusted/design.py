"""Clusters whose label may go with their age, sex or batch."""

from functools import cached_property
from typing import Any

import numpy as np

from hhg_core.adjusted.curves import with_curves
from hhg_core.adjusted.regression import (
    basis_of,
    canonical_basis,
    means_by,
    residuals_of,
    share_explained,
)
from hhg_core.adjusted.spec import AdjustedSpec, in_millionths, places_of
from hhg_core.arrays import Array, Floats
from hhg_core.atoms import Grades, distinct, grades_of, midranks
from hhg_core.designs.clusters import Clusters
from hhg_core.designs.design import MOST_COUNTED, Design
from hhg_core.errors import InputError
from hhg_core.pair import Paired
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.wanted import Wanted

_FEWEST_SPARE = 3
_MOST_EXPLAINED = 0.98


class AdjustedClusters(Clusters):
    """The adjusters have a row for each observation, and each cluster's mean of them is used.

    If they add nothing to the strata, the test is that of plain clusters.
    """

    def __init__(self, clusters: Array, units: Design, adjusters: Floats) -> None:
        super().__init__(clusters, units)
        self.is_exact = False
        self._adjusters = adjusters

    @property
    def arrays(self) -> list[Array | None]:
        return [*super().arrays, self._adjusters]

    def take(self, rows: Array) -> Design:
        plain = super().take(rows)
        assert plain.clusters is not None
        return AdjustedClusters(plain.clusters, plain.units, self._adjusters[rows])

    @cached_property
    def _means(self) -> Floats:
        """In units of the observations' own size, by which mere rounding noise can be told."""
        sizes = np.sqrt(np.square(self._adjusters, dtype=np.float64).mean(axis=0))
        return means_by(self.clusters, self._adjusters) / np.where(sizes > 0, sizes, 1)

    @cached_property
    def _basis(self) -> Floats:
        return basis_of(self._means, self.shuffle.strata)

    @cached_property
    def _ranked_bases(self) -> list[Floats]:
        """For the ranks of each adjuster by itself."""
        ranks = (midranks(grades_of(means.round(9), True).codes) for means in self._means.T)
        return [basis_of(each[:, None] / len(each), self.shuffle.strata) for each in ranks]

    @property
    def n_adjusters(self) -> int:
        """Without those that are constant, collinear or fixed by the strata."""
        return self._basis.shape[1]

    def residuals(self, by_cluster: Floats) -> Floats:
        """What the strata and the adjusters leave of one or more columns with a row for each cluster."""
        columns = by_cluster.reshape(len(by_cluster), -1)
        return residuals_of(columns, self.shuffle.strata, self._basis).reshape(by_cluster.shape)

    def explained(self, variable: Grades) -> float:
        """The share of the variance of the clusters' mean ranks, within strata, that the adjusters explain.

        For categories, it is that of the clusters' shares of them.
        """
        return share_explained(_summaries(variable, self.clusters), self.shuffle.strata, self._basis)

    def check_room(self, label: Grades | None = None) -> None:
        """Refuse adjusters that leave too little of the clusters, or of this label of the clusters."""
        if not self.n_adjusters:
            return
        needed = len(self.shuffle.sizes) + self.n_adjusters + _FEWEST_SPARE
        if self.shuffle.n_units < needed:
            in_strata = "" if self.strata is None else f" in {len(self.shuffle.sizes):,} strata"
            raise InputError(
                f"too few clusters for the adjusters: there are {self.shuffle.n_units:,}{in_strata}, and "
                f"this needs {needed:,}. Each numeric adjuster takes one, as does each category but the "
                "first; adjust for fewer variables, or merge categories"
            )
        if label is not None and self._is_explained(label):
            raise InputError(
                "the clusters' label is a function of the adjusters, or nearly so, and these data cannot "
                "tell their effects apart; leave out the adjuster that goes with the label, and read the "
                "result as the effect of both"
            )

    def _is_explained(self, label: Grades) -> bool:
        columns = _summaries(label, np.arange(len(label.codes)))
        # The ranks of a skewed adjuster are far from linear in it.
        bases = [self._basis, *self._ranked_bases] if label.is_ordered else [self._basis]
        return any(share_explained(columns, self.shuffle.strata, each) > _MOST_EXPLAINED for each in bases)

    def _paired(self, x: Grades, y: Grades, base: PartitionSpec, wanted: Wanted) -> Paired:
        if not self.n_adjusters:
            return super()._paired(x, y, base, wanted)
        values, labels, fields = self._by_cluster(x, y, base, wanted)
        label, other = (x, y) if fields["labels_are_x"] else (y, x)
        self.check_room(self.of_label(label))
        basis = with_curves(self._basis, values, self.shuffle.strata, other.is_ordered)
        strata = self._canonical_strata(values, labels)
        order = np.concatenate(strata)
        adjusters = in_millionths(canonical_basis(basis[order]))
        clusters: Any = list(map(len, strata)), values[order], labels[order], adjusters
        spec = AdjustedSpec(self.name, *clusters, **fields)
        wanted.check_is_given(spec)
        return Paired(spec, np.array([np.arange(len(order)), spec.places], np.int32), own=spec)

    def _canonical_strata(self, values: Array, labels: Array) -> list[list[int]]:
        """Each stratum's clusters, in an order that follows from the data and not from their numbering."""
        # Clusters with equal data are told apart by two numbers that any basis of the adjusters would give.
        leverages = np.square(self._basis).sum(axis=1)
        mixture = np.sqrt(labels + values @ np.sqrt(np.arange(values.shape[1])) / values[0].sum())
        fitted = self._basis @ (self._basis.T @ mixture)
        keys = np.column_stack([labels, values, leverages.round(9), fitted.round(9)]).tolist()
        strata = [sorted(members.tolist(), key=keys.__getitem__) for members in self.shuffle.members]
        return sorted(strata, key=lambda members: [keys[cluster] for cluster in members])

    def least_pvalue(self, label: Grades) -> float | None:
        if not self.n_adjusters:
            return super().least_pvalue(label)
        places = places_of(label.codes, in_millionths(self._basis))
        if not (count := self.shuffle.count_for(places, MOST_COUNTED)):
            return None
        # Exchanging every pair only changes the residuals' signs, which two equal groups cannot tell.
        group_sizes = distinct(label.codes)[2]
        has_mirror = self.shuffle.sizes.max() == 2 and len(group_sizes) == 2 and not np.ptp(group_sizes)
        return min(2 / count, 1.0) if has_mirror else 1 / count


def _summaries(variable: Grades, clusters: Array) -> Floats:
    """A row for each cluster: its mean rank, or its share of each category."""
    if variable.is_ordered:
        return means_by(clusters, midranks(variable.codes)[:, None])
    sizes, width = np.bincount(clusters), int(variable.codes.max()) + 1
    counts = np.bincount(clusters * width + variable.codes, minlength=len(sizes) * width)
    return counts.reshape(-1, width) / sizes[:, None]
