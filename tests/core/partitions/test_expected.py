"""The statistics whose expected counts are taken within strata, against their definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hhg
from tests import naive


def confounded(rng, shape, n):
    """Atoms in ascending sizes, and strata that each lack some of them."""
    strata = rng.integers(4, size=n)
    codes = []
    for atoms in shape:
        row = np.clip(strata * atoms // 5 + rng.integers(-1, atoms // 3 + 2, n), 0, atoms - 1)
        row[:atoms] = np.arange(atoms)
        codes.append(np.argsort(np.argsort(np.bincount(row), kind="stable"))[row])
    return *codes, strata


def spec_of(x, y, strata, **options):
    margins = (naive.cross_tabulate(strata, codes)[0] for codes in (x, y))
    return hhg.MarginSpec(*margins, within_strata=True, **options)


@pytest.mark.parametrize("ordered", ["both", "x", "neither"])
@pytest.mark.parametrize("aggregation", ["sum", "max"])
@pytest.mark.parametrize("score", ["lr", "pearson"])
def test_they_match_their_definition(ordered, aggregation, score):
    rng = np.random.default_rng(0)
    for shape, n in [
        ((2, 2), 30),
        ((2, 6), 50),
        ((7, 3), 90),
        ((6, 6), 400),
        ((9, 4), 200_000),
        ((12, 11), 150),
    ]:
        x, y, strata = confounded(rng, shape, n)
        options = {"m_min": rng.choice([2, 3]), "m_max": 3 if aggregation == "max" or max(shape) > 7 else 5}
        options |= {
            "square": rng.random() < 0.3,
            "ordered": ordered,
            "score": score,
            "aggregation": aggregation,
        }
        spec, (table, expected) = spec_of(x, y, strata, **options), naive.tables_in_strata(x, y, strata)
        found = spec.score_tables(table[None].astype(np.int32))[0]
        assert_allclose(found, naive.given_ties(spec, table, expected), 1e-9, 1e-13, err_msg=str(spec))


@pytest.mark.parametrize("score", ["lr", "pearson"])
def test_a_replicate_does_not_depend_on_those_beside_it(score):
    spec = spec_of(*confounded(np.random.default_rng(1), (11, 13), 300), score=score)
    assert_array_equal(hhg.simulate(spec, 70), np.vstack([spec.sampled_rows(0, b, b + 1) for b in range(70)]))


def test_the_pooled_statistic_keeps_its_key_and_one_stratum_has_no_other():
    margins = [(9, 4), (5, 8)], [(6, 7), (10, 3)]
    pooled, within = hhg.MarginSpec(*margins), hhg.MarginSpec(*margins, within_strata=True)
    assert "within_strata" not in pooled.to_dict() and pooled.key != within.key
    assert hhg.spec_from_dict(within.to_dict()) == within != pooled and repr(within) != repr(pooled)
    assert hhg.MarginSpec((9, 4), (6, 7), within_strata=True) == hhg.MarginSpec((9, 4), (6, 7))
