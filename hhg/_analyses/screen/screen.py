"""A screen from start to end: rank, plan, score, adjust, deliver."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.screen.adjustment import ADJUSTMENTS, Adjustment, Tally
from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.output import Output, read_spool
from hhg._analyses.screen.pairs import Pairs
from hhg._analyses.screen.plan import Plan
from hhg._analyses.screen.scoring import RECORD, Scorer
from hhg._analyses.screen.variables import describe_skipped, rank_variables
from hhg_core.arrays import Array
from hhg_core.cost import admit
from hhg_core.display.progress import counted, progress_bar
from hhg_core.errors import warn
from hhg_core.version import __version__
from hhg_dask.executors.executor import spans

_BATCH_STATISTICS = 2**19


class Screen:
    """Making one ranks the variables and plans the tables; `to_frame` or `to_file` does the work."""

    def __init__(self, data: Any, options: ScreenOptions) -> None:
        self.options, self.variables = options, rank_variables(data, options)
        self.pairs = Pairs(self.variables)
        self.plan = Plan(self.pairs, options)
        if skipped := self.variables.skipped:
            warn(
                f"{len(skipped):,} variable{'s were' if len(skipped) > 1 else ' was'} left out. "
                f"{describe_skipped(skipped)}"
            )

    def to_frame(self) -> pd.DataFrame:
        records = np.concatenate(list(self._batches()))
        result = self._frame(records, pd.Index(self.variables.names, tupleize_cols=False))
        result.attrs = self.details()
        return result

    def to_file(self, output: Output) -> None:
        # No q-value is known before the last p-value, so the records wait on disk.
        with output.spool() as spool:
            for records in self._batches():
                spool.write(records.tobytes())
            names = pd.Index(output.labels(self.variables.names))
            output.write(
                (self._frame(records, names) for records in read_spool(spool, RECORD)), self.details()
            )

    def details(self) -> dict[str, Any]:
        """What a methods section needs, as JSON values."""
        options = self.options
        return {
            "combine": options.combine,
            "adjust": options.adjust,
            "n_tests": self.adjustment.n_tests,
            "seed": options.seed,
            "tables": [f"{table.spec}: {table.origin}" for table in self.tables.values()],
            "skipped": self.variables.skipped,
            "version": __version__,
        }

    def summary(self) -> str:
        found, alpha = self.adjustment, self.options.alpha
        method = ADJUSTMENTS[found.method]
        return f"{found.discoveries(alpha):,} of {found.n_tests:,} pairs have q <= {alpha:g} ({method})"

    def _batches(self) -> Iterator[Array]:
        options, count, executor = self.options, self.pairs.count, self.options.executor
        seconds = admit(
            self.plan.scoring_cost,
            f"screening {count:,} pairs",
            "use fewer atoms (half as many are about ten times quicker), score='pearson' or a cluster",
            cores=options.working_cores,
            force=options.force,
        )
        self.tables = self.plan.tables(options.threads)
        scorer = Scorer(self.variables, self.pairs, self.tables, options.combine)
        n_columns = max(len(table.spec.columns) for table in self.tables.values())
        limits = (
            executor.batch_seconds * count / self.plan.scoring_cost.seconds,
            _BATCH_STATISTICS / n_columns,
            count / executor.cores,
            self.pairs.largest_batch,
        )
        batches, tally = executor.map(scorer.score, spans(count, max(1, int(min(limits))))), Tally()
        with (
            contextlib.closing(batches),
            progress_bar(count, "screening", options.progress, "pairs", seconds) as bar,
        ):
            for records in counted(batches, bar):
                tally.add(records["pvalue"], records["at_floor"])
                yield records
        self.adjustment = Adjustment(tally, options.adjust)
        if untested := count - self.adjustment.n_tests:
            warn(
                f"{untested:,} of {count:,} pairs have no p-value, and do not count in the adjustment: "
                "they share too few rows, or a variable is constant on those"
            )
        if notice := self.adjustment.floor_notice(options.alpha, self._floor_replicates):
            warn(notice)

    @property
    def _floor_replicates(self) -> int:
        return min((table.n_replicates for table in self.tables.values() if not table.exact), default=0)

    def _frame(self, records: Array, names: pd.Index) -> pd.DataFrame:
        def sizes(name: str) -> Any:
            return pd.arrays.IntegerArray(records[name].astype(np.int64), records[name] == 0)

        return pd.DataFrame(
            {
                "x": names.take(records["x"]),
                "y": names.take(records["y"]),
                "n": records["n"].astype(np.int64),
                "statistic": records["statistic"],
                "pvalue": records["pvalue"],
                "qvalue": self.adjustment.qvalues(records["pvalue"]),
                "m": sizes("m"),
                **({"l": sizes("l")} if self.variables.groups is None else {}),
                "mutual_information": records["mutual_information"],
                "at_floor": records["at_floor"],
            }
        )
