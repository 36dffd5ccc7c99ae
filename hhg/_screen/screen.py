"""A screen from start to end: rank, plan, score, adjust, deliver."""

import contextlib
import numbers
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hhg._inputs import NAN_POLICIES
from hhg._screen import workers
from hhg._screen.adjustment import ADJUSTMENTS, Adjustment, Tally
from hhg._screen.output import Output, read_spool
from hhg._screen.pairs import Pairs
from hhg._screen.plan import Plan, TableOptions
from hhg._screen.scoring import RECORD, Scorer
from hhg._screen.variables import as_frame, describe_skipped, rank_variables
from hhg_core.arrays import Array
from hhg_core.cost import refuse_if_excessive
from hhg_core.errors import InputError, warn
from hhg_core.options import check_choice, check_flag, check_threads, seed_from_rng
from hhg_core.table import COMBINATIONS
from hhg_core.version import __version__
from hhg_storage.progress import progress_bar

_THREAD_BATCH_SECONDS = 0.2
_CLUSTER_BATCH_SECONDS = 2.0
_BATCH_STATISTICS = 2**19


@dataclass(kw_only=True)
class Options:
    """The keywords of `hhg.pairwise`, checked before any work is done."""

    tables: TableOptions = field(default_factory=TableOptions)
    target: Any = None
    groups: Any = None
    variables: str = "columns"
    combine: str = "minp"
    adjust: str = "bh"
    alpha: float = 0.05
    nan_policy: str = "raise"
    rng: Any = None
    threads: int | None = None
    client: Any = None
    progress: bool | None = None
    force: bool = False

    def __post_init__(self) -> None:
        check_choice("variables", self.variables, ("columns", "rows"))
        check_choice("combine", self.combine, COMBINATIONS)
        check_choice("adjust", self.adjust, ADJUSTMENTS)
        check_choice("nan_policy", self.nan_policy, NAN_POLICIES)
        check_flag("force", self.force)
        if self.progress is not None:
            check_flag("progress", self.progress)
        if not isinstance(self.alpha, numbers.Real) or not 1e-100 < float(self.alpha) < 1:
            raise InputError(f"alpha must lie between 0 and 1, as in 0.05, not {self.alpha!r}")
        check_threads(self.threads)
        if self.client is not None and not hasattr(self.client, "nthreads"):
            raise InputError(f"client must be a distributed.Client, not {type(self.client).__name__}")


class Screen:
    """Making one ranks the variables and plans the tables; `to_frame` or `to_file` does the work."""

    def __init__(self, data: Any, options: Options) -> None:
        self.options, self.seed = options, seed_from_rng(options.rng)
        frame = as_frame(data, options.variables)
        self.variables = rank_variables(frame, options.target, options.groups, options.nan_policy, self.seed)
        self.pairs = Pairs(self.variables)
        self.plan = Plan(self.pairs, options.tables)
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
            "seed": self.seed,
            "tables": [f"{table.spec}: {table._origin}" for table in self.tables.values()],
            "skipped": self.variables.skipped,
            "version": __version__,
        }

    def summary(self) -> str:
        found, alpha = self.adjustment, float(self.options.alpha)
        method = ADJUSTMENTS[found.method]
        return f"{found.discoveries(alpha):,} of {found.n_tests:,} pairs have q <= {alpha:g} ({method})"

    def _batches(self) -> Iterator[Array]:
        options, count = self.options, self.pairs.count
        if options.client is None:
            cores, seconds = check_threads(options.threads), _THREAD_BATCH_SECONDS
        else:
            cores, seconds = workers.cluster_cores(options.client), _CLUSTER_BATCH_SECONDS
        refuse_if_excessive(
            self.plan.scoring_cost,
            f"screening {count:,} pairs",
            "use fewer atoms (half as many are about ten times quicker), score='pearson' or a cluster",
            cores=cores,
            force=options.force,
        )
        self.tables = self.plan.tables(check_threads(options.threads), options.force)
        scorer = Scorer(self.variables, self.pairs, self.tables, options.combine)
        n_columns = max(len(table.spec.columns) for table in self.tables.values())
        limits = (
            seconds * count / self.plan.scoring_cost.seconds,
            _BATCH_STATISTICS / n_columns,
            count / cores,
        )
        size = max(1, min(int(min(limits)), self.pairs.largest_batch))
        spans = ((start, min(start + size, count)) for start in range(0, count, size))
        if options.client is None:
            batches = workers.on_threads(scorer, spans, cores)
        else:
            batches = workers.on_cluster(scorer, spans, options.client)
        tally = Tally()
        with contextlib.closing(batches), progress_bar(count, "screening", options.progress, "pairs") as bar:
            for records in batches:
                tally.add(records["pvalue"], records["at_floor"])
                bar.update(len(records))
                yield records
        self.adjustment = Adjustment(tally, options.adjust)
        if untested := count - self.adjustment.n_tests:
            warn(
                f"{untested:,} of {count:,} pairs have no p-value, and do not count in the adjustment: "
                "they share too few rows, or a variable is constant on those"
            )
        if notice := self.adjustment.floor_notice(float(options.alpha), self._floor_replicates):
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
