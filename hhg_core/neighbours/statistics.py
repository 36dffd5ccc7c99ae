"""The two nearest-neighbour statistics. Row i of a law's array conditions on D_i, with D_0 = 0."""

import math

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import counted_helper, counted_kernel

LEAST_EXPECTED = 1e-250  # An observed share is divided by no less, so the statistic stays finite.


@counted_helper
def _lay_out(x: Array, y: Array, torus: Array) -> None:
    """torus[0] is y by x and torus[1] is x by y, three times over so that no index wraps."""
    n = len(x)
    for point in range(n):
        for lap in range(3):
            torus[0, x[point] + lap * n] = y[point]
            torus[1, y[point] + lap * n] = x[point]


@counted_helper
def _within(a: int, b: int, radius: int, n: int) -> np.bool_:
    gap = abs(np.int64(a) - b)
    return min(gap, n - gap) <= radius


@counted_helper
def _find_distances(torus: Array, x: int, wanted: int, distances: Array) -> None:
    """distances[i] = D_i of the point in column x, for i up to `wanted`, by growing a square."""
    n = torus.shape[1] // 3
    y = np.int64(torus[0, x])
    column, row = np.uint64(x + n), np.uint64(y + n)
    found = 1
    for radius in range(1, n // 2 + 1):
        # Writing all four possible slots is cheaper than branching on how many are taken.
        for slot in range(4):
            distances[np.uint64(found + slot)] = radius
        step = np.uint64(radius)
        found += _within(torus[0, column + step], y, radius, n)
        found += _within(torus[0, column - step], y, radius, n)
        found += _within(torus[1, row + step], x, radius - 1, n)
        found += _within(torus[1, row - step], x, radius - 1, n)
        if found > wanted:
            return


@counted_helper
def _misfit(before: Array, after: Array, stay: Floats, leave: Floats, skip: Floats, n: int) -> float:
    """n times the chi-squared distance of the histogram `after` from what `before` predicts."""
    total, moving, unseen, distance = 0.0, 0.0, n, 0
    while before[distance] == 0:
        distance += 1
    while unseen:
        expected = before[distance] * stay[distance] + moving * (1 - skip[distance])
        moving = moving * skip[distance] + before[distance] * leave[distance]
        excess = after[distance] - expected
        total += excess * excess / max(expected, n * LEAST_EXPECTED)
        unseen -= after[distance]
        distance += 1
    return total + moving  # Beyond the last observed distance, each term is its expected share.


@counted_kernel
def distributional(
    codes: Array, left: Array, right: Array, stay: Floats, leave: Floats, skip: Floats, out: Floats
) -> None:
    """Count the points at each (i, D_i). The law of D_{i+1} depends on D_i alone, so the counts suffice."""
    n, (wanted, width) = codes.shape[1], stay.shape
    torus, distances = np.empty((2, 3 * n), np.int32), np.empty(wanted + 5, np.uint32)
    counts = np.empty((wanted + 1, width), np.int32)
    for pair in range(len(left)):
        _lay_out(codes[left[pair]], codes[right[pair]], torus)
        for i in range(wanted + 1):
            for distance in range(width):
                counts[i, distance] = 0
        counts[0, 0] = n
        for x in range(n):
            _find_distances(torus, x, wanted, distances)
            for i in range(wanted):
                counts[np.uint64(i + 1), distances[np.uint64(i + 1)]] += 1
        total = 0.0
        for i in range(wanted):
            total += _misfit(counts[i], counts[i + 1], stay[i], leave[i], skip[i], n)
        out[pair] = total / n


@counted_kernel
def extreme(codes: Array, left: Array, right: Array, log_tail: Floats, out: Floats) -> None:
    """For c > a, ln P(D_{i+1} >= c | D_i = a) is log_tail[i, a, 0] + log_tail[i, c, 1]."""
    n, wanted = codes.shape[1], len(log_tail)
    torus, distances = np.empty((2, 3 * n), np.int32), np.empty(wanted + 5, np.uint32)
    at_least, beyond = np.empty(wanted), np.empty(wanted)
    for pair in range(len(left)):
        _lay_out(codes[left[pair]], codes[right[pair]], torus)
        for i in range(wanted):
            at_least[i], beyond[i] = 0.0, -np.inf
        for x in range(n):
            _find_distances(torus, x, wanted, distances)
            before = np.uint64(0)
            for i in range(wanted):
                after = np.uint64(distances[np.uint64(i + 1)])
                start = log_tail[i, before, 0]
                upper = start + log_tail[i, after, 1]
                at_least[i] = min(at_least[i], upper if after > before else 0.0)
                beyond[i] = max(beyond[i], start + log_tail[i, after + np.uint64(1), 1])
                before = after
        total = 0.0
        for i in range(wanted):
            least_tail = min(at_least[i], math.log(-math.expm1(beyond[i])))
            total -= 2 * min(0.0, least_tail + math.log(2.0))
        out[pair] = total
