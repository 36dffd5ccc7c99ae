import dataclasses
from itertools import combinations, permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hhg
from hhg_core.table.compression import layout
from tests import naive

UNTIED = hhg.IndependenceSpec(60, n_atoms=10, m_max=4)
TIED = hhg.KSampleSpec((5, 5))


def table_of(spec, null, **options):
    return hhg.NullTable.from_statistics(spec, null, **options)


def test_lookups_agree_with_r(r_values):
    for case in r_values["lookups"]:
        table = table_of(hhg.KSampleSpec((50, 50), m_max=len(case["null"][0]) + 1), case["null"])
        for test in case["tests"]:
            minp, fisher = (table.lookup(test["statistics"], combine) for combine in ("minp", "fisher"))
            assert_allclose(minp.marginal_pvalues, test["marginal_pvalues"], rtol=1e-8)
            assert_allclose([minp.statistic, fisher.statistic], [test["minp"], test["fisher"]], rtol=1e-8)
            assert minp.pvalue >= test["minp_pvalue"] - 1e-12
            assert fisher.pvalue >= test["fisher_pvalue"] - 1e-12


@pytest.mark.parametrize("n_replicates", [1, 2, 37, 1500])
@pytest.mark.parametrize(
    "spec",
    [
        UNTIED,
        TIED,
        hhg.KSampleSpec((5, 5), aggregation="max", score="pearson"),
        hhg.KSampleSpec((4, 9), m_max=2),
        hhg.IndependenceSpec(5),
    ],
    ids=lambda spec: spec.key,
)
def test_an_uncompressed_table_gives_the_pooled_rule(spec, n_replicates):
    null = hhg.simulate(spec, n_replicates)
    observed = np.vstack(
        [hhg.simulate(spec, 60, seed=1), null[:10], null.min(0) - 1, null.max(0), null.max(0) + 1]
    )
    table = table_of(spec, null, compression="none")
    assert_array_equal(table.lookup(observed).pvalue, [naive.pooled_minp(null, row) for row in observed])
    assert_array_equal(
        table.lookup(observed[50:], "fisher").pvalue, [naive.fisher(null, row) for row in observed[50:]]
    )


def test_values_equal_up_to_rounding_are_ties():
    rng = np.random.default_rng(0)
    null, observed = (rng.integers(-2, 9, size=(count, 3)) / 7 for count in (300, 100))
    noisy_null, noisy = (
        v * rng.uniform(1 - 1e-13, 1 + 1e-13, v.shape) + 1e-16 * rng.normal(size=v.shape)
        for v in (null, observed)
    )
    for combine in ("minp", "fisher"):
        expected = table_of(TIED, null).lookup(observed, combine).pvalue
        assert_array_equal(table_of(TIED, noisy_null).lookup(noisy, combine).pvalue, expected)


@pytest.mark.parametrize(
    "spec", [UNTIED, TIED, hhg.KSampleSpec((8, 9))], ids=["untied", "tied", "somewhat tied"]
)
@pytest.mark.parametrize("compression", ["default", "two-resolution", "two-resolution:0.05"])
def test_compression_is_exact_in_the_tail_and_conservative_elsewhere(spec, compression):
    null, observed = hhg.simulate(spec, 60_000), hhg.simulate(spec, 20_000, seed=1)
    whole, compressed = (
        table_of(spec, null, compression="none"),
        table_of(spec, null, compression=compression),
    )
    assert compressed.nbytes < whole.nbytes / 10
    true, found = whole.lookup(observed), compressed.lookup(observed)
    in_tail = np.round(true.statistic * 60_001) <= compressed.tail_rows.shape[1]
    assert 0 < in_tail.sum() < len(observed)
    assert_array_equal(found.pvalue[in_tail], true.pvalue[in_tail])
    assert (found.marginal_pvalues >= true.marginal_pvalues).all()
    for combine in ("minp", "fisher"):
        ratios = compressed.lookup(observed, combine).pvalue / whole.lookup(observed, combine).pvalue
        assert ratios.min() >= 1
        if (spec, compression, combine) == (UNTIED, "default", "minp"):
            assert ratios.max() <= 1.01


def test_the_default_ranks():
    ranks = layout(10**6, 81).ranks
    assert_array_equal(ranks[:1001], np.arange(1, 1002))
    assert (ranks[1001:] / ranks[1000:-1]).max() <= 1.002
    assert ranks[-1] == 10**6
    assert 4400 < len(ranks) < 4700


@pytest.mark.parametrize("combine", ["minp", "fisher"])
def test_p_values_reach_one_in_b_plus_one_and_one(combine):
    null = hhg.simulate(UNTIED, 4999)
    table = table_of(UNTIED, null)
    result = hhg.independence_test(range(60), range(60), table=table, combine=combine)
    # By Fisher's rule, a null row that tops every column ties with an observed one that does.
    tying = np.sum((null == null.max(axis=0)).all(axis=1)) if combine == "fisher" else 0
    assert (result.pvalue, result.at_floor) == ((1 + tying) / 5000, True)
    assert table.lookup(np.zeros(9), combine).pvalue == 1


@pytest.mark.parametrize("spec", [UNTIED, TIED], ids=["untied", "tied"])
@pytest.mark.parametrize("combine", ["minp", "fisher"])
def test_the_level_is_exact_for_small_tables(spec, combine):
    # Each of 41 exchangeable rows plays the observed one: at most k of them may get p <= k/41.
    for seed in range(5):
        rows = hhg.simulate(spec, 41, seed=seed)
        pvalues = [table_of(spec, np.delete(rows, b, 0)).lookup(rows[b], combine).pvalue for b in range(41)]
        assert (np.sort(pvalues) >= np.arange(1, 42) / 41).all()


def test_a_table_without_its_top_ranks_has_a_higher_floor():
    table = table_of(TIED, np.linspace(0, 1, 99)[:, None] * [1, 1, 1])
    top_dropped = {
        name: getattr(table, name)[..., 4:] for name in ("ranks", "values", "minp_counts", "fisher")
    }
    result = dataclasses.replace(table, tail_rows=table.tail_rows[:, :0], **top_dropped).lookup([2, 2, 2])
    assert (result.statistic, result.table.min_pvalue, result.at_floor) == (0.05, 0.05, True)


def test_a_matrix_gives_what_its_rows_give():
    table, rows = table_of(UNTIED, hhg.simulate(UNTIED, 500)), hhg.simulate(UNTIED, 7, seed=1)
    together, singles = table.lookup(rows), [table.lookup(row) for row in rows]
    assert together.pvalue.tolist() == [one.pvalue for one in singles]
    assert together.partition == [one.partition for one in singles]
    assert [UNTIED.columns[one.marginal_pvalues.argmin()] for one in singles] == [
        f"{m}x{l}" for m, l in together.partition
    ]
    assert table.lookup(rows[:0]).pvalue.shape == (0,)


def test_among_columns_at_the_floor_the_best_is_the_furthest_out():
    table = table_of(TIED, np.linspace(0, 1, 101)[:, None] * [100, 1, 1])
    assert table.lookup([[200, 3, 2], [400, 3, 2], [200, 2, 2], [90, 0.9, 1.001]]).partition == [3, 2, 2, 4]


@pytest.mark.parametrize(("partition", "column"), [(3, 4), ((2, 4), 2), ("4x2", 6)])
def test_one_partition_size_gives_its_marginal_p_value(partition, column):
    null, row = hhg.simulate(UNTIED, 500), hhg.simulate(UNTIED, 1, seed=1)[0]
    statistic, pvalue = table_of(UNTIED, null).lookup(row, partition=partition)
    assert (statistic, pvalue) == (row[column], (1 + np.sum(null[:, column] >= row[column])) / 501)


@pytest.mark.parametrize("combine", ["minp", "fisher"])
@pytest.mark.parametrize(
    "spec", [hhg.KSampleSpec((4, 5)), hhg.IndependenceSpec(5, m_max=3)], ids=["groups", "pairs"]
)
def test_an_exact_table_gives_the_plain_share(spec, combine):
    if spec.group_sizes:
        arrangements = [np.isin(range(9), chosen) for chosen in combinations(range(9), 4)]
    else:
        arrangements = list(permutations(range(5)))
    rows = np.array([hhg.statistics(spec, range(spec.n), second) for second in arrangements])
    table = hhg.build_table(spec, 1000, task_size=17)
    assert (table.exact, table.n_replicates) == (True, len(rows))
    ranks = naive.ranks_within(rows)
    combined = ranks.min(axis=1) if combine == "minp" else ranks.prod(axis=1)
    result = table.lookup(rows, combine)
    assert_array_equal(result.marginal_pvalues, ranks / len(rows))
    assert_array_equal(result.pvalue, [np.mean(combined <= own) for own in combined])
    assert not result.standard_error.any()


def test_a_compressed_exact_table_is_conservative():
    spec = hhg.KSampleSpec((7, 9))
    rows = spec.listed_rows(0, 11_440)
    whole, compressed = (table_of(spec, rows, exact=True, compression=c) for c in ("none", "two-resolution"))
    for combine in ("minp", "fisher"):
        assert (compressed.lookup(rows, combine).pvalue >= whole.lookup(rows, combine).pvalue).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda table: table.lookup([1.0, 2.0]), "has 3 columns"),
        (lambda table: table.lookup([1.0, np.nan, 2.0]), "NaN"),
        (lambda table: table.lookup([1, 2, 3], "tippett"), "unknown combine 'tippett'"),
        (lambda table: table.lookup([1, 2, 3], partition=9), "no partition size 9"),
        (lambda table: table_of(TIED, [[1, np.inf, 3]]), "finite"),
        (lambda table: table_of(TIED, np.empty((0, 3))), "one row for each replicate"),
        (lambda table: table_of(TIED, [[1, 2, 3]], compression="zip"), "unknown compression"),
        (lambda table: dataclasses.replace(table, values=table.values[:, ::-1]), "descending"),
        (lambda table: dataclasses.replace(table, minp_counts=table.minp_counts * 0), "MinP counts"),
    ],
)
def test_bad_statistics_and_arrays_are_refused(call, message):
    with pytest.raises(hhg.InputError, match=message):
        call(table_of(TIED, hhg.simulate(TIED, 50)))
