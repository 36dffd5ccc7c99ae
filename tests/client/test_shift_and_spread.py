"""A gene that is higher but narrower in its group: `auc` tells the shift, and plots keep the two apart."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.stats import mannwhitneyu

import hhg

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

ROWS = np.arange(120)
KINDS = np.array(list("abc"))[ROWS % 3]
NOISE = np.sin(ROWS * 1.7)
GENES = pd.DataFrame(
    {
        "tight": np.where(KINDS == "a", 0.45 + NOISE / 20, NOISE),
        "low": NOISE - 1.5 * (KINDS == "a"),
        "gappy": np.where(ROWS % 7, (NOISE + (KINDS == "b")).round(), np.nan),
    }
)
QUICK = {"groups": KINDS, "nan_policy": "omit", "n_replicates": 199, "n_atoms": 10, "m_max": 4}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def found():
    return hhg.pairwise(GENES, one_vs_rest=True, ties="exact", **QUICK)


def painted(ax, gene, kind):
    """For each colour map that covers the cell, its value."""
    row, column = (
        [label.get_text() for label in axis.get_ticklabels()].index(name)
        for axis, name in ((ax.yaxis, gene), (ax.xaxis, kind))
    )
    values = {image.get_cmap().name: image.get_array()[row, column] for image in ax.images}
    return {name: value for name, value in values.items() if value is not np.ma.masked}


def cell(found, gene, kind):
    return found[(found["x"] == gene) & (found["group"] == kind)].iloc[0]


@pytest.mark.parametrize("ties", ["random", "exact"])
@pytest.mark.parametrize("one_vs_rest", [False, True])
def test_auc_follows_the_released_columns_and_is_mann_and_whitneys_whatever_the_direction(ties, one_vs_rest):
    found = hhg.pairwise(GENES, one_vs_rest=one_vs_rest, ties=ties, **QUICK)
    assert list(found)[-9:-7] == ["effect_size", "auc"] and list(found)[-3] == "strength"
    assert {"narrower", "lower"} <= set(found["direction"])
    for row in found.itertuples():
        own, rest = (GENES[row.x][(row.group == KINDS) == side].dropna() for side in (True, False))
        assert row.auc == pytest.approx(mannwhitneyu(own, rest).statistic / len(own) / len(rest))


def test_with_strata_auc_compares_within_them():
    batch = np.where(ROWS % 4, KINDS == "a", KINDS != "a")
    shifted = GENES[["low"]].add(100 * batch, axis=0)
    pooled, within = (
        cell(hhg.pairwise(shifted, one_vs_rest=True, strata=strata, **QUICK), "low", "a")["auc"]
        for strata in (None, batch)
    )
    assert within < 0.2 and pooled > 0.5


def test_spread_is_never_painted_in_the_colours_of_a_shift(found):
    tight, low = cell(found, "tight", "a"), cell(found, "low", "a")
    assert tight["direction"] == "narrower" and tight["effect_size"] < -0.5 and tight["auc"] > 0.6
    ax = hhg.plot.screen(found, "effect_size")
    assert painted(ax, "tight", "a") == {"PRGn": tight["effect_size"]}
    assert painted(ax, "low", "a") == {"RdBu_r": low["effect_size"]}
    ax = hhg.plot.screen(found, "auc")
    assert painted(ax, "tight", "a") == {"RdBu_r": tight["auc"]} and ax.images[0].get_clim() == (0, 1)
    assert len(hhg.plot.screen(found[found["x"] == "low"], "effect_size").images) == 1


def test_a_stored_result_without_auc_shows_the_shifts_that_it_knows(found, tmp_path):
    found.drop(columns="auc").to_csv(tmp_path / "old.csv", index=False)
    old = pd.read_csv(tmp_path / "old.csv")
    ax = hhg.plot.screen(old, "auc")
    assert painted(ax, "low", "a") == {"RdBu_r": pytest.approx(cell(found, "low", "a")["auc"])}
    assert painted(ax, "tight", "a") == {} and "auc" not in old
    assert list(painted(hhg.plot.screen(old, "effect_size"), "tight", "a")) == ["PRGn"]
