"""The sixteen-table kernel, against the definition and, bit for bit, against the plain one."""

from itertools import combinations

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hhg
from hhg_core.atoms import tied_edges
from hhg_core.independence import adp_lr_costs, adp_lr_lanes, adp_lr_runs, adp_lr_windows
from hhg_core.independence.adp_lr import AdpLrKernel
from hhg_core.kernels import planes, simd
from hhg_core.kernels.jit import Deferred, helper, kernel
from hhg_core.partitions.weights import Cuts, fixed_point_xlogx
from hhg_core.sampling.random_tables import random_tables, shuffled_tables
from hhg_core.sampling.streams import shuffled
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.splitting import climb, island
from tests import naive

needs_lanes = pytest.mark.skipif(
    not planes.are_available(), reason="this processor lacks AVX-512 VBMI or VNNI"
)


def both_ways(spec, tables):
    """Asserts that the lanes score every table, and give the plain path's bits."""
    in_lanes, one_by_one = np.full((2, len(tables), len(spec.columns)), np.nan)
    assert not spec._statistic.kernel.in_lanes(tables, in_lanes).any()
    spec._statistic.kernel.one_by_one(tables, one_by_one)
    assert_array_equal(in_lanes, one_by_one)
    return in_lanes


def dependent_tables(spec, strengths, rng):
    (atoms, labels), tables = spec._sorted_codes(), []
    for strength in strengths:
        order = np.argsort(
            strength * np.linspace(-1, 1, spec.n) ** rng.integers(1, 3) + rng.normal(size=spec.n)
        )
        tables.append(naive.cross_tabulate(atoms[order], labels)[0])
    return np.array(tables, np.int32)


def upright(x_counts, y_counts, **settings):
    spec = hhg.MarginSpec(x_counts, y_counts, **settings)
    return spec if spec.is_upright else spec.transposed()


def tied_atoms(n, kind, rng):
    values, is_tied = rng.normal(size=n), rng.random(n) < rng.uniform(0.05, 0.8)
    values = {
        "low": np.where(is_tied, -9, values),
        "high": np.where(is_tied, 9, values),
        "middle": np.where(is_tied, 0, values),
        "censored": values.clip(rng.uniform(-2, 0), rng.uniform(0.5, 2)),
        "counts": rng.negative_binomial(rng.uniform(0.5, 3), rng.uniform(0.02, 0.2), n),
        "untied": values,
    }[kind]
    return np.diff(tied_edges(np.unique(values, return_counts=True)[1], int(rng.integers(20, 41))))


KINDS = ("low", "high", "middle", "censored", "counts", "untied")


def largest_excess(spec, tables):
    prefix = np.pad(tables.cumsum(axis=1).cumsum(axis=2), [(0, 0), (1, 0), (1, 0)])
    excess = prefix - np.outer(*(cuts.edges for cuts in spec._statistic.cuts)) / spec.n
    return np.ptp(excess[:, :, None] - excess[:, None], axis=3).max(axis=(1, 2))


@needs_lanes
@pytest.mark.parametrize(
    "margins", [([9, 8, 7] * 4, [10, 9] * 4 + [12, 8]), ([400, 3, *[40] * 8, 77], [25] * 8 + [300, 1, 299])]
)
def test_it_follows_the_definition(margins):
    spec = upright(*margins, m_max=3)
    tables = random_tables(*spec.totals, 0, 0, 17)
    found = both_ways(spec, tables)
    assert_allclose(found[[0, 16]], [naive.given_ties(spec, tables[row]) for row in (0, 16)], rtol=1e-11)


@needs_lanes
@pytest.mark.parametrize("seed", range(72))
def test_uneven_atoms_give_the_plain_kernels_bits(seed):
    rng = np.random.default_rng(seed)
    n = int(np.exp(rng.uniform(np.log(64), np.log(20_000))))
    spec = upright(tied_atoms(n, KINDS[seed % 6], rng), tied_atoms(n, KINDS[seed // 6 % 6], rng))
    strengths = rng.permutation([0] * 14 + [*rng.exponential(20 / n**0.5, 6 + seed % 12), 100])
    both_ways(spec, dependent_tables(spec, strengths, rng))


@needs_lanes
@pytest.mark.parametrize("sizes", [[25] * 40, [409, 11] + [20] * 19, [1100, 29] + [60] * 10 + [271]])
def test_a_small_cell_may_hold_all_that_it_can(sizes):
    """Such counts lie far beyond the windows of their blocks, whose lengths assume a null's spread."""
    spec, rng = hhg.MarginSpec(sizes, sizes), np.random.default_rng(0)
    (atoms, labels), tables = spec._sorted_codes(), []
    for _ in range(32):
        partners, start = rng.permutation(spec.n), rng.integers(spec.n - 130)
        span = np.arange(start, start + rng.integers(30, 130))
        partners = np.insert(partners[~np.isin(partners, span)], rng.integers(spec.n - 130), span)
        tables.append(naive.cross_tabulate(atoms, labels[partners])[0])
    both_ways(spec, np.array(tables, np.int32))


@needs_lanes
@pytest.mark.parametrize("has_quick_pairs", [False, True])
def test_either_way_of_looking_up_a_wide_window_gives_its_entries(has_quick_pairs, monkeypatch):
    monkeypatch.setattr(planes, "_has_quick_pairs", lambda: has_quick_pairs)

    @helper
    def part(table, number):
        return planes.load_planes(table, 64 * number, 192, 7)

    def look_up(table, indices, counted, out):
        two, mask = (part(table, 0), part(table, 1)), simd.load(counted, 0, 64)
        sums = planes.add_entries(planes.no_sums(7), two, simd.load(indices, 0, 64), mask)
        sums = planes.add_entries(sums, (*two, part(table, 2)), simd.load(indices, 64, 64), mask)
        simd.store(out, 0, planes.joined(sums))

    rng, found = np.random.default_rng(0), np.empty(16, np.int64)
    table, counted = rng.integers(2**56, size=192), rng.integers(2, size=64, dtype=np.uint8)
    indices = rng.integers([[128], [192]], size=(2, 64))
    numba.njit(look_up)(planes.split_into_planes(table, 7), (indices - 128).astype(np.uint8), counted, found)
    assert_array_equal(found, (table[indices] * counted).reshape(2, 16, 4).sum(axis=(0, 2)))


@pytest.mark.parametrize("kind", KINDS)
def test_runs_hold_each_interval_once_and_bound_its_size(kind):
    edges = np.append(0.0, tied_atoms(3000, kind, np.random.default_rng(1)).cumsum())
    n_atoms, found = len(edges) - 1, []
    runs, sizes = adp_lr_runs.room_for_runs(n_atoms)
    count, widest = adp_lr_runs.find_runs.py_func(edges, runs, sizes)
    for (code, first, last, images, last_images), least, most in zip(runs[:count], *sizes, strict=False):
        width, is_inner = divmod(code, 2)
        for at in range(first, last + 1):
            for image, start in ((adp_lr_runs.NEAR, at), (adp_lr_runs.FAR, n_atoms - width - at)):
                if image & (last_images if at == last else images):
                    assert least <= edges[start + width] - edges[start] <= most <= least + widest
                    assert is_inner == (0 < start < n_atoms - width)
                    found.append((start, start + width))
    assert sorted([*found, (0, n_atoms)]) == list(combinations(range(n_atoms + 1), 2))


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
    both_ways(spec, dependent_tables(spec, strengths, rng))


@needs_lanes
@pytest.mark.parametrize("n", [300, 1000, 1237])
def test_cells_far_outside_their_windows_are_mended_or_paged(n, monkeypatch):
    spec = hhg.IndependenceSpec(n)
    tables = dependent_tables(spec, [0] * 8 + [*np.geomspace(0.1, 2, 23), 1000], np.random.default_rng(n))
    expected = both_ways(spec, tables)
    monkeypatch.setattr(adp_lr_lanes.COMPILING, "seconds_left", 0)
    assert_array_equal(spec._score(tables), expected)
    assert largest_excess(spec, tables).max() > (64 if n > 300 else 34)


@needs_lanes
@pytest.mark.parametrize("n", [2001, 10_000, 19_999])
def test_cells_beyond_wide_windows_are_mended_or_paged(n):
    spec = hhg.IndependenceSpec(n)
    tables = dependent_tables(
        spec, [0] * 8 + [*np.linspace(1, 50, 39) / n**0.5, 1000], np.random.default_rng(n)
    )
    both_ways(spec, tables)
    excess, limit = largest_excess(spec, tables), adp_lr_costs.largest_excess_in_windows(n)
    both_ways(spec, tables[excess < limit])  # Without further tables beside them, these keep to windows.
    assert excess[excess < limit].max() > 100 and excess.max() > n / 5


@needs_lanes
@pytest.mark.parametrize("n", [640, 1000, 20_000])
def test_pages_follow_the_definition_up_to_perfect_relations(n):
    spec = upright([n // 8] * 8, [n // 10] * 10, m_max=3)
    tables = dependent_tables(spec, [2, 5, 10**6, 10**6, -(10**6)], np.random.default_rng(n))
    assert largest_excess(spec, tables).max() > adp_lr_costs.largest_excess_in_windows(n)
    assert_allclose(both_ways(spec, tables), [naive.given_ties(spec, table) for table in tables], rtol=1e-11)


@pytest.mark.parametrize("n", [200, 1000, 10_000])
def test_a_pair_keeps_its_bits_whatever_else_is_in_its_batch(n, monkeypatch):
    monkeypatch.setattr(adp_lr_lanes.COMPILING, "seconds_left", 0)
    spec, rng = hhg.IndependenceSpec(n), np.random.default_rng(n)
    tables = dependent_tables(spec, [0] * 40 + [*np.geomspace(0.05, 100, 45)], rng)
    alone = np.concatenate([spec._score(table[None]) for table in tables])
    for count in (85, 85, 33, 16, 9):
        chosen = rng.permutation(len(tables))[:count]
        assert_array_equal(spec._score(tables[chosen]), alone[chosen])


@needs_lanes
@pytest.mark.parametrize(
    ("n", "n_related", "are_left"), [(1000, 2, True), (1000, 16, False), (10_000, 16, True)]
)
def test_related_tables_are_left_if_they_are_few_or_very_far(n, n_related, are_left):
    spec, rng = hhg.IndependenceSpec(n), np.random.default_rng(0)
    strengths = rng.permutation([0] * 32 + [1.5] * n_related)
    tables, out = dependent_tables(spec, strengths, rng), np.empty((len(strengths), len(spec.columns)))
    null_share = adp_lr_costs.share_in_lanes(n, 40, 40, adp_lr_costs.EQUAL_BLOCKS)
    is_left = spec._statistic.kernel.in_lanes(tables, out, null_share)
    assert is_left[strengths > 0].all() == are_left
    assert is_left[strengths == 0].sum() < 6 and (are_left or not is_left.any())


@pytest.mark.parametrize("count", [1, 5, 15, 16, 17, 32, 75])
@pytest.mark.parametrize("null_share", [0, 0.35, 0.8])
def test_the_count_to_leave_is_the_cheapest(count, null_share):
    excesses = np.sort(25 + np.random.default_rng(count).exponential(80, count))[::-1]
    shares = null_share * (excesses + adp_lr_costs._FIXED_WORK) / adp_lr_costs._null_work(1000)
    costs = [left + 16 * shares[left::16].sum() for left in range(count + 1)]
    assert adp_lr_costs.count_to_leave(excesses, 1000, null_share) == np.argmin(costs)


@needs_lanes
def test_a_few_strays_from_narrow_windows_are_mended():
    spec = hhg.IndependenceSpec(1000)
    tables = dependent_tables(spec, ([0] * 15 + [0.25]) * 6, np.random.default_rng(0))
    both_ways(spec, tables)
    assert ((excess := largest_excess(spec, tables)) > 34).any() and (excess > 30).mean() < 0.2


def from_planes(bytes_):
    return (bytes_.astype(np.int64) << 8 * np.arange(bytes_.shape[-2])[:, None]).sum(axis=-2)


@pytest.mark.parametrize("n", [64, 300, 1999])
@pytest.mark.parametrize("n_atoms", [10, 20, 63])
def test_each_narrow_window_gives_back_k_ln_k(n, n_atoms):
    spec = hhg.IndependenceSpec(n, n_atoms=n_atoms)
    windows = adp_lr_windows.narrow_windows(n, n_atoms, n_atoms, spec._statistic.kernel._unit)
    entries = from_planes(windows.planes)
    for at in np.ndindex(windows.lowest.shape):
        counts = windows.lowest[at] + np.arange(64)
        found = entries[windows.which[at], counts % 64]
        assert (np.diff(windows.table[counts] - found) == int(windows.slopes[at]) << 16).all()


@pytest.mark.parametrize("n", [64, 65, 82, 300, 1999, 2001, 3000, 7000, 20_000])
@pytest.mark.parametrize("n_atoms", [4, 10, 20, 63])
def test_the_wide_windows_give_back_k_ln_k(n, n_atoms):
    table, unit = fixed_point_xlogx(n, n_atoms)
    wide = adp_lr_windows.wide_windows(n, unit)
    assert_array_equal(np.arange(n + 1) * (wide.chord // n) - from_planes(wide.planes)[: n + 1], table)


@pytest.mark.parametrize(("shift", "suits"), [(8, True), (9, False), (380, False)])
def test_only_nearly_equal_atoms_take_the_coarser_unit(shift, suits):
    cuts = Cuts(np.append(0, np.linspace(20 + shift, 800, 40).astype(int)), range(2, 4))
    assert (AdpLrKernel(cuts, cuts, False)._unit == 2.0**-43) == suits


def test_a_short_run_does_not_wait_for_the_compiler(monkeypatch):
    monkeypatch.setattr(adp_lr_lanes, "COMPILING", Deferred(kernel(lambda: 0), 3.0))
    monkeypatch.setattr(planes, "are_available", lambda: True)
    pays = hhg.IndependenceSpec(1000)._statistic.kernel._lanes_pay
    assert [pays(9999, 40, 40) for _ in range(3)] == [False, False, True]
    assert not pays(1, 40, 40)


def test_the_lanes_are_chosen_and_priced_for_a_large_atom_but_not_for_many_sizes(monkeypatch):
    monkeypatch.setattr(planes, "are_available", lambda: True)
    inflated, ragged = (hhg.MarginSpec(sizes, sizes) for sizes in ([400] + [20] * 20, range(10, 841, 40)))
    blocks = [adp_lr_costs.blocks_a_class(*spec.cuts) for spec in (inflated, ragged)]
    assert blocks[0] == 9 and adp_lr_costs.share_in_lanes(ragged.n, 21, 21, blocks[1]) == 1
    assert (
        adp_lr_costs.share_in_lanes(800, 21, 21, 9, 200) < adp_lr_costs.share_in_lanes(800, 21, 21, 9, 9) == 1
    )
    inflated.sampled_rows(0, 0, 9)
    assert "in_lanes" not in vars(inflated._statistic.kernel)


INFLATED = [409, 11] + [30] * 12


@pytest.mark.parametrize(
    ("spec", "recorded"),
    [
        (
            hhg.IndependenceSpec(1000, n_atoms=12, m_max=3),
            [0.0185711979169969, 1086.308, 2.527192224264104e-14, 0.021644015155729335],
        ),
        (
            hhg.MarginSpec(INFLATED, INFLATED[::-1], m_max=3),
            [0.028193536041487076, 851.794, 6.707028981306038e-14, 0.03464538423879725],
        ),
    ],
    ids=["equal", "inflated"],
)
def test_a_deep_tail_is_that_of_release_0_2(spec, recorded, monkeypatch):
    monkeypatch.setattr(adp_lr_lanes.COMPILING, "seconds_left", 0)
    ladder = climb(spec, plan := TailPlan(12))
    estimates, peaks = island(spec, plan, ladder, 3)
    found = [ladder.thresholds[-1, -1], ladder.swaps.sum(), estimates[-1, 0], peaks[-1]]
    assert_allclose(found, recorded, rtol=1e-12)


def test_tables_from_shuffles_are_those_of_the_shuffled_labels():
    rows, columns = np.array([4, 9, 2]), np.array([7, 8])
    atoms, labels = np.repeat(range(3), rows), shuffled(np.repeat(range(2), columns), 5, 3, 9)
    assert_array_equal(
        shuffled_tables(rows, columns, 5, 3, 9), [naive.cross_tabulate(atoms, row)[0] for row in labels]
    )
