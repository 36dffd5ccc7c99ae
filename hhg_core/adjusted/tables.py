"""From an arrangement of residuals to a count table that the ordinary kernels can score.

Those kernels rely on whole counts, none negative, with the spec's margins. So a table that is cut off at 0
gets its margins back as in algorithm 2 of Altschuler, Weed and Rigollet (2017), and is then rounded.
Tables here have a row for each label, and a column for each atom.
"""

from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import helper, kernel

_NOTHING_LEFT = 1e-9
_OFF_THE_HALVES = 1 - 1e-9  # So that mirror images round alike, and still tie.


class Fit(NamedTuple):
    """The regression of the clusters' counts by atom."""

    residuals: Floats
    sum_of_squares: float
    labels: Array
    basis: Floats
    label_sums: Floats
    """Of the basis, with a row for each label."""
    label_totals: Array
    atom_totals: Array


def count_tables(fit: Fit, rows: Array, places: Array) -> Array:
    """In table t, the residuals of cluster rows[t, i] take the label and the adjusters of places[t, i]."""
    n_labels, n_atoms = len(fit.label_totals), len(fit.atom_totals)
    tables = np.empty((len(rows), n_labels, n_atoms), np.int32)
    slopes = np.empty((fit.basis.shape[1], n_atoms))
    by_atom = np.empty((2, n_atoms))
    _fill(fit, rows, places, np.empty((n_labels, n_atoms)), slopes, by_atom, np.empty(n_labels), tables)
    return tables


@kernel
def _fill(
    fit: Fit,
    rows: Array,
    places: Array,
    table: Floats,
    slopes: Floats,
    by_atom: Floats,
    by_label: Floats,
    tables: Array,
) -> None:
    for index in range(len(tables)):
        _add_up(fit, rows[index], places[index], table, slopes)
        _regress_again(fit, slopes, table)
        if _cut_off(table):
            _restore_margins(fit, table, by_atom[0], by_label)
        _round(fit, table, by_atom[0], by_atom[1], tables[index])


@helper
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for atom in range(len(target)):
        target[atom] += factor * source[atom]


@helper
def _add_up(fit: Fit, rows: Array, places: Array, table: Floats, slopes: Floats) -> None:
    """The rearranged residuals' sums by label, and their slopes on the basis."""
    table.fill(0)
    slopes.fill(0)
    for i in range(len(rows)):
        residuals, place = fit.residuals[rows[i]], places[i]
        _add_multiple(table[fit.labels[place]], 1.0, residuals)
        for column in range(len(slopes)):
            _add_multiple(slopes[column], fit.basis[place, column], residuals)


@helper
def _regress_again(fit: Fit, slopes: Floats, table: Floats) -> None:
    """Take the fitted part from the sums, rescale them, and add the expected counts.

    The strata need no second fit, since no residual leaves its own.
    """
    left = fit.sum_of_squares
    for column in range(len(slopes)):
        for slope in slopes[column]:
            left -= slope * slope
    scale = 0.0
    if left > _NOTHING_LEFT * fit.sum_of_squares:
        scale = _OFF_THE_HALVES * np.sqrt(fit.sum_of_squares / left)
    total = fit.label_totals.sum()
    for label in range(len(table)):
        row, share = table[label], fit.label_totals[label] / total
        for column in range(len(slopes)):
            _add_multiple(row, -fit.label_sums[label, column], slopes[column])
        for atom in range(len(row)):
            row[atom] = share * fit.atom_totals[atom] + scale * row[atom]


@helper
def _cut_off(table: Floats) -> bool:
    """Whether any cell was negative."""
    n_negative = 0
    for label in range(len(table)):
        row = table[label]
        for atom in range(len(row)):
            n_negative += row[atom] < 0
            row[atom] = max(row[atom], 0.0)
    return n_negative > 0


@helper
def _restore_margins(fit: Fit, table: Floats, by_atom: Floats, lacking: Floats) -> None:
    """Scale down the atoms, then the labels that hold too much; and share out what that took away."""
    by_atom.fill(0)
    for label in range(len(table)):
        _add_multiple(by_atom, 1.0, table[label])
    for atom in range(len(by_atom)):
        by_atom[atom] = fit.atom_totals[atom] / by_atom[atom]
    for label in range(len(table)):
        row = table[label]
        for atom in range(len(row)):
            row[atom] *= by_atom[atom]

    by_atom.fill(0)
    for label in range(len(table)):
        row, wanted = table[label], fit.label_totals[label]
        held = row.sum()
        lacking[label] = max(wanted - held, 0.0)
        if held > wanted:
            surplus = 1 - wanted / held
            for atom in range(len(row)):
                by_atom[atom] += surplus * row[atom]
                row[atom] -= surplus * row[atom]

    all_lacking = lacking.sum()
    if all_lacking > 0:
        for label in range(len(table)):
            _add_multiple(table[label], lacking[label] / all_lacking, by_atom)


@helper
def _round(fit: Fit, table: Floats, owed: Floats, room: Floats, counts: Array) -> None:
    """Round the cumulated table, so that errors do not add up over a partition's cell.

    Each count also stays within what the margins still allow, which makes those exact whatever the rounding.
    """
    for atom in range(len(room)):
        owed[atom] = 0.0
        room[atom] = fit.atom_totals[atom]
    for label in range(len(table) - 1):
        left = np.float64(fit.label_totals[label])
        room_beyond = room.sum()
        carried = 0.0
        for atom in range(len(room)):
            room_beyond -= room[atom]
            owed[atom] += table[label, atom]
            carried += owed[atom]
            count = min(max(np.rint(carried), left - room_beyond, 0.0), left, room[atom])
            counts[label, atom] = count
            carried -= count
            owed[atom] -= count
            room[atom] -= count
            left -= count
    for atom in range(len(room)):
        counts[len(table) - 1, atom] = room[atom]
