import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from hhg._adjusting import Adjuster, Model, normal_scores
from tests.client.adjusting import naive
from tests.client.adjusting.samples import EFFECTS, assert_same, cohort, on_rows, scores_of


def test_normal_scores_are_those_of_mid_ranks():
    grades = np.array([4, 0, 0, 7, 4, 4, 1])
    np.testing.assert_allclose(normal_scores(grades), stats.norm.ppf(stats.rankdata(grades) / 8))


@pytest.mark.parametrize("effect", EFFECTS)
@pytest.mark.parametrize(("n_strata", "widening"), [(1, 0.0), (1, 0.5), (12, 0.5)])
def test_fit_matches_its_definition(effect, n_strata, widening):
    rng = np.random.default_rng(n_strata)
    adjusters, target = cohort(rng, effect, widening=widening)
    strata = 2 * rng.integers(n_strata, size=len(target))
    assert_same(Model(adjusters, strata).fit(target), naive.fit(adjusters, strata, target))


@pytest.mark.parametrize("size", [0, 0.3, 1])
@pytest.mark.parametrize("n_strata", [1, 5])
def test_numbered_sites_are_fitted_as_defined(size, n_strata):
    rng = np.random.default_rng(n_strata)
    adjusters, target = cohort(rng, "linear", n=400)
    site, ward = rng.integers(14, size=400), rng.integers(25, size=400)
    adjusters += [Adjuster("site", site.astype(float), True), Adjuster("ward", ward.astype(float), True)]
    target = scores_of(target + size * (rng.normal(size=14)[site] + rng.normal(size=25)[ward]))
    strata = rng.integers(n_strata, size=400)
    assert_same(Model(adjusters, strata).fit(target), naive.fit(adjusters, strata, target))


def test_blocks_leave_two_thirds_of_the_freedom():
    adjusters, _ = cohort(np.random.default_rng(0), n=45)
    a, b, c = (stats.zscore(each.values) for each in adjusters[:3])
    target = scores_of(a**2 + np.sin(3 * b) + np.cos(2 * c) + a * c)
    assert_same(Model(adjusters).fit(target), naive.fit(adjusters, np.zeros(45), target))


@pytest.mark.parametrize("effect", EFFECTS)
@pytest.mark.parametrize("n_strata", [1, 7])
def test_orders_numberings_and_units_do_not_matter(effect, n_strata):
    rng = np.random.default_rng(2)
    adjusters, target = cohort(rng, effect, widening=0.3)
    n = len(target)
    adjusters.append(Adjuster("dose", rng.lognormal(0, 2, n) * (rng.random(n) < 0.4), True))
    adjusters.append(Adjuster("clinic", np.minimum(rng.geometric(0.5, n), 8), False))
    strata = rng.integers(n_strata, size=n)
    rows = rng.permutation(n)
    disguised = [
        Adjuster(title, 5 - 1000 * values if is_numeric else rng.permutation(20)[values], is_numeric)
        for title, values, is_numeric in reversed(on_rows(adjusters, rows))
    ]
    fit = Model(disguised, (n_strata - strata)[rows]).fit(target[rows])
    assert_same(fit, Model(adjusters, strata).fit(target), rows)


def test_equal_rows_get_exactly_equal_scores_and_residuals():
    adjusters, target = cohort(np.random.default_rng(3), n=101, widening=0.5)
    fit = Model(on_rows(adjusters, np.tile(np.arange(101), 3))).fit(np.tile(target, 3))
    for values in (fit.score, fit.residuals):
        assert (values.reshape(3, 101) == values[:101]).all()


def test_scores_that_differ_only_by_rounding_tie():
    group = np.arange(90) % 3
    fit = Model([Adjuster("group", group, False)]).fit_label((np.arange(90) < 21).astype(int))
    assert not fit.score.any()
    assert fit.explained == pytest.approx(0, abs=1e-8)


def test_many_rows_are_fitted_in_chunks_alike(monkeypatch):
    rng = np.random.default_rng(4)
    adjusters, target = cohort(rng, "products")
    strata = np.minimum(rng.geometric(0.3, len(target)), 10)
    expected = Model(adjusters, strata).fit(target)
    monkeypatch.setattr("hhg._adjusting.terms._MOST_STORED_VALUES", 0)
    monkeypatch.setattr("hhg._adjusting.terms._CHUNK_SIZE", 17)
    assert_same(Model(adjusters, strata).fit(target), expected)


def test_thousands_of_pairs_are_absorbed():
    rng = np.random.default_rng(5)
    pair = np.arange(6000) // 2
    dose, noise = rng.normal(size=(2, 6000))
    target = rng.normal(0, 3, 3000)[pair] + dose**2 + noise
    fit = Model([Adjuster("dose", dose, True)], pair).fit(target)
    np.testing.assert_allclose(fit.residuals[::2], -fit.residuals[1::2], atol=1e-8)
    assert np.corrcoef(fit.residuals[::2], noise[::2] - noise[1::2])[0, 1] > 0.97
    assert fit.explained == pytest.approx(2 / 3, abs=0.04)


def test_a_far_value_does_not_hide_an_effect():
    rng = np.random.default_rng(6)
    age, weight, noise = rng.normal(size=(3, 300))
    target = scores_of(age + weight + noise)
    age[0] = weight[0] = 1e12
    fit = Model([Adjuster("age", age, True), Adjuster("weight", weight, True)]).fit(target)
    assert np.corrcoef(fit.residuals[1:], noise[1:])[0, 1] > 0.93


@pytest.mark.parametrize("shares", [[0.5, 0.5], [0.96, 0.02, 0.02], [0.7, 0.1, 0.1, 0.1]])
def test_any_effect_of_few_values_is_fitted(shares):
    rng = np.random.default_rng(7)
    grade = rng.choice(len(shares), 400, p=shares)
    target = 5.0 * (grade == 1) + rng.normal(size=400)
    fit = Model([Adjuster("grade", grade.astype(float), True)]).fit(target)
    means = np.bincount(grade, target) / np.bincount(grade)
    np.testing.assert_allclose(fit.score, means[grade], atol=1e-6)


def test_more_products_than_fit_are_left_out_widest_first():
    rng = np.random.default_rng(8)
    numbers = rng.normal(size=(30, 1500))
    adjusters = [Adjuster(str(number), values, True) for number, values in enumerate(numbers)]
    adjusters.append(Adjuster("clinic", rng.integers(60, size=1500), False))
    noise = rng.normal(size=1500)
    fit = Model(adjusters).fit(numbers[3] * numbers[20] + noise)
    assert np.corrcoef(fit.residuals, noise)[0, 1] > 0.9


def test_targets_with_nothing_left_have_no_residuals():
    adjusters, target = cohort(np.random.default_rng(9))
    model = Model(adjusters)
    constant = model.fit(np.zeros(len(target)))
    assert not constant.residuals.any() and constant.explained == 0
    exact = model.fit_label(adjusters[3].values)
    assert not exact.residuals.any() and exact.explained == 1


def test_two_groups_are_the_smaller_ones_indicator():
    adjusters, target = cohort(np.random.default_rng(10))
    model = Model(adjusters)
    is_case = target > 0.5
    expected = model.fit(is_case - is_case.mean())
    assert_same(model.fit_label(np.where(is_case, 3, 8)), expected)
    assert_same(model.fit_label(np.where(is_case, 8, 3)), expected)


def test_more_groups_use_the_principal_axis_of_their_scores():
    adjusters, target = cohort(np.random.default_rng(11))
    model = Model(adjusters)
    codes = np.digitize(target, [-1, 0, 0.5])
    scores = np.column_stack([model.fit(each - each.mean()).score for each in naive.indicators(codes).T])
    left, lengths, _ = np.linalg.svd(scores, full_matrices=False)
    score = model.fit_label(codes).score
    np.testing.assert_allclose(score * np.sign(score @ left[:, 0]), lengths[0] * left[:, 0], atol=1e-6)


@pytest.mark.parametrize("n_groups", [2, 3, 4])
def test_equal_groups_numbering_does_not_matter(n_groups):
    rng = np.random.default_rng(12)
    adjusters, target = cohort(rng)
    codes = np.argsort(np.argsort(target)) * n_groups // len(target)
    rows = rng.permutation(len(target))
    fit = Model(on_rows(adjusters, rows)).fit_label(9 - codes[rows])
    assert_same(fit, Model(adjusters).fit_label(codes), rows)


def test_a_model_can_be_pickled_and_shared_by_threads():
    rng = np.random.default_rng(13)
    adjusters, target = cohort(rng)
    model = Model(adjusters)
    targets = [target + rng.normal(0, 0.3, len(target)) for _ in range(8)]
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(pickle.loads(pickle.dumps(model)).fit, targets))
    for fit, each in zip(fits, targets, strict=True):
        np.testing.assert_array_equal(fit.residuals, model.fit(each).residuals)
