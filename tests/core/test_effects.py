"""Spearman's correlation and the group that stands out, against their definitions."""

import numpy as np
import pytest
from scipy.stats import rankdata, spearmanr

from hhg_core.designs.strata import Free, within
from hhg_core.effects import DIRECTIONS, spearman, standout


def levels(values):
    return np.unique(values, return_inverse=True)[1].astype(np.int32)


@pytest.mark.parametrize("seed", range(12))
def test_spearman_on_shared_rows_and_within_strata(seed):
    rng, n = np.random.default_rng(seed), (30, 2500)[seed % 2]
    rows = np.array([levels(each) for each in rng.normal(size=(2, n)).cumsum(axis=0).round(seed % 3 * 9)])
    strata = rng.integers(3, size=n) if seed % 4 == 3 else None
    if seed > 5:
        rows[rng.random(rows.shape) < 0.2] = -1
    shared = (rows >= 0).all(axis=0)
    ranks = rankdata(rows[:, shared], axis=1)
    for stratum in range(3) if strata is not None else ():
        own = strata[shared] == stratum
        ranks[:, own] = (rankdata(ranks[:, own], axis=1) - 0.5) / own.sum() - 0.5
    is_untied = np.array([shared.all() and rows.max(axis=1).min() == n - 1])
    expected = spearmanr(*rows[:, shared]).statistic if strata is None else np.corrcoef(ranks)[0, 1]
    assert spearman(
        rows, np.array([0]), np.array([1]), is_untied, within(strata, rows.shape[1])
    ) == pytest.approx(expected, abs=1e-12)


def delta(values, is_member, strata):
    """Over the pairs of a member and another in one stratum, each weighted by 1 / (its size + 1)."""
    weights = (
        (is_member[:, None] & ~is_member) * (strata[:, None] == strata) / (np.bincount(strata)[strata] + 1)
    )
    return (np.sign(values[:, None] - values) * weights).sum() / weights.sum()


@pytest.mark.parametrize("seed", range(16))
def test_the_group_its_direction_and_its_effect_size(seed):
    rng, direction = np.random.default_rng(seed), DIRECTIONS[seed % 4]
    groups, strata = rng.integers(4, size=400), rng.integers(1 + seed // 8 * 4, size=400)
    shift, scale = {"higher": (1, 1), "lower": (-1, 1), "wider": (0, 5), "narrower": (0, 0.15)}[direction]
    values = np.where(groups == 2, rng.normal(shift, scale, 400), rng.normal(size=400)).round(1)
    own = np.where(rng.random(400) < 0.1, -1, levels(values))
    found, kept = standout(own, groups, within(strata if seed >= 8 else None, len(own))), own >= 0
    assert (found.group, DIRECTIONS[found.direction]) == (2, direction)
    measured = values[kept] if shift else np.abs(rankdata(values[kept]) - (kept.sum() + 1) / 2)
    assert found.effect_size == pytest.approx(delta(measured, groups[kept] == 2, strata[kept]), abs=1e-12)
    assert 2 * found.auc - 1 == pytest.approx(delta(values[kept], groups[kept] == 2, strata[kept]), abs=1e-12)


def test_of_two_groups_the_higher_is_named_and_a_rare_marker_is_higher_not_wider():
    groups = np.arange(200) // 150
    for order in (groups, 1 - groups):
        assert standout(levels(np.arange(200)), order, Free(200)) == pytest.approx((order[-1], 0, 1, 1))
    assert standout(levels(np.arange(200)), groups, Free(200), only=0) == pytest.approx((0, 1, -1, 0))
    assert standout(levels(np.arange(200) > 190), np.arange(200) // 20, Free(200))[:2] == (9, 0)


def test_a_batch_that_explains_the_difference_leaves_no_effect():
    batch = np.arange(80) // 40
    groups = np.where(np.arange(80) % 8 < 2, batch, 1 - batch)
    values = levels(10 * batch + np.arange(80) % 2)
    assert abs(standout(values, groups, Free(len(values))).effect_size) > 0.3
    assert standout(values, groups, within(batch, len(batch))).effect_size == pytest.approx(0, abs=1e-12)
