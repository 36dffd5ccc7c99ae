"""A screen's passes: every pair against its null; any rounds of open pairs; and the floor against tails."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hhg._analyses.screen import pilot
from hhg._analyses.screen.adjustment import Adjustment
from hhg._analyses.screen.effects import Effects
from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.pairs import n_and_sizes
from hhg._analyses.screen.ranked import RankedPairs, specs_by_shape
from hhg._analyses.screen.tester import Tester
from hhg._analyses.screen.tied import TiedPairs
from hhg._analyses.screen.variables import Variables
from hhg._nulls.source import NullSource
from hhg_core.arrays import Array
from hhg_core.cost import LONG_SECONDS, Cost
from hhg_core.display.text import format_duration, grid_text
from hhg_core.errors import TooExpensive, warn
from hhg_core.nulls.computed import MOST_LISTED, listed_null
from hhg_core.nulls.nulls import Nulls
from hhg_core.nulls.stages import LAST_STAGE, MEAN_REPLICATES
from hhg_core.pair import base_spec, check_supported
from hhg_core.spec import Spec
from hhg_core.tails.plan import TailPlan
from hhg_dask.executors.executor import spans
from hhg_storage.errors import TableNotFound

_BATCH_STATISTICS, _BATCH_PAIRS = 2**19, 4096
_SAMPLED_PAIRS = 40
_SECONDS_TO_SET_UP = 1e-3
_WORTH_A_PILOT, _TOO_SLOW_FOR_A_PILOT = 2.0, 2e-3  # Seconds of the screen, and of a replicate.
_SURELY_FOUND = 0.002


class Further(NamedTuple):
    """A later pass, over the records that `choose` marks, given which are held back."""

    tester: Tester
    choose: Callable[[Array, Array], Array]
    cost: Cost


class Passes:
    def __init__(self, variables: Variables, options: ScreenOptions) -> None:
        self.pairs, self.options, self._source = variables.pairs, options, NullSource(options)
        pairs, keywords, given = self.pairs, options.spec_keywords, options.given_spec
        is_ranked = np.ones(len(variables.names), bool)
        if options.ties == "exact":
            is_plain = not options.has_design and (given is None or given.family not in ("margins", "units"))
            is_ranked = pairs.is_untied & is_plain
            base_spec(*n_and_sizes(pairs.whole_shapes[0]), keywords)  # Faults in the keywords are errors.
        self._n_tied = pairs.count - pairs.count_among(is_ranked)
        shapes = +pairs.whole_counts(pairs.count - self._n_tied) if self._n_tied else pairs.shapes()
        by_shape = specs_by_shape(pairs, shapes, self._source, options) if shapes else {}
        self.specs: Counter[Spec] = Counter({spec: shapes[shape] for shape, spec in by_shape.items()})
        """Those that have a table, and how many pairs each serves."""
        if given and self.specs and self._n_tied:  # It serves the untied pairs, and names the statistic.
            keywords, given = check_supported(given).to_keywords(), None
        tied = TiedPairs(pairs, variables.is_ordered, variables.design, keywords, given)
        ranked = RankedPairs(pairs, variables.names, by_shape)
        self.tester = Tester(pairs, is_ranked, ranked, tied, options.combine)
        is_one_by_one = bool(variables.groupings and variables.groupings.is_one_by_one)
        self.effects = Effects(pairs, np.array(variables.is_ordered), variables.design, is_one_by_one)
        self.nulls = Nulls(seed=options.seed, count=options.n_replicates or LAST_STAGE)
        if options.resolve == "discoveries":  # No first round could settle its pairs much sooner.
            self.nulls = replace(self.nulls, alpha=options.alpha, until=options.alpha / 2)
        if options.has_design:
            self.specs = self._shared_within_strata()
        self._n_drawn = self._n_tied - self.specs.total() * options.has_design
        self._estimate()

    def _shared_within_strata(self) -> Counter[Spec]:
        """Variables without ties or gaps have one null; against groups, one for each grouping."""
        pairs, found = self.pairs, Counter[Spec]()
        xs, ys = ([each for each in side if pairs.is_untied[each]] for side in (pairs.xs, pairs.ys))
        if count := pairs.count_among(pairs.is_untied):
            ys = ys if pairs.is_grouped else ys[-1:]
            for spec, _ in self.tester.specs(np.full(len(ys), xs[0]), np.array(ys)):
                found[spec] += count // len(ys) * spec.is_shared
        return +found

    def _estimate(self) -> None:
        """By formula, as if all pairs were independent; if they might take a while, by a pilot instead."""
        pairs, count = self.pairs, min(self._n_tied and self.pairs.count, _SAMPLED_PAIRS)
        picked = (pairs.between(at, at + 1) for at in np.linspace(0, pairs.count - 1, count).astype(int))
        self._sampled = [spec for pair in picked for spec, _ in self.tester.specs(*pair)]
        self._seconds_each = float(np.mean([spec.cost.seconds for spec in self._sampled] or [0]))
        tied = self._n_drawn * MEAN_REPLICATES * self._seconds_each + self._n_tied * _SECONDS_TO_SET_UP
        ranked = sum(spec.cost.seconds * count for spec, count in self.specs.items())
        if ranked > _WORTH_A_PILOT and (n_ranked := pairs.count - self._n_tied):
            ranked = n_ranked * pilot.seconds_of_ranked(self.tester, self.effects, ranked / n_ranked)
        at_most = self._n_drawn * self.nulls.count * self._seconds_each + self._n_tied * _SECONDS_TO_SET_UP
        if at_most > _WORTH_A_PILOT and self._seconds_each < _TOO_SLOW_FOR_A_PILOT:
            tied = self._by_pilot() or tied
        memory = [spec.cost.memory + 32 * self.nulls.count * len(spec.columns) for spec in self._sampled]
        self.cost = Cost(tied + ranked, max([0, *memory, *(spec.cost.memory for spec in self.specs)]))
        batches = [_BATCH_STATISTICS // len(spec.columns) for spec in self.specs]
        self.largest_batch = min(pairs.largest_batch, *batches, *[_BATCH_PAIRS] * bool(self._n_tied))

    def _by_pilot(self) -> float | None:
        options, nulls = self.options, self.nulls
        is_drawn = options.if_missing == "build" and not self.tester.tied.given
        trials = list(
            pilot.trials_of_tied(
                self.tester, self.effects, nulls, lambda spec: is_drawn and spec not in self.specs
            )
        )
        if not trials:
            return None
        cutoff = 0.0
        if nulls.alpha and options.adjust != "holm":
            # With a share s of discoveries, the largest of their p-values is about s alpha.
            share = np.mean([trial.pvalue <= _SURELY_FOUND for trial in trials])
            cutoff = share * options.alpha / (1 if options.adjust == "bh" else math.log(self.pairs.count) + 1)
        return self._n_tied * pilot.seconds_of_tied(trials, nulls, min(cutoff, nulls.until))

    @property
    def quicker(self) -> str | None:
        """What the options leave that would shorten it most."""
        if self._n_drawn and not self.nulls.alpha:
            return (
                "pass resolve='discoveries' (--resolve discoveries), which stops each pair once it is settled"
            )
        return None

    def first(self) -> Tester:
        """Gets the tables. Their tails are left for the last pass, so that the first is always the same."""
        options, kept = self.options, list(self.specs)
        nulls = self._source.nulls(kept, self._looked_for(), LAST_STAGE)
        self.nulls = nulls = replace(nulls, alpha=self.nulls.alpha, until=self.nulls.until)
        tables = {spec: each if each.exact else each.with_tail(None) for spec, each in nulls.tables.items()}
        further = options.may_deepen and options.min_pvalue is None
        self.tester = replace(
            self.tester, nulls=replace(nulls, tables=tables, tail=None, may_go_further=further)
        )
        return self.tester

    def next_round(self, adjustment: Adjustment, records: Iterable[Array]) -> Further | None:
        """The open pairs go on, as far as they must to be discoveries if all of them pass."""
        stages = {threshold: count for count, threshold in self.nulls.stages()}
        if (until := adjustment.settling(stages, self.options.alpha)) is None:
            return None
        self.nulls = replace(self.nulls, until=until)
        tester = replace(self.tester, nulls=replace(self.tester.nulls, until=until))
        # Related pairs tend to have more atoms than the others, so they are priced by themselves.
        count, seen, costs = adjustment.tally.open.total(), 0, []
        step = math.ceil(count / _SAMPLED_PAIRS)
        for part in (each[each["is_open"]] for each in records):
            some, seen = part[-seen % step :: step], seen + len(part)
            costs += [pilot.seconds_a_replicate(spec) for spec, _ in tester.specs(some["x"], some["y"])]
        seconds = count * (stages[until] * float(np.mean(costs)) + _SECONDS_TO_SET_UP)
        return Further(tester, lambda records, _: records["is_open"], Cost(seconds, self.cost.memory))

    def _looked_for(self) -> list[Spec]:
        """The pairs' own specs that may have tables; all of them, if none may be drawn."""
        pairs, given, keys = self.pairs, self.tester.tied.given, None
        if not self._n_drawn or given:
            return given.ways_round if given else []
        if self.options.if_missing == "build":
            sizes = range(pairs.n if pairs.is_complete.all() else 0, pairs.n + 1)
            if not (keys := self._source.stored_keys(sizes) - {spec.key for spec in self.specs}):
                return []
        work, parts = partial(_wanted, self.tester, keys), spans(pairs.count, min(self.largest_batch, 256))
        return [spec for part in self.options.executor.map(work, parts) for spec in part]

    def further(self, at_floor: Iterable[tuple[Array, Array]], needed: float) -> Further | None:
        """`at_floor` has records, and which of them are yet no discoveries; `needed` would make them so."""
        options, nulls, tester = self.options, self.nulls, self.tester
        is_minp = options.combine == "minp"
        held_back: dict[Spec, Any] = {}
        n_stored = n_drawn = 0

        def wants_tail(records: Array, is_held: Array) -> Array:
            has_one = is_minp | (records["m"] + records["l"] == 0)  # Fisher's rule has none.
            return records["at_floor"] & ~records["has_table"] & has_one & (is_held | bool(nulls.tail))

        for records, is_held in at_floor:
            n_stored += int(records["has_table"].sum())
            n_drawn += int(wants_tail(records, is_held).sum())
            held = records[records["has_table"] & is_held & options.may_deepen]
            for span in spans(len(held), self.largest_batch):
                specs = (spec for spec, _ in tester.specs(held["x"][span], held["y"][span]))
                held_back |= {spec: nulls.tables[spec] for spec in specs if is_minp or spec.is_scalar}
        tables, plan = dict(nulls.tables), None
        try:
            tables |= self._source.with_tails(held_back, needed if held_back else None)
        except (TableNotFound, TooExpensive) as error:  # The work so far is worth having.
            warn(f"the screen cannot go below its tables' floor: {error}")
        with_tails = [spec.cost.seconds for spec, table in tables.items() if getattr(table, "tail", None)]
        seconds = n_stored * max(with_tails, default=0)
        depths = [options.min_pvalue if nulls.tail else None, needed if options.may_deepen else None]
        if n_drawn and any(depths):
            plan = TailPlan.reaching(min(filter(None, depths)), options.n_islands, options.seed)
            seconds += n_drawn * float(np.mean([plan.cost(spec).seconds for spec in self._sampled] or [0]))
        self.nulls = replace(nulls, tables=tables, tail=plan)

        def choose(records: Array, is_held: Array) -> Array:
            by_table = records["at_floor"] & records["has_table"] & bool(with_tails)
            return by_table | (wants_tail(records, is_held) & bool(plan))

        if not (plan or (n_stored and with_tails)):
            return None
        return Further(replace(tester, nulls=self.nulls), choose, Cost(seconds, self.cost.memory))

    def origins(self, nulls: Nulls) -> list[str]:
        """Where the p-values come from."""
        tail = f", with tails {nulls.tail.label}" if nulls.tail else ""
        kind = f"doubling stages until settled at {nulls.alpha:g}," if nulls.alpha else "stages"
        drawn = f"each pair's own: listed, or in {kind} up to {nulls.count:,} replicates{tail}"
        may_draw = bool(self._n_drawn) and self.options.if_missing == "build" and not self.tester.tied.given
        return [f"{spec}: {table.origin}" for spec, table in nulls.tables.items()] + [drawn] * may_draw

    def describe(self) -> str:
        """The tables and the costs, for a dry run."""
        source, options, rows, lacking = self._source, self.options, [], []
        count = source.replicates_to_make
        for spec, n_pairs in self.specs.items():
            if not (table := source.existing(spec)):
                lacking.append((spec.count_arrangements(count) or count) * spec.cost.seconds)
            origin = table.origin if table else f"missing ({format_duration(lacking[-1])})"
            rows.append((f"{n_pairs:,}", origin, spec))
        summary = f"{self.pairs.count:,} pairs: about {format_duration(self.cost.seconds)} on one core"
        if lacking:
            summary += (
                f", after {format_duration(sum(lacking))} for {len(lacking)} new "
                f"table{'s' * (len(lacking) > 1)} of {count:,} replicates"
            )
        if options.min_pvalue is not None and rows:
            plan = TailPlan.reaching(options.min_pvalue, options.n_islands)
            seconds = sum(plan.cost(spec).seconds for spec in self.specs)
            summary += f"; tails to 1e-{plan.digits} take {format_duration(seconds)}, unless they exist"
        if self._n_drawn:
            need = "no table" if options.if_missing == "build" else "a table or a listing each"
            summary += f"\n{self._n_drawn:,} pairs need {need}"
            summary += (
                f". For less, {self.quicker}" if self.quicker and self.cost.seconds > LONG_SECONDS else ""
            )
        return f"{grid_text(('pairs', 'table', 'spec'), rows)}\n{summary}" if rows else summary


def _wanted(tester: Tester, keys: set[str] | None, span: range) -> list[Spec]:
    specs = dict.fromkeys(spec for spec, _ in tester.specs(*tester.pairs.between(span.start, span.stop)))
    stored = (spec for spec in specs if keys is None or any(way.key in keys for way in spec.ways_round))
    return [spec for spec in stored if not listed_null(spec, MOST_LISTED)]
