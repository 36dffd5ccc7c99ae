"""The second step, once for each pair: its shared rows, its spec and its codes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hhg._engine.prepare import Prepared
from hhg_core.arrays import Array
from hhg_core.atoms import Grades
from hhg_core.cost import MAX_INCIDENTAL_SECONDS, admit
from hhg_core.designs.design import Design
from hhg_core.pair import Paired
from hhg_core.spec import FIRST_PAIR, Spec
from hhg_core.wanted import Wanted


class Shared(NamedTuple):
    """Two variables on the rows that both have."""

    x: Grades
    y: Grades
    design: Design

    def paired(self, wanted: Wanted) -> Paired:
        return self.design.pair(self.x, self.y, wanted)


def goes_second(x: Prepared, y: Prepared) -> bool:
    """Whether x and y must change places: if just one of them is labels, it is y."""
    return y.is_ordered and not x.is_ordered


def shared_rows(x: Prepared, y: Prepared, design: Design) -> Shared:
    masks = [each.present for each in (x, y) if each.present is not None]
    if not masks:
        return Shared(x.on(), y.on(), design)
    rows = np.flatnonzero(np.logical_and.reduce(masks))
    return Shared(x.on(rows), y.on(rows), design.take(rows))


def on_equal_atoms(
    spec: Spec, codes: Callable[[int], Array], left: Array = FIRST_PAIR[0], right: Array = FIRST_PAIR[1]
) -> Paired:
    """Pairs without ties or a design. `codes` cuts their variables into any number of atoms."""
    return Paired(spec, codes(spec.resolution), left, right, recoded=codes)


def pair_up(x: Prepared, y: Prepared, design: Design, wanted: Wanted) -> Paired:
    """Two complete variables. It refuses a statistic that would take too long."""
    if x.seed is None:
        paired = shared_rows(x, y, design).paired(wanted)
    else:
        spec = wanted.ordinary_spec(design.n, y.sizes)
        paired = on_equal_atoms(spec, lambda count: np.array([x.atoms(count), y.atoms(count)]))
    spec = paired.spec
    if spec.cost.seconds > 1 or spec.cost.memory > 10**9:  # Spares quick statistics the message's cost.
        job = f"one statistic of {spec}"
        admit(
            spec.cost, job, spec.cheaper_alternative, force=wanted.force, max_seconds=MAX_INCIDENTAL_SECONDS
        )
    return paired
