"""Which rows of a ragged study are used, and how they are centred."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hhg
from benchmarks import visits
from hhg_core.atoms import grades_of
from hhg_core.strata import in_parts
from hhg_core.trajectories.design import trajectories_of
from hhg_core.wanted import Wanted

RAGGED = {
    "dropout": visits.dropout,
    "gaps": visits.scattered_gaps,
    "flags with gaps": partial(visits.flags, generate=visits.scattered_gaps),
    "own dates": partial(visits.own_dates, irregularity=1),
    "more patterns than are compared": partial(visits.scattered_gaps, n_subjects=400, n_visits=20),
}


def rows_of(*courses):
    subjects = np.arange(len(courses)).repeat([len(course) for course in courses])
    return 3 * subjects, np.concatenate(courses)


def used(*courses, strata=None):
    """Each subject's times that are used; and the design."""
    subjects, times = rows_of(*courses)
    rows, design = trajectories_of(subjects, times, strata and np.array(strata)[subjects // 3])
    return [times[rows][subjects[rows] == 3 * each].tolist() for each in range(len(courses))], design


def test_a_subject_loses_visits_to_join_others_but_does_not_cost_them_more():
    full = [0, 1, 2, 3]
    assert used(full, full, [*full, 4], [2])[0] == [full, full, full, []]
    assert used(*[full] * 5, [0, 1, 2], [0, 1, 3])[0] == [*[full] * 5, [0, 1], [0, 1]]
    assert used(*[full] * 5, [0, 1])[0] == [*[full] * 5, []]


def test_own_dates_become_places_even_after_a_common_start():
    times, design = used([0, 181, 370], [0, 190, 355, 700], [0, 175, 370])
    assert times == [[0, 181, 370], [0, 190, 355], [0, 175, 370]]
    assert (design.visits_are_places, design.stated()["level"]) == (True, "approximate")


def test_each_stratum_may_have_its_own_schedule_and_keeps_its_subjects():
    _, design = used([0, 1], [0, 1], [0, 1], [0, 1], [5, 7], [5, 7], strata=[0, 4, 0, 4, 9, 9])
    assert design.shuffle.strata.tolist() == [0, 1, 0, 1, 2, 2]
    assert design.stated() == {
        "design": "trajectories",
        "n_units": 6,
        "n_strata": 3,
        "level": "exact",
        "least_pvalue": 1 / 8,
    }


@pytest.mark.parametrize(("missing", "least_kept"), [(0.15, 0.8), (0.6, 0.5)])
def test_scattered_gaps_leave_a_schedule_and_most_of_the_rows(missing, least_kept):
    rng = np.random.default_rng(0)
    for _ in range(10):
        _, _, subjects, times = visits.scattered_gaps(rng, missing)
        rows, design = trajectories_of(subjects, times, None)
        assert design.is_exact and len(rows) >= least_kept * len(times)


@pytest.mark.parametrize(
    ("courses", "strata", "message"),
    [
        ([[0], [1], [0]], None, "no subject has two visits"),
        ([[0, 1, 2], [0]], None, "only one subject.*series=True"),
        ([[0, 1], [0, 1]], [0, 1], "merge the strata"),
    ],
)
def test_a_study_with_nothing_to_exchange_is_refused(courses, strata, message):
    with pytest.raises(hhg.InputError, match=message):
        used(*courses, strata=strata)


@pytest.mark.parametrize("name", RAGGED)
def test_a_sets_subjects_have_the_same_visits(name):
    _, _, subjects, times = RAGGED[name](np.random.default_rng(1))
    rows, design = trajectories_of(subjects, times, None)
    sizes = design.shuffle.sizes[design.shuffle.strata[design.subjects]]
    assert sizes.min() > 1 and np.bincount(design.subjects).min() > 1
    assert (np.bincount(design.strata)[design.strata] == sizes).all()
    if not design.visits_are_places:
        assert len(set(zip(design.strata, times[rows], strict=True))) == design.strata.max() + 1


@pytest.mark.parametrize("name", RAGGED)
def test_neither_the_order_of_the_rows_nor_the_subjects_names_matter(name):
    def spec_of(x, y, subjects, times):
        rows, design = trajectories_of(subjects, times, None)
        grades = (grades_of(design.centred(each[rows]), True) for each in (x, y))
        return design.pair(*grades, Wanted({})).spec

    rng = np.random.default_rng(2)
    x, y, subjects, times = RAGGED[name](rng)
    order, names = rng.permutation(len(x)), rng.permutation(1000)
    assert spec_of(x, y, subjects, times) == spec_of(x[order], y[order], names[subjects[order]], times[order])


def test_centring_keeps_the_ties_that_whole_numbers_would():
    flags, _, subjects, times = visits.flags(np.random.default_rng(3))
    table = flags.astype(int).reshape(30, 8)
    whole = (240 * table - 30 * table.sum(1, keepdims=True) - 8 * table.sum(0) + table.sum()).ravel()
    found = trajectories_of(subjects, times, None)[1].centred(0.7 * flags - 0.3)
    assert_allclose(found, 0.7 * whole / 240, atol=1e-12)
    assert (grades_of(found, True).codes == grades_of(whole, True).codes).all()


def test_centring_commutes_with_exchanges_so_the_level_is_exact():
    _, y, subjects, times = visits.scattered_gaps(np.random.default_rng(4))
    rows, design = trajectories_of(subjects, times, None)
    partners = design.shuffle.drawn(np.arange(design.shuffle.n_units), 0, 0, 1)[0]
    exchanged = np.concatenate([np.flatnonzero(design.subjects == partner) for partner in partners])
    assert (exchanged != np.arange(design.n)).any()
    assert_allclose(design.centred(y[rows][exchanged]), design.centred(y[rows])[exchanged], atol=1e-12)


def test_between_own_dates_only_a_clear_trend_is_taken_out():
    rng = np.random.default_rng(5)
    _, _, subjects, times = visits.own_dates(rng, irregularity=1)
    _, design = trajectories_of(subjects, times, None)
    assert np.ptp(design.centred(subjects + times - times**2 / 20)) == 0
    flags = 1.0 * (rng.random(240) < 0.3)
    on_schedule = trajectories_of(*visits.schedule(30, 8), None)[1]
    assert (design.centred(flags) == on_schedule.centred(flags)).all()


def test_parts_hold_rows_of_like_scores_and_never_part_equal_ones():
    scores, strata = np.array([9, 0, 8, 1, 7, 2, 3, 3, 3, 6.0, 5, 4]), np.arange(12) // 10
    assert in_parts(strata, scores, np.array([2, 1])).tolist() == [1, 0, 1, 0, 1, 0, 0, 0, 0, 1, 2, 2]


def test_taking_rows_splits_the_sets_whose_visits_then_differ():
    _, design = used(*[[0, 1, 2]] * 4)
    taken = design.take(np.array([11, 10, 9, 0, 1, 3, 4, 6, 7, 8]))
    assert (taken.n, taken.shuffle.strata.tolist()) == (10, [0, 0, 1, 1])
    assert taken.strata.tolist() == [4, 3, 2, 0, 1, 0, 1, 2, 3, 4]
    assert design.take(np.arange(0)).n == 0
