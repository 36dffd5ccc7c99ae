"""What the designs share whose null takes the units one by one."""

from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.atoms import Grades
from hhg_core.conditional import STATISTIC
from hhg_core.designs.design import Design, sizes_of, statistic_of
from hhg_core.pair import Paired
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.units.base import ByUnitSpec
from hhg_core.units.spec import UnitSpec
from hhg_core.wanted import Wanted

NO_ESTIMATE = "that says how to test, and an estimate has no test; leave it out"


def unit_fields(x: Grades, y: Grades, base: PartitionSpec, wanted: Wanted) -> dict[str, Any]:
    """The settings of the pair's spec. Without keywords, they are those of a spec that was given."""
    fields = statistic_of(base, x, y)
    fields |= {"n": base.n, "n_atoms": base.n_atoms, "sizes": None if y.is_ordered else sizes_of(y.codes)}
    if isinstance(wanted.given, ByUnitSpec) and not wanted.keywords:
        fields |= {name: getattr(wanted.given, name) for name in (*STATISTIC, "n_atoms") if name != "ordered"}
    return fields


def paired_by_unit(
    design: Design, values: Array, labels: Array, fields: dict[str, Any], wanted: Wanted
) -> Paired:
    """`values` and `labels` have an entry for each of the design's units."""
    sizes, order = design.shuffle.sizes, np.argsort(design.shuffle.strata, kind="stable")
    width = values.shape[1] if values.ndim > 1 else int(values.max()) + 1
    wanted.admit_margins(len(sizes), width + int(labels.max()) + 1, design.strata_are)
    units: Any = sizes, values[order], labels[order]
    spec = UnitSpec(design.name, *units, **fields)
    wanted.check_is_given(spec)
    return Paired(spec, np.array([np.arange(len(order)), labels[order]], np.int32), own=spec)
