"""Which subjects of a ragged study exchange their courses, and at which visits. It sees no measurement.

Once subjects' and visits' means are gone, a set of k subjects at v visits has (k - 1)(v - 1) degrees of
freedom. Subjects with the same visits start as a set. Two sets then merge, at the visits that both have,
for as long as that adds to the total.
"""

from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.atoms import distinct
from hhg_core.strata import combined, examples_of
from hhg_core.trajectories.courses import kinds_of, places_in

_MOST_COMPARED = 256  # Merging is quadratic, so a pattern meets only its neighbours in the dictionary.
_FAIR_PART = 0.2
_MOST_ROWS = 0.8
_WORTH_OF_A_SCHEDULE = 2


class Layout(NamedTuple):
    rows: Array
    """Those that can be used."""
    sets: Array
    visits: Array
    """For each of those. No two strata share a number."""
    freedom: int
    visits_are_places: bool


def layout_of(subjects: Array, times: Array, strata: Array) -> Layout:
    """For rows that are sorted by subject and then by time.

    The time is the visit if subjects share a schedule. That makes the level exact, so it also is if they
    share only some dates, unless places in the subjects' order would leave far more.
    """
    dates = combined(strata, np.unique(times, return_inverse=True)[1])
    scheduled = _in_sets(subjects, dates, strata, visits_are_places=False)
    if scheduled.freedom and _share_a_schedule(subjects, dates, strata):
        return scheduled
    places = combined(strata, places_in(distinct(subjects)[2]))
    placed = _in_sets(subjects, places, strata, visits_are_places=True)
    return placed if placed.freedom > _WORTH_OF_A_SCHEDULE * scheduled.freedom else scheduled


def _share_a_schedule(subjects: Array, dates: Array, strata: Array) -> bool:
    """Whether most rows have their date in common with a fair part of the stratum's other subjects."""
    n_subjects = np.bincount(strata[examples_of(distinct(subjects)[1])])
    is_common = np.bincount(dates)[dates] - 1 > _FAIR_PART * (n_subjects[strata] - 1)
    return bool(is_common.mean() >= _MOST_ROWS)


def _in_sets(subjects: Array, visits: Array, strata: Array, *, visits_are_places: bool) -> Layout:
    rows = np.flatnonzero(np.bincount(visits)[visits] > 1)
    rows = rows[np.bincount(subjects[rows])[subjects[rows]] > 1]
    if not len(rows):
        return Layout(rows, rows, rows, 0, visits_are_places)
    _, subjects, lengths = distinct(subjects[rows])
    visits = visits[rows]
    strata = strata[rows][examples_of(subjects)]
    sets = _merged_patterns(kinds_of(strata, lengths, visits), strata, subjects, visits)

    sizes = np.bincount(sets)[sets[subjects]]
    cells = combined(sets[subjects], visits)
    is_used = (sizes > 1) & (np.bincount(cells)[cells] == sizes)
    sets = sets[subjects][is_used]
    n_subjects, n_cells, n_sets = (len(np.unique(each)) for each in (subjects[is_used], cells[is_used], sets))
    freedom = len(sets) - n_subjects - n_cells + n_sets
    return Layout(rows[is_used], sets, visits[is_used], freedom, visits_are_places)


def _merged_patterns(patterns: Array, strata: Array, subjects: Array, visits: Array) -> Array:
    """Each subject's set, from its pattern of visits and its stratum. The other two are the rows'."""
    examples, sizes = examples_of(patterns), np.bincount(patterns)
    rows = np.flatnonzero(examples[patterns[subjects]] == subjects)
    rows = rows[np.argsort(patterns[subjects[rows]], kind="stable")]
    owners, visits = patterns[subjects[rows]], visits[rows]

    sets = np.arange(len(sizes))
    starts = np.flatnonzero(places_in(distinct(strata[examples])[2]) % _MOST_COMPARED == 0)
    for start, stop in zip(starts, [*starts[1:], len(sizes)], strict=True):
        if stop - start > 1:
            own = slice(owners.searchsorted(start), owners.searchsorted(stop))
            found, columns, _ = distinct(visits[own])
            attended = np.zeros((stop - start, len(found)))
            attended[owners[own] - start, columns] = 1
            sets[start:stop] = start + _merged(attended, sizes[start:stop].copy())
    return sets[patterns]


def _merged(attended: Array, sizes: Array) -> Array:
    """Each pattern's set. In a round, all those merge that gain most by each other."""
    sets = np.arange(len(sizes))
    while True:
        numbers = np.arange(len(sizes))
        freedom = (sizes - 1) * (attended.sum(axis=1) - 1)
        together = (sizes[:, None] + sizes - 1) * (attended @ attended.T - 1)
        gains = together - freedom[:, None] - freedom
        np.fill_diagonal(gains, 0)
        # Equal gains are told apart alike from both sides, and so that few sets choose the same partner.
        partners = (gains - (numbers[:, None] ^ numbers) / _MOST_COMPARED).argmax(axis=1)
        is_joining = (partners[partners] == numbers) & (partners < numbers) & (gains[numbers, partners] > 0)
        if not is_joining.any():
            return sets
        hosts = partners[is_joining]
        attended[hosts] *= attended[is_joining]
        sizes[hosts] += sizes[is_joining]
        renumbered = (~is_joining).cumsum() - 1
        sets = renumbered[np.where(is_joining, partners, numbers)[sets]]
        attended, sizes = attended[~is_joining], sizes[~is_joining]
