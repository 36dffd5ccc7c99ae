"""Pairs' information beyond chance, and the strengths and intervals that follow from it."""

from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.strength.curve import strength_at

ESTIMATE = np.dtype(
    [
        ("information", np.float64),  # In nats, less its mean under the null. NaN if there is none.
        ("spread", np.float64),  # Its variance under the null, times 2 n².
        ("n", np.float64),  # How many independent rows it is worth. NaN if no interval is valid.
    ]
)
UNIT = np.log(2) / 2**28
"""Information is a whole number of these, so that exchanging x and y changes no digit."""
_Z = 1.96


def estimates_of(information: Floats, spread: Any = np.nan, n: Any = np.nan) -> Array:
    estimates = np.empty(len(information), ESTIMATE)
    estimates["information"] = np.rint(information / UNIT) * UNIT
    estimates["spread"] = np.round(spread, 8)
    estimates["n"] = np.round(n, 4)
    return estimates


def unknown(count: int) -> Array:
    return estimates_of(np.full(count, np.nan))


def with_intervals(estimates: Array) -> tuple[Floats, Floats, Floats]:
    """The strengths, and the ends of their 95% intervals.

    Information I has a variance of about that under the null plus 2I/n. The interval holds each I that lies
    within 1.96 of its own standard deviations of the estimate.
    """
    information, n = estimates["information"], estimates["n"]
    shift = _Z**2 / n
    null_variance = estimates["spread"] / (2 * n**2)
    reach = np.sqrt(np.maximum(shift**2 + 2 * shift * information + _Z**2 * null_variance, 0))
    low = information + shift - reach
    high = np.maximum(information + shift + reach, 2 * shift)
    return strength_at(information), strength_at(np.minimum(low, information)), strength_at(high)
