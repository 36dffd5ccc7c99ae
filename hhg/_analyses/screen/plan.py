"""The null tables that a screen needs: which exist, what the others cost, and getting them."""

from hhg._analyses.screen.pairs import Pairs, Shape
from hhg._options import TableOptions
from hhg._tables import TableSource
from hhg_core.cost import Cost
from hhg_core.display.text import format_duration, grid_text
from hhg_core.errors import InputError, TableMismatch
from hhg_core.spec import Spec
from hhg_core.table.null_table import NullTable

_AT_MOST_N = ("n_atoms", "m_max")


class Plan:
    """A spec for each shape that can be tested."""

    def __init__(self, pairs: Pairs, options: TableOptions) -> None:
        self.options, self._source, self.counts = options, TableSource(options), pairs.shapes()
        self.specs = self._from_table() if options.table else self._from_keywords(pairs.whole_shape)
        if not self.specs:
            raise InputError("no pair has enough complete rows for this test; check the missing values")
        self.scoring_cost = Cost(
            sum(spec.cost.seconds * self.counts[shape] for shape, spec in self.specs.items()),
            max(spec.cost.memory for spec in self.specs.values()),
        )

    def _from_table(self) -> dict[Shape, Spec]:
        if len(self.counts) > 1:
            raise TableMismatch(
                f"missing values leave the pairs with {len(self.counts)} different sample sizes, and a table "
                "fits one; leave the table out, or drop the incomplete rows first"
            )
        (shape,) = self.counts
        return {shape: self._source.spec_for(*_n_and_sizes(shape))}

    def _from_keywords(self, whole: Shape) -> dict[Shape, Spec]:
        keywords = self.options.spec_keywords
        self._source.spec_for(
            *_n_and_sizes(whole)
        )  # Faults in the keywords are errors; small samples are not.
        specs = {}
        for shape in sorted(self.counts, key=_n_and_sizes, reverse=True):
            n, sizes = _n_and_sizes(shape)
            lowered = {name: min(keywords[name], n) for name in _AT_MOST_N if keywords.get(name)}
            try:
                specs[shape] = self._source.spec_for(n, sizes, {**keywords, **lowered})
            except InputError:
                continue
        return specs

    def tables(self, threads: int | None) -> dict[Shape, NullTable]:
        return dict(zip(self.specs, self._source.tables(list(self.specs.values()), threads), strict=True))

    def describe(self) -> str:
        """The tables and the costs, for a dry run."""
        tables = {
            shape: table for shape, spec in self.specs.items() if (table := self._source.existing(spec))
        }
        lacking = sum(
            self._source.seconds_to_make(spec) for shape, spec in self.specs.items() if shape not in tables
        )
        rows = [
            (
                f"{self.counts[shape]:,}",
                tables[shape].origin
                if shape in tables
                else f"missing ({format_duration(self._source.seconds_to_make(spec))})",
                spec,
            )
            for shape, spec in self.specs.items()
        ]
        summary = (
            f"{self.counts.total():,} pairs: about {format_duration(self.scoring_cost.seconds)} on one core"
        )
        if lacking:
            count = len(self.specs) - len(tables)
            summary += (
                f", after {format_duration(lacking)} for {count} new table{'s' * (count > 1)} "
                f"of {self._source.replicates_to_make:,} replicates"
            )
        return f"{grid_text(('pairs', 'table', 'spec'), rows)}\n{summary}"


def _n_and_sizes(shape: Shape) -> tuple[int, tuple[int, ...] | None]:
    return (sum(shape), shape) if isinstance(shape, tuple) else (shape, None)
