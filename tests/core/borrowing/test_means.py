import math
from fractions import Fraction

import numpy as np
import pytest

import hhg
from hhg_core.borrowing.lender import Lender
from hhg_core.borrowing.means import cell_means, null_means


def naive_cell_mean(n, width, height):
    expected, ways = width * height / n, math.comb(n, height)
    return math.fsum(
        Fraction(math.comb(width, count) * math.comb(n - width, height - count), ways)
        * count
        * math.log(count / expected)
        for count in range(max(1, width + height - n), min(width, height) + 1)
    )


@pytest.mark.parametrize(
    "cell",
    [(9, 1, 1), (9, 8, 8), (9, 9, 4), (284, 7, 140), (284, 270, 277), (2010, 20, 10), (2010, 1990, 2000)]
    + [(1500, 1200, 1249), (1500, 1200, 1251), (1500, 1480, 1020)],  # About where the series takes over.
)
def test_a_cells_mean_is_that_of_its_definition(cell):
    n, width, height = cell
    (mean,) = cell_means(n, np.array([width]), np.array([height]))
    assert mean == pytest.approx(naive_cell_mean(*cell), abs=1e-7)


@pytest.mark.parametrize(
    "spec",
    [
        hhg.IndependenceSpec(7, n_atoms=5, m_max=4),
        hhg.IndependenceSpec(6),
        hhg.KSampleSpec((5, 8)),
        hhg.KSampleSpec((2, 3, 4), n_atoms=7),
    ],
    ids=str,
)
def test_the_mean_is_that_of_all_arrangements(spec):
    rows = spec.listed_rows(0, spec.count_arrangements(10**4))
    assert null_means(spec) == pytest.approx(spec.n * rows.mean(axis=0), rel=1e-9)


def test_a_huge_samples_mean_is_half_its_degrees_of_freedom():
    freedoms = np.outer(np.arange(1, 10), np.arange(1, 10)).ravel()
    assert null_means(hhg.IndependenceSpec(2 * 10**9)) == pytest.approx(freedoms / 2, rel=1e-5)


@pytest.mark.parametrize("compression", ["default", "two-resolution", "none"])
def test_the_deviations_follow_from_what_a_table_stores(compression):
    spec = hhg.KSampleSpec((16, 16), m_max=4)
    rows = hhg.simulate(spec, 50_000)
    table = hhg.NullTable.from_statistics(spec, rows, compression=compression)
    assert Lender(table).deviations == pytest.approx(spec.n * rows.std(axis=0), rel=1e-3)
