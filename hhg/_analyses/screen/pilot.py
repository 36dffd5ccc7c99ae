"""What a screen will cost, from the processor time of a few of its own pairs."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hhg._analyses.screen.effects import Effects
from hhg._analyses.screen.records import untested
from hhg._analyses.screen.tester import Tester
from hhg_core.arrays import Array
from hhg_core.nulls.nulls import Nulls
from hhg_core.nulls.stages import FIRST_STAGE, hopeless_above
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


def _picked(tester: Tester, is_ranked: bool) -> tuple[Array, Array]:
    count = tester.pairs.count
    x, y = tester.pairs.at(np.random.default_rng(0).choice(count, min(count, 4 * _MOST_PAIRS), replace=False))
    chosen = np.flatnonzero((tester.is_ranked[x] & tester.is_ranked[y]) == is_ranked)[:_MOST_PAIRS]
    return x[chosen], y[chosen]


def _described(effects: Effects, records: Array) -> None:
    records["pvalue"] = 0
    effects.fill(records)


def seconds_of_ranked(tester: Tester, effects: Effects, by_formula: float) -> float:
    """Of one such pair among many."""
    most = min(int(_SECONDS / 4 / by_formula), tester.pairs.largest_batch)
    x, y = (each[:most] for each in _picked(tester, True))
    times = []
    for _ in range(2 * bool(len(x))):  # The first time loads the kernels.
        start, records = time.thread_time(), untested(x, y)
        for scored in tester.ranked.scored(records):
            _described(effects, records[scored.positions])
        times.append((time.thread_time() - start) / len(x))
    return min(times, default=by_formula)


def seconds_a_replicate(spec: Spec) -> float:
    """Of a pair's own null. One that is slow to time, or is still being compiled, goes by its formula."""
    if (by_formula := spec.cost.seconds) * FIRST_STAGE > _SECONDS / _FEWEST_PAIRS:
        return by_formula
    spec.sampled_rows(0, 0, 1)  # Sets its kernel up.
    start = time.thread_time()
    np.sort(spec.sampled_rows(0, 0, FIRST_STAGE), axis=0)
    seconds = time.thread_time() - start
    return seconds / FIRST_STAGE if seconds < _COMPILING_SECONDS else by_formula


def trials_of_tied(
    tester: Tester, effects: Effects, nulls: Nulls, is_drawn: Callable[[Spec], bool]
) -> Iterator[Trial]:
    """Each goes through the usual first two stages, which the screen then finds in memory."""
    nulls, total = replace(nulls, count=min(nulls.count, _REPLICATES), alpha=None, until=0.0), 0.0
    for number, (x, y) in enumerate(zip(*_picked(tester, False), strict=True)):
        start, records, by_formula = time.thread_time(), untested(x[None], y[None]), 0.0
        if scored := next(tester.tied.scored(records), None):
            _described(effects, records)
        trial = Trial((middle := time.thread_time()) - start)
        if scored and is_drawn(scored.spec):
            found = nulls.outcome(scored.spec, scored.rows, tester.combine, scored.staged_as)
            is_listed, by_formula = found.pvalue < 1 and not found.standard_error, scored.spec.cost.seconds
            pvalue = 0.0 if found.at_floor and found.n_replicates > FIRST_STAGE else found.pvalue
            trial = Trial(
                trial.set_up, time.thread_time() - middle, found.n_replicates * (not is_listed), pvalue
            )
        if (
            number or tester.pairs.count == 1
        ) and trial.set_up + trial.drawing < _COMPILING_SECONDS + 10 * _REPLICATES * by_formula:
            total += trial.set_up + trial.drawing
            yield trial
        if total > _SECONDS and number >= _FEWEST_PAIRS:
            return


def seconds_of_tied(trials: list[Trial], nulls: Nulls, cutoff: float) -> float:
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
