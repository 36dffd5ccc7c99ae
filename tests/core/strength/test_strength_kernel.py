"""The tiled kernel and the count tables, against strength's definition."""

import functools
import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core.codegen import get_host_cpu_features
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hhg_core.atoms import Grades, atoms_of, grades_of
from hhg_core.designs.runs import Runs
from hhg_core.designs.strata import Free, Strata
from hhg_core.strength.curve import strength_at
from hhg_core.strength.designs import estimates_under
from hhg_core.strength.gaps import estimates_with_gaps
from hhg_core.strength.tiled import Tiled
from hhg_core.wanted import Wanted


def parts_of(n_atoms, is_ordered):
    """Each part of each partition as a mask of atoms, without repeats; and the share that has it."""
    cuts = list(itertools.combinations(range(1, n_atoms), (min(n_atoms, 5) if is_ordered else n_atoms) - 1))
    ends = [part for each in cuts for part in itertools.pairwise((0, *each, n_atoms))]
    ends, counts = np.unique(ends, axis=0, return_counts=True)
    atoms = np.arange(n_atoms)
    return (ends[:, :1] <= atoms) & (atoms < ends[:, 1:]), counts / len(cuts)


@functools.cache
def mean_score(n, width, height):
    counts = np.arange(1, min(width, height) + 1)
    chances = np.exp(stats.hypergeom.logpmf(counts, n, width, height))
    return chances @ (counts * np.log(counts * n / (width * height)))


def naive_information(x, y):
    n, table = len(x.codes), stats.contingency.crosstab(atoms_of(x, 10), atoms_of(y, 10)).count
    rows = zip(*parts_of(table.shape[0], x.is_ordered), strict=True)
    columns = zip(*parts_of(table.shape[1], y.is_ordered), strict=True)
    total = 0.0
    for (across, x_share), (up, y_share) in itertools.product(rows, columns):
        count, width, height = table[across][:, up].sum(), table[across].sum(), table[:, up].sum()
        score = count * np.log(count * n / (width * height)) if count else 0.0
        total += x_share * y_share * (score - mean_score(n, width, height))
    return total / n


def variables(n):
    """Related ones of many kinds."""
    z = np.random.default_rng(n).normal(size=(9, n))
    z = z[0] + 0.7 * z[1:]
    ordered = [
        z[0],
        -(z[1] ** 2),
        z[2].round(),
        np.maximum(z[3], 0.3),
        z[4] > 0,
        np.minimum(z[5].round(1), 0.5),
    ]
    return [*(grades_of(each, True) for each in ordered), *(grades_of(each.round(), False) for each in z[6:])]


@pytest.mark.parametrize("n", [7, 33, 1000])
def test_the_kernel_and_the_tables_follow_the_definition(n):
    some = variables(n)
    x, y = np.triu_indices(len(some))
    x, y = x[::3], y[::3]
    expected = [naive_information(some[a], some[b]) for a, b in zip(x, y, strict=True)]
    by_tables = estimates_under((some[a], some[b], Free(n)) for a, b in zip(x, y, strict=True))
    by_kernel = Tiled(some, n, 0).estimates(x, y)
    assert_allclose(by_tables["information"], expected, rtol=0, atol=5e-3 / n)
    assert_allclose(by_kernel["information"], by_tables["information"], rtol=0, atol=1e-6)
    assert_allclose(by_kernel["spread"], by_tables["spread"])


@pytest.mark.parametrize("n", [992, 70_001])
def test_full_bit_sets_and_large_samples_are_counted_exactly(n):
    rising = np.arange(n)
    some = [Grades(each, True) for each in (rising, rising[::-1], rising * 7919 % n, rising // (n - 1))]
    expected = estimates_under((x, y, Free(n)) for x in some for y in some)["information"]
    found = Tiled(some, n, 0).information(np.arange(4), np.arange(4))
    assert_allclose(found.ravel(), expected, rtol=0, atol=1e-6)


def test_a_pair_does_not_depend_on_its_way_round_or_its_tile():
    some = variables(200) + [grades_of(each, True) for each in np.random.default_rng(0).random((140, 200))]
    every = np.arange(len(some))
    matrix = Tiled(some, 200, 0).information(every, every)
    assert_array_equal(matrix, matrix.T)
    assert_array_equal(
        Tiled(some[::-1], 200, 100).information(every, every[100:]), matrix[::-1, ::-1][:, 100:]
    )


def test_gaps_give_the_atoms_of_the_shared_rows():
    rng = np.random.default_rng(0)
    values = [
        *rng.poisson(rng.uniform(0.1, 40, (20, 1)), (20, 60)),
        *rng.normal(size=(4, 60)).clip(-0.3, 0.4),
    ]
    grades = np.array([grades_of(each, True).codes for each in values], np.int32)
    grades[rng.random(grades.shape) < rng.uniform(0, 0.6, (24, 1))] = -1
    x, y = np.triu_indices(24, 1)
    shared = [grades[[a, b]][:, (grades[[a, b]] >= 0).all(axis=0)] for a, b in zip(x, y, strict=True)]
    expected = estimates_under((Grades(a, True), Grades(b, True), Free(len(a))) for a, b in shared)
    found = estimates_with_gaps(grades, x, y, np.ones((2, len(x)), bool))
    assert_allclose(found["information"], expected["information"], rtol=0, atol=1e-8)


@pytest.mark.parametrize("correlation", [0.05, 0.3, 0.6, 0.9, 0.99])
def test_the_curve_is_that_of_a_normal_pair(correlation):
    edges = stats.norm.ppf(np.linspace(0, 1, 11))
    x = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    given_x = np.diff(stats.norm.cdf(edges, correlation * x[:, None], (1 - correlation**2) ** 0.5))
    table = given_x.reshape(10, -1, 10).mean(axis=1) / 10
    parts, shares = parts_of(10, True)
    cells, sizes = (parts @ table @ parts.T).clip(1e-300), parts.mean(axis=1)
    information = shares @ (cells * np.log(cells / np.outer(sizes, sizes))) @ shares
    assert strength_at(np.array([information])) == pytest.approx(correlation, abs=1e-4)


def test_the_curve_ends_at_0_and_1():
    assert_array_equal(strength_at(np.array([-0.1, 0, 9, np.nan])), [0, 0, 1, np.nan])


@pytest.mark.parametrize("name", ["free", "three strata", "pairs", "runs"])
@pytest.mark.parametrize("least", [-9, 0.5])
def test_the_null_mean_and_variance_are_those_of_the_designs_own_shuffles(name, least):
    other, x, y = np.random.default_rng(0).normal(size=(3, 300))
    design = {
        "free": Free(300),
        "three strata": Strata((other > 0).astype(int) + (other > 1), 300),
        "pairs": Strata(np.arange(300) // 2, 300),
        "runs": Runs([other], None),
    }[name]
    x, y = (grades_of(np.maximum(each + other, least), True) for each in (x, y))
    paired = design.pair(x, y, Wanted({"n_atoms": 10, "m_min": 5, "m_max": 5}))
    null = paired.spec.sampled_rows(0, 0, 2000)
    (estimate,) = estimates_under([(x, y, design)])
    assert paired.statistics()[0, 0] - estimate["information"] == pytest.approx(
        null.mean(), abs=null.std() / 4
    )
    if name != "runs":  # They have no interval.
        assert (estimate["spread"] / 2) ** 0.5 / estimate["n"] == pytest.approx(null.std(), rel=0.25)


MATRIX = """
import sys, numpy as np
from hhg_core.atoms import grades_of
from hhg_core.strength.tiled import Tiled
z = np.random.default_rng(0).normal(size=(70, 1100))
some = [grades_of(np.maximum(each + z[0], least), True) for each, least in zip(z, np.linspace(-9, 2, 70))]
matrix = Tiled(some, 1100, 0).information(np.arange(70), np.arange(70))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("name", "features", "error"), [("generic", "", 1e-6), ("haswell", "+avx2,+fma", 0)])
def test_other_processors_agree(tmp_path, name, features, error):
    if features and "+avx2" not in get_host_cpu_features():
        pytest.skip("this processor lacks AVX2")
    environment = {**os.environ, "NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    code = MATRIX + "np.save(sys.argv[1], matrix)"
    subprocess.run([sys.executable, "-c", code, tmp_path / "matrix.npy"], env=environment, check=True)
    exec(MATRIX, here := {})
    assert_allclose(np.load(tmp_path / "matrix.npy"), here["matrix"], rtol=0, atol=error)
