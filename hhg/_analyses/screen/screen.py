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
from hhg._analyses.screen.prepare.parts import Part, parts_of
from hhg._analyses.screen.report.effects import Effects
from hhg._analyses.screen.report.output import Output
from hhg._analyses.screen.report.report import Report
from hhg._analyses.screen.rounds import rounds
from hhg._analyses.screen.rounds.plan import Plan
from hhg._analyses.screen.rounds.run import OpenSpool, run_rounds
from hhg._analyses.screen.rounds.spool import FileSpool, Spool
from hhg._engine.sample import warn_of_heavy_ties
from hhg._nulls.needs import TablePlan, lacking
from hhg._nulls.recorded import RecordedSource
from hhg._nulls.repositories import open_repository
from hhg._nulls.source import NullSource
from hhg_core.display.text import listing
from hhg_core.errors import warn
from hhg_core.table.null_table import NullTable
from hhg_core.version import __version__


class Screen:
    """Making one prepares the variables and plans the work; `to_frame` or `to_file` does it."""

    def __init__(self, data: Any, options: ScreenOptions) -> None:
        self._options = options
        self._parts, self._left_out = parts_of(data, options)
        self.plans = list(map(self._plan, self._parts, self._sources()))
        tied = list(dict.fromkeys(name for part in self._parts for name in part.variables.heavily_tied))
        if tied:
            who_has = f"{listing(tied, most=3)} {'have' if tied[1:] else 'has'}"
            warn_of_heavy_ties(next(iter(self.plans[0].specs)), who_has)

    def _sources(self) -> list[NullSource]:
        """One for each part."""
        options = self._options
        if options.repeat is None:
            return [NullSource(options, is_bulk=True)] * len(self._parts)
        recorded = options.repeat.tables_of([part.label for part in self._parts])
        options.repeat.warn_if_unlike(options.settings)
        return [RecordedSource(options, tables) for tables in recorded]

    def _plan(self, part: Part, source: NullSource) -> Plan:
        variables = part.variables
        is_one_by_one = bool(variables.groupings and variables.groupings.is_one_by_one)
        effects = Effects(variables.pairs, variables.study, is_one_by_one)
        return Plan(part.tiles, effects, self._options, source, variables.n_barely_tied)

    def dry_run(self) -> TablePlan:
        """The tables that the repository lacks. It prints as all that the screen needs, and the costs."""
        options = self._options
        needs = [need for plan in self.plans for need in plan.source.needs(plan.specs, options.min_pvalue)]
        return TablePlan(lacking(needs, open_repository(options.repository)), self._describe())

    def _describe(self) -> str:
        if self._options.by is None:
            return self.plans[0].describe()
        both = zip(self._parts, self.plans, strict=True)
        return "\n\n".join(f"{part.label}\n{plan.describe()}" for part, plan in both)

    def to_frame(self) -> pd.DataFrame:
        report = self._run(lambda *_: Spool())
        frames = list(report.frames(list, whole=True))
        frame = frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)
        frame.attrs = report.details()
        return frame

    def to_file(self, output: Output) -> Report:
        # No q-value is known before the last p-value, so the records wait on disk.
        with contextlib.ExitStack() as files:
            is_long = False

            def open_spool(name: str, identity: Any, seconds: float) -> Spool:
                nonlocal is_long
                is_long |= seconds > rounds.RESUMED_FROM_SECONDS
                file = files.enter_context(output.scratch_file(name if is_long else None))
                return FileSpool(file, hashlib.sha256(self._digest + _as_bytes(identity)).digest())

            report = self._run(open_spool)
            output.write(report.frames(output.labels), report.details())
        return report

    def _run(self, open_spool: OpenSpool) -> Report:
        results = run_rounds(self.plans, open_spool)
        origins = [plan.origins(each.nulls) for plan, each in zip(self.plans, results, strict=True)]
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
