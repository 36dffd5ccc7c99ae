"""The sixteen-table kernel, against the definition and, bit for bit, against the plain one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hhg
from hhg_core.independence import adp_lr, adp_lr_lanes, adp_lr_windows
from hhg_core.kernels import planes
from hhg_core.kernels.jit import Deferred, kernel
from hhg_core.sampling.random_tables import random_tables, shuffled_tables
from hhg_core.sampling.streams import shuffled
from tests import naive

needs_lanes = pytest.mark.skipif(
    not planes.are_available(), reason="this processor lacks AVX-512 VBMI or VNNI"
)


def both_ways(spec, tables):
    in_lanes, one_by_one = np.full((2, len(tables), len(spec.columns)), np.nan)
    is_left = spec._statistic.kernel.in_lanes(tables, in_lanes)
    spec._statistic.kernel.one_by_one(tables, one_by_one)
    assert_array_equal(in_lanes[~is_left], one_by_one[~is_left])
    return one_by_one, is_left


def dependent_tables(spec, strengths, rng):
    atoms, tables = spec._sorted_codes()[0], []
    for strength in strengths:
        order = np.argsort(
            strength * np.linspace(-1, 1, spec.n) ** rng.integers(1, 3) + rng.normal(size=spec.n)
        )
        tables.append(naive.cross_tabulate(atoms[order], atoms)[0])
    return np.array(tables, np.int32)


@needs_lanes
def test_it_follows_the_definition():
    spec = hhg.MarginSpec([9, 8, 7] * 4, [10, 9] * 4 + [12, 8], m_max=3)
    upright, tables = spec.transposed(), random_tables(*spec.totals[::-1], 0, 0, 17)
    assert upright.is_upright
    found, is_left = both_ways(upright, tables)
    assert not is_left.any()
    assert_allclose(found[[0, 16]], [naive.given_ties(upright, tables[row]) for row in (0, 16)], rtol=1e-11)


@needs_lanes
@pytest.mark.parametrize("seed", range(40))
def test_any_shape_and_any_dependence_give_the_plain_kernels_bits(seed):
    rng = np.random.default_rng(seed)
    n, n_atoms = (
        int(rng.integers(101, 2001) if seed % 5 < 3 else rng.integers(2001, 20_001)),
        [40, 100, 10, 100, 11][seed] if seed < 5 else int(rng.integers(10, 50)),
    )
    spec = hhg.IndependenceSpec(n, n_atoms=n_atoms, m_min=2 + seed % 3, square=seed % 2 == 1)
    strengths = rng.permutation([0] * 14 + list(rng.exponential(12 / n**0.5, 5 + seed % 16)) + [100])
    assert not both_ways(spec, dependent_tables(spec, strengths, rng))[1].all()


@needs_lanes
@pytest.mark.parametrize("n", [300, 1000, 1237])
def test_cells_far_outside_their_windows_are_mended_or_the_table_is_left(n, monkeypatch):
    spec = hhg.IndependenceSpec(n)
    tables = dependent_tables(spec, [0] * 8 + [*np.geomspace(0.1, 2, 23), 1000], np.random.default_rng(n))
    expected, is_left = both_ways(spec, tables)
    assert is_left[-1] and not is_left[:8].any()
    monkeypatch.setattr(adp_lr_lanes.COMPILING, "seconds_left", 0)
    assert_array_equal(spec._score(tables), expected)
    prefix = np.pad(tables[~is_left].cumsum(axis=1).cumsum(axis=2), [(0, 0), (1, 0), (1, 0)])
    excess = prefix - np.outer(*(cuts.edges for cuts in spec._statistic.cuts)) / n
    assert np.ptp(excess[:, :, None] - excess[:, None], axis=3).max() > 34


@needs_lanes
@pytest.mark.parametrize("n", [2001, 10_000, 19_999])
def test_cells_beyond_wide_windows_are_mended_or_the_table_is_left(n):
    spec = hhg.IndependenceSpec(n)
    tables = dependent_tables(
        spec, [0] * 8 + [*np.linspace(1, 50, 39) / n**0.5, 1000], np.random.default_rng(n)
    )
    is_left = both_ways(spec, tables)[1]
    assert is_left[-1] and is_left[:8].sum() < 3
    prefix = np.pad(tables[~is_left].cumsum(axis=1).cumsum(axis=2), [(0, 0), (1, 0), (1, 0)])
    excess = prefix - np.outer(*(cuts.edges for cuts in spec._statistic.cuts)) / n
    assert np.ptp(excess[:, :, None] - excess[:, None], axis=3).max() > 100


@pytest.mark.parametrize("n", [64, 300, 1999, 2001, 3000, 7000, 20_000])
@pytest.mark.parametrize("n_atoms", [10, 20, 63])
def test_each_window_gives_back_k_ln_k(n, n_atoms):
    spec = hhg.IndependenceSpec(n, n_atoms=n_atoms)
    windows = adp_lr_windows.windows_for(n, n_atoms, n_atoms, spec._statistic.kernel._unit)
    entries = (windows.planes.astype(np.int64) << 8 * np.arange(planes.PLANES)[:, None]).sum(axis=1).ravel()
    for at in np.ndindex(windows.lowest.shape):
        offsets = np.arange(64 * windows.parts[at])
        counts = windows.lowest[at] + offsets
        found = entries[64 * windows.which[at] + (counts % 64 if n <= 2000 else offsets)]
        assert (np.diff(windows.table[counts] - found) == int(windows.slopes[at]) << 16).all()


def test_a_short_run_does_not_wait_for_the_compiler(monkeypatch):
    monkeypatch.setattr(adp_lr_lanes, "COMPILING", Deferred(kernel(lambda: 0), 3.0))
    monkeypatch.setattr(planes, "are_available", lambda: True)
    tables = np.zeros((9999, 40, 40), np.int8)
    assert [adp_lr._lanes_pay(tables) for _ in range(3)] == [False, False, True]
    assert not adp_lr._lanes_pay(tables[:1])


def test_tables_from_shuffles_are_those_of_the_shuffled_labels():
    rows, columns = np.array([4, 9, 2]), np.array([7, 8])
    atoms, labels = np.repeat(range(3), rows), shuffled(np.repeat(range(2), columns), 5, 3, 9)
    assert_array_equal(
        shuffled_tables(rows, columns, 5, 3, 9), [naive.cross_tabulate(atoms, row)[0] for row in labels]
    )
