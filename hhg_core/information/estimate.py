"""The one estimate of pairs' mutual information, for `hhg.mutual_information` and for screens."""

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.conditional import ConditionalSpec
from hhg_core.information.bias import default_size, miller_madow
from hhg_core.information.strata import information_given
from hhg_core.pair import Paired
from hhg_core.partitions.cells import count_tables
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.registry import make_spec
from hhg_core.spec import Spec

_SPARE_ATOMS = 16  # Costs a thirtieth of the default statistic.


def information(
    paired: Paired, statistics: Floats | None = None, m: int | None = None, corrected: bool = False
) -> Floats:
    """In nats, for each pair: the likelihood-ratio sum at one size, or the mean of the strata's own.

    The pairs' `statistics`, if they are known, often hold it already. `corrected` is for a single pair.
    """
    if paired.stratified:
        return np.array([information_given(*paired.stratified, m, corrected)])
    scored = paired.own or paired.spec
    spec, column = _estimating(scored, m or int(default_size(scored.n)))
    if statistics is None or spec is not scored:
        statistics = paired.statistics(spec)
    if not corrected:
        return statistics[:, column]
    shape = tuple(paired.codes.max(axis=1) + 1)
    table = count_tables(paired.codes, paired.left, paired.right, shape)[0]
    cut = np.atleast_1d(spec.partition_of(column) or ()).tolist()  # Categories are not cut.
    return statistics[:, column] + miller_madow(table, *cut, *shape[len(cut) :])


def _estimating(spec: Spec, m: int) -> tuple[Spec, int]:
    """The spec and the column that estimate it, at the size nearest to m."""
    if isinstance(spec, PartitionSpec | ConditionalSpec):
        nearest = min(max(m, spec.m_min), spec.m_max)
        if (spec.score, spec.aggregation) == ("lr", "sum"):
            return spec, 0 if spec.is_scalar else spec.column_index(nearest)
        if isinstance(spec, ConditionalSpec):
            return spec.with_statistic(score="lr", aggregation="sum", m_min=nearest, m_max=nearest), 0
    n_atoms = min(spec.n, _SPARE_ATOMS)
    m = min(m, n_atoms)
    return make_spec(spec.n, spec.group_sizes, n_atoms=n_atoms, m_min=m, m_max=m), 0
