import numpy as np
import pytest

import hhg
from tests import naive


def mean_estimate(tables, corrected):
    estimates = []
    for counts, expected in tables:
        bias = (np.count_nonzero(counts) - sum(counts.shape) + 1) / 2
        estimates.append((naive.table_score(counts, expected, "lr") - corrected * bias) / counts.sum())
    return np.mean(estimates)


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize(("n", "n_atoms", "m"), [(9, 9, 2), (9, 9, 4), (31, 7, 3), (31, 7, 7)])
def test_the_estimate_is_the_mean_over_partitions(n, n_atoms, m, corrected):
    x, noise = np.random.default_rng(n).normal(size=(2, n))
    y, groups, options = x + noise, np.arange(n) % 3, {"m": m, "n_atoms": n_atoms, "miller_madow": corrected}
    expected = mean_estimate(naive.adp_tables(x, y, n_atoms, m, m), corrected)
    assert hhg.mutual_information(x, y, **options) == pytest.approx(expected, rel=1e-10)
    expected = mean_estimate(naive.ksample_tables(x, groups, n_atoms, m), corrected)
    assert hhg.mutual_information(x, groups=groups, **options) == pytest.approx(expected, rel=1e-10)


def test_it_approaches_the_true_value():
    x, noise = np.random.default_rng(0).normal(size=(2, 200_000))
    assert hhg.mutual_information(x, x + 2 * noise, miller_madow=True) == pytest.approx(
        np.log(1.25) / 2, abs=0.004
    )
    plain, corrected = (hhg.mutual_information(x[:3000], noise[:3000], miller_madow=c) for c in (False, True))
    assert abs(corrected) < plain / 3


def test_ddp_and_bad_input():
    x, y = np.random.default_rng(0).normal(size=(2, 10))
    assert hhg.mutual_information(x, y, m=3, partitions="ddp") == pytest.approx(
        naive.ddp(x, y, 3, "lr", "sum")
    )
    with pytest.raises(hhg.InputError, match="ADP only"):
        hhg.mutual_information(x, y, partitions="ddp", miller_madow=True)
    with pytest.raises(hhg.InputError, match="either y"):
        hhg.mutual_information(x)
    with pytest.warns(hhg.HHGWarning, match="constant"):
        assert hhg.mutual_information(x, np.ones(10)) == 0
