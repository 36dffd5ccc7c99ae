"""A screen from start to end: prepare the variables, plan their pairs, run the rounds, and report."""

import contextlib
import hashlib
import json
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.pairs.records import RECORD
from hhg._analyses.screen.pairs.strengths import Strengths
from hhg._analyses.screen.pairs.tiles import Tiles
from hhg._analyses.screen.prepare.parts import parts_of
from hhg._analyses.screen.report.effects import Effects
from hhg._analyses.screen.report.output import Output
from hhg._analyses.screen.report.report import Report
from hhg._analyses.screen.rounds import rounds, sieve
from hhg._analyses.screen.rounds.plan import Plan
from hhg._analyses.screen.rounds.run import run_rounds
from hhg._analyses.screen.rounds.spool import FileSpool, OpenSpool, Spool
from hhg._engine.sample import warn_of_heavy_ties
from hhg._nulls.needs import TablePlan, lacking
from hhg._nulls.recorded import RecordedSource
from hhg._nulls.repositories import open_repository
from hhg._nulls.source import NullSource
from hhg_core.cost import LONG_SECONDS, Cost
from hhg_core.display.text import format_duration, listing
from hhg_core.errors import warn
from hhg_core.table.null_table import NullTable
from hhg_core.version import __version__


class Screen:
    """Making one prepares the variables; `to_frame` or `to_file` does the work."""

    def __init__(self, data: Any, options: ScreenOptions) -> None:
        self._options = options
        self._parts, self._left_out = parts_of(data, options)
        self._sources = self._sources_of_parts()
        self._strengths = [Strengths(part.variables.pairs, part.variables.study) for part in self._parts]
        tied = list(dict.fromkeys(name for part in self._parts for name in part.variables.heavily_tied))
        if tied:
            who_has = f"{listing(tied, most=3)} {'have' if tied[1:] else 'has'}"
            warn_of_heavy_ties(next(iter(self._parts[0].tiles.ordinary)), who_has)

    def _sources_of_parts(self) -> list[NullSource]:
        options = self._options
        if options.repeat is None:
            return [NullSource(options, is_bulk=True)] * len(self._parts)
        recorded = options.repeat.tables_of([part.label for part in self._parts])
        options.repeat.warn_if_unlike(options.settings)
        return [RecordedSource(options, tables) for tables in recorded]

    @cached_property
    def plans(self) -> list[Plan]:
        """For testing all the pairs of each part."""
        return [self._plan(number, part.tiles) for number, part in enumerate(self._parts)]

    def _plans_of_strong(self, open_spool: OpenSpool) -> list[Plan]:
        kept = sieve.sift(self._strengths, self._options, open_spool)
        return [
            self._plan(number, part.tiles.only(kept[number]["x"], kept[number]["y"]))
            for number, part in enumerate(self._parts)
        ]

    def _plan(self, part: int, tiles: Tiles) -> Plan:
        variables = self._parts[part].variables
        is_one_by_one = bool(variables.groupings and variables.groupings.is_one_by_one)
        effects = Effects(variables.pairs, variables.study, is_one_by_one, self._strengths[part])
        return Plan(tiles, effects, self._options, self._sources[part], variables.n_barely_tied)

    def dry_run(self) -> TablePlan:
        """The tables that the repository lacks. It prints as all that the screen needs, and the costs."""
        options = self._options
        needs = [need for plan in self.plans for need in plan.source.needs(plan.specs, options.min_pvalue)]
        return TablePlan(
            lacking(needs, open_repository(options.repository)), self._describe() + self._describe_sieve()
        )

    def _describe(self) -> str:
        if self._options.by is None:
            return self.plans[0].describe()
        both = zip(self._parts, self.plans, strict=True)
        return "\n\n".join(f"{part.label}\n{plan.describe()}" for part, plan in both)

    def _describe_sieve(self) -> str:
        if self._options.sifts:
            seconds = format_duration(sieve.cost_of(self._strengths).seconds)
            return f"\nThat is for all. Finding the strong pairs takes {seconds}, and only those are tested"
        testing = Cost(sum(plan.cost.seconds for plan in self.plans))
        saving = sieve.what_a_sieve_saves(self._strengths, testing, self._options)
        return f"\nFor less, {saving}" if saving and testing.seconds > LONG_SECONDS else ""

    def to_frame(self) -> pd.DataFrame:
        report = self._run(lambda *_: Spool())
        frames = list(report.frames(list, whole=True))
        frame = frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)
        frame.attrs = report.details()
        return frame

    def to_file(self, output: Output) -> str:
        """Returns the summary."""
        # No q-value is known before the last p-value, so the records wait on disk.
        with contextlib.ExitStack() as files:
            is_long = False

            def open_spool(name: str, identity: Any, seconds: float, dtype: np.dtype[Any]) -> Spool:
                nonlocal is_long
                is_long |= seconds > rounds.RESUMED_FROM_SECONDS
                file = files.enter_context(output.scratch_file(name if is_long else None))
                return FileSpool(file, hashlib.sha256(self._digest + _as_bytes(identity)).digest(), dtype)

            report = self._run(open_spool)
            output.write(report.frames(output.labels), report.details())
            return report.summary()

    def _run(self, open_spool: OpenSpool) -> Report:
        plans = self._plans_of_strong(open_spool) if self._options.sifts else self.plans
        results = run_rounds(plans, open_spool)
        origins = [plan.origins(each.nulls) for plan, each in zip(plans, results, strict=True)]
        tables = list(dict.fromkeys(origin for some in origins for origin in some))
        report = Report(self._options, self._parts, results, tables, self._left_out)
        for notice in report.notices():
            warn(notice)
        return report

    @cached_property
    def _digest(self) -> bytes:
        """Of all that any round's records depend on."""
        options = self._options
        settings = [options.combine, options.seed, options.ties, options.n_replicates, options.min_pvalue]
        settings += [options.min_strength, options.top]
        described = [__version__, RECORD.itemsize, settings, dict(options.spec_keywords), options.pairing]
        digest = hashlib.sha256(_as_bytes(described))
        arrays = [options.table.values if isinstance(options.table, NullTable) else None]
        for part in self._parts:
            pairs, study = part.variables.pairs, part.variables.study
            digest.update(
                _as_bytes(
                    [part.stated, pairs.panel.names, pairs.panel.is_ordered.tolist(), pairs.xs, pairs.n]
                )
            )
            pairs.panel.add_to(digest)
            arrays += [*study.arrays, study.conditions]
        for array in arrays:
            digest.update(b"none" if array is None else np.ascontiguousarray(array).data)
        return digest.digest()


def _as_bytes(values: Any) -> bytes:
    return json.dumps(values, default=str).encode()
