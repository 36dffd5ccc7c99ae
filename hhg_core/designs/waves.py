"""What the spectrum of a series shows of the drifts and seasons that shifts do not allow for."""

import itertools
import math
from collections import defaultdict

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.atoms import Grades, midranks

_SLOW_SHARE, _SLOW_RATIO = 0.6, 10.0
_NEIGHBOURS = 10
_FEWEST_CYCLES = 3  # Slower waves are a drift.


class Waves:
    """The periodograms of a variable's ranks, one for each stratum. Entry j is that of j / 2 cycles."""

    def __init__(self, variable: Grades, strata: list[Array]) -> None:
        self._is_ordered = variable.is_ordered
        ranks = midranks(variable.codes)
        self._by_length: dict[int, list[Floats]] = defaultdict(list)
        for rows in strata:
            centred = ranks[rows] - ranks[rows].mean()
            self._by_length[len(rows)].append(np.abs(np.fft.rfft(centred, 2 * len(rows))) ** 2)

    def has_long_memory(self) -> bool:
        """Whether the slowest waves hold most of the variance, or dwarf the next ones."""
        if not self._is_ordered:
            return False
        power = np.zeros(13)
        for periodograms in self._by_length.values():
            waves = np.sum(periodograms, axis=0)[2::2]
            power += np.bincount(np.minimum(np.arange(len(waves)), 12), waves, 13)
        return bool(
            power[:3].sum() > _SLOW_SHARE * power.sum() or power[:2].mean() > _SLOW_RATIO * power[2:12].mean()
        )

    def season(self, level: float) -> float | None:
        """The period, in rows, of a wave that stands out from its neighbours at this level, if any does."""
        # A season that does not fit the length a whole number of times shows best among the half cycles.
        for (length, periodograms), first in itertools.product(self._by_length.items(), (2, 3)):
            power = np.sum(periodograms, axis=0)[first::2]
            if len(power) < _FEWEST_CYCLES + 2:
                continue
            ratios, counts = _against_neighbours(power)
            peak = int(ratios.argmax())
            chance = _chance_of_ratio(ratios[peak], int(counts[peak]), len(periodograms))
            if chance * length * len(self._by_length) < level:
                return length / (peak + first / 2)
        return None


def _against_neighbours(power: Floats) -> tuple[Floats, Array]:
    """Each wave's power over that of the waves around it, and how many those are.

    The nearest are left out, since a wave spills into them. The stronger side counts, or else a spectrum that
    merely slopes would seem to have peaks.
    """
    totals, places = np.append(0, power.cumsum()), np.arange(len(power))
    background, counts = np.full(len(power), 1e-12 * totals[-1] + 1e-300), np.zeros(len(power), np.int64)
    for first in (places - 1 - _NEIGHBOURS, places + 2):
        start, stop = first.clip(0, len(power)), (first + _NEIGHBOURS).clip(0, len(power))
        background = np.maximum(background, (totals[stop] - totals[start]) / np.maximum(stop - start, 1))
        counts += stop - start
    return np.where(places + 1 >= _FEWEST_CYCLES, power / background, 0), counts


def _chance_of_ratio(ratio: float, n_neighbours: int, n_strata: int) -> float:
    """In a flat spectrum: the tail of F on 2 n_strata and 2 n_strata n_neighbours degrees of freedom."""
    if ratio <= 0:
        return 1.0
    shape, share = n_strata * n_neighbours, ratio / (ratio + n_neighbours)
    logs = (
        math.lgamma(shape + i) - math.lgamma(shape) - math.lgamma(i + 1) + i * math.log(share)
        for i in range(n_strata)
    )
    return sum(math.exp(each + shape * math.log1p(-share)) for each in logs)
