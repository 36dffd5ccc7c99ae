"""What a sum over cells of o ln(o/e) comes to on average, if x and y are independent.

A cell's count is hypergeometric, so its mean is a smooth function of its width, its height and n. That is
tabulated at a few sizes, the nodes. An axis becomes a *profile*, which spreads its intervals' shares over the
nodes by cubic interpolation. A pair's mean is then profile @ means @ profile, whatever its ties.
"""

import functools
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import brief_kernel, helper

_STEP = 1.25  # Between nodes. The mean is then right to about one part in 10,000.
_SERIES_FROM, _WINDOW = 50, 128  # Below that expected count, the window holds all likely counts.


class Chance(NamedTuple):
    nodes: Floats
    means: Floats
    """Of o ln(o/e), by the nodes of a cell's width and height."""

    def profiles(self, sizes: Array, shares: Floats) -> Floats:
        """For each row of the intervals' sizes."""
        profiles = np.zeros((len(sizes), len(self.nodes)))
        _fill_profiles(self.nodes, np.ascontiguousarray(sizes, np.float64), shares, profiles)
        return profiles


@functools.lru_cache(maxsize=1024)
def chance_at(n: int) -> Chance:
    sizes = [1]
    while sizes[-1] < n:
        sizes.append(min(max(sizes[-1] + 1, int(sizes[-1] * _STEP)), n))
    nodes = np.array(sizes, np.float64)
    rows, columns = np.triu_indices(len(nodes))
    widths, heights = nodes[rows], nodes[columns]
    is_small = widths * heights < _SERIES_FROM * n
    means = np.empty((len(nodes), len(nodes)))
    for chosen, mean_of in ((is_small, _by_sum), (~is_small, _by_series)):
        means[rows[chosen], columns[chosen]] = mean_of(widths[chosen], heights[chosen], n)
    means[columns, rows] = means[rows, columns]
    return Chance(nodes, means)


def _by_sum(widths: Floats, heights: Floats, n: int) -> Floats:
    u, v = widths[:, None], heights[:, None]
    counts = np.maximum(u + v - n, 0) + np.arange(min(_WINDOW, n + 1))
    ratios = (u - counts) * (v - counts) / ((counts + 1) * (n - u - v + counts + 1))
    odds = np.ones_like(counts)
    odds[:, 1:] = ratios[:, :-1].cumprod(axis=1)
    return (odds * counts * np.log(np.maximum(counts, 1) * n / (u * v))).sum(axis=1) / odds.sum(axis=1)


def _by_series(u: Floats, v: Floats, n: int) -> Floats:
    expected = u * v / n
    variance = expected * (n - u) * (n - v) / (n * (n - 1))
    third_moment = variance * (n - 2 * u) * (n - 2 * v) / (n * (n - 2))
    return variance / (2 * expected) - third_moment / (6 * expected**2) + variance**2 / (4 * expected**3)


@helper
def add_to_profile(nodes: Floats, size: float, share: float, profile: Floats) -> None:
    above = 0
    while nodes[above] < size:
        above += 1
    first = max(min(above - 2, len(nodes) - 4), 0)
    stop = min(first + 4, len(nodes))
    for node in range(first, stop):
        top, bottom = share, 1.0
        for other in range(first, stop):
            if other != node:
                top *= size - nodes[other]
                bottom *= nodes[node] - nodes[other]
        profile[node] += top / bottom


@brief_kernel(lambda _, sizes, *__: 20 * sizes.size)
def _fill_profiles(nodes: Floats, sizes: Floats, shares: Floats, profiles: Floats) -> None:
    for row in range(len(sizes)):
        for interval in range(len(shares)):
            add_to_profile(nodes, sizes[row, interval], shares[interval], profiles[row])
