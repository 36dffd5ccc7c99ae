"""A screen's two passes: every pair against its null, and then the pairs at the floor against a tail."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.pairs import Pairs, n_and_sizes
from hhg._analyses.screen.ranked import RankedPairs, specs_by_shape
from hhg._analyses.screen.records import FROM_OUTCOME, Scored, untested
from hhg._analyses.screen.tied import TiedPairs
from hhg._analyses.screen.variables import Variables
from hhg._nulls.source import NullSource
from hhg_core.arrays import Array
from hhg_core.cost import Cost
from hhg_core.display.text import format_duration, grid_text
from hhg_core.errors import TooExpensive, warn
from hhg_core.nulls.computed import MOST_LISTED, listed_null
from hhg_core.nulls.nulls import LAST_STAGE, MEAN_REPLICATES, Nulls
from hhg_core.pair import base_spec, check_supported
from hhg_core.spec import Spec
from hhg_core.tails.plan import TailPlan
from hhg_dask.executors.executor import spans
from hhg_storage.errors import TableNotFound

_BATCH_STATISTICS, _BATCH_PAIRS = 2**19, 4096
_SAMPLED_PAIRS = 40
_SECONDS_TO_SET_UP = 1e-3


@dataclass(frozen=True)
class Tester:
    """From pairs to their records. This is all that a worker needs."""

    pairs: Pairs
    is_ranked: Array
    """The variables whose pairs are scored on ranks, many at once."""
    ranked: RankedPairs
    tied: TiedPairs
    combine: str
    nulls: Nulls = field(default_factory=Nulls)

    def _ways(self, x: Array, y: Array) -> Iterator[tuple[RankedPairs | TiedPairs, Array]]:
        by_ranks = self.is_ranked[x] & self.is_ranked[y]
        yield from ((self.ranked, np.flatnonzero(by_ranks)), (self.tied, np.flatnonzero(~by_ranks)))

    def specs(self, x: Array, y: Array) -> Iterator[tuple[Spec, Array]]:
        """The specs of the pairs that can be tested, with their positions."""
        for way, chosen in self._ways(x, y):
            yield from ((spec, chosen[positions]) for spec, positions in way.specs(x[chosen], y[chosen]))

    def test(self, x: Array, y: Array) -> Array:
        """A pair that cannot be tested has NaN."""
        records = untested(x, y)
        for way, chosen in self._ways(x, y):
            for scored in way.scored(part := records[chosen]):
                self._fill(part, scored)
            records[chosen] = part
        return records

    def _fill(self, records: Array, scored: Scored) -> None:
        spec, at = scored.spec, np.atleast_1d(scored.positions)
        outcome = self.nulls.outcome(spec, scored.rows, self.combine, scored.staged_as)
        for name in FROM_OUTCOME:
            records[name][at] = getattr(outcome, name)
        best, which = np.unique(outcome.best_column, return_inverse=True)
        sizes = [spec.partition_of(column) or 0 for column in best]
        m, l = np.array([size if isinstance(size, tuple) else (size, 0) for size in sizes])[which.ravel()].T
        records["m"][at], records["l"][at] = np.where(scored.is_swapped, (l, m), (m, l))
        records["mutual_information"][at] = scored.information
        records["has_table"][at] = spec in self.nulls.tables


class Further(NamedTuple):
    """A second pass, over the records that `choose` marks, given which are held back."""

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
        self.nulls = Nulls(count=options.n_replicates or LAST_STAGE)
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
        """Of the pairs with nulls of their own, from a few, and as if all were independent."""
        pairs, count = self.pairs, min(self._n_tied and self.pairs.count, _SAMPLED_PAIRS)
        picked = (pairs.between(at, at + 1) for at in np.linspace(0, pairs.count - 1, count).astype(int))
        self._sampled = [spec for pair in picked for spec, _ in self.tester.specs(*pair)]
        self._seconds_each = float(np.mean([spec.cost.seconds for spec in self._sampled] or [0]))
        seconds = self._n_drawn * MEAN_REPLICATES * self._seconds_each + self._n_tied * _SECONDS_TO_SET_UP
        seconds += sum(spec.cost.seconds * count for spec, count in self.specs.items())
        memory = [spec.cost.memory + 32 * self.nulls.count * len(spec.columns) for spec in self._sampled]
        self.cost = Cost(seconds, max([0, *memory, *(spec.cost.memory for spec in self.specs)]))
        batches = [_BATCH_STATISTICS // len(spec.columns) for spec in self.specs]
        self.largest_batch = min(pairs.largest_batch, *batches, *[_BATCH_PAIRS] * bool(self._n_tied))

    def first(self) -> Tester:
        """Gets the tables. Their tails are left for the second pass, so that the first is always the same."""
        options, kept = self.options, list(self.specs)
        self.nulls = nulls = self._source.nulls(kept, self._looked_for(), LAST_STAGE)
        tables = {spec: each if each.exact else each.with_tail(None) for spec, each in nulls.tables.items()}
        further = options.may_deepen and options.min_pvalue is None
        return replace(self.tester, nulls=replace(nulls, tables=tables, tail=None, may_go_further=further))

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
        options = self.options
        nulls = self.nulls
        tester = self.tester
        is_minp = self.options.combine == "minp"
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
        drawn = f"each pair's own: listed, or in stages up to {nulls.count:,} replicates{tail}"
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
            each = format_duration(self.nulls.count * self._seconds_each)
            need = "no table" if options.if_missing == "build" else "a table or a listing each"
            summary += f"\n{self._n_drawn:,} pairs need {need}. Each dependent one takes {each} more"
        return f"{grid_text(('pairs', 'table', 'spec'), rows)}\n{summary}" if rows else summary


def _wanted(tester: Tester, keys: set[str] | None, span: range) -> list[Spec]:
    specs = dict.fromkeys(spec for spec, _ in tester.specs(*tester.pairs.between(span.start, span.stop)))
    stored = (spec for spec in specs if keys is None or any(way.key in keys for way in spec.ways_round))
    return [spec for spec in stored if not listed_null(spec, MOST_LISTED)]
