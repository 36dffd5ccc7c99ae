"""What is left of a variable without the subjects' own levels and the trend that they share."""

import numpy as np

from hhg_core.arrays import Array, Floats

_SWEEPS = 4
_ROUNDING = 1e-11
_DEGREE = 3
_CLEAR_TREND = 9  # Noise alone gives three terms so many variances about once in thirty times.


def less_means(values: Floats, subjects: Array, visits: Array) -> Floats:
    """Less each subject's mean and then each visit's. Both are numbered without gaps.

    Once is enough if all have the same visits. Otherwise a subject's mean holds a part of the trend, which
    repeating takes out. An exchange within a set changes no visit's mean, so the level stays exact.
    """
    for groups in (subjects, visits) * _SWEEPS:
        values = values - (np.bincount(groups, values) / np.bincount(groups))[groups]
    return values


def trends_in(elapsed: Floats, subjects: Array, visits: Array) -> Floats:
    """Orthonormal columns: what `less_means` leaves of the smooth functions of the elapsed time."""
    scaled = elapsed / (elapsed.max() or 1)
    powers = [less_means(scaled**power, subjects, visits) for power in range(1, _DEGREE + 1)]
    columns, lengths, _ = np.linalg.svd(np.column_stack(powers), full_matrices=False)
    return columns[:, lengths > 1e-6]


def less_clear_trend(values: Floats, trends: Floats) -> Floats:
    """Taking out a trend that is not there would put tied values in the order of time, in x and y alike."""
    slopes = values @ trends
    if slopes @ slopes <= _CLEAR_TREND * np.square(values).mean():
        return values
    return values - trends @ slopes


def with_ties_restored(values: Floats, scale: float) -> Floats:
    """Values within rounding of each other all become the least of them. They came from some of this size."""
    ordered = np.sort(values)
    least = ordered[np.diff(ordered, prepend=-np.inf) > _ROUNDING * scale]
    return least[least.searchsorted(values, side="right") - 1]
