"""The round before a screen's tests: it measures every pair, and keeps those that are strong enough.

The others get a p-value of 1, which is always valid, and so still count in the adjustment.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.pairs.strengths import Strengths
from hhg._analyses.screen.rounds.spool import OpenSpool, Spool
from hhg_core.arrays import Array
from hhg_core.cost import Cost
from hhg_core.display.progress import progress_bar
from hhg_core.errors import warn

CANDIDATE = np.dtype([("part", np.int32), ("x", np.int32), ("y", np.int32), ("strength", np.float64)])
_WORTH_SAYING = 0.25
_END = -1
"""The y of the entry that ends each band. Its x is the first one that is yet to be measured."""


class _Strongest:
    """The candidates that may yet be kept. Of equally strong ones, the earlier stay."""

    def __init__(self, least: float, top: int | None) -> None:
        self.least, self._top = least, top
        self._batches = [np.empty(0, CANDIDATE)]
        self._count = 0

    def add(self, candidates: Array) -> None:
        self._batches.append(candidates)
        self._count += len(candidates)
        if self._top and self._count >= 2 * self._top:
            kept = self.kept()
            self._batches, self._count = [kept], len(kept)
            self.least = np.nextafter(kept["strength"].min(), 2)

    def kept(self) -> Array:
        """In their order."""
        return _strongest_of(np.concatenate(self._batches), self._top)


def _strongest_of(candidates: Array, top: int | None) -> Array:
    if top is None or len(candidates) <= top:
        return candidates
    return candidates[np.sort(np.argsort(-candidates["strength"], kind="stable")[:top])]


def _candidates(strengths: Strengths, part: int, top: int | None, item: tuple[range, float]) -> Array:
    band, least = item
    values = strengths.band(band)
    rows, columns = np.nonzero(values >= least)
    found = np.empty(len(rows), CANDIDATE)
    found["part"] = part
    found["x"] = band.start + rows
    found["y"] = strengths.ys_of(band).start + columns
    found["strength"] = values[rows, columns]
    return np.append(_strongest_of(found, top), np.array((part, band.stop, _END, np.nan), CANDIDATE))


def cost_of(parts: Sequence[Strengths]) -> Cost:
    return Cost(sum(each.seconds for each in parts))


def what_a_sieve_saves(parts: Sequence[Strengths], testing: Cost, options: ScreenOptions) -> str | None:
    """Advice for a screen that tests every pair at this cost, if measuring them is much quicker."""
    share = cost_of(parts).seconds / max(testing.seconds, 1e-9)
    if options.sifts or share > _WORTH_SAYING:
        return None
    return (
        "test only the strong pairs, with min_strength= or top= (--min-strength, --top): finding them takes "
        f"about {max(share, 0.001):.1%} of that time, and the others then take no room"
    )


def sift(parts: Sequence[Strengths], options: ScreenOptions, open_spool: OpenSpool) -> list[Array]:
    """The pairs that each part keeps. `top` counts over all the parts."""
    count = sum(each.count for each in parts)
    seconds = options.admit(cost_of(parts), f"measuring {count:,} pairs", "use fewer variables or a cluster")
    spool = open_spool("sieve", "sieve", seconds, CANDIDATE)
    strongest = _Strongest(options.min_strength or 0.0, options.top)
    remaining = _resumed(parts, spool, strongest)
    n_left = sum(each.count_in(xs) for each, xs in zip(parts, remaining, strict=True))
    if n_left < count:
        n_done = count - n_left
        warn(f"going on from an interrupted screen: measuring is done for {n_done:,} of {count:,} pairs")
    with progress_bar(n_left, "measuring", options.progress, "pairs", seconds) as bar:
        for part, (strengths, xs) in enumerate(zip(parts, remaining, strict=True)):
            bands, counted = itertools.tee(strengths.bands(xs, options.executor))
            # Each band is handed out with the threshold of that moment, so that little comes back.
            items: Iterator[tuple[range, float]] = ((band, strongest.least) for band in bands)
            work = partial(_candidates, strengths, part, options.top)
            with contextlib.closing(options.executor.map(work, items)) as batches:
                for batch, band in zip(batches, counted, strict=True):
                    spool.append(batch)
                    strongest.add(batch[:-1])
                    bar.update(strengths.count_in(band))
    kept = strongest.kept()
    return [kept[kept["part"] == part] for part in range(len(parts))]


def _resumed(parts: Sequence[Strengths], spool: Spool, strongest: _Strongest) -> list[range]:
    """Takes up what an interrupted screen found, and returns the xs that each part has left."""
    remaining = [each.xs for each in parts]
    for entries in spool:
        is_end = entries["y"] == _END
        strongest.add(entries[~is_end])
        for part, x in entries[is_end][["part", "x"]].tolist():
            remaining[part] = range(x, parts[part].xs.stop)
    return remaining
