import json

import numpy as np
import pytest

import hhg

X, Y = np.random.default_rng(0).normal(size=(2, 43, 3))
GROUPS = np.arange(40) // 20


def null_table(spec):
    return hhg.NullTable.from_statistics(spec, hhg.simulate(spec, 4999))


@pytest.fixture(scope="module")
def pairs():
    return null_table(hhg.IndependenceSpec(n=40, n_atoms=10, m_max=3))


@pytest.fixture(scope="module")
def groups():
    return null_table(hhg.KSampleSpec(sizes=(20, 20), m_max=4))


def test_each_point_is_a_univariate_test_on_the_other_rows(pairs):
    result = hhg.reference_point_test(X, Y, n_points=3, table=pairs, metric=("euclidean", "cityblock"))
    chosen = [np.flatnonzero((point == X).all(axis=1))[0] for point in result.points[0]]
    np.testing.assert_array_equal(result.points[1], Y[chosen])
    x, y = np.delete(X, chosen, axis=0), np.delete(Y, chosen, axis=0)
    expected = [
        hhg.independence_test(np.linalg.norm(x - X[i], axis=1), abs(y - Y[i]).sum(axis=1), table=pairs).pvalue
        for i in chosen
    ]
    assert result.point_pvalues.tolist() == expected
    assert tuple(result) == (min(expected), min(1, 3 * min(expected)))


def test_hommel_correction(pairs):
    result = hhg.reference_point_test(X, X + Y / 2, n_points=3, table=pairs, correction="hommel")
    first, second, third = sorted(result.point_pvalues)
    assert result.pvalue == pytest.approx(3 * (1 + 1 / 2 + 1 / 3) * min(first, second / 2, third / 3))


def test_given_points_leave_no_row_out(pairs):
    origin = np.zeros((1, 3))
    result = hhg.reference_point_test(X[:40], Y[:40], points=(origin, origin), table=pairs)
    lengths = (np.linalg.norm(values[:40], axis=1) for values in (X, Y))
    assert result.pvalue == hhg.independence_test(*lengths, table=pairs).pvalue


def test_points_for_groups_do_not_depend_on_the_order_of_rows(groups):
    x, order = X[:40].round(), np.random.default_rng(1).permutation(40)
    first = hhg.reference_point_ksample_test(x, GROUPS, table=groups)
    second = hhg.reference_point_ksample_test(x[order], GROUPS[order], table=groups)
    np.testing.assert_array_equal(first.points, second.points)
    assert not np.array_equal(
        first.points, hhg.reference_point_ksample_test(x, GROUPS, table=groups, rng=1).points
    )


def test_level_with_a_fixed_seed(pairs, groups):
    rng, found = np.random.default_rng(2), []
    for _ in range(600):
        x, y = rng.normal(size=(2, 42, 2))
        results = (
            hhg.reference_point_test(x, y, n_points=2, table=pairs),
            hhg.reference_point_ksample_test(x[:40], GROUPS, n_points=2, table=groups),
        )
        found.append([[result.pvalue, *result.point_pvalues] for result in results])
    shares = (np.array(found) <= 0.1).mean(axis=0)
    assert shares.max() < 0.14
    assert shares[:, 1:].min() > 0.06


def test_a_large_sample_builds_one_table_and_finds_dependence():
    x, noise = np.random.default_rng(3).normal(size=(2, 100_003, 2))
    x[0, 0] = np.nan
    options = {"n_points": 2, "n_replicates": 199, "n_atoms": 5, "nan_policy": "omit"}
    with pytest.warns(hhg.HHGWarning, match="building") as caught:
        result = hhg.reference_point_test(x, x * noise, **options)
    assert len(caught) == 1
    assert (result.pvalue, result.n, result.n_dropped) == (0.01, 100_000, 1)
    assert json.loads(json.dumps(result.to_dict()))["spec"]["n_atoms"] == 5
    assert "floor" in repr(result)
    assert "Bonferroni" in result._repr_html_()


def test_groups_that_differ_are_found(groups):
    assert hhg.reference_point_ksample_test(X[:40] + 3 * GROUPS[:, None], GROUPS, table=groups).pvalue < 0.01


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "33 remain after 10"),
        ({"n_points": 40}, "lower n_points"),
        ({"n_points": 0}, "at least 1"),
        ({"n_points": 3, "points": (X[:3], Y[:3])}, "not both"),
        ({"points": X[:2]}, "must be a pair"),
        ({"points": (X[:2], Y[:3])}, "pair them up"),
        ({"points": (X[0], Y[0])}, "rows of 3 columns"),
        ({"metric": "precomputed"}, "unknown metric"),
        ({"correction": "simes"}, "unknown correction"),
    ],
)
def test_bad_input(pairs, options, message):
    with pytest.raises(hhg.InputError, match=message):
        hhg.reference_point_test(X, Y, table=pairs, **options)


@pytest.mark.filterwarnings("ignore::hhg.HHGWarning")
def test_the_summary_says_when_the_points_have_nulls_of_their_own():
    x, y = np.random.default_rng(0).poisson(2, (2, 80, 2))
    own = hhg.reference_point_test(x, y, ties="exact", n_points=4, n_replicates=19)
    assert f"the points have {len({each.spec.key for each in own.results})} different ones" in str(own)
    assert "different ones" not in str(hhg.reference_point_test(x, y, n_points=4, n_replicates=19))
