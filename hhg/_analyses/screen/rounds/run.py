"""Working through the rounds in batches, on threads or a cluster."""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hhg._analyses.screen.pairs.records import EFFECTS
from hhg._analyses.screen.pairs.tester import Tester
from hhg._analyses.screen.report.effects import Effects
from hhg._analyses.screen.rounds.adjustment import Adjustment, Tally
from hhg._analyses.screen.rounds.plan import Plan
from hhg._analyses.screen.rounds.rounds import LESS_WORK, Results, Retest, deepening, first_nulls, settling
from hhg._analyses.screen.rounds.spool import Spool
from hhg_core import cost
from hhg_core.arrays import Array
from hhg_core.display.progress import counted, progress_bar
from hhg_core.display.text import format_duration
from hhg_core.errors import TooExpensive, warn
from hhg_core.nulls.nulls import Nulls
from hhg_dask.executors.executor import spans

OpenSpool = Callable[[str, Any, float], Spool]
"""From a round's name, what its records depend on, and its seconds."""
_SECONDS_TO_JUDGE_THE_PACE = 20


def first_pass(tester: Tester, effects: Effects, span: range) -> Array:
    return effects.fill(tester.test(*tester.tiles.pairs.between(span.start, span.stop)))


def second_pass(tester: Tester, part: tuple[Array, Array]) -> Array:
    earlier, chosen = part
    records = earlier.copy()
    records[chosen] = tester.test(records["x"][chosen], records["y"][chosen])
    for name in EFFECTS:
        records[name] = earlier[name]
    return records


def run_rounds(plan: Plan, open_spool: OpenSpool) -> Results:
    alternative = f"{plan.quicker}; or {LESS_WORK}" if plan.quicker else LESS_WORK
    seconds = plan.options.admit(plan.cost, f"screening {plan.pairs.count:,} pairs", alternative)
    resolved = plan.resolved()
    results = _test_all(plan, first_nulls(plan, resolved), open_spool, seconds)
    for number in itertools.count(2):
        retest = settling(plan, results, number)
        settled = retest and _test_again(plan, retest, results, open_spool)
        if not settled:
            break
        results = settled
    nulls, retest = deepening(plan, results, resolved)
    deepened = retest and _test_again(plan, retest, results, open_spool)
    return deepened or replace(results, nulls=nulls)


def _test_all(plan: Plan, nulls: Nulls, open_spool: OpenSpool, seconds: float) -> Results:
    count = plan.pairs.count
    spool = open_spool("first", [plan.origins(nulls), nulls.alpha], seconds)
    batches = spans(count, _batch_size(plan, count, plan.cost.seconds), spool.count)
    work = partial(first_pass, plan.tester(nulls), plan.effects)
    unsaid = plan.quicker if seconds <= cost.LONG_SECONDS else None
    _fill(plan, spool, work, batches, "screening", seconds, unsaid)
    return _tallied(plan, spool, nulls)


def _test_again(plan: Plan, retest: Retest, results: Results, open_spool: OpenSpool) -> Results | None:
    """None if it would take too long."""
    options = plan.options
    count = sum(int(retest.chooses(part).sum()) for part in results.records)
    job = cost.Cost(retest.seconds, plan.cost.memory), f"{retest.job} {count:,} pairs", retest.alternative
    try:
        seconds = options.admit(*job, long_seconds=retest.long_seconds)
    except TooExpensive as error:  # The work so far is worth having.
        warn(str(error))
        return None
    identity = [
        plan.origins(retest.nulls),
        options.adjust,
        options.alpha,
        retest.nulls.alpha,
        retest.nulls.until,
    ]
    spool = open_spool(retest.name, identity, seconds)
    parts = _parts(results.records, retest, _batch_size(plan, count, retest.seconds), spool.count)
    _fill(plan, spool, partial(second_pass, plan.tester(retest.nulls)), parts, retest.doing, seconds)
    return _tallied(plan, spool, retest.nulls)


def _parts(earlier: Spool, retest: Retest, size: int, done: int) -> Iterator[tuple[Array, Array]]:
    """The records beyond those `done`, in parts of which at most `size` are chosen."""
    for part in earlier:
        records = part[done:]
        done = max(done - len(part), 0)
        if len(records):
            chosen = retest.chooses(records)
            ends = np.flatnonzero(chosen)[size::size]
            yield from zip(np.split(records, ends), np.split(chosen, ends), strict=True)


def _batch_size(plan: Plan, count: int, seconds: float) -> int:
    executor = plan.options.executor
    in_time = executor.batch_seconds * count / max(seconds, 1e-9)
    return max(1, int(min(in_time, count / executor.cores, plan.largest_batch)))


def _fill(
    plan: Plan,
    spool: Spool,
    work: Callable[[Any], Array],
    items: Iterable[Any],
    doing: str,
    seconds: float,
    quicker: str | None = None,
) -> None:
    """It says once what would be `quicker`, if the round turns out far longer than its `seconds`."""
    options, count, resumed = plan.options, plan.pairs.count, spool.count
    if resumed:
        warn(f"going on from an interrupted screen: {doing} is done for {resumed:,} of {count:,} pairs")
    with (
        contextlib.closing(options.executor.map(work, items)) as batches,
        progress_bar(count - resumed, doing, options.progress, "pairs", seconds) as bar,
    ):
        start = time.monotonic()
        for records in counted(batches, bar):
            spool.append(records)
            spent, share_done = time.monotonic() - start, (spool.count - resumed) / (count - resumed)
            if quicker and spent > max(_SECONDS_TO_JUDGE_THE_PACE, cost.LONG_SECONDS * share_done):
                left = format_duration(spent * (1 / share_done - 1))
                warn(f"at this pace the screen will take about {left} more. For less, {quicker}")
                quicker = None


def _tallied(plan: Plan, spool: Spool, nulls: Nulls) -> Results:
    tally, has_tails = Tally(), plan.options.min_pvalue is not None
    for records in spool:
        tally.add(records["pvalue"], records["n_replicates"] * records["at_floor"])
        tally.open.update(records["pvalue"][records["is_open"]].tolist())
        has_tails |= bool(records["from_tail"].any())
    return Results(spool, Adjustment(tally, plan.options.adjust), nulls, has_tails)
