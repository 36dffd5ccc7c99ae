"""Labels that belong to donors, schools or cages: only whole clusters exchange them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.atoms import Grades, distinct
from hhg_core.designs.design import Design, Seen
from hhg_core.designs.units import NO_ESTIMATE, paired_by_unit, unit_fields
from hhg_core.ksample.spec import default_m_max
from hhg_core.pair import Paired
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.partitions.weights import TABLE_LIMIT
from hhg_core.strata import examples_of, first_stray
from hhg_core.support import Support
from hhg_core.wanted import Wanted

_LEAST_TOTAL = 256


class Clusters(Design):
    """The clusters are the observations of another design."""

    name = "clusters"
    support = Support(not_in={"information": NO_ESTIMATE})
    plotted_as = ", each cluster once"
    keeps_counts = False
    clusters: Array

    def __init__(self, clusters: Array, units: Design) -> None:
        super().__init__(units.shuffle, None if units.strata is None else units.strata[clusters])
        self.n = len(clusters)
        self.blocks = None if units.blocks is None else units.blocks[clusters]
        self.is_exact = units.is_exact
        self.clusters = clusters
        self._units = units
        self._examples = examples_of(clusters)

    @property
    def arrays(self) -> list[Array | None]:
        return [self.clusters, *self._units.arrays]

    def take(self, rows: Array) -> Design:
        kept, clusters = distinct(self.clusters[rows])[:2] if len(rows) else (rows, rows)
        return Clusters(clusters, self._units.take(kept))

    def _paired(self, x: Grades, y: Grades, base: PartitionSpec, wanted: Wanted) -> Paired:
        return paired_by_unit(self, *self._by_cluster(x, y, base, wanted), wanted)

    def _by_cluster(
        self, x: Grades, y: Grades, base: PartitionSpec, wanted: Wanted
    ) -> tuple[Array, Array, dict[str, Any]]:
        """Each cluster's scaled counts, its label, and the spec's settings.

        The label is y, unless that varies within a cluster.
        """
        fields = unit_fields(x, y, base, wanted)
        fields["labels_are_x"] = self.unit_that_varies(y.codes) is not None
        label, other = (x, y) if fields["labels_are_x"] else (y, x)
        labels = self._units.atoms(self.of_label(label), fields["n_atoms"])
        atoms = self.atoms(other, fields["n_atoms"])
        wanted.admit_margins(self.shuffle.n_units, int(atoms.max()) + 1, "clusters")
        has_own_sizes = wanted.keywords.get("m_max") is not None or (wanted.given and not wanted.keywords)
        if not (has_own_sizes or label.is_ordered):
            most = min(fields["m_max"], default_m_max(np.bincount(labels).min()))
            fields["m_max"] = max(fields["m_min"], most)
        return _scaled(atoms, self.clusters, other.is_ordered), labels, fields

    def why_nested(self, title: str) -> str:
        return self._units.why_nested(title)

    def doubts(self, xs: Sequence[Seen], ys: Sequence[Seen]) -> Iterator[str]:
        if not self._units.is_exact:
            yield (
                "clusters exchange labels only with their neighbours in the covariate, which costs much "
                "power if they are few, and lets p-values be too small if those are not alike. Instead, "
                "pass adjust_for= (--adjust-for) in place of covariate="
            )

    def of_units(self, values: Array) -> Array:
        return values[self._examples]

    def unit_that_varies(self, values: Array) -> int | None:
        return first_stray(values, self.clusters, self._examples)

    def least_pvalue(self, label: Grades) -> float | None:
        return self._units.least_pvalue(label)

    @property
    def units(self) -> Design:
        return self._units


def _scaled(atoms: Array, clusters: Array, is_ordered: bool) -> Array:
    """Each cluster's counts by atom, scaled to one total so that each counts once.

    The kernels take whole numbers. The total is a multiple of every size if that is small enough for their
    tables; otherwise each cluster's cumulated counts are rounded, which no rearrangement changes.
    """
    width = int(atoms.max()) + 1
    counts = np.bincount(clusters * width + atoms, minlength=(clusters.max() + 1) * width).reshape(-1, width)
    sizes = counts.sum(axis=1, keepdims=True)
    total = min(math.lcm(*np.unique(sizes).tolist()), max(TABLE_LIMIT // len(sizes), _LEAST_TOTAL))
    scaled = np.diff((2 * total * counts.cumsum(axis=1) + sizes) // (2 * sizes), axis=1, prepend=0)
    scaled = scaled[:, scaled.any(axis=0)]
    return scaled if is_ordered else scaled[:, np.argsort(scaled.sum(axis=0), kind="stable")]
