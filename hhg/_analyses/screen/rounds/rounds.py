"""A screen's rounds: every pair against its null; the open pairs, until they are settled; and the floor.

Each round follows from the plan and the results of the one before, and from nothing else.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hhg._analyses.screen.rounds import pilot
from hhg._analyses.screen.rounds.adjustment import Adjustment, Tally
from hhg._analyses.screen.rounds.plan import SAMPLED_PAIRS, SECONDS_TO_SET_UP, Plan
from hhg._analyses.screen.rounds.spool import Spool
from hhg_core.arrays import Array
from hhg_core.errors import TooExpensive, warn
from hhg_core.nulls.nulls import Nulls
from hhg_core.spec import Spec
from hhg_core.table.null import Null
from hhg_core.tails.plan import DEEPEST, TailPlan
from hhg_dask.executors.executor import spans
from hhg_storage.errors import RequestFailed, TableNotFound

LESS_WORK = "use fewer atoms (half as many are about ten times quicker), score='pearson' or a cluster"
RESUMED_FROM_SECONDS = 5.0
"""A shorter screen leaves nothing behind."""


@dataclass(frozen=True)
class Results:
    """Of one part of a screen, after a round."""

    records: Spool
    tally: Tally
    adjustment: Adjustment
    """Over all the parts."""
    nulls: Nulls
    """Those that the round used."""
    has_tails: bool

    def are_held_back(self, records: Array, alpha: float) -> Array:
        """Which lie at the floor, and yet are no discoveries."""
        return records["at_floor"] & (self.adjustment.qvalues(records["pvalue"]) > alpha)

    def at_floor(self) -> Iterator[Array]:
        return (part[part["at_floor"]] for part in self.records)


class Retest(NamedTuple):
    """A round after the first. It tests the records that it `chooses` again, and keeps the others."""

    name: str
    doing: str
    job: str
    """What a message about its cost calls it, before the number of pairs."""
    alternative: str
    nulls: Nulls
    chooses: Callable[[Array], Array]
    seconds: float
    long_seconds: float | None = None


def first_nulls(plan: Plan, resolved: Nulls) -> Nulls:
    """Tails are left for the last round, so that the first is always the same."""
    tables = {spec: table.with_tail(None) for spec, table in resolved.tables.items()}
    may_go_further = plan.options.may_deepen and plan.options.min_pvalue is None
    return replace(resolved, tables=tables, tail=None, may_go_further=may_go_further)


def settling(plan: Plan, results: Results, number: int) -> Retest | None:
    """The open pairs go on, as far as they must to be discoveries if all of them pass."""
    stages = {threshold: count for count, threshold in results.nulls.stages()}
    count = results.tally.open.total()
    if not count or (until := results.adjustment.settling(stages, plan.options.alpha)) is None:
        return None
    # Related pairs tend to have more atoms than the others, so they are priced by themselves.
    step, seen, costs = math.ceil(count / SAMPLED_PAIRS), 0, []
    for part in (each[each["is_open"]] for each in results.records):
        some = part[-seen % step :: step]
        costs += [pilot.seconds_a_replicate(spec) for spec in plan.tiles.specs(some["x"], some["y"])]
        seen += len(part)
    return Retest(
        name=f"round{number}",
        doing="settling",
        job="settling",
        alternative=LESS_WORK,
        nulls=replace(results.nulls, until=until),
        chooses=lambda records: records["is_open"],
        seconds=count * (stages[until] * float(np.mean(costs)) + SECONDS_TO_SET_UP),
    )


def deepening(plan: Plan, results: Results, resolved: Nulls) -> tuple[Nulls, Retest | None]:
    """The nulls with the tails that were asked for, or that a discovery hangs on; and any round with them."""
    options = plan.options
    needed = max(options.alpha / max(results.adjustment.factor, 1), 10.0**-DEEPEST)  # By a lone discovery.
    tables = dict(resolved.tables) | _deeper_tables(plan, results, resolved, needed)
    with_tails = [spec.cost.seconds for spec, table in tables.items() if table.tail]

    def has_tail(records: Array) -> Array:
        return records["at_floor"] & records["has_table"] & bool(with_tails)

    def wants_tail(records: Array) -> Array:
        can_have = (options.combine == "minp") | (records["m"] + records["l"] == 0)  # Fisher's rule has none.
        matters = results.are_held_back(records, options.alpha) | bool(resolved.tail)
        return records["at_floor"] & ~records["has_table"] & can_have & matters

    n_stored = n_drawn = 0
    for records in results.at_floor():
        n_stored += int(has_tail(records).sum())
        n_drawn += int(wants_tail(records).sum())
    seconds = n_stored * max(with_tails, default=0)
    depths = [options.min_pvalue if resolved.tail else None, needed if options.may_deepen else None]
    tail = None
    if n_drawn and any(depths):
        tail = TailPlan.reaching(min(filter(None, depths)), options.n_islands, options.seed)
        seconds += n_drawn * float(np.mean([tail.cost(spec).seconds for spec in plan.sampled] or [0]))
    nulls = replace(resolved, tables=tables, tail=tail, until=results.nulls.until)
    if not (tail or n_stored):
        return nulls, None
    return nulls, Retest(
        name="second",
        doing="deepening",
        job="going below the floor for",
        alternative="fix n_replicates, which keeps the floor",
        nulls=nulls,
        chooses=lambda records: has_tail(records) | (wants_tail(records) & bool(tail)),
        seconds=seconds,
        long_seconds=RESUMED_FROM_SECONDS,
    )


def _deeper_tables(plan: Plan, results: Results, resolved: Nulls, needed: float) -> dict[Spec, Null]:
    """Those whose floor holds a pair back, each with a tail to what is `needed`."""
    options = plan.options
    short: dict[Spec, Null] = {}
    for records in results.at_floor() if options.may_deepen else ():
        held = records[records["has_table"] & results.are_held_back(records, options.alpha)]
        for span in spans(len(held), plan.largest_batch):
            for spec in plan.tiles.specs(held["x"][span], held["y"][span]):
                if options.combine == "minp" or spec.is_scalar:
                    short[spec] = resolved.tables[spec]
    try:
        return plan.source.with_tails(short, needed) if short else {}
    except (TableNotFound, TooExpensive, RequestFailed) as error:  # The work so far is worth having.
        warn(f"the screen cannot go below its tables' floor: {error}")
        return {}
