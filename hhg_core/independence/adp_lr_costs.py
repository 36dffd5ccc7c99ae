"""Whether sixteen tables at a time are quicker than one at a time, and by how much."""

import math

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.independence.adp_lr_runs import runs_a_width
from hhg_core.independence.adp_lr_windows import fits
from hhg_core.kernels import planes
from hhg_core.kernels.buffers import round_up
from hhg_core.partitions.weights import Cuts

_SET_UP = 100_000  # Nanoseconds for a call on a new spec.
_LARGEST_SHARE = 0.85  # The figures are rough, so a close call goes to the plain path.
EQUAL_BLOCKS = 4
_NULL_EXCESS = 0.8  # Times the root of n: how far a null table's furthest count usually lies from its e.
_FIXED_WORK = 80  # The lanes' time grows in proportion to a group's largest excess plus this.


def blocks_a_class(x: Cuts, y: Cuts) -> int:
    return runs_a_width(x.edges.tolist()) * runs_a_width(y.edges.tolist())


def share_in_lanes(n: int, x_atoms: int, y_atoms: int, blocks: int, count: int = 2**20) -> float:
    """Of the plain path's time for `count` null tables; 1 if the lanes do not pay.

    The figures are nanoseconds for a class of cells, fitted on a Zen 5.
    """
    if not (planes.are_available() and fits(n, x_atoms, y_atoms)):
        return 1.0
    cells = (x_atoms + 1) * (y_atoms + 1) / 4
    plain, in_lanes = 0.084 * cells + 20, (0.03 if n <= 8000 else 0.04) * cells + 0.8 * blocks + 3
    share = (round_up(count, planes.LANES) * in_lanes + _SET_UP / (x_atoms * y_atoms)) / (count * plain)
    return share if share <= _LARGEST_SHARE else 1.0


def largest_excess_in_windows(n: int) -> float:
    """Strips with a count further from its e have so many strays to mend that pages are quicker.

    At large n, fewer cells come near the largest excess.
    """
    return min(90 + math.sqrt(n) / 2, 140.0)


def largest_excess_in_lanes(n: int, null_share: float) -> float:
    """Beyond it, the plain path is quicker even for a full group. `null_share` is `share_in_lanes`."""
    return _null_work(n) / null_share - _FIXED_WORK if null_share else math.inf


def count_to_leave(excesses: Floats, n: int, null_share: float) -> int:
    """How many tables are best left to the plain path, given their largest excesses in falling order.

    The others go in groups, and a group takes as long as its first table would in every lane.
    """
    costs = np.zeros(round_up(len(excesses) + 1, planes.LANES))
    costs[: len(excesses)] = (excesses + _FIXED_WORK) * (planes.LANES * null_share / _null_work(n))
    from_here_on = costs[::-1].reshape(-1, planes.LANES).cumsum(axis=0).ravel()[::-1]
    return int(np.argmin(np.arange(len(costs)) + from_here_on))


def _null_work(n: int) -> float:
    return _FIXED_WORK + _NULL_EXCESS * math.sqrt(n)
