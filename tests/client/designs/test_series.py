"""Seasons, and the order of a screen's series."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import hhg
from tests import naive

QUICK = {"n_atoms": 5, "m_max": 3, "n_replicates": 99}


def is_season_named(*series, test=hhg.independence_test, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        test(*series, series=True, **options)
    return any("share a season" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("n", "period", "height", "n_strata"), [(240, 12, 1, 1), (200, 7, 1, 1), (72, 12, 3, 1), (360, 12, 1, 10)]
)
def test_a_shared_season_is_pointed_out(n, period, height, n_strata):
    rng, strata = np.random.default_rng(0), np.arange(n) * n_strata // n
    wave = height * np.sin(2 * np.pi * np.arange(n) / period)
    named = [is_season_named(*wave + rng.normal(size=(2, n)), strata=strata, **QUICK) for _ in range(20)]
    assert sum(named) >= 19


def test_every_entry_point_says_so_but_not_of_one_seasonal_series():
    noise = np.random.default_rng(1).normal(size=(3, 240))
    x, y, _ = noise + 3 * np.sin(2 * np.pi * np.arange(240) / 12)
    assert is_season_named({"x": x, "y": y, "z": noise[2]}, test=hhg.pairwise, **QUICK)
    assert is_season_named(x, y, 9, test=hhg.multivariate_test)
    assert not is_season_named({"x": x, "z": noise[2]}, test=hhg.pairwise, **QUICK)
    assert not is_season_named(x, noise[2], **QUICK)


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_related_series_without_a_season_are_left_alone(memory):
    series = signal.lfilter([1], [1, -memory], np.random.default_rng(2).normal(size=(60, 200)))
    assert sum(is_season_named(each, each, **QUICK) for each in series) <= 2


@pytest.mark.filterwarnings("ignore::hhg.HHGWarning")
def test_the_advice_to_subtract_each_months_mean_restores_the_level():
    month = np.arange(120) % 12
    frame = pd.DataFrame(np.random.default_rng(3).normal(size=(120, 25)) + 3 * np.sin(month / 1.91)[:, None])
    assert (hhg.pairwise(frame, series=True, **QUICK).pvalue <= 0.05).mean() > 0.2
    found = hhg.pairwise(frame - frame.groupby(month).transform("mean"), series=True, **QUICK)
    naive.assert_level(found.pvalue, (0.07,), sharp=False)


@pytest.mark.filterwarnings("ignore::hhg.HHGWarning")
@pytest.mark.parametrize("design", ["series", "clusters"])
def test_the_order_of_a_screens_columns_plays_no_part(design):
    unit = np.arange(120) // (30 if design == "series" else 6)
    frame = pd.DataFrame(np.random.default_rng(4).normal(size=(120, 3)), columns=list("abc"))
    options = {"series": True, "strata": unit} if design == "series" else {"clusters": unit}
    frame = frame if design == "series" else frame.groupby(unit).transform("mean")
    forward = hhg.pairwise(frame, **options, **QUICK).set_index(["x", "y"])
    backward = (
        hhg.pairwise(frame[["c", "b", "a"]], **options, **QUICK).set_index(["y", "x"]).loc[forward.index]
    )
    assert forward[["pvalue", "m", "l"]].values.tolist() == backward[["pvalue", "l", "m"]].values.tolist()
    assert forward.pvalue["a", "b"] == hhg.independence_test(frame.a, frame.b, **options, **QUICK).pvalue


@pytest.mark.filterwarnings("ignore::hhg.HHGWarning")
def test_the_advice_to_test_the_differences_of_random_walks_restores_the_level():
    walks = np.random.default_rng(5).normal(size=(120, 25)).cumsum(axis=0)
    assert (hhg.pairwise(walks, series=True, **QUICK).pvalue <= 0.05).mean() > 0.1
    naive.assert_level(
        hhg.pairwise(np.diff(walks, axis=0), series=True, **QUICK).pvalue, (0.07,), sharp=False
    )
