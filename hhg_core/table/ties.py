"""When two statistics count as equal, and ranks under that rule. Part of the stored format."""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import helper

RELATIVE_TOLERANCE = 1e-10
ABSOLUTE_TOLERANCE = 1e-14
LOG_UNIT = 2.0**-40  # Logarithms are added as integers, so that their order cannot change the sum.
SEARCHES = 64  # So many advance together, so that their loads overlap.


@helper
def tie_floor(value: float) -> float:
    """The least number that still counts as being at least `value`."""
    shrink = 1 - RELATIVE_TOLERANCE if value > 0 else 1 + RELATIVE_TOLERANCE
    return value * shrink - ABSOLUTE_TOLERANCE


def tie_floors(values: Floats) -> Floats:
    return values * np.where(values > 0, 1 - RELATIVE_TOLERANCE, 1 + RELATIVE_TOLERANCE) - ABSOLUTE_TOLERANCE


@helper
def log_units(rank: int, total: int) -> np.int64:
    """-ln(rank / total), in LOG_UNITs."""
    return np.int64(np.log(total / rank) / LOG_UNIT + 0.5)


def count_at_least(descending: Floats) -> Array:
    """For each value of a sorted column, how many of the column's values are at least as large."""
    counts, floors = np.arange(1, len(descending) + 1), tie_floors(descending)
    tied = np.flatnonzero(descending[1:] >= floors[:-1])
    counts[tied] = np.searchsorted(-descending, -floors[tied], side="right")
    return counts


@helper
def search(descending: Floats, floors: Floats, count: int, found: Array) -> None:
    """For each of the first `count` floors, the last position whose value reaches it, or else 0."""
    for index in range(count):
        found[index] = 0
    remaining = np.uint64(len(descending))
    while remaining > 1:
        half = remaining >> np.uint64(1)
        for index in range(count):
            at = found[index]
            found[index] = at + half * np.uint64(descending[at + half] >= floors[index])
        remaining -= half
