"""The statistics, sampler, listing and stages of the null given the margins, against naive twins."""

import itertools
import json
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hhg
from hhg_core.margins.atoms import atoms_of, levels_of
from hhg_core.nulls import computed as nulls
from hhg_core.nulls.nulls import MEAN_REPLICATES, Nulls, stages
from hhg_core.partitions.information import miller_madow
from hhg_core.sampling import stratified_tables
from hhg_core.sampling.listing import listed_tables
from hhg_core.sampling.streams import shuffled_within
from hhg_core.table.pooled import pooled_minp
from tests import naive


def spec_of(table, **options):
    return hhg.MarginSpec(table.sum(axis=1), table.sum(axis=0), **options)


def random_table(rng, shape, mean):
    """Unequal margins, ascending as those of unordered atoms are kept."""
    table = rng.poisson(mean * np.outer(rng.exponential(size=shape[0]), rng.exponential(size=shape[1])))
    table[:, 0] += 1
    table[0] += 1
    return table[np.argsort(table.sum(axis=1), kind="stable")][
        :, np.argsort(table.sum(axis=0), kind="stable")
    ]


@pytest.mark.parametrize("ordered", ["both", "x", "neither"])
@pytest.mark.parametrize("aggregation", ["sum", "max"])
@pytest.mark.parametrize("score", ["lr", "pearson"])
def test_statistics_match_their_definition(ordered, aggregation, score):
    rng = np.random.default_rng(0)
    shapes = [(2, 2), (2, 6), (7, 3), (5, 5), (9, 4), (3, 40), (21, 5)]
    for shape, mean in zip(shapes * 2, [3] * 7 + [3, 10**5, 200, 10**4, 30, 0.2, 0.2], strict=True):
        table = random_table(rng, shape, mean)
        if ordered == "both":
            table = rng.permutation(rng.permutation(table), axis=1)
        largest = 3 if aggregation == "max" or max(shape) > 7 else 5
        options = {"m_min": rng.choice([2, 3]), "m_max": largest, "square": rng.random() < 0.3}
        spec = spec_of(table, ordered=ordered, score=score, aggregation=aggregation, **options)
        found = spec.score_tables(table[None].astype(np.int32))[0]
        assert_allclose(found, naive.given_ties(spec, table), rtol=1e-9, atol=1e-13, err_msg=str(spec))


@pytest.mark.parametrize("sizes", [[10**6, 1, 1, 1, 1], [1, 1, 50_000, 1, 1], [9000] * 5])
def test_perfect_dependence_does_not_overflow(sizes):
    spec = spec_of(table := np.diag(sizes))
    assert_allclose(
        spec.score_tables(table[None].astype(np.int32))[0], naive.given_ties(spec, table), rtol=1e-8
    )


def test_atoms_match_their_definition():
    rng = np.random.default_rng(1)
    for _ in range(200):
        values = rng.poisson(rng.choice([0.3, 3, 30]), n := rng.integers(2, 60)) * (rng.random(n) < 0.8)
        n_atoms = int(rng.integers(2, n + 1))
        assert (
            atoms_of(levels_of(values, True), n_atoms).tolist() == naive.tied_atoms(values, n_atoms).tolist()
        )


@pytest.mark.parametrize("ordered", [(True, True), (True, False), (False, False)])
def test_miller_madow_matches_its_definition(ordered):
    table = random_table(np.random.default_rng(2), (6, 4), 0.7)
    for m in (2, 3, 5):
        sizes = [
            min(m, atoms) if is_cut else atoms for atoms, is_cut in zip(table.shape, ordered, strict=True)
        ]
        terms = [sum(o.shape) - np.count_nonzero(o) - 1 for o, _ in naive.merged_tables(table, *sizes)]
        assert miller_madow(table, *sizes) == pytest.approx(np.mean(terms) / (2 * table.sum()))


SAMPLES = {
    "2 x 2": ("00000111", "00001111", "00000000"),
    "3 x 4": ("00001122", "00112233", "00000000"),
    "large atom of y": ("00112233", "00000012", "00000000"),
    "strata": ("00112012201", "01201120010", "00001111122"),
    "a stratum without freedom": ("000111222", "011000012", "000011112"),
    "pairs": ("0101010101", "0112021020", "0011223344"),
}


def margins_and_law(name):
    x, y, strata = (np.array(list(map(int, text))) for text in SAMPLES[name])
    return [naive.cross_tabulate(strata, codes)[0] for codes in (x, y)], naive.law_of_tables(x, y, strata)


def assert_follows(tables, law):
    counts = Counter(tuple(table.flat) for table in tables)
    assert counts.keys() <= law.keys()
    expected = len(tables) * np.array(list(law.values()))
    assert stats.chisquare([counts[table] for table in law], expected).pvalue > 1e-3


@pytest.mark.parametrize("name", SAMPLES)
def test_listing_gives_the_law_of_permuting(name):
    margins, law = margins_and_law(name)
    tables, weights = listed_tables(*margins, 10_000)
    assert {
        tuple(table.flat): weight for table, weight in zip(tables, weights, strict=True)
    } == pytest.approx(law)
    assert listed_tables(*margins, len(law) - 1) is None


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("way", ["moving", "drawing", "both"])
def test_the_sampler_follows_that_law_either_way(name, way, monkeypatch):
    margins, law = margins_and_law(name)
    is_drawn = {"moving": 0, "drawing": 1, "both": np.arange(len(margins[0])) % 2}[way] * np.ones(
        len(margins[0])
    )
    monkeypatch.setattr(stratified_tables, "work_of", lambda *_: (is_drawn, 0.5))
    sampler = stratified_tables.Sampler(*margins)
    assert_follows(tables := sampler.tables(3, 0, 20_000), law)
    assert (sampler.tables(3, 777, 780) == tables[777:780]).all()


@pytest.mark.parametrize("name", ["strata", "pairs"])
def test_shuffling_within_strata_follows_it_too(name):
    x, y, strata = (np.array(list(map(int, text)))[::-1] for text in SAMPLES[name])
    tables = [naive.cross_tabulate(x, row)[0] for row in shuffled_within(y, strata, 1, 0, 5000)]
    assert_follows(tables, margins_and_law(name)[1])


def test_the_samplers_work_and_memory_do_not_follow_n():
    for x, y in (([10**9, 30, 20], [10**9 - 10**8, 10**8 + 50]), ([5000, 30, 20], [50] * 101)):
        margins = np.array([x]), np.array([y])
        assert np.minimum(*stratified_tables.work_of(*margins)) < 100
        tables = stratified_tables.Sampler(*margins).tables(0, 0, 5)
        assert (tables.sum(axis=2) == x).all() and (tables.sum(axis=1) == y).all()


def test_what_a_seed_draws_never_changes():
    margins = np.array([[50, 3, 2], [900, 700, 400]]), np.array([[30, 25], [1000, 1000]])
    assert stratified_tables.Sampler(*margins).tables(7, 5, 6).tolist() == [
        [[469, 481], [360, 343], [201, 201]]
    ]
    assert hhg.MarginSpec(*margins).key == "margins-n2055-82d727ebd5c2fe0c"


@pytest.mark.parametrize("name", SAMPLES)
def test_listed_pvalues_are_shares_of_that_law(name):
    margins, law = margins_and_law(name)
    spec, weights = hhg.MarginSpec(*margins), np.array(list(law.values()))
    rows = np.array([naive.given_ties(spec, np.reshape(table, spec.table_shape)) for table in law])
    marginal = np.einsum("b,abj->aj", weights, rows[None] >= rows[:, None] - 1e-12)
    null = nulls.listed_null(spec, 10_000)
    assert_allclose(null.lookup(rows).marginal_pvalues, marginal)
    for combine, combined in (("minp", marginal.min(axis=1)), ("fisher", marginal.prod(axis=1))):
        expected = (combined[None] <= combined[:, None] * (1 + 1e-9)) @ weights
        result = null.lookup(rows, combine)
        assert_allclose(result.pvalue, expected)
        assert result.is_least.tolist() == np.isclose(expected, expected.min()).tolist()


def test_a_spec_is_canonical_and_its_transpose_has_the_same_null():
    x, y = [[5, 1, 2], [3, 3, 0]], [[6, 2], [1, 5]]
    spec = hhg.MarginSpec(x, y)
    assert (
        spec
        == hhg.MarginSpec(x[::-1], y[::-1], m_max=30)
        == hhg.spec_from_dict(json.loads(json.dumps(spec.to_dict())))
    )
    assert hhg.MarginSpec((4, 4), (5, 3), ordered="x") == hhg.MarginSpec((4, 4), (3, 5), ordered="x")
    assert (spec.columns, spec.transposed().columns) == (("2x2", "3x2"), ("2x2", "2x3"))
    assert (hhg.simulate(spec, 9) == hhg.simulate(spec.transposed(), 9)).all()


@pytest.mark.parametrize(
    "margins", [((3, 0), (2, 1)), ((3, 1), (2, 1)), ((1.5, 1.5), (2, 1)), ([[1], [1, 2]], (2, 2)), ((), ())]
)
def test_impossible_margins_are_refused(margins):
    with pytest.raises(hhg.InputError, match="x_counts"):
        hhg.MarginSpec(*margins)


@pytest.mark.parametrize("levels", [3, 12, 10**9])
def test_minp_straight_from_rows_is_the_pooled_rule(levels):
    rng = np.random.default_rng(3)
    for count, columns in itertools.product((1, 5, 60), (1, 4)):
        spec = hhg.KSampleSpec((9, 9), m_max=columns + 1)
        null = rng.integers(levels, size=(count, columns)) / levels
        table, descending = hhg.NullTable.from_statistics(spec, null), -np.sort(-null.T)
        for observed in rng.integers(-1, levels + 1, size=(40, columns)) / levels:
            found, result = pooled_minp(null, descending, observed), table.lookup(observed)
            assert found.pvalue == pytest.approx(naive.pooled_minp(null, observed))
            assert found == (result.statistic, result.pvalue, result.best_column, result.at_floor)
            bound = pooled_minp(null, descending, observed, bound_floor=True).pvalue
            assert bound == ((1 + table.minp_counts[0]) / (count + 1) if found.at_floor else found.pvalue)


def test_the_stages_hold_the_level_at_a_small_cost():
    assert stages(19_999) == [(199, 0.1), (1999, 0.01), (19_999, 0)]
    assert (stages(99), stages(999)) == ([(99, 0)], [(199, 0.1), (999, 0)])
    spec = hhg.MarginSpec((60, 15, 10, 8, 7), (30, 30, 20, 20), m_max=3)
    observed = hhg.simulate(spec, 10_000, seed=10**6)
    found = [
        Nulls(seed=seed // 20).outcome(spec, row[None], "minp", spec) for seed, row in enumerate(observed)
    ]
    naive.assert_level([each.pvalue for each in found], (0.05, 0.005, 0.001), sharp=True)
    naive.assert_level([each.pvalue for each in found], (0.1, 0.01), sharp=False)
    assert np.mean([each.n_replicates for each in found]) == pytest.approx(MEAN_REPLICATES, rel=0.2)


def test_the_cache_is_bounded_and_shared_by_equal_margins(monkeypatch):
    monkeypatch.setattr(nulls, "CACHE_BYTES", 200_000)
    first = nulls.null_rows(hhg.MarginSpec((60, 40), (30, 70)), 0, 1000, None)
    assert nulls.null_rows(hhg.MarginSpec((60, 40), (30, 70)), 0, 1000, None) is first
    for seed in range(1, 30):
        nulls.null_rows(hhg.MarginSpec((60, 40), (30, 70)), seed, 1000, None)
    assert 0 < sum(size for _, size in nulls._kept.values()) <= 200_000
    assert nulls.null_rows(hhg.MarginSpec((60, 40), (30, 70)), 0, 1000, None) is not first
