import io
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hhg
from hhg.plot._data import mean_residuals
from tests import naive
from tests.tables import reference, reference_tail

matplotlib.use("agg")
AWKWARD = r"_cost $\oops{$"
X = pd.Series(np.linspace(-1, 1, 60), name=AWKWARD)
Y = X**2 + np.random.default_rng(0).normal(scale=0.2, size=60)
PAIRS = hhg.IndependenceSpec(60, m_max=4)


@pytest.fixture(autouse=True)
def render_every_figure():
    from matplotlib import pyplot

    yield
    try:
        for number in pyplot.get_fignums():
            pyplot.figure(number).savefig(io.BytesIO(), dpi=30)
    finally:
        pyplot.close("all")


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
    matrix = hhg.plot.screen(pairs, "pvalue").images[0].get_array()
    assert (
        matrix[np.triu_indices(3, 1)].tolist()
        == matrix.T[np.triu_indices(3, 1)].tolist()
        == pairs.pvalue.tolist()
    )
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
    table = reference(200, PAIRS).with_tail(tail := reference_tail(9, PAIRS))
    result = hhg.independence_test(X, Y, table=table)
    ax = hhg.plot.null_distribution(result)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() < ax.lines[1].get_ydata().min() == tail.estimates[-1, 0] < 1e-9
    assert ax.get_ylim()[0] < result.pvalue < table.floor
    grid = hhg.plot.pvalue_grid(result).collections[0]
    assert grid.norm.vmin == result.marginal_pvalues.min() and "tail, ±" in grid.colorbar.ax.get_ylabel()
