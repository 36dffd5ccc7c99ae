import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hhg_core.table import row_ranks
from hhg_core.table.compression import layout
from hhg_core.table.ranking import RowTotals
from hhg_core.table.ties import LOG_UNIT
from tests import naive

COLUMNS = {
    "untied": lambda rng, count: rng.chisquare(3, count),
    "signed, over many magnitudes": lambda rng, count: rng.standard_cauchy(count) ** 9,
    "constant": lambda rng, count: np.full(count, 0.3),
    "zeros of both signs": lambda rng, count: rng.choice([0.0, -0.0, 1.0], count),
    "tied": lambda rng, count: rng.poisson(3, count) / 7,
    "tied up to rounding": lambda rng, count: rng.poisson(3, count) * rng.normal(1, 1e-13, count),
    # Each value ties with its neighbours but not with theirs.
    "a chain of ties": lambda rng, count: 1 + 0.7e-10 * rng.permutation(count),
    "sorted": lambda rng, count: np.sort(rng.random(count)),
}


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("count", [1, 2, 63, 256, 257, 513, 40_001])
@pytest.mark.parametrize("short", [0, 10**5])
def test_a_column_is_ranked_as_by_the_definition(kind, count, short, monkeypatch):
    monkeypatch.setattr(row_ranks, "_SHORT", short)
    column, kept = COLUMNS[kind](np.random.default_rng(count), count), layout(count, 1)
    totals = RowTotals(count)
    (ranked,) = totals.rank_columns([column], kept)
    ranks, order = naive.ranks_within(column[:, None])[:, 0], np.argsort(-column, kind="stable")
    assert_array_equal(totals.least, ranks)
    assert_allclose(totals.log_sum * LOG_UNIT, -np.log(ranks / (count + 1)), rtol=0, atol=LOG_UNIT)
    assert_array_equal(ranked.tail_rows, order[: kept.tail])
    # By bytes: equal tables must have equal digests, whatever the sort does with -0.0.
    assert ranked.values.tobytes() == (column[order][kept.ranks - 1] + 0.0).tobytes()


@pytest.mark.parametrize(("count", "exact"), [(9999, False), (5040, True), (2**15, False)])
def test_short_columns_get_the_very_totals_that_piles_would_give(count, exact, monkeypatch):
    column, found = np.random.default_rng(0).random(count), []
    for short in (0, count):
        monkeypatch.setattr(row_ranks, "_SHORT", short)
        (totals := RowTotals(count, exact=exact)).rank_columns([column], layout(count, 1))
        found.append(totals.log_sum)
    assert_array_equal(*found)
