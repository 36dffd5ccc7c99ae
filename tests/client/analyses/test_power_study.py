from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from hhg import datasets, power_study
from hhg_core.errors import InputError

line = partial(datasets.shape, "line", 20)


def shifted(shift, rng):
    return datasets.normal_mixtures([(0, 1), (shift, 1)], 50, rng=rng)


def z_test(values, groups):
    return stats.norm.sf((values[groups == 1].mean() - values[groups == 0].mean()) * 5)


@pytest.fixture(scope="module")
def study():
    return power_study({"<z>": z_test}, shifted, over={"shift": [0, 0.4]}, n_datasets=1000)


def test_power_matches_theory(study):
    curve = study.power(0.1)
    assert curve.columns.tolist() == ["test", "shift", "power", "standard_error", "level"]
    expected = stats.norm.sf(stats.norm.isf(0.1) - 5 * curve["shift"])
    assert (abs(curve.power - expected) < 3 * curve.standard_error).all()
    np.testing.assert_allclose(curve.level, 0.1, atol=0.03)


def test_roc_area_is_the_chance_that_a_sample_beats_a_shuffled_one(study):
    for index, (_, curve) in enumerate(study.roc().groupby("shift")):
        points = curve[["false_positive_rate", "true_positive_rate"]].to_numpy()
        assert points[[0, -1]].tolist() == [[0, 0], [1, 1]]
        wins = study.pvalues[0, index, :, None] < study.null_pvalues[0, index]
        assert np.trapezoid(points[:, 1], points[:, 0]) == pytest.approx(wins.mean())


def test_prints_as_text_and_html(study):
    assert f"{study.power().power[1]:.3f}" in repr(study)
    assert "&lt;z&gt;" in study._repr_html_()


def test_every_form_of_test_sees_the_same_seeded_samples():
    def spoiling(x, y):
        first = x[0]
        x[:] = 0
        return abs(first)

    tests = {
        "number": spoiling,
        "pair": lambda x, y: (7, abs(x[0])),
        "object": lambda x, y: SimpleNamespace(pvalue=abs(x[0])),
    }
    found = power_study(tests, line, n_datasets=5, rng=1)
    assert (found.pvalues == found.pvalues[0]).all()
    assert len(np.unique(found.pvalues)) == 5
    assert found.power().columns.tolist() == ["test", "power", "standard_error", "level"]
    np.testing.assert_array_equal(power_study(tests, line, n_datasets=5, rng=1).pvalues, found.pvalues)
    assert (power_study(tests, line, n_datasets=5, rng=2).pvalues != found.pvalues).all()


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"tests": [z_test]}, "dict from names"),
        ({"tests": lambda x, y: np.nan}, "p-value from '<lambda>'"),
        ({"generate": line()}, "must be a function"),
        ({"generate": lambda rng: rng.random(5)}, "return a pair"),
        ({"over": {"n": [1], "noise": [1]}}, "one argument"),
        ({"over": {"noise": 1}}, "list its values"),
        ({"over": {"power": [1]}}, "rename"),
        ({"n_datasets": 0}, "at least 1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        power_study(**{"tests": stats.spearmanr, "generate": line, **arguments})
