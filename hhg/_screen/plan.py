"""The null tables that a screen needs: which exist, what the others cost, and getting them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hhg import _tables
from hhg._screen.pairs import Pairs, Shape
from hhg_core.cost import MAX_INCIDENTAL_SECONDS, Cost, refuse_if_excessive
from hhg_core.display import format_duration, grid_text
from hhg_core.errors import InputError, TableMismatch
from hhg_core.keywords import check_fits, make_spec
from hhg_core.options import check_choice, check_int
from hhg_core.spec import Spec
from hhg_core.table import NullTable
from hhg_storage.errors import TableNotFound
from hhg_storage.repository import DEFAULT_REPLICATES, Location

_AT_MOST_N = ("n_atoms", "m_max")


@dataclass(frozen=True)
class TableOptions:
    table: NullTable | None = None
    repository: Location = None
    n_replicates: int | None = None
    if_missing: str = "build"
    keywords: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("if_missing", self.if_missing, _tables.IF_MISSING)
        if self.n_replicates is not None:
            object.__setattr__(self, "n_replicates", check_int("n_replicates", self.n_replicates, 1))
        if self.table is not None:
            _tables.check_table(self.table, self.n_replicates)
        if "n" in self.keywords or "sizes" in self.keywords:
            raise InputError("n and sizes come from the data; leave them out")


class Plan:
    """A spec for each shape that can be tested."""

    def __init__(self, pairs: Pairs, options: TableOptions) -> None:
        self.options, self.counts = options, pairs.shapes()
        self.specs = (
            self._from_table(options.table) if options.table else self._from_keywords(pairs.whole_shape)
        )
        if not self.specs:
            raise InputError("no pair has enough complete rows for this test; check the missing values")
        self.scoring_cost = Cost(
            sum(spec.cost.seconds * self.counts[shape] for shape, spec in self.specs.items()),
            max(spec.cost.memory for spec in self.specs.values()),
        )

    def _from_table(self, table: NullTable) -> dict[Shape, Spec]:
        if len(self.counts) > 1:
            raise TableMismatch(
                f"missing values leave the pairs with {len(self.counts)} different sample sizes, and a table "
                "fits one; leave the table out, or drop the incomplete rows first"
            )
        (shape,) = self.counts
        check_fits(table.spec, *_n_and_sizes(shape), self.options.keywords, "table")
        return {shape: table.spec}

    def _from_keywords(self, whole: Shape) -> dict[Shape, Spec]:
        keywords = self.options.keywords
        make_spec(
            *_n_and_sizes(whole), **keywords
        )  # Faults in the keywords are errors; small samples are not.
        specs = {}
        for shape in sorted(self.counts, key=_n_and_sizes, reverse=True):
            n, sizes = _n_and_sizes(shape)
            lowered = {name: min(keywords[name], n) for name in _AT_MOST_N if keywords.get(name)}
            try:
                specs[shape] = make_spec(n, sizes, **{**keywords, **lowered})
            except InputError:
                continue
        return specs

    @property
    def _replicates_to_make(self) -> int:
        requested = self.options.if_missing == "request"
        return self.options.n_replicates or (DEFAULT_REPLICATES if requested else _tables.LOCAL_REPLICATES)

    def _build_seconds(self, spec: Spec) -> float:
        count = self._replicates_to_make
        return (spec._count_arrangements(count) or count) * spec.cost.seconds

    def _existing(self) -> dict[Shape, NullTable]:
        options = self.options
        if options.table:
            return dict.fromkeys(self.specs, options.table)
        # Looking as "request" does raises nothing, so that all that is missing can be named at once.
        looking = "build" if options.if_missing == "build" else "request"
        found = {
            shape: _tables.existing_table(spec, options.repository, options.n_replicates, looking)
            for shape, spec in self.specs.items()
        }
        return {shape: table for shape, table in found.items() if table}

    def tables(self, cores: int, force: bool) -> dict[Shape, NullTable]:
        """Every table, found or made as `if_missing` says; local builds use `cores` threads."""
        options, tables = self.options, self._existing()
        missing = {shape: spec for shape, spec in self.specs.items() if shape not in tables}
        if not missing:
            return tables
        repository, specs = _tables.open_repository(options.repository), list(missing.values())
        cost = Cost(sum(map(self._build_seconds, specs)))
        if options.if_missing == "raise":
            raise TableNotFound(
                f"{repository.url} lacks {len(specs)} of the {len(self.specs)} tables of this screen, such "
                f"as {specs[0]}; 'hhg screen --dry-run' lists them, and 'hhg build' makes them"
            )
        if options.if_missing == "request":
            requests = [repository.request(spec, self._replicates_to_make) for spec in specs]
            made = [request.wait() for request in requests]
        else:
            if len(specs) > 1:
                refuse_if_excessive(
                    cost,
                    f"building {len(specs)} tables, one for each sample size that missing values leave,",
                    "drop the incomplete rows first, use fewer atoms, or request the tables",
                    cores=cores,
                    force=force,
                    max_seconds=MAX_INCIDENTAL_SECONDS,
                )
            made = _tables.build_locally(specs, repository, options.n_replicates, force, cores)
        tables.update(zip(missing, made, strict=True))
        return {shape: tables[shape] for shape in self.specs}

    def describe(self) -> str:
        """The tables and the costs, for a dry run."""
        tables = self._existing()
        lacking = sum(self._build_seconds(spec) for shape, spec in self.specs.items() if shape not in tables)
        rows = [
            (
                f"{self.counts[shape]:,}",
                tables[shape]._origin
                if shape in tables
                else f"missing ({format_duration(self._build_seconds(spec))})",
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
                f"of {self._replicates_to_make:,} replicates"
            )
        return f"{grid_text(('pairs', 'table', 'spec'), rows)}\n{summary}"


def _n_and_sizes(shape: Shape) -> tuple[int, tuple[int, ...] | None]:
    return (sum(shape), shape) if isinstance(shape, tuple) else (shape, None)
