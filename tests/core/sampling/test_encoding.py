from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from hhg_core.sampling.encoding import encode
from tests import naive


def atom_of(ranks, n, n_atoms):
    return -(-ranks * n_atoms // n) - 1


@pytest.mark.parametrize("seed", range(40))
def test_each_value_gets_the_atom_of_one_of_its_ranks(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 3000 if seed % 2 else 12))
    n_atoms = n if seed % 5 == 0 else int(rng.integers(2, n + 1))
    keys = rng.integers(rng.choice([1, 2, 7, n, 10**15]), size=n)
    codes, n_tied, is_constant, _ = encode(keys, n_atoms, 0, "x")
    assert_array_equal(codes[np.lexsort((codes, keys))], atom_of(np.arange(1, n + 1), n, n_atoms))
    counts = np.unique(keys, return_counts=True)[1]
    assert (n_tied, is_constant) == (counts[counts > 1].sum(), len(counts) == 1)
    if not n_tied:
        assert_array_equal(codes, atom_of(naive.ranks(keys), n, n_atoms))
    assert_array_equal(encode(keys * 0.5 - 3, n_atoms, 0, "x").codes, codes)


def test_ties_are_broken_uniformly_and_independently():
    keys = np.array([1, 0, 1, 1])
    pairs = Counter(
        tuple(encode(keys, 4, seed, role).codes.tobytes() for role in "xy") for seed in range(7200)
    )
    assert len(pairs) == 36
    assert stats.chisquare(list(pairs.values())).pvalue > 1e-4


def test_different_ties_get_different_draws_from_one_seed():
    zeros_ranks = [encode(np.arange(200) // size, 200, 0, "x").codes[:100] for size in (198, 199)]
    assert abs(stats.spearmanr(*zeros_ranks).statistic) < 0.35


def test_signed_zeros_tie():
    assert encode(np.array([0.0, -0.0, 1.0]), 3, 0, "x").n_tied == 2


@pytest.mark.parametrize("n", [300, 50_000])
@pytest.mark.parametrize("mean", [0.02, 1, 30])
def test_the_tie_loss_is_the_share_of_the_ranks_variance_within_ties(n, mean):
    keys = np.random.default_rng(0).poisson(mean, n)
    expected = 1 - stats.rankdata(keys).var() / np.arange(n).var()
    assert encode(keys, 10, 0, "x").tie_loss == pytest.approx(expected, abs=2e-3)
