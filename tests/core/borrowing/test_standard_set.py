import hashlib
import itertools
import statistics

import numpy as np
import pytest

import hhg
from hhg_core.borrowing.standard import lenders_of


def test_the_set_never_changes():
    keys = sorted(spec.key for spec in hhg.standard_specs())
    assert len(set(keys)) == len(keys) == 653
    assert hashlib.sha256(" ".join(keys).encode()).hexdigest()[:16] == "fb3548d2bf0e99e2"


def test_each_n_has_a_table_or_borrows_from_its_neighbours():
    standard = set(hhg.standard_specs(groups=()))
    for spec in map(hhg.IndependenceSpec, [*range(2, 700), 4999, 10**6 - 1, 10**6 + 1, 2**31 - 1]):
        weights = lenders_of(spec)
        assert (spec in standard) != bool(weights)
        assert weights.keys() <= standard
        if len(weights) == 2:
            assert sum(weight / each.n for each, weight in weights.items()) == pytest.approx(1 / spec.n)
            assert min(weights.values()) > 0


def test_any_split_borrows_from_equal_groups_of_nearly_the_right_size():
    standard, rng = set(hhg.standard_specs()), np.random.default_rng(0)
    for _ in range(1000):
        sizes = (10 + 10 ** rng.uniform(-1, rng.uniform(1, 6), rng.integers(2, 7))).astype(int).tolist()
        (lender,) = lenders_of(spec := hhg.KSampleSpec(sizes))
        assert lender in standard
        assert lender.columns == spec.columns
        assert lender.sizes == lender.sizes[:1] * len(sizes)
        wanted = min(1.15 * statistics.harmonic_mean(sizes), 3075)
        assert 0.81 < lender.sizes[0] / wanted < 1.24


@pytest.mark.parametrize(("n", "count"), [((170, 200), 2), ((20, 61), 2), ((200, 200), 2), ((77, 83), 3)])
def test_a_narrowed_set_has_just_what_its_sizes_need(n, count):
    totals = range(n[0], n[1] + 1)
    needed = set()
    for spec in map(hhg.IndependenceSpec, totals):
        needed |= lenders_of(spec).keys() or {spec}
    for total in totals:
        for some in itertools.combinations_with_replacement(range(10, total // 2 + 1), count - 1):
            if total - sum(some) >= some[-1]:
                needed |= lenders_of(hhg.KSampleSpec((*some, total - sum(some)))).keys()
    assert set(hhg.standard_specs(n, count)) == needed


@pytest.mark.parametrize(
    "spec",
    [
        hhg.IndependenceSpec(79),
        hhg.IndependenceSpec(150, n_atoms=30),
        hhg.IndependenceSpec(150, m_max=5),
        hhg.IndependenceSpec(150, score="pearson"),
        hhg.IndependenceSpec(150, square=True),
        hhg.IndependenceSpec(150, aggregation="max"),
        hhg.NeighbourSpec(150),
        hhg.KSampleSpec((9, 300)),
        hhg.KSampleSpec((20,) * 7),
        hhg.KSampleSpec((20, 30), m_max=4),
        hhg.KSampleSpec((20, 30), score="pearson"),
    ],
    ids=str,
)
def test_nothing_else_borrows(spec):
    assert lenders_of(spec) == {}
    with pytest.raises(hhg.TableMismatch, match="cannot borrow"):
        hhg.BorrowedNull(spec, [])


@pytest.mark.parametrize(
    ("narrowed", "message"),
    [
        ({"n": (450, 150)}, "smaller size first"),
        ({"n": (1, 2, 3)}, "the first and the last"),
        ({"n": range(150, 450)}, "the first and the last"),
        ({"n": 1}, "too few"),
        ({"n": "many"}, "n must"),
        ({"groups": 7}, "groups must"),
        ({"groups": [2, 1]}, "groups must"),
    ],
)
def test_a_bad_range_is_refused(narrowed, message):
    with pytest.raises(hhg.InputError, match=message):
        hhg.standard_specs(**narrowed)
