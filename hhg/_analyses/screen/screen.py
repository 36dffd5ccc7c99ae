"""A screen from start to end: prepare the variables, plan their pairs, run the rounds, and report."""

import contextlib
import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.pairs.records import RECORD
from hhg._analyses.screen.pairs.tiles import Tiles
from hhg._analyses.screen.prepare.design import checked_design
from hhg._analyses.screen.prepare.usable import describe_skipped
from hhg._analyses.screen.prepare.variables import Variables
from hhg._analyses.screen.report.effects import Effects
from hhg._analyses.screen.report.output import Output
from hhg._analyses.screen.report.report import Report
from hhg._analyses.screen.rounds import rounds
from hhg._analyses.screen.rounds.plan import Plan
from hhg._analyses.screen.rounds.run import OpenSpool, run_rounds
from hhg._analyses.screen.rounds.spool import FileSpool, Spool
from hhg._engine.sample import warn_of_heavy_ties
from hhg_core.display.text import listing
from hhg_core.errors import warn
from hhg_core.table.null_table import NullTable
from hhg_core.version import __version__


class Screen:
    """Making one prepares the variables and plans the work; `to_frame` or `to_file` does it."""

    def __init__(self, data: Any, options: ScreenOptions) -> None:
        self._options = options
        self._variables = variables = Variables(data, options)
        self._stated = checked_design(variables, options)
        tiles = Tiles(variables.pairs, variables.design, options.wanted, options.ties)
        is_one_by_one = bool(variables.groupings and variables.groupings.is_one_by_one)
        self.plan = Plan(tiles, Effects(variables.pairs, variables.design, is_one_by_one), options)
        if options.ties == "random" and (tied := variables.heavily_tied):
            who_has = f"{listing(tied, most=3)} {'have' if tied[1:] else 'has'}"
            warn_of_heavy_ties(next(iter(self.plan.specs)), who_has)
        if skipped := variables.skipped:
            count = "1 variable was" if len(skipped) == 1 else f"{len(skipped):,} variables were"
            warn(f"{count} left out. {describe_skipped(skipped)}")

    def to_frame(self) -> pd.DataFrame:
        report = self._run(lambda *_: Spool())
        (frame,) = report.frames([np.concatenate(list(report.results.records))], list)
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
                return FileSpool(file, self._digest(identity))

            report = self._run(open_spool)
            output.write(report.frames(report.results.records, output.labels), report.details())
        return report

    def _run(self, open_spool: OpenSpool) -> Report:
        results = run_rounds(self.plan, open_spool)
        report = Report(
            self._options, self._variables, self._stated, results, self.plan.origins(results.nulls)
        )
        for notice in report.notices():
            warn(notice)
        return report

    def _digest(self, identity: Any) -> bytes:
        """Of all that a round's records depend on."""
        options, pairs = self._options, self._variables.pairs
        settings = [options.combine, options.seed, options.ties, options.n_replicates, options.min_pvalue]
        statistic = [dict(options.spec_keywords), self._stated]
        shape = [pairs.panel.names, pairs.panel.is_ordered.tolist(), options.pairing, pairs.xs, pairs.n]
        described = [__version__, RECORD.itemsize, identity, settings, statistic, shape]
        digest = hashlib.sha256(json.dumps(described, default=str).encode())
        pairs.panel.grades.add_to(digest)
        given = [options.table.values] if isinstance(options.table, NullTable) else []
        for array in (*self._variables.design.arrays, *given):
            digest.update(b"none" if array is None else np.ascontiguousarray(array).data)
        return digest.digest()
