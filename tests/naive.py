"""Naive twins of the partition statistics and the p-values, written from their definitions."""

import math
from itertools import combinations, pairwise

import numpy as np


def ranks(values):
    return np.argsort(np.argsort(values)) + 1


def cell(o, e, score):
    if score == "pearson":
        return (o - e) ** 2 / e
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
        tables = [(o, e) for o, e in tables if e.min() > threshold]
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
