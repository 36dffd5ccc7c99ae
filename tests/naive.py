"""Naive twins of the partition statistics and the p-values, written from their definitions."""

import math
from collections import Counter
from itertools import combinations, pairwise, permutations, product

import numpy as np
from scipy import stats


def ranks(values):
    return np.argsort(np.argsort(values)) + 1


def cell(o, e, score):
    if score == "pearson":
        return (o - e) ** 2 / e if e else 0.0
    return o * math.log(o / e) if o else 0.0


def table_score(counts, expected, score):
    return math.fsum(cell(o, e, score) for o, e in zip(counts.flat, expected.flat, strict=True))


def axis_partitions(n, n_atoms, m):
    """Each way to cut the ranks 1..n into m intervals, as their m + 1 boundaries."""
    inner = [i * n // n_atoms for i in range(1, n_atoms)]
    return [np.array([0, *cuts, n]) for cuts in combinations(inner, m - 1)]


def cross_tabulate(rows, columns):
    counts = np.zeros((rows.max() + 1, columns.max() + 1), int)
    np.add.at(counts, (rows, columns), 1)
    return counts, np.outer(counts.sum(1), counts.sum(0)) / len(rows)


def adp_tables(x, y, n_atoms, m, l):
    rx, ry = ranks(x), ranks(y)
    for x_cuts in axis_partitions(len(x), n_atoms, m):
        for y_cuts in axis_partitions(len(x), n_atoms, l):
            yield cross_tabulate(np.searchsorted(x_cuts, rx) - 1, np.searchsorted(y_cuts, ry) - 1)


def ksample_tables(values, groups, n_atoms, m):
    numbers = np.unique(groups, return_inverse=True)[1]
    for cuts in axis_partitions(len(values), n_atoms, m):
        yield cross_tabulate(np.searchsorted(cuts, ranks(values)) - 1, numbers)


def ddp_table(rx, ry, points):
    n, m = len(rx), len(points) + 1
    x_gaps, y_gaps = (list(pairwise([0, *sorted(r[list(points)]), n + 1])) for r in (rx, ry))
    counts = [[np.sum((a < rx) & (rx < b) & (c < ry) & (ry < d)) for c, d in y_gaps] for a, b in x_gaps]
    expected = [[(b - a - 1) * (d - c - 1) / (n - m + 1) for c, d in y_gaps] for a, b in x_gaps]
    return np.array(counts), np.array(expected)


def aggregate(tables, n, score, aggregation, threshold):
    if aggregation == "max" and score == "pearson":
        tables = [(o, e) for o, e in tables if e.min() > threshold + 1e-9]
    scores = [table_score(o, e, score) for o, e in tables]
    if not scores:
        return 0.0
    return max(scores) if aggregation == "max" else math.fsum(scores) / len(scores) / n


def ddp(x, y, m, score, aggregation):
    n = len(x)
    tables = [ddp_table(ranks(x), ranks(y), points) for points in combinations(range(n), m - 1)]
    if m <= 4:
        return aggregate([(o, e) for o, e in tables if e.min() > 0], n, score, aggregation, 2)
    total = math.fsum(table_score(o[e > 0], e[e > 0], score) for o, e in tables)
    return total / (n * sum(np.sum(e > 0) for _, e in tables) / m**2)


def independence(spec, x, y):
    sizes = range(spec.m_min, spec.m_max + 1)
    if spec.partitions == "ddp":
        return [ddp(x, y, m, spec.score, spec.aggregation) for m in sizes]
    return [
        aggregate(list(adp_tables(x, y, spec.n_atoms, m, l)), spec.n, spec.score, spec.aggregation, 2)
        for m in sizes
        for l in ([m] if spec.square else sizes)
    ]


def ksample(spec, values, groups):
    return [
        aggregate(
            list(ksample_tables(values, groups, spec.n_atoms, m)), spec.n, spec.score, spec.aggregation, 0
        )
        for m in range(spec.m_min, spec.m_max + 1)
    ]


def ranks_within(rows):
    """How many rows are at least as large, up to rounding, for each row and column."""
    floors = rows - 1e-10 * np.abs(rows) - 1e-14
    columns = [len(rows) - np.searchsorted(np.sort(c), f) for c, f in zip(rows.T, floors.T, strict=True)]
    return np.transpose(columns)


def pooled_minp(null, observed):
    least = ranks_within(np.vstack([observed, null])).min(axis=1)
    return np.mean(least <= least[0])


def fisher(null, observed):
    """Compares products of ranks, in exact integers."""
    own = math.prod(ranks_within(np.vstack([observed, null]))[0].tolist())
    return (1 + sum(math.prod(row) <= own for row in ranks_within(null).tolist())) / (len(null) + 1)


def assert_same_table(first, second):
    assert first.spec == second.spec
    for name in ("ranks", "values", "tail_rows", "minp_counts", "fisher"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)


def tied_atoms(values, n_atoms):
    """Each value's atom, when cuts fall only between distinct values."""
    distinct, n = np.unique(values), len(values)
    gaps = [int(np.sum(values <= value)) for value in distinct[:-1]]
    if len(distinct) > n_atoms:
        gaps = sorted(
            {min(gaps, key=lambda gap: (abs(gap - i * n // n_atoms), gap)) for i in range(1, n_atoms)}
        )
    return np.array([sum(gap < np.sum(values <= value) for gap in gaps) for value in values])


def merged_tables(table, m, l, expected=None):
    """The table under each partition into m x l; an axis whose size is None is left as it is."""
    expected = np.outer(table.sum(1), table.sum(0)) / table.sum() if expected is None else expected

    def starts(atoms, size):
        return (
            [range(atoms)]
            if size is None
            else [[0, *cuts] for cuts in combinations(range(1, atoms), size - 1)]
        )

    for rows in starts(table.shape[0], m):
        for columns in starts(table.shape[1], l):
            yield tuple(
                np.add.reduceat(np.add.reduceat(each, rows), columns, axis=1) for each in (table, expected)
            )


def given_ties(spec, table, expected=None):
    """The statistics of a MarginSpec, from the count table of its atoms."""
    sizes, (rows, columns) = range(spec.m_min, spec.m_max + 1), table.shape
    pairs = [(m, m) for m in sizes] if spec.square else [(m, l) for m in sizes for l in sizes]
    partitions = {
        "both": sorted({(min(m, rows), min(l, columns)) for m, l in pairs}),
        "x": sorted({(min(m, rows), None) for m in sizes}),
        "neither": [(None, None)],
    }[spec.ordered]
    threshold = 2 if spec.ordered == "both" else -1
    return [
        aggregate(
            list(merged_tables(table, *size, expected)), table.sum(), spec.score, spec.aggregation, threshold
        )
        for size in partitions
    ]


def ranks_in_strata(values, strata):
    ranked = np.empty(len(values))
    for stratum in np.unique(strata):
        own = strata == stratum
        ranked[own] = (stats.rankdata(values[own]) - 0.5) / own.sum()
    return ranked


def tables_in_strata(x, y, strata, weights=1.0):
    """The pooled table of these atoms, and its mean when y is rearranged within the strata."""
    tables = np.zeros((strata.max() + 1, x.max() + 1, y.max() + 1))
    np.add.at(tables, (strata, x, y), weights)
    return tables.sum(0), sum(
        np.outer(each.sum(1), each.sum(0)) / each.sum() for each in tables if each.any()
    )


def arrangements_within(labels, strata):
    """Every distinct way to permute the labels within the strata."""
    members = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    back = np.argsort(np.concatenate(members))
    for parts in product(*(sorted(set(permutations(labels[rows]))) for rows in members)):
        yield np.concatenate(parts)[back]


def shifts_within(labels, strata):
    members = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    back = np.argsort(np.concatenate(members))
    for steps in product(*(range(len(rows)) for rows in members)):
        yield np.concatenate(
            [np.roll(labels[rows], step) for rows, step in zip(members, steps, strict=True)]
        )[back]


def exact_minp(rows, observed):
    """The share of all the equally likely rows whose least rank is at most the observed one's."""
    least = ranks_within(np.array(rows)).min(axis=1)
    return np.mean(least <= (np.array(rows) >= np.array(observed) * (1 - 1e-10) - 1e-14).sum(axis=0).min())


def law_of_tables(x, y, strata):
    """Each count table's probability, from every way to permute y within the strata."""
    law = Counter(tuple(cross_tabulate(x, each)[0].flat) for each in arrangements_within(y, strata))
    return {table: count / law.total() for table, count in law.items()}


def assert_level(pvalues, alphas, *, sharp):
    for alpha in alphas:
        low, high = stats.binom(len(pvalues), alpha).interval(0.999)
        assert (low if sharp else 0) <= np.sum(np.array(pvalues) <= alpha) <= high
