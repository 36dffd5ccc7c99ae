import math
from functools import cache

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hhg
from hhg_core.independence import adp_lr, adp_lr_series
from hhg_core.sampling.random_tables import random_tables
from hhg_core.table.ties import ABSOLUTE_TOLERANCE
from tests import naive

scores = pytest.mark.parametrize("score", ["lr", "pearson"])
aggregations = pytest.mark.parametrize("aggregation", ["sum", "max"])


def dependent(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    return x, x**2 * rng.uniform(0, 2) + rng.normal(size=n)


@scores
@pytest.mark.parametrize("test", ["independence", "ksample"])
def test_every_reference_case_agrees_with_r(r_values, test, score):
    assert len(r_values[test]) >= 12
    for case in r_values[test]:
        fields = {
            k: case[k] for k in ("partitions", "square", "aggregation", "m_max", "n_atoms") if k in case
        }
        if test == "ksample":
            second = case["groups"]
            spec = hhg.KSampleSpec(np.unique(second, return_counts=True)[1], score=score, **fields)
        else:
            second, spec = case["y"], hhg.IndependenceSpec(len(case["x"]), score=score, **fields)
        assert_allclose(hhg.statistics(spec, case["x"], second), case["statistics"][score], rtol=1e-8)


@scores
@pytest.mark.parametrize("square", [True, False])
@pytest.mark.parametrize(
    ("n", "n_atoms", "m_min", "m_max"),
    [
        (2, 2, 2, 2),
        (3, 2, 2, 2),
        (7, 7, 2, 7),
        (9, 9, 3, 4),
        (23, 7, 2, 5),
        (61, 10, 2, 3),
        (4000, 6, 2, 6),
        (93, 40, 2, 2),
    ],
)
def test_adp_sum_equals_its_naive_twin(n, n_atoms, m_min, m_max, square, score):
    spec = hhg.IndependenceSpec(n, n_atoms=n_atoms, m_min=m_min, m_max=m_max, square=square, score=score)
    x, y = dependent(n, n)
    assert_allclose(hhg.statistics(spec, x, y), naive.independence(spec, x, y), rtol=1e-9, atol=1e-14)


@scores
@pytest.mark.parametrize("square", [True, False])
def test_more_partition_sizes_than_vector_lanes(square, score):
    x, y = dependent(19, 0)
    everything = hhg.IndependenceSpec(19, m_max=19, square=square, score=score)
    found = dict(zip(everything.columns, hhg.statistics(everything, x, y), strict=True))
    top = hhg.IndependenceSpec(19, m_min=18, m_max=19, square=square, score=score)
    assert_allclose([found[column] for column in top.columns], naive.independence(top, x, y), rtol=1e-9)


@scores
@pytest.mark.parametrize(
    ("n", "n_atoms", "m_min", "m_max"),
    [(4, 4, 2, 3), (9, 9, 2, 3), (22, 9, 2, 3), (57, 8, 3, 3), (30, 30, 2, 2), (140_001, 3, 2, 3)],
)
def test_adp_max_equals_its_naive_twin(n, n_atoms, m_min, m_max, score):
    spec = hhg.IndependenceSpec(n, n_atoms=n_atoms, m_min=m_min, m_max=m_max, score=score, aggregation="max")
    x, y = dependent(n, n)
    assert_allclose(hhg.statistics(spec, x, y), naive.independence(spec, x, y), rtol=1e-9, atol=1e-13)


@scores
@pytest.mark.parametrize(
    ("n", "m_min", "m_max", "aggregation"),
    [
        (2, 2, 2, "sum"),
        (6, 2, 6, "sum"),
        (11, 2, 7, "sum"),
        (15, 5, 5, "sum"),
        (5, 2, 4, "max"),
        (16, 2, 4, "max"),
        (29, 3, 3, "max"),
    ],
)
def test_ddp_equals_its_naive_twin(n, m_min, m_max, aggregation, score):
    spec = hhg.IndependenceSpec(
        n, partitions="ddp", m_min=m_min, m_max=m_max, score=score, aggregation=aggregation
    )
    for x, y in (dependent(n, n), (np.arange(n), -np.arange(n))):
        assert_allclose(hhg.statistics(spec, x, y), naive.independence(spec, x, y), rtol=1e-9, atol=1e-13)


@scores
@aggregations
@pytest.mark.parametrize(
    ("sizes", "n_atoms", "m_min", "m_max"),
    [
        ((1, 1), 2, 2, 2),
        ((5, 5), 10, 2, 10),
        ((1, 4, 7), 12, 3, 5),
        ((20, 33), 9, 2, 9),
        ((17, 19), 36, 35, 36),
        ((70_000, 70_001), 4, 2, 4),
    ],
)
def test_ksample_equals_its_naive_twin(sizes, n_atoms, m_min, m_max, aggregation, score):
    spec = hhg.KSampleSpec(
        sizes, n_atoms=n_atoms, m_min=m_min, m_max=m_max, score=score, aggregation=aggregation
    )
    groups = np.repeat(np.arange(len(sizes)), sizes)
    for shift in (0.3, 100):
        values = np.random.default_rng(spec.n).normal(groups * shift)
        assert_allclose(
            hhg.statistics(spec, values, groups), naive.ksample(spec, values, groups), rtol=1e-9, atol=1e-13
        )


@scores
@pytest.mark.parametrize(
    "fields",
    [{}, {"n_atoms": 30}, {"partitions": "ddp"}, {"n_atoms": 11, "aggregation": "max"}, {"n_atoms": 11}],
)
def test_reflections_and_swaps_tie_within_the_tolerance_of_a_table(fields, score):
    n = 2000 if not fields else 33 if fields.get("n_atoms") == 11 else 30
    spec = hhg.IndependenceSpec(n, square=True, score=score, **fields)
    for seed in range(5):
        x, y = np.random.default_rng(seed).normal(size=(2, n))
        for mirrored in ((y, x), (-x, y), (x, -y)):
            assert_allclose(
                hhg.statistics(spec, *mirrored), hhg.statistics(spec, x, y), rtol=1e-11, atol=1e-15
            )


@pytest.mark.parametrize("n", [41, 1000, 1237, 3300])
def test_paired_lookups_reach_their_limits_on_monotone_data(n):
    # Neighbouring strips then differ by a whole atom, the edge of the pair table.
    spec = hhg.IndependenceSpec(n, m_max=4)
    for y in (np.arange(n), -np.arange(n)):
        counts = naive.cross_tabulate(*((naive.ranks(v) * 40 - 1) // n for v in (np.arange(n), y)))[0]
        expected = [by_cells(counts, *spec.partition_of(column), "lr") for column in (0, 5, 8)]
        assert_allclose(hhg.statistics(spec, np.arange(n), y)[[0, 5, 8]], expected, rtol=1e-10)


@cache
def interval_weights(n_atoms, m):
    """Each interval of atoms, and the share of the partitions into m that it is a cell of."""
    intervals = [(a, b) for a in range(n_atoms) for b in range(a + 1, n_atoms + 1) if b - a < n_atoms]

    def partitions_with(a, b):
        fixed = (a > 0) + (b < n_atoms)
        return math.comb(n_atoms - (b - a) - fixed, m - 1 - fixed) if m > fixed else 0

    weights = [partitions_with(a, b) / math.comb(n_atoms - 1, m - 1) for a, b in intervals]
    return *np.transpose(intervals), np.array(weights, np.longdouble)


def by_cells(counts, m, l, score):
    """The ADP sum cell by cell, in extended precision, with no cancellation between cells."""
    n, prefix = (
        counts.sum(dtype=np.int64),
        np.pad(counts.astype(np.int64).cumsum(0).cumsum(1), ((1, 0), (1, 0))),
    )
    (a, b, x_weights), (c, d, y_weights) = interval_weights(len(counts), m), interval_weights(len(counts), l)
    strips = prefix[b] - prefix[a]
    o, areas = strips[:, d] - strips[:, c], np.outer(strips[:, -1], prefix[-1, d] - prefix[-1, c])
    e, x = areas.astype(np.longdouble) / n, (n * o - areas).astype(np.longdouble) / areas
    cells = e * x * x if score == "pearson" else o * np.log1p(np.where(o > 0, x, 0)) - e * x
    return float(x_weights @ cells @ y_weights / n)


@scores
@pytest.mark.parametrize("n", [2**17, 2**17 + 1, 10**6, 10**8, 2**31 - 1])
def test_large_samples_keep_their_precision(n, score):
    spec = hhg.IndependenceSpec(n, score=score)
    widths = spec.margins[0][0]
    null, monotone = random_tables(widths, widths, 0, 0, 1), np.diag(widths).astype(np.int32)[None]
    assert_allclose(hhg.simulate(spec, 1)[0], spec._score(null, are_null=True)[0], rtol=0)
    for counts in (null, monotone):
        expected = [by_cells(counts[0], *spec.partition_of(column), score) for column in (0, 71)]
        assert_allclose(spec._score(counts)[0, [0, 71]], expected, rtol=1e-9)


@scores
@aggregations
@pytest.mark.parametrize("n", [10**6, 10**8])
def test_large_ksample_statistics_agree_with_50_digit_arithmetic(n, aggregation, score):
    spec = hhg.KSampleSpec((n // 3, n - n // 3), n_atoms=7, m_max=2, score=score, aggregation=aggregation)
    counts = random_tables(spec.margins[0][0], np.array(spec.sizes), 0, 0, 1)[0].tolist()
    with mpmath.workdps(50):
        totals = []
        for cut in range(1, 7):
            sides = [
                [sum(group) for group in zip(*side, strict=True)] for side in (counts[:cut], counts[cut:])
            ]
            cells = [
                (o, mpmath.mpf(sum(side) * size) / n)
                for side in sides
                for o, size in zip(side, spec.sizes, strict=True)
            ]
            totals.append(sum(o * mpmath.log(o / e) if score == "lr" else (o - e) ** 2 / e for o, e in cells))
        expected = float(max(totals) if aggregation == "max" else sum(totals) / 6 / n)
    assert_allclose(hhg.simulate(spec, 1)[0], expected, rtol=1e-9)


def test_a_million_observations_from_data_to_statistic():
    x, y = np.random.default_rng(0).normal(size=(2, 10**6))
    counts = naive.cross_tabulate(*((naive.ranks(v) * 40 - 1) // 10**6 for v in (x, y)))[0]
    found = hhg.statistics(hhg.IndependenceSpec(10**6), x, y)
    assert_allclose(found[[0, 80]], [by_cells(counts, m, m, "lr") for m in (2, 10)], rtol=1e-9)


@pytest.mark.parametrize(("n", "n_atoms"), [(50, 3), (300, 17), (5000, 40), (60_000, 33)])
def test_the_series_and_the_table_agree(n, n_atoms):
    spec = hhg.IndependenceSpec(n, n_atoms=n_atoms)
    counts = random_tables(spec.margins[0][0], spec.margins[0][0], 1, 0, 3)
    by_table, by_series = np.empty((2, 3, len(spec.columns)))
    cuts = spec._statistic.cuts[0]
    adp_lr.AdpLrKernel(cuts, cuts, False)(counts, by_table)
    adp_lr_series.SeriesKernel(cuts.edges, spec.partition_sizes, False)(counts, by_series)
    assert_allclose(by_series, by_table, rtol=1e-9)


@pytest.mark.parametrize(
    ("n", "n_atoms", "square"),
    [(320_000, 40, False), (10**6 + 3, 40, False), (2_500_000, 40, True), (777_777, 33, False)],
)
def test_null_tables_in_single_precision_keep_to_the_definition_and_to_their_ties(n, n_atoms, square):
    spec = hhg.IndependenceSpec(n, n_atoms=n_atoms, square=square)
    assert spec._statistic.has_moments
    tables = random_tables(spec.margins[0][0], spec.margins[0][0], 1, 0, 150)
    found, observed = hhg.simulate(spec, 150, seed=1), spec._score(tables)
    assert_allclose(found, observed, rtol=1e-10)
    assert np.abs(found - observed).max() < ABSOLUTE_TOLERANCE / 2
    assert_allclose(found[17, [0, -1]], [by_cells(tables[17], m, m, "lr") for m in (2, 10)], rtol=1e-10)
    assert_allclose(spec.sampled_rows(1, 21, 23), found[21:23], rtol=0)


def test_a_null_table_whose_squares_would_be_rounded_takes_the_series():
    spec = hhg.IndependenceSpec(10**6)
    tables = random_tables(spec.margins[0][0], spec.margins[0][0], 1, 0, 3)
    tables[1] += 12 * np.kron([[1, -1], [-1, 1]], np.ones((20, 20), np.int32))
    is_same = spec._score(tables, are_null=True) == spec._score(tables)
    assert is_same.all(axis=1).tolist() == [False, True, False]
