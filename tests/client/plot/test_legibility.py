import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import rgb_to_hsv, to_hex, to_rgb
from numpy.testing import assert_allclose

import hhg
from tests.client.plot.reading import are_legible, inches, ticks
from tests.tables import reference, reference_tail

SIZES = [129, 95, 13, 68, 8, 19, 31, 54, 43, 240]
NAMES = [rf"{number} CD4+/CD45RA+ $\naive$ T cells" for number in range(10)]
KINDS = np.repeat(NAMES, SIZES)
COUNTS = np.random.default_rng(0).poisson(1, 700)
X = np.linspace(-1, 1, 60)
PAIRS = hhg.IndependenceSpec(60, m_max=4)


def sites(n):
    return np.array([f"hospital number {row % n:03}" for row in range(700)])


def study(n_tests, over=None):
    tests = {f"test {number}": lambda x, y: abs(x[0]) % 1 for number in range(n_tests)}
    return hhg.power_study(tests, lambda rng, kind=0: rng.normal(size=(2, 5)), over=over, n_datasets=5)


@pytest.mark.parametrize(
    ("plot", "x", "y", "named"),
    [
        (hhg.plot.dependence, COUNTS, KINDS, "y"),
        (hhg.plot.dependence, KINDS[::-1], KINDS, "xy"),
        (hhg.plot.dependence, pd.Categorical(KINDS, ordered=True), COUNTS, "x"),
        (hhg.plot.groups, KINDS, COUNTS > 0, "x"),
    ],
    ids=["up", "both", "ordered", "groups"],
)
def test_every_category_is_named_at_its_band_and_the_plot_keeps_its_size(plot, x, y, named):
    ax = plot(x, y)
    for axis in (getattr(ax, f"{name}axis") for name in named):
        assert ticks(axis) == NAMES and are_legible([*axis.get_ticklabels(), axis.label])
        assert_allclose(axis.get_ticklocs(), np.arange(35, 700, 70))
    assert min(inches(ax)) > 3.3


def test_a_category_is_painted_and_dotted_where_it_is_named():
    mesh, dots = hhg.plot.dependence(np.isin(KINDS, NAMES[4]), KINDS).collections[:2]
    assert_allclose(mesh.get_coordinates()[:, 0, 1], np.arange(0, 701, 70))
    assert mesh.get_array()[:, 1].argmax() == 4 and dots.get_offsets()[-1, 1] == pytest.approx(315)


def test_a_new_figure_grows_for_sixty_categories():
    ax = hhg.plot.dependence(COUNTS, sites(60))
    labels = ax.get_yticklabels()
    assert len(labels) == 60 and are_legible(labels) and labels[0].get_fontsize() == 10


@pytest.mark.parametrize(("n", "step"), [(24, 1), (60, 3)])
def test_the_callers_figure_keeps_its_size_and_says_if_names_are_left_out(n, step):
    figure = pyplot.figure(figsize=(10, 3.6), layout="constrained")
    ax = hhg.plot.dependence(COUNTS, sites(n), ax=figure.subfigures(1, 2)[0].subplots())
    assert figure.get_size_inches().tolist() == [10, 3.6] and are_legible(ax.get_yticklabels())
    assert ticks(ax.yaxis) == sites(n)[:n:step].tolist()
    assert ax.get_ylabel() == ("y" if step == 1 else "y (1 in 3 named)")


def test_a_rare_one_of_few_values_has_a_level_label():
    ax = hhg.plot.dependence(np.repeat([0, 0.5, 1], [680, 15, 5]), COUNTS)
    assert ticks(ax.xaxis) == ["0", "0.5", "1"] and are_legible(ax.get_xticklabels())
    assert ax.get_xticklabels()[0].get_rotation() == 0


def test_dates_do_not_run_into_each_other():
    ax = hhg.plot.dependence(pd.date_range("2020-01-01", periods=700, freq="h"), COUNTS)
    assert len(ticks(ax.xaxis)) == 5 and are_legible(ax.get_xticklabels())


def test_clusters_that_differ_are_not_painted_pale():
    donor = np.arange(700) // 70
    mesh = hhg.plot.dependence(COUNTS + donor % 2 * (COUNTS > 0), donor % 2, clusters=donor).collections[0]
    assert mesh.norm.vmax == np.abs(mesh.get_array()).max() < 1


def test_the_legend_of_many_groups_is_whole_and_beside_the_curves():
    ax = hhg.plot.groups(COUNTS, pd.Series(sites(45), name="_site $"))
    legend = ax.get_legend()
    assert are_legible([ax, legend]) and inches(ax)[0] > 5.5 and legend.get_title().get_text() == r"_site \$"
    assert len({to_hex(line.get_color()) for line in ax.lines[1:]}) == len(legend.get_texts()) == 45


@pytest.mark.parametrize(("n_tests", "n_values"), [(3, 4), (12, 1), (1, 12), (2, 1)])
def test_each_roc_curve_has_its_own_colour(n_tests, n_values):
    ax = hhg.plot.roc(study(n_tests, {"kind": list(range(n_values))}))
    drawn = [to_hex(line.get_color()) for line in ax.lines[:-1]]
    assert len(set(drawn)) == n_tests * n_values and are_legible([ax, ax.get_legend()])
    assert [to_hex(line.get_color()) for line in ax.get_legend().get_lines()] == drawn


def test_a_test_keeps_its_hue_and_a_second_study_takes_other_colours():
    both = study(2, {"kind": [0, 1, 2]})
    hues = rgb_to_hsv([to_rgb(line.get_color()) for line in hhg.plot.roc(both).lines[:-1]])[:, 0]
    of_power = rgb_to_hsv([to_rgb(bars.lines[0].get_color()) for bars in hhg.plot.power(both).containers])
    assert_allclose(hues, of_power[:, 0].repeat(3))
    ax = hhg.plot.roc(study(1), ax=hhg.plot.roc(study(1)))
    assert ax.lines[0].get_color() != ax.lines[2].get_color()


def test_power_over_named_cases_hides_neither_names_nor_points():
    ax = hhg.plot.power(study(2, {"kind": NAMES}))
    assert ticks(ax.xaxis) == NAMES and are_legible(ax.get_xticklabels())
    first, second = (np.array(bars.lines[0].get_xdata(), float) for bars in ax.containers)
    assert_allclose([first, second], np.arange(10) + np.array([[-0.075], [0.075]]))


def test_each_cell_of_the_grid_says_its_pvalue_and_the_best_is_outlined():
    y = np.random.default_rng(1).normal(size=60)
    result = hhg.independence_test(X, y, table=reference(200, PAIRS))
    ax = hhg.plot.pvalue_grid(result)
    written = {"{:g}x{:g}".format(*text.get_position()): float(text.get_text()) for text in ax.texts}
    assert_allclose([written[column] for column in PAIRS.columns], result.marginal_pvalues, rtol=0.05)
    assert_allclose(ax.patches[0].get_xy()[:4].mean(axis=0), result.partition)
    assert ax.get_title().endswith("{} × {}".format(*result.partition))
    assert {text.get_color() for text in ax.texts if float(text.get_text()) > 0.1} == {"white"}


def test_a_grid_of_the_default_size_has_room_for_its_bounds():
    result = hhg.independence_test(X, X, table=reference(200, hhg.IndependenceSpec(60, m_max=10)))
    ax = hhg.plot.pvalue_grid(result)
    assert [text.get_text() for text in ax.texts] == ["≤0.005"] * 81
    assert are_legible(ax.texts) and ax.texts[0].get_fontsize() >= 8
    assert not hhg.plot.pvalue_grid(result, ax=pyplot.subplots(figsize=(2, 2))[1]).texts


def test_a_value_from_the_tail_is_no_bound_until_the_tail_ends():
    spec = hhg.IndependenceSpec(60, n_atoms=12, m_max=4)  # Its tail is quick.
    table = reference(200, spec).with_tail(reference_tail(9, spec))
    noise = np.random.default_rng(0).normal(size=60)
    within, beyond = (hhg.independence_test(X, X + size * noise, table=table) for size in (1.1, 0.05))
    assert within.from_tail and not within.at_floor and beyond.at_floor
    for result, n_bounds in ((within, 0), (beyond, 9)):
        ax = hhg.plot.pvalue_grid(result)
        assert sum(text.get_text().startswith("≤") for text in ax.texts) == n_bounds
        assert are_legible([ax.title, ax.collections[0].colorbar.ax.yaxis.label])


def test_on_a_line_the_bounds_point_down():
    result = hhg.ksample_test(X[:50], np.arange(50) < 20, table=reference(200))
    ax = hhg.plot.pvalue_grid(result)
    assert ax.collections[1].get_offsets()[:, 1].tolist() == [1 / 201] * len(result.marginal_pvalues)
    assert ax.get_legend().get_texts()[1].get_text() == "at most this" and are_legible([ax, ax.get_legend()])
