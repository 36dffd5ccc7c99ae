import functools
import itertools
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from hhg_core.errors import InputError
from hhg_core.neighbours.spec import STATISTICS, NeighbourSpec, neighbour_distance_pmf
from hhg_core.registry import spec_from_dict
from hhg_core.table.null_table import NullTable


def score(spec, *ys, x=None):
    codes = np.array([np.arange(spec.n) if x is None else x, *ys], np.int32)
    right = np.arange(1, len(codes))
    return spec.score_pairs(codes, np.zeros_like(right), right)[:, 0]


def around(gaps, n):
    return np.minimum(abs(gaps), n - abs(gaps))


def sorted_distances(x, y):
    n = len(x)
    return np.sort(np.maximum(around(x[:, None] - x, n), around(y[:, None] - y, n)), axis=1)


@functools.cache
def exact_cdf(n, i, a):
    """P(D_i <= a), from the hypergeometric count of points within a."""
    if a < 0:
        return Fraction(0)
    s = min(2 * a, n - 1)
    ways = sum(math.comb(s, k) * math.comb(n - 1 - s, s - k) for k in range(i, s + 1))
    return Fraction(ways, math.comb(n - 1, s))


def exact_joint(n, i, a, c):
    """P(D_i <= a, D_{i+1} >= c) for a < c, in closed form."""
    if a < 0 or c > n // 2 or n - 4 * c + i + 3 < 0:
        return Fraction(0)
    factorial = math.factorial
    ways = math.comb(2 * a, i) ** 2 * factorial(i) * factorial(n - 2 * c + 1) ** 2
    return Fraction(ways, factorial(n - 4 * c + i + 3) * factorial(n - 1))


@functools.cache
def exact_tail(n, i, a, c):
    """P(D_{i+1} >= c | D_i = a)."""
    if c <= a:
        return Fraction(1)
    joint = exact_joint(n, i, a, c) - exact_joint(n, i, a - 1, c)
    return joint / (exact_cdf(n, i, a) - exact_cdf(n, i, a - 1))


def naive(statistic, x, y, n_neighbours):
    n, distances, total = len(x), sorted_distances(x, y), 0
    for i in range(n_neighbours):
        steps = distances[:, i : i + 2].tolist()
        if statistic == "extreme":
            tails = [min(exact_tail(n, i, a, c), 1 - exact_tail(n, i, a, c + 1)) for a, c in steps]
            total -= 2 * math.log(min(1, 2 * min(tails)))
            continue
        for c in range(n // 2 + 1):
            f = sum(exact_tail(n, i, a, c) - exact_tail(n, i, a, c + 1) for a, _ in steps) / n
            e = Fraction(sum(after == c for _, after in steps), n)
            total += float((e - f) ** 2 / f) if f else 0
    return total


@pytest.mark.parametrize("n", [2, 3, 4, 5, 6, 7, 8])
def test_law_equals_enumeration(n):
    others = np.array(list(itertools.permutations(range(1, n))))
    distances = np.sort(np.maximum(around(others, n), around(np.arange(1, n), n)), axis=1)
    distances = np.column_stack([np.zeros(len(others), int), distances])
    for i in range(1, n):
        shares = np.bincount(distances[:, i], minlength=n // 2 + 1) / len(others)
        np.testing.assert_allclose(neighbour_distance_pmf(n, i), shares, rtol=1e-12)
        for a in range(n // 2 + 1):
            after = distances[distances[:, i - 1] == a, i]
            if len(after):
                shares = np.bincount(after, minlength=n // 2 + 1) / len(after)
                np.testing.assert_allclose(neighbour_distance_pmf(n, i, given=a), shares, rtol=1e-12)
            else:
                with pytest.raises(InputError, match="cannot lie at distance"):
                    neighbour_distance_pmf(n, i, given=a)


@pytest.mark.parametrize("i", [1, 2, 50, 1500, 2990, 2999])
def test_law_is_finite_and_normalised_at_3000(i):
    n = 3000
    marginal = neighbour_distance_pmf(n, i)
    side = np.minimum(2 * np.arange(n // 2 + 1), n - 1)
    np.testing.assert_allclose(marginal.cumsum(), stats.hypergeom.sf(i - 1, n - 1, side, side), atol=1e-9)
    extremes = [0] if i == 1 else [i // 2, (n + i + 1) // 4]
    for given in extremes:
        conditional = neighbour_distance_pmf(n, i, given=given)
        assert (conditional >= 0).all()
        assert conditional.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("given", [751, 900, 1060, 1120])
def test_conditional_law_is_exact_where_its_condition_underflows(given):
    pmf = neighbour_distance_pmf(3000, 1501, given=given)
    for c in (given, given + 1, given + 4):
        exact = exact_tail(3000, 1500, given, c) - exact_tail(3000, 1500, given, c + 1)
        assert pmf[c] == pytest.approx(float(exact), rel=1e-10, abs=0)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("n, n_neighbours", [(4, 3), (5, 4), (8, 7), (9, 8), (20, 10), (31, 30), (40, 3)])
def test_kernel_equals_naive(statistic, n, n_neighbours):
    rng = np.random.default_rng(n)
    x = rng.permutation(n)
    ys = [x, n - 1 - x, rng.permutation(n), rng.permutation(n), np.argsort(np.argsort(x % 3))]
    expected = [naive(statistic, x, y, n_neighbours) for y in ys]
    found = score(NeighbourSpec(n, statistic, n_neighbours), *ys, x=x)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_statistic_is_finite_where_probabilities_underflow(statistic):
    n = 3000
    isolated = np.arange(n)
    isolated[[0, n // 2]] = n // 2, 0
    spec = NeighbourSpec(n, statistic)
    found = score(spec, np.arange(n), isolated)
    assert np.isfinite(found).all()
    assert found.min() > spec.sampled_rows(0, 0, 2).max()


@pytest.mark.parametrize("statistic", STATISTICS)
def test_level_and_power(statistic):
    spec, rng = NeighbourSpec(50, statistic), np.random.default_rng(1)
    table = NullTable.from_statistics(spec, spec.sampled_rows(0, 0, 4999))
    null = table.lookup(score(spec, *(rng.permutation(50) for _ in range(4000)))[:, None])
    assert 0.035 < (null.pvalue <= 0.05).mean() < 0.065
    angle = rng.uniform(0, 2 * np.pi, 50)
    x, y = np.cos(angle).argsort().argsort(), np.sin(angle).argsort().argsort()
    assert table.lookup(score(spec, y, x=x)).pvalue < 0.01


def test_spec_is_a_value():
    spec = NeighbourSpec(21.0, "extreme")
    assert spec == NeighbourSpec(21, "extreme", 10) == spec_from_dict(spec.to_dict())
    assert len({spec.key, NeighbourSpec(21).key, NeighbourSpec(21, "extreme", 9).key}) == 3
    rows = spec.sampled_rows(3, 0, 6)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(spec)).sampled_rows(3, 2, 6), rows[2:])


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: NeighbourSpec(3), "n must be at least 4"),
        (lambda: NeighbourSpec(10, "chisq"), "choose from 'distributional', 'extreme'"),
        (lambda: NeighbourSpec(10, n_neighbours=10), "n_neighbours.*at most 9"),
        (lambda: NeighbourSpec(10, n_neighbours=0), "n_neighbours.*at least 1"),
        (lambda: neighbour_distance_pmf(10, 10), "at most 9"),
        (lambda: neighbour_distance_pmf(10, 2, given=1.5), "whole number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
