"""Where a screen's mutual information estimates come from."""

from hhg_core.partitions.information import default_size
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.registry import make_spec
from hhg_core.spec import Spec

_SPARE_ATOMS = 16  # Costs a thirtieth of the default statistic.


def information_column(spec: Spec) -> tuple[Spec, int]:
    """The spec and the column that estimate it, at the size that `hhg.mutual_information` would choose.

    The likelihood-ratio sum has it among its own columns. Any other statistic needs a second, coarser one.
    """
    m = default_size(spec.n)
    if isinstance(spec, PartitionSpec) and (spec.score, spec.aggregation) == ("lr", "sum"):
        return spec, spec.column_index(min(max(m, spec.m_min), spec.m_max))
    n_atoms = min(spec.n, _SPARE_ATOMS)
    m = min(m, n_atoms)
    return make_spec(spec.n, spec.group_sizes, n_atoms=n_atoms, m_min=m, m_max=m), 0
