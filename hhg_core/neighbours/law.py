"""The null law of nearest-neighbour distances between ranks on a torus.

The number of points within a radius is a Markov chain in the radius. Everything here is a ratio of
its small step probabilities, so nothing overflows or cancels however large n is.
"""

import math

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.kernels.jit import counted_helper, counted_kernel

MOST_AT_ONE_DISTANCE = 4  # A square's outline lies on two rows and two columns.


@counted_helper
def _hits(hits: int, draws: int, marked: int, total: int) -> float:
    """The hypergeometric probability of `hits` marked items in at most two `draws`."""
    if hits > draws or hits > marked or draws - hits > total - marked:
        return 0.0
    chance = 2.0 if hits == 1 and draws == 2 else 1.0
    for draw in range(draws):
        chance *= (marked - draw if draw < hits else total - marked - draw + hits) / (total - draw)
    return chance


@counted_helper
def _fill_steps(n: int, radius: int, inside: int, steps: Floats) -> None:
    """steps[t] = P(t points lie at exactly `radius` | `inside` points are closer)."""
    for count in range(MOST_AT_ONE_DISTANCE + 1):
        steps[count] = 0.0
    if radius == n // 2:
        steps[n - 1 - inside] = 1.0
        return
    # Of the `outer` rows beyond the smaller square, `spent` hold points of its columns; and vice versa.
    outer, spent = n + 1 - 2 * radius, 2 * radius - 2 - inside
    for rows in range(3):
        for columns in range(3):
            sides = _hits(rows, 2, spent, outer) * _hits(columns, 2, spent, outer)
            if sides > 0:
                for corners in range(3 - max(rows, columns)):
                    steps[rows + columns + corners] += sides * _hits(
                        corners, 2 - rows, 2 - columns, outer - spent
                    )


@counted_helper
def _log_choose(total: int, chosen: int) -> float:
    return math.lgamma(total + 1.0) - math.lgamma(chosen + 1.0) - math.lgamma(total - chosen + 1.0)


@counted_kernel
def fill_law(n: int, first: int, mass: Floats, stay: Floats, leave: Floats, skip: Floats) -> None:
    """Fill zeroed arrays, whose row is the neighbour i - `first` and whose column is a distance a.

    mass is P(D_i = a), and is left alone if empty. stay and leave are P(D_{i+1} = a | D_i = a) and its
    complement; both stay 0 where D_i = a is impossible. skip is P(no point at a | i points closer).
    """
    last = first + len(stay) - 1
    steps = np.empty(MOST_AT_ONE_DISTANCE + 1)
    recent = np.empty((MOST_AT_ONE_DISTANCE, MOST_AT_ONE_DISTANCE + 1))
    if first == 0:
        leave[0, 0] = 1.0
    for radius in range(1, n // 2 + 1):
        side = 2 * radius - 2
        outer = n - 1 - side
        fewest = max(0, side - outer)
        start = max(fewest, first - MOST_AT_ONE_DISTANCE)
        for i in range(start, min(last, side + MOST_AT_ONE_DISTANCE) + 1):
            # D_i = radius when k < i points are closer and at least i - k lie at this radius.
            lowest = max(start, i - MOST_AT_ONE_DISTANCE)
            weight, exactly, beyond = 1.0, 0.0, 0.0
            for k in range(lowest, min(i, side + 1)):
                exactly += weight * recent[k % MOST_AT_ONE_DISTANCE, i - k]
                for count in range(i - k + 1, MOST_AT_ONE_DISTANCE + 1):
                    beyond += weight * recent[k % MOST_AT_ONE_DISTANCE, count]
                weight *= (side - k) / (k + 1) * (side - k) / (outer - side + k + 1)
            if i >= first and exactly + beyond > 0:
                stay[i - first, radius] = beyond / (exactly + beyond)
                leave[i - first, radius] = exactly / (exactly + beyond)
                if len(mass):
                    ways = _log_choose(side, lowest) + _log_choose(outer, side - lowest)
                    mass[i - first, radius] = math.exp(ways - _log_choose(n - 1, side)) * (exactly + beyond)
            if i <= side:
                _fill_steps(n, radius, i, steps)
                for count in range(MOST_AT_ONE_DISTANCE + 1):
                    recent[i % MOST_AT_ONE_DISTANCE, count] = steps[count]
                if i >= first:
                    skip[i - first, radius] = steps[0]
