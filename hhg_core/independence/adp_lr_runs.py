"""An axis's intervals of one width, in runs of about one size.

A position on the near half of the axis stands for two intervals: the one there, and its mirror image. Equal
atoms make two runs of each width, the end intervals and the inner ones. A large atom at an end makes three.
"""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import helper
from hhg_core.kernels.planes import LANES

NEAR, FAR, BOTH = 1, 2, 3
KIND, FIRST, LAST, IMAGES, LAST_IMAGES, _FIELDS = range(6)
"""A run's kind is twice its width, and 1 more if it is inner. A central position counts only as NEAR."""
LEAST, MOST = range(2)
_LARGEST_RANGE = 32  # Of a run's sizes. More would need wider windows, and less would make more runs.


def room_for_runs(n_atoms: int) -> tuple[Array, Array]:
    most = n_atoms * (n_atoms + 1) // 2 + LANES
    return np.empty((most, _FIELDS), np.int64), np.zeros((2, most), np.float32)


@helper
def find_runs(edges: Floats, runs: Array, sizes: Array) -> tuple[int, float]:
    """Fill in the runs by kind, and end them with a kind of 0. Returns their number and largest range."""
    n_atoms, run, widest, low, high = len(edges) - 1, -1, 0.0, 0.0, 0.0
    for kind in range(2, 2 * n_atoms):
        width, spare = kind >> 1, n_atoms - (kind >> 1)
        for images in range(NEAR, BOTH + 1):
            last = -2
            for at in range(kind & 1, spare // 2 + 1 if kind & 1 else 1):
                near, far = edges[at + width] - edges[at], edges[n_atoms - at] - edges[spare - at]
                if (abs(near - far) <= _LARGEST_RANGE) != (images == BOTH):
                    continue
                near, far = near if images & NEAR else far, far if images & FAR else near
                low, high = min(low, min(near, far)), max(high, max(near, far))
                if at > last + 1 or high - low > _LARGEST_RANGE:
                    run, low, high = run + 1, min(near, far), max(near, far)
                    runs[run, KIND], runs[run, FIRST], runs[run, IMAGES] = kind, at, images
                runs[run, LAST], runs[run, LAST_IMAGES] = at, NEAR if 2 * at == spare else images
                sizes[LEAST, run], sizes[MOST, run], last, widest = low, high, at, max(widest, high - low)
    runs[run + 1, KIND] = 0
    return run + 1, widest


def runs_a_width(edges: list[int]) -> int:
    """About how many there are, judged by half the axis, and with nothing to compile."""
    width, low, high = len(edges) // 2, -np.inf, -np.inf
    count = 1 + (abs(edges[width] - edges[-1] + edges[-1 - width]) > _LARGEST_RANGE)
    for start, stop in zip(edges[1:], edges[width + 1 : -1], strict=False):
        low, high = min(low, stop - start), max(high, stop - start)
        if high - low > _LARGEST_RANGE:
            count, low, high = count + 1, stop - start, stop - start
    return count
