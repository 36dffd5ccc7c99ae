"""Work that is too long or too large is refused or announced before it starts."""

import tracemalloc

import numpy as np
import pytest

import hhg
from hhg_core.sampling import listing
from hhg_core.units.spec import UnitSpec

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

X, Y = np.random.default_rng(0).normal(size=(2, 4000))


@pytest.fixture
def no_listing(monkeypatch):
    monkeypatch.setattr(UnitSpec, "listed_rows", lambda *_: pytest.fail("the listing has begun"))


def test_a_listing_of_hours_is_refused(no_listing):
    with pytest.raises(hhg.TooExpensive, match="the null of UnitSpec.*hours"):
        hhg.independence_test(X, Y, series=True, n_atoms=500, threads=1)


def test_a_screen_counts_its_listings_in_its_cost(no_listing):
    """Listing takes three times the replicates that a drawn null would."""
    options = {"series": True, "n_atoms": 500, "threads": 1}
    with pytest.raises(hhg.TooExpensive, match="screening 21 pairs would take"):
        hhg.pairwise(np.random.default_rng(1).normal(size=(1900, 7)), **options)


def test_a_listing_of_minutes_is_announced_and_shared_out(monkeypatch, forget_nulls, capsys):
    wanted = hhg.independence_test(X[:2500], Y[:2500], series=True, n_atoms=5)
    forget_nulls()
    monkeypatch.setattr("hhg_core.cost.LONG_SECONDS", 0)
    monkeypatch.setattr("hhg_dask.executors.Threads.batch_seconds", 0)
    with pytest.warns(hhg.HHGWarning, match="the null of .* will take about"):
        found = hhg.independence_test(X[:2500], Y[:2500], series=True, n_atoms=5, progress=True)
    assert found.to_dict() == wanted.to_dict() and "simulating: 100%" in capsys.readouterr().err


ROWS = np.arange(120_000)
MANY_GROUPS = np.random.default_rng(0).permutation(ROWS // 12)
VALUES = np.random.default_rng(1).normal(size=len(ROWS))


@pytest.mark.parametrize(
    "call",
    [
        lambda: hhg.ksample_test(VALUES, MANY_GROUPS, strata=ROWS // 4),
        lambda: hhg.pairwise({"x": VALUES}, groups=MANY_GROUPS, strata=ROWS // 4),
        lambda: hhg.mutual_information(VALUES, groups=MANY_GROUPS, strata=ROWS // 4),
        lambda: hhg.ksample_test(MANY_GROUPS.astype(str), ROWS // 4 % 2, clusters=ROWS // 4),
    ],
    ids=["test", "screen", "information", "clusters"],
)
def test_margins_that_would_exhaust_the_memory_are_refused_before_they_are_laid_out(call):
    tracemalloc.start()
    try:
        with pytest.raises(hhg.TooExpensive, match="atoms or groups in each of 30,000 .*GB of memory"):
            call()
        assert tracemalloc.get_traced_memory()[1] < 3 * 10**8
    finally:
        tracemalloc.stop()


def test_strata_of_one_row_only_add_their_row_to_each_listed_table():
    x, y = np.array([[3, 2], [2, 4]]), np.array([[1, 4], [3, 3]])
    tables, weights = listing.listed_tables(x, y, 100)
    lone = np.tile([1, 0], (3000, 1))
    more, their_weights = listing.listed_tables(np.vstack([lone, x]), np.vstack([lone, y]), 100)
    assert (more - [[3000, 0], [0, 0]] == tables).all() and their_weights == pytest.approx(weights)
