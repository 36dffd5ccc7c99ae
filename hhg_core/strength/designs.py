"""Estimates of pairs under any design."""

from collections.abc import Iterable

import numpy as np

from hhg_core.arrays import Array
from hhg_core.atoms import Grades
from hhg_core.designs.design import Design
from hhg_core.strength.axis import N_ATOMS, N_PARTS
from hhg_core.strength.estimates import estimates_of, unknown
from hhg_core.strength.tables import Counted, estimates_of_each
from hhg_core.wanted import Wanted

_DRAWS = 99


def estimates_under(pairs: Iterable[tuple[Grades, Grades, Design]]) -> Array:
    """Of each x and y under their design. If just one variable is ordered, x must be."""
    drawn, counted, are_counted = [], [], []
    for x, y, design in pairs:
        are_counted.append(design.keeps_counts)
        if design.keeps_counts:
            counted.append(_counted(x, y, design))
        else:
            drawn.append(_beyond_draws(x, y, design))
    estimates, is_counted = unknown(len(are_counted)), np.array(are_counted, bool)
    estimates[is_counted] = estimates_of_each(counted)
    estimates[~is_counted] = estimates_of(np.array(drawn))
    return estimates


def _counted(x: Grades, y: Grades, design: Design) -> Counted:
    def margins(variable: Grades, atoms: Array) -> Array:
        return variable.kept("margins for strength", lambda: design.shuffle.margins(atoms))

    x_atoms, y_atoms = design.atoms(x, N_ATOMS), design.atoms(y, N_ATOMS)
    x_counts, y_counts = margins(x, x_atoms), margins(y, y_atoms)
    rows, columns = x_counts.shape[1], y_counts.shape[1]
    table = np.bincount(x_atoms * columns + y_atoms, minlength=rows * columns).reshape(rows, columns)
    if len(x_counts) == 1:
        return Counted(table, x.is_ordered, y.is_ordered)
    return Counted(table, x.is_ordered, y.is_ordered, x_counts, y_counts)


def _beyond_draws(x: Grades, y: Grades, design: Design) -> float:
    """Where the null takes the units one by one, its mean has no formula."""
    if not (np.ptp(x.codes) and np.ptp(y.codes)):
        return np.nan
    n_parts = min(N_PARTS, design.n)
    statistic = {"n_atoms": min(N_ATOMS, design.n), "m_min": n_parts, "m_max": n_parts}
    paired = design.pair(x, y, Wanted(statistic, force=True))
    if paired.own is None or not paired.own.can_vary:
        return np.nan
    return float(paired.statistics()[0, 0] - paired.spec.sampled_rows(0, 0, _DRAWS).mean())
