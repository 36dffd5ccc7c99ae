"""Which results a screen's plot picks and how it paints them, mostly on frames that are written out here."""

import numpy as np
import pandas as pd
import pytest

import hhg
from tests.client.plot.reading import are_legible, inches, ticks


def frame(aucs, groups="ab", **columns):
    """Each gene's AUC in each group. All are at the floor, and mutual information favours the last."""
    rows = [(gene, *each) for gene, values in aucs.items() for each in zip(groups, values, strict=True)]
    pairs = pd.DataFrame(rows, columns=["x", "group", "auc"])
    return pairs.assign(
        y="kind",
        direction=np.where(pairs["auc"] > 0.5, "higher", "lower"),
        effect_size=2 * pairs["auc"] - 1,
        mutual_information=np.arange(len(pairs)) / 100,
        **{"pvalue": 0.001, "qvalue": 0.01, "at_floor": True, **columns},
    )


def shown(pairs, top):
    return ticks(hhg.plot.screen(pairs, top=top).yaxis)


@pytest.mark.parametrize("flag", ["at_floor", "is_bound"])
def test_among_bounds_the_strongest_effects_are_shown(flag):
    aucs = {"best": [0.99], "down": [0.05], "exact": [0.9], "deep": [0.6], "slight": [0.7], "above": [1.0]}
    flags = {"at_floor": False, flag: [True, True, False, False, True, False]}
    pairs = frame(aucs, "a", pvalue=[0.004, 0.002, 0.003, 1e-9, 0.001, 0.005], **flags)
    assert shown(pairs, 3) == ["best", "down", "exact"]
    assert shown(pairs.assign(**{flag: False}), 3) == ["deep", "slight", "down"]


def test_a_bound_that_is_no_discovery_displaces_none():
    aucs = {"weak": [0.99], "first": [0.6], "second": [0.7]}
    pairs = frame(aucs, "a", pvalue=[0.5, 0.001, 0.002], qvalue=[0.5, 0.01, 0.01], at_floor=False)
    assert shown(pairs.assign(is_bound=[True, False, False]), 2) == ["first", "second"]


def test_pairs_of_variables_at_a_bound_are_picked_by_mutual_information():
    pairs = pd.DataFrame({"x": "t", "y": list("abc"), "pvalue": [0.001, 0.002, 0.002], "qvalue": 0.01})
    assert shown(pairs.assign(mutual_information=[0.1, 0.2, 0.3], is_bound=True), 2) == ["c", "b"]


def test_a_shared_marker_costs_no_group_its_turn():
    aucs = {"both": [0.99, 0.98], "a1": [0.97, 0.5], "a2": [0.96, 0.5], "a3": [0.95, 0.5]}
    assert shown(frame(aucs | {"b1": [0.5, 0.7], "b2": [0.5, 0.6]}), 4) == ["both", "a1", "b1", "b2"]


def test_a_group_shows_its_own_marker_before_the_lack_of_anothers():
    aucs = {"a1": [0.99, 0.1], "a2": [0.98, 0.1], "b1": [0.5, 0.8]}
    assert shown(frame(aucs), 2) == ["a1", "b1"]
    assert shown(frame(aucs | {"lost": [0.5, 0.1]}), 2) == ["a1", "lost"]


def test_a_bound_reads_as_one_on_the_colour_bar():
    pairs = frame({"g": [0.9, 0.4]}, qvalue=[0.03, 0.5], at_floor=False, is_bound=[True, False])
    assert ticks(hhg.plot.screen(pairs).images[0].colorbar.ax.yaxis)[-1] == "≤ 0.03"
    bar = hhg.plot.screen(pairs.assign(qvalue=[0.03, 1e-6])).images[0].colorbar
    assert bar.ax.get_ylabel().endswith("≤ 0.03")


def test_fold_changes_diverge_from_zero_and_infinite_ones_lie_beyond_the_ends():
    aucs = {"g": [0.9, 0.4, 0.5], "h": [0.6, 0.8, 0.3]}
    pairs = frame(aucs, "abc", log2_fold_change=[np.inf, -np.inf, np.nan, 0, 3, -1])
    pairs.attrs.update(design="each vs reference", reference=r"$\control$")
    ax = hhg.plot.screen(pairs, "log2_fold_change")
    image = ax.images[0]
    painted = pd.DataFrame(map(list, image.to_rgba(image.get_array())), ticks(ax.yaxis), ticks(ax.xaxis))
    colours = image.get_cmap()
    expected = [colours.get_over(), colours.get_under(), (0, 0, 0, 0), *colours([0.5, 1.0, 1 / 3])]
    np.testing.assert_allclose(list(painted.loc[["g", "h"], list("abc")].to_numpy().ravel()), expected)
    assert image.get_clim() == (-3, 3) and image.colorbar.extend == "both"
    assert ax.get_xlabel() == r"each group against \$\control\$"


@pytest.mark.parametrize(("fold", "tip"), [(np.inf, "max"), (-np.inf, "min"), (np.nan, "neither")])
def test_without_a_finite_fold_change_the_scale_is_still_centred(fold, tip):
    pairs = frame({gene: [0.9, np.nan, 0.2] for gene in "ghi"}, "abc", log2_fold_change=fold)
    image = hhg.plot.screen(pairs, "log2_fold_change").images[0]
    assert image.get_clim() == (-1, 1) and image.colorbar.extend == tip


def test_a_share_is_painted_from_none_to_all():
    assert hhg.plot.screen(frame({"g": [0.9, 0.4]}, nonzero=0.3), "nonzero").images[0].get_clim() == (0, 1)


def test_long_names_take_no_room_from_the_matrix():
    groups = [f"{number} CD4+/CD45RA+/CD25- naive T cells of the blood" for number in range(10)]
    rng = np.random.default_rng(0)
    ax = hhg.plot.screen(frame({f"{'long ' * 9}{gene}": rng.random(10) for gene in range(30)}, groups))
    assert are_legible([*ax.get_xticklabels(), *ax.get_yticklabels(), ax, ax.get_legend()])
    assert len(ticks(ax.yaxis)) == 30 and min(inches(ax)) > 3


@pytest.mark.filterwarnings("ignore::hhg.HHGWarning")
def test_a_real_screen_against_a_control_shows_each_groups_strongest_bound():
    rng, kind = np.random.default_rng(0), np.repeat(["control", "a", "b"], 80)
    folds = {"a weak": ("a", 2), "a strong": ("a", 6), "b weak": ("b", 2), "b lost": ("b", 0.1)}
    genes = pd.DataFrame(
        {gene: rng.poisson(4 * fold ** (kind == one)) for gene, (one, fold) in folds.items()}
    )
    pairs = hhg.pairwise(genes, groups=kind, reference="control", ties="exact", resolve="discoveries")
    changed = pairs[pairs.x.str[0] == pairs.group.astype(str)]
    assert changed.is_bound.tolist() == [True] * 4 and changed.pvalue.nunique() == 1
    with pytest.raises(hhg.InputError, match="give it scale="):
        hhg.plot.screen(pairs, "log2_fold_change")
    ax = hhg.plot.screen(pairs, "auc", top=2)
    assert sorted(ticks(ax.yaxis)) == ["a strong", "b lost"] and ax.get_xlabel().endswith("against control")
