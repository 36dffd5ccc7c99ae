import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hhg
from hhg.plot._data import mean_residuals
from tests import naive
from tests.client.plot.reading import ticks
from tests.tables import reference, reference_tail

AWKWARD = r"_cost $\oops{$"
X = pd.Series(np.linspace(-1, 1, 60), name=AWKWARD)
Y = X**2 + np.random.default_rng(0).normal(scale=0.2, size=60)
PAIRS = hhg.IndependenceSpec(60, m_max=4)


def test_residuals_are_the_mean_over_partitions():
    x, y = np.random.default_rng(0).normal(size=(2, 6))
    counts, maps = naive.cross_tabulate(naive.ranks(x) - 1, naive.ranks(y) - 1)[0], []
    for x_cuts in naive.axis_partitions(6, 6, 2):
        for y_cuts in naive.axis_partitions(6, 6, 3):
            o, e = naive.cross_tabulate(
                np.searchsorted(x_cuts, naive.ranks(x)) - 1, np.searchsorted(y_cuts, naive.ranks(y)) - 1
            )
            maps.append(((o - e) / np.sqrt(e)).repeat(np.diff(x_cuts), 0).repeat(np.diff(y_cuts), 1))
    assert_allclose(mean_residuals(counts.astype(float), 2, 3), np.mean(maps, axis=0), atol=1e-12)


def test_the_rank_plane_is_red_where_the_points_are():
    ax = hhg.plot.dependence(X, Y, hhg.independence_test(X, Y, table=reference(200, PAIRS)))
    colours = ax.collections[0].get_array()
    assert colours[-1, 0] > 1 and colours[-1, 20] < -1 and colours[0, 20] > 0
    with pytest.raises(hhg.TableMismatch):
        hhg.plot.dependence(X[1:], Y[1:], hhg.independence_test(X, Y, table=reference(200, PAIRS)))


def test_each_group_has_its_own_line_and_label():
    ax = hhg.plot.groups(X, np.where(X > 0.5, AWKWARD, "low"))
    assert [text.get_text().replace(r"\$", "$") for text in ax.get_legend().get_texts()] == [AWKWARD, "low"]
    high, low = (line.get_ydata() for line in ax.lines[1:])
    assert high[-1] > 0 > low[-1] and high[0] < 0 < low[0]


def test_the_grid_has_m_across_and_l_up():
    result = hhg.independence_test(X, Y.sample(frac=1, random_state=0), table=reference(200, PAIRS))
    assert (
        hhg.plot.pvalue_grid(result).collections[0].get_array()[0, 2]
        == result.marginal_pvalues[PAIRS.columns.index("4x2")]
    )
    grouped = hhg.ksample_test(Y[:50], np.arange(50) < 20, table=reference(200))
    assert_allclose(hhg.plot.pvalue_grid(grouped).lines[0].get_ydata(), grouped.marginal_pvalues)


@pytest.mark.parametrize("options", [{}, {"combine": "fisher"}, {"partition": 3}])
def test_the_observed_point_lies_on_the_null_curve(options):
    result = hhg.independence_test(
        X, Y.sample(frac=1, random_state=0), table=reference(200, PAIRS), **options
    )
    values, shares = hhg.plot.null_distribution(result).lines[0].get_data()
    assert shares[np.abs(values - result.statistic).argmin()] == pytest.approx(result.pvalue, abs=0.02)


@pytest.mark.filterwarnings("ignore::hhg_core.errors.HHGWarning")
def test_a_screens_matrix():
    frame, table = pd.DataFrame({AWKWARD: X, "y": Y, 3: np.sin(40 * X)}), reference(200, PAIRS)
    pairs = hhg.pairwise(frame, table=table)
    ax = hhg.plot.screen(pairs, "pvalue")
    matrix, names = ax.images[0].get_array(), ticks(ax.xaxis)
    assert names == ticks(ax.yaxis) and sorted(names) == sorted(map(str, frame))
    for x, y, pvalue in pairs[["x", "y", "pvalue"]].values:
        row, column = names.index(str(x)), names.index(str(y))
        assert matrix[row, column] == matrix[column, row] == pvalue
    assert hhg.plot.screen(hhg.pairwise(frame, target="y", table=table)).images[0].get_array().size == 2


@pytest.mark.parametrize("over", [None, {"n": [10, 20]}])
def test_power_and_roc_curves(over):
    tests = {AWKWARD: lambda x, y: abs(x[0]) % 1, "never": lambda x, y: 1.0}
    study = hhg.power_study(tests, lambda rng, n=5: rng.normal(size=(2, n)), over=over, n_datasets=20)
    drawn = [bars.lines[0].get_ydata() for bars in hhg.plot.power(study, 0.5).containers]
    assert np.concatenate(drawn).tolist() == study.power(0.5).power.tolist()
    assert len(hhg.plot.roc(study).get_legend().get_texts()) == 2 * len(study.values)


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        hhg.plot.dependence(X, Y)


def test_the_plots_show_a_tail_and_its_error():
    spec = hhg.IndependenceSpec(60, n_atoms=12, m_max=4)  # Its tail is quick.
    table = reference(200, spec).with_tail(tail := reference_tail(9, spec))
    result = hhg.independence_test(X, Y, table=table)
    ax = hhg.plot.null_distribution(result)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() < ax.lines[1].get_ydata().min() == tail.estimates[-1, 0] < 1e-9
    assert ax.get_ylim()[0] < result.pvalue < table.floor
    grid = hhg.plot.pvalue_grid(result).collections[0]
    assert grid.norm.vmin == result.marginal_pvalues.min() and "tail, ±" in grid.colorbar.ax.get_ylabel()


ZEROS = np.where(np.arange(60) < 48, 0, np.arange(60) / 10)
FLAGS = np.arange(60) % 3 == 0


def test_tied_values_are_one_band_with_one_tick_and_one_dot():
    ax = hhg.plot.dependence(ZEROS, FLAGS)
    mesh, dots = ax.collections[:2]
    assert mesh.get_coordinates()[0, :2, 0].tolist() == [0, 48] and mesh.get_array().shape == (2, 13)
    assert ticks(ax.xaxis)[:1] == ["0"] and ticks(ax.xaxis).count("0") == 1 and ax.get_xticks()[0] == 24
    assert ticks(ax.yaxis) == ["False", "True"]
    assert dots.get_offsets()[:2].tolist() == [[24, 20], [24, 50]] and len(dots.get_offsets()) == 14
    assert_allclose(dots.get_sizes()[:3] / dots.get_sizes()[2], [32, 16, 1])
    for line in hhg.plot.groups(ZEROS, FLAGS).lines[1:]:
        assert line.get_xdata()[:2].tolist() == [0, 48] and line.get_ydata()[0] == line.get_ydata()[1]


def test_ticks_of_close_values_differ_and_a_constant_is_one_band():
    labels = ticks(hhg.plot.dependence(1e6 + X / 1000, Y).xaxis)
    assert len(set(labels)) == len(labels) == 5
    assert ticks(hhg.plot.dependence(np.ones(60), Y).xaxis) == ["1"]


def test_within_strata_only_what_they_leave_is_coloured():
    batch = np.arange(60) // 30
    x, y = 10 * batch + np.arange(60) % 2, 10 * batch + np.arange(60) % 3
    assert np.abs(hhg.plot.dependence(x, y).collections[0].get_array()).max() > 1
    result = hhg.independence_test(x, y, strata=batch, n_replicates=99)
    assert_allclose(hhg.plot.dependence(x, y, result, strata=batch).collections[0].get_array(), 0, atol=1e-9)
    with pytest.warns(hhg.HHGWarning, match="had strata"):
        hhg.plot.dependence(x, y, result)


def test_unordered_categories_are_plotted_with_their_test():
    kinds = np.array(list("abc"))[np.arange(60) // 20]
    ax = hhg.plot.dependence(kinds, X, hhg.independence_test(kinds, X, ties="exact", n_replicates=99))
    assert ticks(ax.yaxis) == list("abc") and "p ≤" in ax.get_title()


def test_no_legend_covers_its_axes_and_the_floor_reads_as_a_bound():
    result = hhg.independence_test(X, Y, table=reference(200, PAIRS))
    study = hhg.power_study(lambda x, y: abs(x[0]) % 1, lambda rng: rng.normal(size=(2, 5)), n_datasets=5)
    curve = hhg.plot.null_distribution(result)
    for ax in (curve, hhg.plot.groups(X, np.arange(60) % 12), hhg.plot.power(study), hhg.plot.roc(study)):
        ax.figure.draw_without_rendering()
        box = ax.get_legend().get_window_extent()
        assert not box.overlaps(ax.get_window_extent()) and box.x1 <= ax.figure.bbox.x1
    assert result.at_floor and "p ≤" in curve.get_legend().get_texts()[-1].get_text()
    assert ticks(hhg.plot.pvalue_grid(result).collections[0].colorbar.ax.yaxis)[-1] == "≤ 0.005"


@pytest.mark.filterwarnings("ignore::hhg_core.errors.HHGWarning")
def test_a_screen_shows_its_top_hits_clustered_and_marked():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(60, 14))).add_prefix("noise")
    for number in range(6):
        data[f"{'ab'[number % 2]}{number}"] = (X, np.sin(40 * X))[number % 2] + rng.normal(size=60) / 30
    pairs = hhg.pairwise(data, table=reference(200, PAIRS))
    ax = hhg.plot.screen(pairs, top=6, alpha=0.3)
    assert "".join(name[0] for name in ticks(ax.xaxis)) in ("aaabbb", "bbbaaa")
    assert sum(len(marks.get_offsets()) for marks in ax.collections) == 12
    assert ticks(ax.images[0].colorbar.ax.yaxis)[-1].startswith("≤")
    assert "none with" in hhg.plot.screen(pairs, alpha=1e-9).get_title()
    with pytest.raises(hhg.InputError, match="no numbers"):
        hhg.plot.screen(pairs.assign(note="text"), "note")


@pytest.mark.parametrize("one_vs_rest", [False, True])
def test_each_group_gets_its_share_of_the_rows(one_vs_rest, tmp_path):
    rng, kinds = np.random.default_rng(0), np.arange(90) % 3
    data = {
        f"{kind}-{gene}": rng.poisson(0.2 + (9 - 2 * kind) * (kinds == kind))
        for kind in range(3)
        for gene in range(4)
    }
    hhg.pairwise(
        data,
        groups=kinds,
        one_vs_rest=one_vs_rest,
        ties="exact",
        n_replicates=199,
        output=tmp_path / "out.csv",
    )
    ax = hhg.plot.screen(pd.read_csv(tmp_path / "out.csv"), "effect_size", top=6)
    strongest = np.array(ticks(ax.xaxis))[ax.images[0].get_array().argmax(axis=1)]
    assert [name[0] for name in ticks(ax.yaxis)] == strongest.tolist() and sorted(strongest) == list("001122")
