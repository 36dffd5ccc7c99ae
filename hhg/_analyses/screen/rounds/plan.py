"""What a screen needs and will cost, before any table is fetched or built."""

import math
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.pairs.tester import Tester
from hhg._analyses.screen.pairs.tiles import Tiles
from hhg._analyses.screen.report.effects import Effects
from hhg._analyses.screen.rounds import pilot
from hhg._nulls.source import NullSource
from hhg_core.cost import LONG_SECONDS, Cost
from hhg_core.display.text import format_duration, grid_text
from hhg_core.nulls.nulls import Nulls
from hhg_core.nulls.recipes import Drawing, Listing
from hhg_core.nulls.stages import FIRST_STAGE, LAST_STAGE, MEAN_REPLICATES
from hhg_core.spec import Spec
from hhg_core.tails.plan import TailPlan
from hhg_dask.executors.executor import spans
from hhg_storage.errors import TableNotFound

SAMPLED_PAIRS = 40
SECONDS_TO_SET_UP = 1e-3
"""Of a pair that has a spec of its own."""
_BATCH_STATISTICS, _BATCH_PAIRS = 2**19, 4096
_WORTH_A_PILOT, _TOO_SLOW_FOR_A_PILOT = 2.0, 2e-3  # Seconds of the screen, and of a replicate.
_SURELY_FOUND = 0.002


class Plan:
    """It never changes."""

    def __init__(
        self, tiles: Tiles, effects: Effects, options: ScreenOptions, source: NullSource, n_barely_tied: int
    ) -> None:
        self._n_barely_tied = n_barely_tied
        self.tiles, self.effects, self.options = tiles, effects, options
        self.pairs = tiles.pairs
        self.source = source
        self._nulls = Nulls(seed=options.seed, count=options.n_replicates or LAST_STAGE)
        if options.resolve == "discoveries":  # No first round could settle its pairs much sooner.
            self._nulls = replace(self._nulls, alpha=options.alpha, until=options.alpha / 2)
        shared = self._shared_under_design() if options.has_design else Counter[Spec]()
        self.specs = tiles.ordinary + shared
        """Those that have a table, and how many pairs each serves."""
        self.n_drawn = tiles.n_own - shared.total()
        """How many pairs have no such spec."""
        self.sampled = self._sampled()
        """The specs of a few pairs."""
        self.cost = self._estimate()
        batches = [_BATCH_STATISTICS // len(spec.columns) for spec in self.specs]
        if tiles.n_own:
            batches.append(_BATCH_PAIRS)
        self.largest_batch = min([self.pairs.largest_batch, *batches])

    def tester(self, nulls: Nulls) -> Tester:
        return Tester(self.tiles, self.options.combine, nulls)

    def _shared_under_design(self) -> Counter[Spec]:
        """Variables without ties or gaps have one null; against groups, one for each grouping."""
        pairs, is_untied = self.pairs, self.pairs.panel.is_untied
        found = Counter[Spec]()
        if count := pairs.count_among(is_untied) - pairs.count_among(is_untied & self.tiles.is_ranked):
            xs, ys = ([each for each in side if is_untied[each]] for side in (pairs.xs, pairs.ys))
            ys = ys if pairs.is_grouped else ys[-1:]
            for spec in self.tiles.specs(np.full(len(ys), xs[0]), np.array(ys)):
                if spec.is_shared:
                    found[spec] += count // len(ys)
        return found

    def _sampled(self) -> list[Spec]:
        count = min(self.pairs.count, SAMPLED_PAIRS) if self.tiles.n_own else 0
        picked = np.linspace(0, self.pairs.count - 1, count).astype(int)
        return [spec for at in picked for spec in self.tiles.specs(*self.pairs.between(at, at + 1))]

    def _estimate(self) -> Cost:
        """By formula, as if all pairs were independent; if they might take a while, by a pilot instead."""
        tabled = sum(spec.cost.seconds * count for spec, count in self.specs.items())
        if tabled > _WORTH_A_PILOT and (n_ranked := self.pairs.count - self.tiles.n_own):
            tabled = n_ranked * pilot.seconds_of_ranked(self.tiles, self.effects, tabled / n_ranked)
        drawn = [spec.cost.memory + 32 * self._nulls.count * len(spec.columns) for spec in self.sampled]
        memory = max([0, *drawn, *(spec.cost.memory for spec in self.specs)])
        return Cost(tabled + self._seconds_of_own(), memory)

    def _seconds_of_own(self) -> float:
        setting_up = self.tiles.n_own * SECONDS_TO_SET_UP
        each = float(np.mean([spec.cost.seconds for spec in self.sampled] or [0]))
        if each >= _TOO_SLOW_FOR_A_PILOT:
            return setting_up + self.n_drawn * float(np.mean(list(map(self._by_formula, self.sampled))))
        if setting_up + self.n_drawn * self._nulls.count * each > _WORTH_A_PILOT and (
            timed := self._by_pilot()
        ):
            return timed
        return setting_up + self.n_drawn * MEAN_REPLICATES * each

    def _by_formula(self, spec: Spec) -> float:
        first = self._nulls.recipe_at(spec, min(FIRST_STAGE, self._nulls.count))
        return first.cost.seconds if isinstance(first, Listing) else MEAN_REPLICATES * spec.cost.seconds

    def _by_pilot(self) -> float | None:
        options, nulls = self.options, self._nulls
        trials = list(
            pilot.trials_of_own(
                self.tester(nulls), self.effects, lambda spec: self._may_draw and spec not in self.specs
            )
        )
        if not trials:
            return None
        cutoff = 0.0
        if nulls.alpha and options.adjust != "holm":
            # With a share s of discoveries, the largest of their p-values is about s alpha.
            share = np.mean([trial.pvalue <= _SURELY_FOUND for trial in trials])
            cutoff = share * options.alpha / (1 if options.adjust == "bh" else math.log(self.pairs.count) + 1)
        return self.tiles.n_own * pilot.seconds_of_own(trials, nulls, min(cutoff, nulls.until))

    @property
    def _may_draw(self) -> bool:
        return self.source.may_draw and not self.tiles.wanted.given

    @property
    def quicker(self) -> str | None:
        """What the options leave that would shorten it most."""
        shares_tables = (
            self.effects.study.design.name in ("free", "strata") and not self.effects.study.subjects
        )
        if self.n_drawn and shares_tables and 2 * self._n_barely_tied >= len(self.pairs.panel):
            return "pass ties='auto' (--ties auto), which lets variables with just a few ties share a table"
        if self.n_drawn and not self._nulls.alpha:
            return (
                "pass resolve='discoveries' (--resolve discoveries), which stops each pair once it is settled"
            )
        return None

    def resolved(self) -> Nulls:
        """Gets the tables, with any tails that they have or that were asked for."""
        nulls = self.source.resolve(self.specs, self._looked_for(), LAST_STAGE)
        return replace(nulls, alpha=self._nulls.alpha, until=self._nulls.until)

    def _looked_for(self) -> list[Spec]:
        """The pairs' own specs that may have tables; all of them, if none may be drawn."""
        if given := self.tiles.wanted.given:
            return given.ways_round
        if not self.n_drawn:
            return []
        pairs, keys = self.pairs, None
        if self._may_draw:
            sizes = range(pairs.n if pairs.panel.is_complete.all() else 0, pairs.n + 1)
            if not (keys := self.source.stored_keys(sizes) - {spec.key for spec in self.specs}):
                return []
        work = partial(_needing_tables, self.tester(self._nulls), keys)
        parts = self.options.executor.map(work, spans(pairs.count, min(self.largest_batch, 256)))
        return [spec for part in parts for spec in part]

    def origins(self, nulls: Nulls) -> list[str]:
        """Where the p-values come from."""
        found = [f"{spec}: {table.origin}" for spec, table in nulls.tables.items()]
        if self.n_drawn and self._may_draw:
            tail = f", with tails {nulls.tail.label}" if nulls.tail else ""
            kind = f"doubling stages until settled at {nulls.alpha:g}," if nulls.alpha else "stages"
            found.append(f"each pair's own: listed, or in {kind} up to {nulls.count:,} replicates{tail}")
        return found

    def describe(self) -> str:
        """The tables and the costs, for a dry run."""
        options, count = self.options, self.source.replicates_to_make
        rows, lacking = [], []
        for spec, n_pairs in self.specs.items():
            try:
                origin = self.source.existing(spec).origin
            except TableNotFound:
                lacking.append((spec.count_arrangements(count) or count) * spec.cost.seconds)
                origin = f"missing ({format_duration(lacking[-1])})"
            rows.append((f"{n_pairs:,}", origin, spec))
        summary = f"{self.pairs.count:,} pairs: about {format_duration(self.cost.seconds)} on one core"
        if lacking:
            tables = "1 new table" if len(lacking) == 1 else f"{len(lacking)} new tables"
            summary += f", after {format_duration(sum(lacking))} for {tables} of {count:,} replicates"
        if options.min_pvalue is not None and rows:
            plan = TailPlan.reaching(options.min_pvalue, options.n_islands)
            seconds = sum(plan.cost(spec).seconds for spec in self.specs)
            summary += f"; tails to 1e-{plan.digits} take {format_duration(seconds)}, unless they exist"
        if self.n_drawn:
            need = "no table" if self.source.may_draw else "a table or a listing each"
            summary += f"\n{self.n_drawn:,} pairs need {need}"
            if self.quicker and self.cost.seconds > LONG_SECONDS:
                summary += f". For less, {self.quicker}"
        return f"{grid_text(('pairs', 'table', 'spec'), rows)}\n{summary}" if rows else summary


def _needing_tables(tester: Tester, keys: set[str] | None, span: range) -> list[Spec]:
    """Of these pairs' specs, those that would be drawn; and with `keys`, only those that are stored."""
    specs = dict.fromkeys(tester.tiles.specs(*tester.tiles.pairs.between(span.start, span.stop)))
    stored = (spec for spec in specs if keys is None or any(way.key in keys for way in spec.ways_round))
    return [spec for spec in stored if isinstance(tester.nulls.recipe(spec), Drawing)]
