"""Sampling and listing within strata, against every way to permute."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hhg
from hhg_core.nulls.recipes import recipe_for
from hhg_core.sampling import stratified_tables
from hhg_core.sampling.listing import listed_tables
from hhg_core.sampling.streams import shuffled_within
from tests import naive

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
    null = recipe_for(spec, 0, 1).null()
    assert_allclose(null.lookup(rows).marginal_pvalues, marginal)
    for combine, combined in (("minp", marginal.min(axis=1)), ("fisher", marginal.prod(axis=1))):
        expected = (combined[None] <= combined[:, None] * (1 + 1e-9)) @ weights
        result = null.lookup(rows, combine)
        assert_allclose(result.pvalue, expected)
        assert result.is_least.tolist() == np.isclose(expected, expected.min()).tolist()
