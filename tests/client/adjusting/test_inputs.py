import numpy as np
import pytest

from hhg._adjusting import Adjuster, Model
from hhg_core.errors import HHGWarning, InputError
from tests.client.adjusting.samples import assert_same, cohort, on_rows

ADJUSTERS, TARGET = cohort(np.random.default_rng(0), "products")
A, B, C, GROUP, SEX = (each.values for each in ADJUSTERS)
N = len(TARGET)
ROW = np.arange(N)


@pytest.mark.parametrize(
    ("values", "is_numeric", "message"),
    [
        (np.ones(N), True, "^extra is constant"),
        (np.full(N, 3), False, "^extra is constant"),
        (np.where(ROW < 2, np.inf, B), True, "^extra is infinite or undefined in 2 of 240 rows"),
        (np.maximum(ROW, 9), False, "^extra has 231 categories in 240 rows, so it looks like an identifier"),
        (ROW % 100, False, r"^240 rows are too few to adjust for extra \(100 categories\), .* at least 318"),
        (A - 2 * C, True, "^a, c, extra are collinear"),
        (2 - GROUP, False, "^group, extra are collinear"),
        (1.0 * (GROUP == 1), True, "^group, extra are collinear"),
        (B[1:], True, "^extra has 239 values for 240 rows"),
    ],
)
def test_an_unusable_adjuster_is_named(values, is_numeric, message):
    with pytest.raises(InputError, match=message):
        Model([*ADJUSTERS, Adjuster("extra", values, is_numeric)])


def test_skewed_parts_and_their_total_are_collinear():
    parts = np.random.default_rng(1).lognormal(0, 3, (2, N))
    columns = {"first": parts[0], "second": parts[1], "b": B, "total": parts.sum(axis=0)}
    with pytest.raises(InputError, match="^first, second, total are collinear"):
        Model([Adjuster(title, values, True) for title, values in columns.items()])


def test_collinearity_within_strata_is_refused():
    subject = ROW // 4
    with pytest.raises(InputError, match="^b, age are collinear within the strata"):
        Model([*ADJUSTERS, Adjuster("age", B + subject, True)], subject)


def test_very_many_categories_are_sent_to_the_strata():
    with pytest.raises(InputError, match="give it as the strata"):
        Model([Adjuster("postcode", np.arange(6000) % 600, False)])


@pytest.mark.parametrize("n", [0, 1, 5, 15])
def test_too_few_rows_are_refused(n):
    with pytest.raises(InputError, match=f"^{n} rows are too few"):
        Model(on_rows(ADJUSTERS, ROW[:n]))
    with pytest.raises(InputError, match=f"^{n} rows are too few"):
        Model(ADJUSTERS).take(ROW[:n])


def test_strata_use_up_rows():
    with pytest.raises(InputError, match="too few .* within 230 strata"):
        Model(ADJUSTERS, ROW % 230)


def test_few_rows_for_each_term_are_warned_of():
    with pytest.warns(HHGWarning, match="25 rows are few"):
        Model(on_rows(ADJUSTERS, ROW[:25]))


def test_an_adjuster_that_the_strata_fix_serves_only_in_products():
    subject = ROW // 4
    arm = Adjuster("arm", subject % 2, False)
    with pytest.warns(HHGWarning, match="the strata already fix arm"):
        alone = Model([arm], subject)
    assert alone.fit(TARGET).explained == pytest.approx(0, abs=1e-8)
    with pytest.warns(HHGWarning, match="the strata already fix arm"):
        model = Model([arm, ADJUSTERS[1]], subject)
    assert model.fit(B * (arm.values - 0.5)).explained == pytest.approx(1)


@pytest.mark.filterwarnings("error")
def test_the_strata_may_fix_some_categories():
    site = ROW % 3
    device = Adjuster("device", np.where(site == 0, 2, SEX), False)
    assert Model([device, ADJUSTERS[0]], site).fit(1.0 * (device.values == 1)).explained == pytest.approx(1)


def test_take_is_the_model_of_those_rows():
    strata = ROW % 5
    mask = (ROW % 7 > 0) & (strata != 2)
    expected = Model(on_rows(ADJUSTERS, mask), strata[mask]).fit(TARGET[mask])
    model = Model(ADJUSTERS, strata)
    assert_same(model.take(mask).fit(TARGET[mask]), expected)
    assert_same(model.take(ROW[mask]).fit(TARGET[mask]), expected)


@pytest.mark.filterwarnings("error")
def test_take_quietly_drops_what_became_constant_or_collinear():
    rows = ROW[(SEX == 0) & (GROUP < 2)]
    twin = Adjuster("twin", np.where(SEX == 0, 3 * B, C), True)
    target = (A / 10 + B + GROUP + np.random.default_rng(2).normal(size=N))[rows]
    fit = Model([*ADJUSTERS, twin]).take(rows).fit(target)
    assert_same(fit, Model(on_rows(ADJUSTERS[:4], rows)).fit(target))


def test_take_may_leave_no_adjuster():
    target = TARGET[SEX == 1]
    fit = Model(ADJUSTERS[4:]).take(SEX == 1).fit(target)
    np.testing.assert_allclose(fit.residuals, target - target.mean(), atol=1e-8)


@pytest.mark.parametrize(
    ("keys", "is_ordered", "title"),
    [
        (A, True, "a"),
        (np.exp(-B), True, "b"),
        (A > 55, True, "a"),
        (np.array([2, 0, 1])[np.digitize(C, [-1, 1])], False, "c"),
        (np.array([5, 0, 2])[GROUP], False, "group"),
        (GROUP == 1, True, "group"),
        (1 - SEX, True, "sex"),
        (TARGET, True, None),
        (B**2, True, None),
        (B + GROUP, True, None),
        (ROW % 4, False, None),
        (ROW, False, None),
        (np.zeros(N), True, None),
        (A.argmax() == ROW, True, None),
    ],
)
def test_a_variable_that_is_an_adjuster_is_noticed(keys, is_ordered, title):
    assert Model(ADJUSTERS).explains_wholly(keys, is_ordered) == title


def test_an_adjuster_made_by_grouping_the_variable_does_not_explain_it():
    assert Model([Adjuster("decade", A // 10, True)]).explains_wholly(A, True) is None
