"""What a screen will cost, from the processor time of a few of its own pairs."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hhg._analyses.screen.pairs.records import untested
from hhg._analyses.screen.pairs.tester import Tester
from hhg._analyses.screen.pairs.tiles import Tiles
from hhg._analyses.screen.report.effects import Effects
from hhg._engine.judge import Scored, score
from hhg_core.arrays import Array
from hhg_core.nulls.nulls import Nulls
from hhg_core.nulls.stages import FIRST_STAGE, hopeless_above
from hhg_core.pair import Paired
from hhg_core.spec import Spec

_MOST_PAIRS, _FEWEST_PAIRS, _SECONDS = 200, 20, 1.5
_REPLICATES = 1999
_SECONDS_A_STAGE = 1e-4
_COMPILING_SECONDS = 0.3  # A pair that takes so much longer than its formula says has compiled a kernel.


class Trial(NamedTuple):
    set_up: float
    """The seconds of its statistic and its effect."""
    drawing: float = 0.0
    replicates: int = 0
    """How many those seconds drew; 0 if they listed the null, or it has a table."""
    pvalue: float = 1.0


def _picked(tiles: Tiles, is_ranked: bool) -> tuple[Array, Array]:
    count = tiles.pairs.count
    x, y = tiles.pairs.at(np.random.default_rng(0).choice(count, min(count, 4 * _MOST_PAIRS), replace=False))
    chosen = np.flatnonzero(tiles.are_ranked(x, y) == is_ranked)[:_MOST_PAIRS]
    return x[chosen], y[chosen]


def _set_up(tiles: Tiles, effects: Effects, x: Array, y: Array) -> list[tuple[Paired, Scored]]:
    """All the work of these pairs, apart from their nulls."""
    records, found = untested(x, y), []
    for tile in tiles.of(x, y):
        if tile.paired:
            found.append((tile.paired, score(tile.paired, tile.is_turned, tile.by_values)))
            records["pvalue"][tile.positions] = 1
    effects.fill(records)
    return found


def seconds_of_ranked(tiles: Tiles, effects: Effects, by_formula: float) -> float:
    """Of one such pair among many."""
    most = min(int(_SECONDS / 4 / by_formula), tiles.pairs.largest_batch)
    x, y = (each[:most] for each in _picked(tiles, True))
    if not len(x):
        return by_formula
    times = []
    for _ in range(2):  # The first time loads the kernels.
        start = time.thread_time()
        _set_up(tiles, effects, x, y)
        times.append((time.thread_time() - start) / len(x))
    return min(times)


def seconds_a_replicate(spec: Spec) -> float:
    """Of a pair's own null. One that is slow to time, or is still being compiled, goes by its formula."""
    if (by_formula := spec.cost.seconds) * FIRST_STAGE > _SECONDS / _FEWEST_PAIRS:
        return by_formula
    spec.sampled_rows(0, 0, 1)  # Sets its kernel up.
    start = time.thread_time()
    np.sort(spec.sampled_rows(0, 0, FIRST_STAGE), axis=0)
    seconds = time.thread_time() - start
    return seconds / FIRST_STAGE if seconds < _COMPILING_SECONDS else by_formula


def trials_of_own(tester: Tester, effects: Effects, is_drawn: Callable[[Spec], bool]) -> Iterator[Trial]:
    """Each goes through the usual first two stages, which the screen then finds in memory."""
    tiles, total = tester.tiles, 0.0
    nulls = replace(tester.nulls, count=min(tester.nulls.count, _REPLICATES), alpha=None, until=0.0)
    tester = replace(tester, nulls=nulls)
    for number, (x, y) in enumerate(zip(*_picked(tiles, False), strict=True)):
        start = time.thread_time()
        testable = _set_up(tiles, effects, x[None], y[None])
        middle = time.thread_time()
        trial, longest = Trial(middle - start), _COMPILING_SECONDS
        for paired, scored in testable:
            if is_drawn(paired.spec):
                found = tester.outcome(paired, scored)
                is_listed = found.pvalue < 1 and not found.standard_error
                pvalue = 0.0 if found.at_floor and found.n_replicates > FIRST_STAGE else found.pvalue
                replicates = 0 if is_listed else found.n_replicates
                trial = Trial(trial.set_up, time.thread_time() - middle, replicates, pvalue)
                longest += 10 * _REPLICATES * paired.spec.cost.seconds
        is_warm = number > 0 or tiles.pairs.count == 1
        if is_warm and trial.set_up + trial.drawing < longest:
            total += trial.set_up + trial.drawing
            yield trial
        if total > _SECONDS and number >= _FEWEST_PAIRS:
            return


def seconds_of_own(trials: list[Trial], nulls: Nulls, cutoff: float) -> float:
    """Of one such pair, on average. With `alpha`, it goes on until it passes the discoveries' `cutoff`."""

    def drawing(trial: Trial) -> float:
        stages = enumerate(nulls.stages(), 1)
        number, count = next(
            (k, count)
            for k, (count, threshold) in stages
            if not cutoff < threshold >= trial.pvalue
            or (nulls.alpha and trial.pvalue > hopeless_above(count, 2 * nulls.until))
        )
        more = number * _SECONDS_A_STAGE * bool(nulls.alpha)
        return trial.drawing * count / trial.replicates + more if trial.replicates else trial.drawing

    return float(np.mean([trial.set_up + drawing(trial) for trial in trials]))
