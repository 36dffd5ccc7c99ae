"""The scales that values may be on, and whether the data bear out the one that was named."""

from typing import Any

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.display.text import listing

SCALES: dict[str, Any] = {
    "counts": np.positive,
    "log1p": np.expm1,
    "log2p1": lambda values: np.exp2(values) - 1,
    "log2": np.exp2,
}
"""What undoes each."""
NEVER_NEGATIVE = ("log1p", "log2p1")
_LARGEST_LOGARITHM = 40
_SAMPLED_VARIABLES, _SAMPLED_VALUES = 50, 200
_FEWEST_TELLING = 3


class ScaleCheck:
    """It is shown each variable's values that are not zero."""

    def __init__(self, scale: str, logged_to_base: float | None) -> None:
        """The base is what the container itself records, if it does."""
        self._scale, self._base = scale, logged_to_base
        self._too_large: list[str] = []
        self._negative: list[str] = []
        self._samples: list[Floats] = []
        self._are_standardised = True

    def add(self, title: str, values: Floats, n: int) -> None:
        if self._scale != "counts" and values.max(initial=0) > _LARGEST_LOGARITHM:
            self._too_large.append(f"{title} reaches {values.max():.4g}")
        if self._scale != "log2" and values.min(initial=0) < 0:
            self._negative.append(title)
        if len(self._samples) < _SAMPLED_VARIABLES:
            self._samples.append(values[:_SAMPLED_VALUES])
            mean, square = float(values.sum() / n), float(values @ values / n)
            self._are_standardised &= abs(mean) < 0.01 and abs(square - 1) < 0.1

    def doubt(self) -> str | None:
        scale = self._scale
        if self._too_large:
            return f"{self._too_large[0]}, which is no logarithm; if these are counts, say scale='counts'"
        if self._samples and self._are_standardised:
            return (
                f"the variables have mean 0 and variance 1, so they are z-scores and not on scale={scale!r}; "
                "a fold change needs the values from before they were standardised"
            )
        if self._negative:
            outcome = (
                "so they get no fold change" if scale in NEVER_NEGATIVE else "which distort a fold change"
            )
            return (
                f"{listing(self._negative, str, 3)}: scale={scale!r} has no negative values, {outcome}; "
                "pass the values from before any centring, or scale='log2' for plain logarithms"
            )
        if likely := self._likely_scale():
            return (
                f"{likely[1]}, and not on scale={scale!r}, so the fold changes would be wrong; if so, say "
                f"scale={likely[0]!r}"
            )
        return None

    def _likely_scale(self) -> tuple[str, str] | None:
        """Another scale that the data seem to be on, and why."""
        values = np.unique(np.concatenate([[], *self._samples]))
        whole_on = [scale for scale in ("counts", "log1p", "log2p1") if _are_whole(SCALES[scale], values)]
        likely = None
        if whole_on:
            kind = "whole numbers" if whole_on[0] == "counts" else "logarithms of whole numbers"
            likely = whole_on[0], f"the values look like {kind}"
        elif self._base == 2:
            likely = "log2p1", "the data record that they are logarithms to base 2"
        elif self._base == np.e:
            likely = "log1p", "the data record that they are natural logarithms"
        # Counts without zeros look alike on the two scales of base 2.
        return None if likely and self._scale in (likely[0], likely[0].removesuffix("p1")) else likely


def _are_whole(undo: Any, values: Floats) -> bool:
    with np.errstate(all="ignore"):
        counts = undo(values)
    counts = counts[counts < 1000]  # Beyond that, single precision blurs them.
    return len(counts) >= _FEWEST_TELLING and bool((np.abs(counts - counts.round()) < 2e-3).all())
