from functools import partial

import numpy as np
import pytest
from scipy import special, stats

from hhg import datasets
from hhg_core.errors import InputError

GENERATORS = [
    *(partial(datasets.shape, name) for name in datasets.SHAPES),
    partial(datasets.noisy_function, "circle", mutual_information=0.2),
    partial(datasets.patchwork, mutual_information=0.2),
    partial(datasets.normal_mixtures, [[(0, 1), (2, 1)]]),
]


def binned_information(x, y, bins):
    edges = [np.quantile(values, np.linspace(0, 1, bins + 1)) for values in (x, y)]
    shares = np.histogram2d(x, y, edges)[0] / len(x)
    return 2 * np.log(bins) - special.entr(shares).sum() - (bins - 1) ** 2 / (2 * len(x))


@pytest.mark.parametrize("generate", GENERATORS)
def test_samples_follow_the_seed(generate):
    assert np.shape(generate(30)) == (2, 30)
    np.testing.assert_array_equal(generate(30), generate(30, rng=0))
    assert not np.array_equal(generate(30, rng=1), generate(30, rng=2))
    rng = np.random.default_rng(0)
    assert not np.array_equal(generate(30, rng=rng), generate(30, rng=rng))


@pytest.mark.parametrize("name", datasets.SHAPES)
def test_only_the_clouds_are_independent(name):
    information = binned_information(*datasets.shape(name, 20_000), 10)
    assert abs(information) < 0.001 if name == "clouds" else information > 0.05


@pytest.mark.parametrize("name", datasets.FUNCTIONS)
@pytest.mark.parametrize("target", [0.02, 0.5])
def test_functions_carry_their_information(name, target):
    sample = datasets.noisy_function(name, 300_000, mutual_information=target)
    assert binned_information(*sample, 100) == pytest.approx(target, rel=0.02, abs=0.002)


@pytest.mark.parametrize("target", [1e-4, 0.1, 3])
def test_linear_noise_matches_the_closed_form_density(target):
    sd = datasets.noise_level("linear", target)
    y, step = np.linspace(-10 * sd, 1 + 10 * sd, 20_001, retstep=True)
    entropy = special.entr(stats.norm.cdf(y / sd) - stats.norm.cdf((y - 1) / sd)).sum() * step
    assert entropy - stats.norm(0, sd).entropy() == pytest.approx(target, rel=1e-5)


@pytest.mark.parametrize("target, grid", [(0, 10), (0.01, 10), (0.5, 10), (1.5, 10), (0.3, 2)])
def test_patchwork_is_a_copula_with_that_information(target, grid):
    weights = datasets.patchwork_weights(target, grid=grid)
    widths, heights = weights.sum(axis=1), weights.sum(axis=0)
    assert special.rel_entr(weights, np.outer(widths, heights)).sum() == pytest.approx(target, abs=1e-9)
    x, y = datasets.patchwork(50_000, mutual_information=target, grid=grid, rng=5)
    assert min(stats.kstest(values, "uniform").pvalue for values in (x, y)) > 0.001
    edges = [np.append(0, sides.cumsum()) for sides in (widths, heights)]
    np.testing.assert_allclose(np.histogram2d(x, y, edges)[0] / len(x), weights, atol=0.007)


def test_normal_mixtures_have_their_moments():
    values, groups = datasets.normal_mixtures([(1, 2), [(-1, 0.1, 3), (3, 0.1, 1)]], [20_000, 30_000])
    assert np.bincount(groups).tolist() == [20_000, 30_000]
    assert stats.kstest(values[groups == 0], stats.norm(1, 2).cdf).pvalue > 0.001
    assert (values[groups == 1] > 1).mean() == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: datasets.shape("star", 10), "choose from 'line'"),
        (lambda: datasets.shape("w", 0), "at least 1"),
        (lambda: datasets.shape("w", 10, noise=-1), "noise must be"),
        (lambda: datasets.noise_level("step", 0.7), "below ln 2"),
        (lambda: datasets.noise_level("sine", float("nan")), "from 0.0001 to 3"),
        (lambda: datasets.patchwork(10, mutual_information=2, grid=3), "finer grid"),
        (lambda: datasets.normal_mixtures([(0, -1)], 5), "positive sd"),
        (lambda: datasets.normal_mixtures([0, 1], 5), "no normal mixture"),
        (lambda: datasets.normal_mixtures([], 5), "one mixture for each group"),
        (lambda: datasets.normal_mixtures([(0, 1)], [5, 5]), "1 mixtures but 2 sizes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
