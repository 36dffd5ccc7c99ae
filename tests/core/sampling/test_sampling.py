import math
from collections import Counter
from itertools import permutations

import mpmath
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hhg
from hhg_core.sampling import hypergeometric, lane_tables, random_tables, streams
from hhg_core.shuffles.permutations import draws_worth
from hhg_core.spec import Spec
from tests import naive

SIGNIFICANT = 1e-4  # Seeds are fixed, so a pass stays a pass.


def splitmix(value):
    value = (value + 0x9E3779B97F4A7C15) % 2**64
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    value = (value ^ value >> 27) * 0x94D049BB133111EB % 2**64
    return value ^ value >> 31


def naive_shuffle(n, seed, index):
    """Fisher-Yates on NumPy's own SFC64."""
    a = splitmix(seed)
    b = splitmix(a ^ index)
    generator = np.random.SFC64()
    generator.state = {**generator.state, "state": {"state": np.array([a, b, splitmix(b), 1], np.uint64)}}
    generator.random_raw(12)
    items = list(range(n))
    for last in range(n - 1, 0, -1):
        while (product := (int(generator.random_raw()) >> 32) * (last + 1)) % 2**32 < 2**32 % (last + 1):
            pass
        items[last], items[product >> 32] = items[product >> 32], items[last]
    return items


@pytest.mark.parametrize(("n", "seed", "index"), [(10, 0, 0), (300, 2**63 - 1, 10**9), (200_000, 1, 2)])
def test_shuffles_follow_numpys_sfc64(n, seed, index):
    assert_array_equal(
        streams.shuffled(np.arange(n), seed, index, index + 1)[0], naive_shuffle(n, seed, index)
    )


def assert_law(draws, law):
    seen = Counter(map(tuple, draws.reshape(len(draws), -1).tolist()))
    assert seen.keys() <= law.keys()
    expected = np.array(list(law.values())) * len(draws) / sum(law.values())
    assert stats.chisquare([seen[table] for table in law], expected).pvalue > SIGNIFICANT


def test_shuffles_are_uniform():
    assert_law(streams.shuffled(np.arange(5), 3, 0, 60_000), dict.fromkeys(permutations(range(5)), 1))


@pytest.mark.parametrize(
    ("rows", "columns"), [((2, 2, 3), (2, 2, 3)), ((1, 6), (3, 4)), ((2, 1, 2, 2), (1, 6))]
)
def test_tables_have_the_law_of_all_permutations(rows, columns):
    row_of, column_of = (np.repeat(np.arange(len(sums)), sums) for sums in (rows, columns))
    law = Counter(tuple(naive.cross_tabulate(row_of, np.array(p))[0].flat) for p in permutations(column_of))
    assert_law(random_tables.random_tables(np.array(rows), np.array(columns), 5, 0, 200_000), law)


@pytest.mark.parametrize(
    ("total", "marked", "draws"),
    [
        (50, 49, 20),
        (1000, 30, 400),
        (600, 290, 310),
        (10**6, 25_000, 25_001),
        (10**8, 10**7, 3 * 10**6),
        (2**31 - 1, 3, 2**30),
    ],
)
def test_single_draws_are_hypergeometric(total, marked, draws):
    sums = np.array([draws, total - draws]), np.array([marked, total - marked])
    found = random_tables.random_tables(*sums, 7, 0, 200_000)[:, 0, 0]
    edges = np.unique(
        np.quantile(found, [1e-4, 1e-3, *np.linspace(0.01, 0.99, 40), 0.999, 0.9999], method="lower")
    )
    edges = edges[edges < found.max()]
    support = np.arange(max(found.min() - 999, 0), min(found.max() + 999, marked + 1))
    pmf = np.exp(
        stats.hypergeom(total, marked, draws).logpmf(support)
    )  # Of a huge total, `pmf` takes seconds.
    expected = np.bincount(np.searchsorted(edges, support), pmf)
    observed = np.bincount(np.searchsorted(edges, found))
    assert stats.chisquare(observed, expected * len(found) / expected.sum()).pvalue > SIGNIFICANT


def test_the_central_probability_is_right_to_the_last_digits():
    probability = numba.njit(lambda *arguments: hypergeometric.central_probability(*arguments))
    rng = np.random.default_rng(0)
    for total in [2, 3, 10, 63, 64, 65, 255, 256, 300, 1000, 10**4, 10**6, 10**8, 2**31 - 1] * 10:
        marked, draws = (int(total ** rng.uniform(0, 0.999)) for _ in range(2))
        centre = math.floor(draws * marked / total + 0.5)
        with mpmath.workdps(40):
            ways = mpmath.binomial(marked, centre) * mpmath.binomial(total - marked, draws - centre)
            expected = float(ways / mpmath.binomial(total, draws))
        assert_allclose(probability(total, marked, draws, centre), expected, rtol=1e-13)


@pytest.mark.parametrize(
    "spec",
    [
        hhg.IndependenceSpec(1237, n_atoms=6),
        hhg.IndependenceSpec(103, n_atoms=12, m_max=4),
        hhg.KSampleSpec((301, 700, 402), n_atoms=9),
        hhg.KSampleSpec((11, 30), n_atoms=9),
    ],
    ids=["drawn pairs", "shuffled pairs", "drawn groups", "shuffled groups"],
)
def test_simulated_rows_have_the_law_of_real_shuffles(spec):
    rng, x = np.random.default_rng(0), np.arange(spec.n)
    labels = x if spec.group_sizes is None else np.repeat(np.arange(len(spec.sizes)), spec.sizes)
    real = np.array([hhg.statistics(spec, x, rng.permutation(labels)) for _ in range(4000)])
    simulated = hhg.simulate(spec, 20_000)
    assert stats.ks_2samp(real.round(12), simulated.round(12), method="asymp").pvalue.min() > SIGNIFICANT


def test_drawing_tables_and_shuffling_agree_in_a_large_sample():
    spec = hhg.IndependenceSpec(1013, n_atoms=5)
    assert spec.n > draws_worth(spec.table_shape)
    drawn, shuffled = hhg.simulate(spec, 100_000), Spec.sampled_rows(spec, 1, 0, 100_000)
    assert stats.ks_2samp(drawn, shuffled, method="asymp").pvalue.min() > SIGNIFICANT


@pytest.mark.parametrize(
    "spec",
    [
        hhg.IndependenceSpec(100),
        hhg.IndependenceSpec(200_000, n_atoms=9),
        hhg.IndependenceSpec(50, n_atoms=10, score="pearson"),
        hhg.IndependenceSpec(50, n_atoms=10, aggregation="max"),
        *(
            hhg.IndependenceSpec(20, score=score, partitions=kind)
            for score in ("lr", "pearson")
            for kind in ("adp", "ddp")
        ),
        *(
            hhg.KSampleSpec((30, 40), score=s, aggregation=a, m_max=50)
            for s in ("lr", "pearson")
            for a in ("sum", "max")
        ),
    ],
    ids=lambda spec: spec.key,
)
def test_a_replicate_depends_on_its_seed_and_number_alone(spec):
    together = hhg.simulate(spec, 25, seed=4)
    assert_array_equal(together, np.vstack([spec.sampled_rows(4, b, b + 1) for b in range(25)]))
    assert not np.array_equal(together, hhg.simulate(spec, 25, seed=5))


def test_the_streams_are_those_of_stored_tables():
    # Kept replicates are extended by later versions: if this fails, the generator needs a new name.
    assert streams.GENERATOR == "sfc64-splitmix64/1"
    sums = np.array([30, 5000, 5000])
    assert random_tables.random_tables(sums, sums, 0, 9, 10)[0, :2, :2].tolist() == [[0, 17], [12, 2485]]
    assert (draws_worth((40, 40)), draws_worth((100, 2))) == (48_672, 3168)


invert = numba.njit(lambda lanes: lane_tables._invert(lanes), error_model="numpy")


@pytest.mark.parametrize("seed", range(12))
def test_tables_drawn_in_lanes_are_those_drawn_one_by_one(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 30, 2)
    n = min(int(shape.prod() * np.geomspace(25, 19_000, 12)[seed]), 2**24)
    rows, columns = (rng.multinomial(n, rng.dirichlet(np.full(size, 1 + seed % 3 * 20))) for size in shape)
    assert lane_tables.suits(n, shape)
    monkeypatch.setattr(lane_tables.COMPILING, "seconds_left", 0)
    count = 300_000 // shape.prod() + 3
    in_lanes = random_tables.random_tables(rows, columns, seed, 5, 5 + count)
    monkeypatch.setattr(lane_tables, "suits", lambda *sums: False)
    np.testing.assert_array_equal(in_lanes, random_tables.random_tables(rows, columns, seed, 5, 5 + count))


@pytest.mark.parametrize(
    ("pool", "marked", "wanted"),
    [(10**6, 25_000, 25_000), (66, 33, 32), (2**24, 4200, 64_000), (80_001, 40_000, 39_000)],
)
def test_a_draw_beside_any_boundary_is_right_or_in_doubt(pool, marked, wanted):
    centre = int(wanted * marked / pool + 0.5)
    counts = centre + np.array([0, *(sign * step for step in range(1, min(centre, 500)) for sign in (1, -1))])
    with mpmath.workdps(30):
        ways = [
            mpmath.binomial(marked, k) * mpmath.binomial(pool - marked, wanted - k) for k in counts.tolist()
        ]
        bounds = np.cumsum([float(each / mpmath.binomial(pool, wanted)) for each in ways])
    gaps, sure = np.geomspace(1e-9, 1e-3, 8), 0
    for bound in bounds[bounds < 1 - 1e-7]:
        uniforms = np.minimum(bound + np.append(gaps, -gaps), bounds[-1] - 1e-12)
        lanes = np.array(np.broadcast_arrays(pool, marked, wanted, uniforms, 0.0))
        invert(lanes)
        assert ((lanes[-1] < 0) | (lanes[-1] == counts[bounds.searchsorted(uniforms)])).all()
        sure += (lanes[-1] >= 0).sum()
    assert sure > 20
