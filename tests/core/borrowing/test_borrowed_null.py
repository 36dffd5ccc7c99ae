import functools
import math
import pickle

import numpy as np
import pytest

import hhg
from hhg_core.borrowing.means import null_means
from hhg_core.borrowing.null import least_pvalue
from hhg_core.borrowing.standard import lenders_of
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.tail import make_tail

PAIRS, GROUPS = hhg.IndependenceSpec(87), hhg.KSampleSpec((14, 40))


@functools.cache
def rows_of(spec, count, seed=0):
    return spec.sampled_rows(seed, 0, count)


@functools.cache
def borrowed(spec, count, digits=None):
    tables = [hhg.NullTable.from_statistics(each, rows_of(each, count)) for each in lenders_of(spec)]
    if digits:
        tables = [table.with_tail(make_tail(table.spec, TailPlan(digits, 8))) for table in tables]
    return hhg.BorrowedNull(spec, tables)


def separated(spec):
    """The statistics of two groups that lie wholly apart."""
    return hhg.statistics(spec, np.arange(spec.n), np.repeat([0, 1], spec.sizes))


def test_a_lookup_is_that_of_the_definition():
    weights = lenders_of(PAIRS)
    nulls = [each.n * rows_of(each, 500) for each in weights]
    deviation = np.average([null.std(axis=0) for null in nulls], axis=0, weights=list(weights.values()))
    for row in rows_of(PAIRS, 5, seed=1):
        z = (PAIRS.n * row - null_means(PAIRS)) / deviation
        minp = fisher = marginals = 1
        for (each, weight), null in zip(weights.items(), nulls, strict=True):
            carried = null_means(each) + null.std(axis=0) * z
            table = hhg.NullTable.from_statistics(each, null)
            minp *= table.lookup(carried).pvalue ** weight
            fisher *= table.lookup(carried, "fisher").pvalue ** weight
            marginals *= ((1 + (null >= carried).sum(axis=0)) / 501) ** weight
        found = borrowed(PAIRS, 500).lookup(row)
        assert found.pvalue == pytest.approx(minp)
        assert found.marginal_pvalues == pytest.approx(marginals)
        assert found.statistic == found.marginal_pvalues[found.best_column] == found.marginal_pvalues.min()
        assert found.level == "approximate"
        assert borrowed(PAIRS, 500).lookup(row, "fisher").pvalue == pytest.approx(fisher)
        assert borrowed(PAIRS, 500).lookup(row, partition=(2, 3)).pvalue == pytest.approx(marginals[1])


@pytest.mark.parametrize(("spec", "count"), [(PAIRS, 2000), (GROUPS, 40_000)], ids=["pairs", "groups"])
def test_the_level_holds(spec, count):
    null, rows = borrowed(spec, count), rows_of(spec, count, seed=1)
    for asked in ({}, {"combine": "fisher"}, {"partition": 4}):
        pvalues = null.lookup(rows, **asked).pvalue
        for alpha in (0.2, 0.05):
            assert np.mean(pvalues <= alpha) / alpha == pytest.approx(
                1, abs=0.08 + 3 * (2 / alpha / count) ** 0.5
            )


def test_many_rows_one_row_and_a_pickled_copy_agree():
    null = borrowed(GROUPS, 2000, 8)
    rows = np.linspace(0, 1, 14)[:, None] * separated(GROUPS)
    together, copy = null.lookup(rows), pickle.loads(pickle.dumps(null))
    assert 0 < together.from_tail.sum() < len(rows)
    for name in ("pvalue", "statistic", "best_column", "at_floor", "from_tail", "standard_error"):
        assert [getattr(copy.lookup(row), name) for row in rows] == getattr(together, name).tolist()


def test_a_tail_is_doubled_but_never_above_the_table():
    null = borrowed(GROUPS, 2000, 8)
    (table,) = null.sources
    rows = np.linspace(1, 25, 300)[:, None] * null_means(GROUPS) / GROUPS.n
    carried = (GROUPS.n * rows - null_means(GROUPS) + null_means(table.spec)) / table.spec.n
    found, plain = null.lookup(rows), table.lookup(carried)
    is_deep = plain.pvalue < table.floor / 2
    assert is_deep.sum() > 50
    assert found.pvalue[is_deep] == pytest.approx(2 * plain.pvalue[is_deep])
    assert found.pvalue[~plain.from_tail].tolist() == plain.pvalue[~plain.from_tail].tolist()
    assert (np.diff(found.pvalue) <= 0).all()
    assert found.pvalue.min() == null.min_pvalue
    assert found.at_floor[-1]
    assert null.with_tail(None).lookup(rows[-1]).pvalue >= table.floor


@pytest.mark.parametrize("sizes", [(5, 5), (4, 7), (3, 3, 3), (2, 2, 5)])
def test_no_arrangement_is_rarer_than_the_least_pvalue(sizes):
    spec = hhg.KSampleSpec(sizes)
    rows = spec.listed_rows(0, spec.count_arrangements(10**4))
    least = hhg.NullTable.from_statistics(spec, rows, exact=True).lookup(rows).pvalue.min()
    assert least_pvalue(spec) <= least * (1 + 1e-12)
    assert len(sizes) > 2 or least_pvalue(spec) == pytest.approx(least)


def test_no_pvalue_is_below_what_the_arrangements_allow():
    spec = hhg.KSampleSpec((10, 10))
    (lender,) = lenders_of(spec)
    rows = lender.listed_rows(0, math.comb(22, 11))
    null = hhg.BorrowedNull(spec, [hhg.NullTable.from_statistics(lender, rows, exact=True)])
    found = null.lookup(3 * separated(spec))
    assert found.pvalue == found.marginal_pvalues.min() == null.min_pvalue == 2 / math.comb(20, 10)
    assert found.is_least
    assert not found.at_floor


def test_no_pvalue_is_deeper_than_the_standard_tails():
    spec = hhg.KSampleSpec((13, 300))
    null = borrowed(spec, 2000, 15)
    found = null.lookup(separated(spec))
    assert 2 * null.sources[0].min_pvalue < 1e-12
    assert (found.pvalue, found.at_floor, found.is_least) == (1e-12, True, False)


def test_a_row_beyond_two_tables_is_at_their_floor():
    tables = [borrowed(PAIRS, 500).sources[0], borrowed(PAIRS, 2000).sources[1]]
    null = hhg.BorrowedNull(PAIRS, tables)
    found = null.lookup(np.full(81, 5.0))
    assert found.at_floor
    assert 1 / 2001 < found.statistic == null.floor < 1 / 501
    assert null.n_replicates == 500


def test_other_tables_and_tails_are_refused():
    null = borrowed(PAIRS, 500)
    for tables in (null.sources[:1], null.sources[::-1]):
        with pytest.raises(hhg.TableMismatch, match="borrows only from"):
            hhg.BorrowedNull(PAIRS, tables)
    with pytest.raises(hhg.TableMismatch, match="not of a table that"):
        null.with_tail(borrowed(GROUPS, 2000, 8).sources[0].tail)
