"""Whether sixteen tables at a time are quicker than one at a time, and by how much."""

import math

from hhg_core.independence.adp_lr_runs import runs_a_width
from hhg_core.independence.adp_lr_windows import fits
from hhg_core.kernels import planes
from hhg_core.kernels.buffers import round_up
from hhg_core.partitions.weights import Cuts

_SET_UP = 100_000  # Nanoseconds for a call on a new spec.
_LARGEST_SHARE = 0.85  # The figures are rough, so a close call goes to the plain path.
EQUAL_BLOCKS = 4
FEWEST_IN_A_GROUP = 6  # Empty lanes take as long as full ones.


def largest_excess_in_lanes(n: int) -> float:
    """With a count further from its e, a table has so many strays to mend that the plain path is quicker.

    That path slows down with n, as its lookup table outgrows the cache.
    """
    return min(90 + math.sqrt(n) / 2, 140.0)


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
