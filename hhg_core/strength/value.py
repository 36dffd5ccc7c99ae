"""One pair's strength, as users get it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.display.summary import Summarised, Summary
from hhg_core.strength.estimates import with_intervals


@dataclass(frozen=True, repr=False)
class Strength(Summarised):
    """How strong a relation is: the correlation of a normal pair that holds as much information.

    Attributes
    ----------
    value : float
        From 0 to 1. ``float(strength)`` gives it too.
    low, high : float or None
        The ends of a 95% interval; None where no interval would be valid.
    n : int
        The number of observations used.
    """

    value: float
    low: float | None
    high: float | None
    n: int

    @classmethod
    def of(cls, estimates: Array, n: int) -> "Strength":
        """Of the first of these estimates."""
        value, low, high = (float(each[0]) for each in with_intervals(estimates))
        return cls(value, None, None, n) if np.isnan(low) else cls(value, low, high, n)

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        if self.low is None:
            return f"{self.value:.2f} (no interval)"
        return f"{self.value:.2f} (95% interval {self.low:.2f} to {self.high:.2f})"

    def to_dict(self) -> dict[str, Any]:
        """As JSON values."""
        return {"value": self.value, "low": self.low, "high": self.high, "n": self.n}

    def summary(self) -> Summary:
        return Summary("Strength of the relation", [("strength", str(self)), ("n", f"{self.n:,}")])
