"""The atoms, statistics and information given the ties, against naive twins."""

import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hhg
from hhg_core.atoms import atoms_of, grades_of
from hhg_core.information.bias import miller_madow
from hhg_core.information.strata import information_given, information_within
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
            atoms_of(grades_of(values, True), n_atoms).tolist() == naive.tied_atoms(values, n_atoms).tolist()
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


@pytest.mark.parametrize("ordered", [(True, True), (True, False), (False, False)])
@pytest.mark.parametrize("corrected", [False, True])
def test_the_information_within_strata_matches_its_definition(ordered, corrected):
    rng = np.random.default_rng(4)
    for m in (None, 2, 3, 6):
        strata = rng.permutation(np.repeat(np.arange(5), [1, 2, 9, 30, 70]))
        values, total = rng.poisson([[3], [0.7]], (2, len(strata))), 0.0
        for stratum in range(5):
            own = values[:, strata == stratum]
            atoms = [
                naive.tied_atoms(row, 6 if is_cut else 99) for row, is_cut in zip(own, ordered, strict=True)
            ]
            table, size = naive.cross_tabulate(*atoms)[0], m or max(2, round(own.shape[1] ** (1 / 3)))
            sizes = (
                min(size, most) if is_cut else None for most, is_cut in zip(table.shape, ordered, strict=True)
            )
            terms = [
                naive.table_score(o, e, "lr") + corrected * (sum(o.shape) - np.count_nonzero(o) - 1) / 2
                for o, e in naive.merged_tables(table, *sizes)
            ]
            total += min(np.mean(terms), *(len(row) * stats.entropy(np.bincount(row)) for row in own))
        found = information_within(*map(grades_of, values, ordered), strata, 6, m, corrected)
        assert found == pytest.approx(total / len(strata))


@pytest.mark.parametrize("is_ordered", [True, False])
def test_all_but_one_stratums_share_of_the_null_mean_is_subtracted(is_ordered):
    x, y = np.array([0, 1, 2, 3, 0, 1, 2, 5, 5]), np.array([0, 0, 1, 2, 0, 1, 1, 0, 1])
    strata = np.repeat([0, 1, 2], [4, 3, 2])  # The last has a constant x, and so no bias.

    def estimate(function, values, corrected=False):
        return function(grades_of(x, True), grades_of(values, is_ordered), strata, 6, None, corrected)

    shuffles = itertools.product(itertools.permutations(y[:4]), itertools.permutations(y[4:7]), [y[7:]])
    null_mean = np.mean([estimate(information_within, np.concatenate(each)) for each in shuffles])
    plain, corrected = estimate(information_within, y), estimate(information_within, y, True)
    assert estimate(information_given, y) == pytest.approx(plain - null_mean / 2)
    assert estimate(information_given, y, True) == pytest.approx((corrected + plain - null_mean) / 2)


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
