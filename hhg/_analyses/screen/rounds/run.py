"""Working through the rounds in batches, on threads or a cluster."""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hhg._analyses.screen.pairs.records import EFFECTS, RECORD
from hhg._analyses.screen.pairs.tester import Tester
from hhg._analyses.screen.report.effects import Effects
from hhg._analyses.screen.rounds.adjustment import Adjustment, Tally
from hhg._analyses.screen.rounds.plan import Plan
from hhg._analyses.screen.rounds.rounds import LESS_WORK, Results, Retest, deepening, first_nulls, settling
from hhg._analyses.screen.rounds.sieve import what_a_sieve_saves
from hhg._analyses.screen.rounds.spool import OpenSpool, Spool
from hhg_core import cost
from hhg_core.arrays import Array
from hhg_core.display.progress import counted, progress_bar
from hhg_core.display.text import format_duration
from hhg_core.errors import TooExpensive, warn
from hhg_core.nulls.nulls import Nulls
from hhg_dask.executors.executor import spans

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


def run_rounds(plans: Sequence[Plan], open_spool: OpenSpool) -> list[Results]:
    """For each part of a screen. All finish a round before the next, since they are adjusted as one."""
    seconds = _admit(plans)
    spools = [partial(_spool_of_part, open_spool, number) for number in range(len(plans))]
    if len(plans) > 1 and plans[0].options.if_missing == "request" and not plans[0].options.repeat:
        # One wait for all the parts, so that a timeout leaves all their requests filed.
        plans[0].source.resolve(dict.fromkeys(spec for plan in plans for spec in plan.specs))
    resolved = [plan.resolved() for plan in plans]
    results = _adjusted_as_one(
        _test_all(plan, first_nulls(plan, nulls), spool, seconds)
        for plan, nulls, spool in zip(plans, resolved, spools, strict=True)
    )
    for number in itertools.count(2):
        is_due, is_refused = False, False
        for part, plan in enumerate(plans):
            if retest := settling(plan, results[part], number):
                settled = _test_again(plan, retest, results[part], spools[part])
                results[part] = settled or results[part]
                is_due = True
                is_refused |= settled is None
        results = _adjusted_as_one(results) if is_due else results
        if is_refused or not is_due:
            break
    for part, plan in enumerate(plans):
        nulls, retest = deepening(plan, results[part], resolved[part])
        deepened = retest and _test_again(plan, retest, results[part], spools[part])
        results[part] = deepened or replace(results[part], nulls=nulls)
    return _adjusted_as_one(results)


def _admit(plans: Sequence[Plan]) -> float:
    total = cost.Cost(sum(plan.cost.seconds for plan in plans), max(plan.cost.memory for plan in plans))
    dearest = max(plans, key=lambda plan: plan.cost.seconds)
    alternative = f"{dearest.quicker}; or {LESS_WORK}" if dearest.quicker else LESS_WORK
    if saving := what_a_sieve_saves([plan.effects.strengths for plan in plans], total, dearest.options):
        alternative += f"; or {saving}"
    return dearest.options.admit(
        total, f"screening {sum(plan.pairs.count for plan in plans):,} pairs", alternative
    )


def _spool_of_part(open_spool: OpenSpool, part: int, name: str, identity: Any, *rest: Any) -> Spool:
    return open_spool(f"{name}_{part}" if part else name, [part, identity], *rest)


def _adjusted_as_one(results: Iterable[Results]) -> list[Results]:
    parts = list(results)
    if len(parts) == 1:
        return parts
    adjustment = Adjustment(Tally.of_all(each.tally for each in parts), parts[0].adjustment.method)
    return [replace(each, adjustment=adjustment) for each in parts]


def _test_all(plan: Plan, nulls: Nulls, open_spool: OpenSpool, seconds: float) -> Results:
    count = plan.pairs.count
    spool = open_spool("first", [plan.origins(nulls), nulls.alpha], seconds, RECORD)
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
    spool = open_spool(retest.name, identity, seconds, RECORD)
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
    if plan.pairs.n_left_out:
        tally.all[1.0] = plan.pairs.n_left_out
    for records in spool:
        tally.add(records["pvalue"], records["n_replicates"] * records["at_floor"])
        tally.open.update(records["pvalue"][records["is_open"]].tolist())
        has_tails |= bool(records["from_tail"].any())
    return Results(spool, tally, Adjustment(tally, plan.options.adjust), nulls, has_tails)
