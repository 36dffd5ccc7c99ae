"""A screen from start to end: rank, score, go further where that matters, adjust, deliver."""

import contextlib
import hashlib
import itertools
import json
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.sample import warn_of_heavy_ties
from hhg._analyses.screen.adjustment import ADJUSTMENTS, Adjustment, Tally
from hhg._analyses.screen.design import checked_design
from hhg._analyses.screen.effects import Effects
from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.output import Output
from hhg._analyses.screen.passes import Further, Passes
from hhg._analyses.screen.records import EFFECTS, RECORD
from hhg._analyses.screen.spool import FileSpool, Spool
from hhg._analyses.screen.tester import Tester
from hhg._analyses.screen.usable import describe_skipped
from hhg._analyses.screen.variables import Variables
from hhg_core import cost
from hhg_core.arrays import Array
from hhg_core.cost import admit
from hhg_core.designs.stated import StatesDesign
from hhg_core.display.progress import counted, progress_bar
from hhg_core.display.text import format_duration, listing
from hhg_core.effects import DIRECTIONS
from hhg_core.errors import TooExpensive, warn
from hhg_core.table.null_table import NullTable
from hhg_core.tails.plan import DEEPEST
from hhg_core.version import __version__
from hhg_dask.executors.executor import spans

OpenSpool = Callable[[str, Any, float], Spool]
_SECONDS_TO_JUDGE_THE_PACE = 20
_LESS = "use fewer atoms (half as many are about ten times quicker), score='pearson' or a cluster"
RESUMED_FROM_SECONDS = 5.0
"""A shorter screen leaves nothing behind."""


def first_pass(tester: Tester, effects: Effects, span: range) -> Array:
    return effects.fill(tester.test(*tester.pairs.between(span.start, span.stop)))


def second_pass(tester: Tester, part: tuple[Array, Array]) -> Array:
    records, chosen = part[0].copy(), part[1]
    records[chosen] = tester.test(records["x"][chosen], records["y"][chosen])
    for name in EFFECTS:
        records[name] = part[0][name]
    return records


class Screen:
    """Making one ranks the variables and finds their specs; `to_frame` or `to_file` does the work."""

    def __init__(self, data: Any, options: ScreenOptions) -> None:
        self.options, self.variables = options, Variables(data, options)
        self.stated = checked_design(self.variables, options)
        self.pairs, self.passes = self.variables.pairs, Passes(self.variables, options)
        if options.ties != "exact" and (tied := self.variables.heavily_tied):
            spec = next(iter(self.passes.specs))
            warn_of_heavy_ties(spec, f"{listing(tied, most=3)} {'have' if tied[1:] else 'has'}")
        if skipped := self.variables.skipped:
            warn(
                f"{len(skipped):,} variable{'s were' if len(skipped) > 1 else ' was'} left out. "
                f"{describe_skipped(skipped)}"
            )

    def to_frame(self) -> pd.DataFrame:
        self._run(lambda *_: Spool())
        names, groups = (
            pd.Index(each, tupleize_cols=False)
            for each in (self.variables.names, self.variables.group_labels)
        )
        result = self._frame(np.concatenate(list(self.records())), names, groups)
        result.attrs = self.details()
        return result

    def to_file(self, output: Output) -> None:
        # No q-value is known before the last p-value, so the records wait on disk.
        with contextlib.ExitStack() as files:

            def open_spool(name: str, identity: Any, seconds: float) -> Spool:
                self._is_long |= seconds > RESUMED_FROM_SECONDS
                file = files.enter_context(output.scratch_file(name if self._is_long else None))
                return FileSpool(file, self._digest(identity))

            self._is_long = False
            self._run(open_spool)
            names, groups = (
                pd.Index(output.labels(each)) for each in (self.variables.names, self.variables.group_labels)
            )
            output.write((self._frame(records, names, groups) for records in self.records()), self.details())

    def details(self) -> dict[str, Any]:
        """What a methods section needs, as JSON values."""
        options, groupings = self.options, self.variables.groupings
        return {
            "design": options.pairing,
            "combine": options.combine,
            "adjust": options.adjust,
            "n_tests": self.adjustment.n_tests,
            "seed": options.seed,
            "ties": options.ties,
            "spec_keywords": {
                name: np.asarray(value).tolist() for name, value in options.spec_keywords.items()
            },
            **(
                {"resolve": options.resolve, "alpha": options.alpha}
                if options.resolve == "discoveries"
                else {}
            ),
            **({"scale": options.scale} if groupings else {}),
            **(
                {"reference": str(groupings.labels[groupings.reference])}
                if groupings and groupings.reference is not None
                else {}
            ),
            **{"study_design" if name == "design" else name: value for name, value in self.stated.items()},
            "tables": self.passes.origins(self.passes.nulls),
            "skipped": self.variables.skipped,
            "version": __version__,
        }

    def summary(self) -> str:
        found, alpha = self.adjustment, self.options.alpha
        method = ADJUSTMENTS[found.method]
        lines = [f"{found.discoveries(alpha):,} of {found.n_tests:,} pairs have q <= {alpha:g} ({method})"]
        if count := found.tally.at_floor.total():
            lower = (
                "more replicates (--replicates)"
                if self.options.combine == "fisher"
                else "a tail (--min-pvalue 1e-12)"
            )
            lower = "a deeper tail (--min-pvalue)" if self._has_tails else lower
            lines.append(
                f"{count:,} lie at the floor, so their p-values are upper bounds; {lower} would lower them"
            )
        if count := found.tally.open.total():
            lines.append(
                f"{count:,} stopped once they were settled, with p <= {max(found.tally.open):.3g}; --resolve "
                "pvalues goes on"
            )
        design = StatesDesign(**self.stated).design_lines() if self.options.has_design else []
        return "\n".join(lines + [f"{name}: {text}" for name, text in design])

    def records(self) -> Iterator[Array]:
        return iter(self._spool)

    def _is_held_back(self, records: Array) -> Array:
        return records["at_floor"] & (self.adjustment.qvalues(records["pvalue"]) > self.options.alpha)

    def _run(self, open_spool: OpenSpool) -> None:
        options, count, passes = self.options, self.pairs.count, self.passes
        seconds = admit(
            passes.cost,
            f"screening {count:,} pairs",
            f"{passes.quicker}; or {_LESS}" if passes.quicker else _LESS,
            cores=options.working_cores,
            cores_note=options.executor.cores_note,
            force=options.force,
        )
        self._quicker = passes.quicker if seconds <= cost.LONG_SECONDS else None
        work = partial(first_pass, tester := passes.first(), passes.effects)
        spool = open_spool("first", passes.origins(tester.nulls), seconds)
        batches = spans(count, self._batch_size(count, passes.cost.seconds), spool.count)
        self._fill(spool, work, batches, "screening", seconds)
        for number in itertools.count(2):
            again = passes.next_round(self.adjustment, self.records())
            if not (again and self._go_further(again, open_spool, number)):
                break
        at_floor = (part[part["at_floor"]] for part in self.records())
        needed = max(options.alpha / max(self.adjustment.factor, 1), 10.0**-DEEPEST)  # By a lone discovery.
        if further := passes.further(((part, self._is_held_back(part)) for part in at_floor), needed):
            self._go_further(further, open_spool)
        if untested := count - self.adjustment.n_tests:
            warn(
                f"{untested:,} of {count:,} pairs have no p-value, and do not count in the adjustment: "
                "they share too few rows, or a variable is constant on "
                f"those{' in each stratum' * (self.variables.design.strata is not None)}"
            )
        if notice := self.adjustment.floor_notice(options.alpha):
            warn(notice)

    def _go_further(self, further: Further, open_spool: OpenSpool, round: int | None = None) -> bool:
        """A round of the open pairs, or else the last pass. False if it is refused."""
        options = self.options
        n_chosen = sum(int(further.choose(part, self._is_held_back(part)).sum()) for part in self.records())
        job = f"{'settling' if round else 'going below the floor for'} {n_chosen:,} pairs"
        alternative = _LESS if round else "fix n_replicates, which keeps the floor"
        try:
            seconds = admit(
                further.cost,
                job,
                alternative,
                cores=options.working_cores,
                cores_note=options.executor.cores_note,
                force=options.force,
                long_seconds=None if round else RESUMED_FROM_SECONDS,
            )
        except TooExpensive as error:  # The work so far is worth having.
            warn(str(error))
            return False
        origins = self.passes.origins(further.tester.nulls)
        identity = [origins, options.adjust, options.alpha, options.min_pvalue, further.tester.nulls.until]
        spool = open_spool(f"round{round}" if round else "second", identity, seconds)
        parts = self._parts(further, self._batch_size(n_chosen, further.cost.seconds), spool.count)
        self._fill(
            spool, partial(second_pass, further.tester), parts, "settling" if round else "deepening", seconds
        )
        return True

    def _parts(self, further: Further, size: int, done: int) -> Iterator[tuple[Array, Array]]:
        """The records beyond those `done`, in parts of which at most `size` are chosen."""
        for records in self.records():
            records, done = records[done:], max(done - len(records), 0)
            chosen = further.choose(records, self._is_held_back(records))
            ends = np.flatnonzero(chosen)[size::size]
            yield from (
                zip(np.split(records, ends), np.split(chosen, ends), strict=True) if len(records) else ()
            )

    def _batch_size(self, count: int, seconds: float) -> int:
        executor = self.options.executor
        limits = (
            executor.batch_seconds * count / max(seconds, 1e-9),
            count / executor.cores,
            self.passes.largest_batch,
        )
        return max(1, int(min(limits)))

    def _fill(
        self, spool: Spool, work: Callable[[Any], Array], items: Iterable[Any], doing: str, seconds: float
    ) -> None:
        options, count = self.options, self.pairs.count
        if spool.count:
            warn(
                f"going on from an interrupted screen: {doing} is done for {spool.count:,} of {count:,} pairs"
            )
        with (
            contextlib.closing(options.executor.map(work, items)) as batches,
            progress_bar(count - spool.count, doing, options.progress, "pairs", seconds) as bar,
        ):
            start, done = time.monotonic(), spool.count
            for records in counted(batches, bar):
                spool.append(records)
                self._watch_the_pace(time.monotonic() - start, (spool.count - done) / (count - done))
        self._spool, tally = spool, Tally()
        self._has_tails = options.min_pvalue is not None
        for records in spool:
            tally.add(records["pvalue"], records["n_replicates"] * records["at_floor"])
            tally.open.update(records["pvalue"][records["is_open"]].tolist())
            self._has_tails |= bool(records["from_tail"].any())
        self.adjustment = Adjustment(tally, options.adjust)

    def _watch_the_pace(self, seconds: float, share_done: float) -> None:
        """Say once what would be quicker, if a screen turns out longer than its estimate."""
        if self._quicker and seconds > max(_SECONDS_TO_JUDGE_THE_PACE, cost.LONG_SECONDS * share_done):
            left = format_duration(seconds * (1 / share_done - 1))
            warn(f"at this pace the screen will take about {left} more. For less, {self._quicker}")
            self._quicker = None

    def _digest(self, identity: Any) -> bytes:
        """Of all that a pass's records depend on."""
        options, variables = self.options, self.variables
        settings = [
            options.combine,
            options.seed,
            options.ties,
            self.stated,
            self.passes.nulls.alpha,
            options.n_replicates,
            options.min_pvalue,
            dict(options.spec_keywords),
        ]
        shape = [
            variables.names,
            variables.is_ordered,
            options.pairing,
            self.pairs.xs,
            self.pairs.n,
            RECORD.itemsize,
        ]
        digest = hashlib.sha256(json.dumps([__version__, identity, settings, shape], default=str).encode())
        given = [options.table.values] if isinstance(options.table, NullTable) else []
        variables.grades.add_to(digest)
        for array in (*variables.design.arrays, *given):
            digest.update(b"none" if array is None else np.ascontiguousarray(array).data)
        return digest.digest()

    def _frame(self, records: Array, names: pd.Index, groups: pd.Index) -> pd.DataFrame:
        def sizes(name: str) -> Any:
            return pd.arrays.IntegerArray(records[name].astype(np.int64), records[name] == 0)

        effects: dict[str, Any] = {"spearman": records["effect"]}
        if self.pairs.is_grouped:
            effects = {
                "group": pd.Categorical(groups, groups.unique()).take(records["group"], allow_fill=True),
                "direction": pd.Categorical.from_codes(records["direction"], DIRECTIONS),
                "effect_size": records["effect"],
                "auc": records["auc"],
            }
        if (groupings := self.variables.groupings) and self.variables.abundance:
            numbers = np.array([*groupings.tested, -1])[records["group"]]
            effects |= self.variables.abundance.columns(records["x"], numbers, groupings.others)
        if self.options.resolve == "discoveries":
            effects["is_bound"] = records["is_bound"] | records["at_floor"]
        return pd.DataFrame(
            {
                "x": names.take(records["x"]),
                "y": names.take(records["y"]),
                "n": records["n"].astype(np.int64),
                "statistic": records["statistic"],
                "pvalue": records["pvalue"],
                "qvalue": self.adjustment.qvalues(records["pvalue"]),
                "m": sizes("m"),
                **({"l": sizes("l")} if not self.pairs.is_grouped else {}),
                "mutual_information": records["mutual_information"],
                "at_floor": records["at_floor"],
                **(
                    {"n_replicates": records["n_replicates"].astype(np.int64)}
                    if self.options.ties == "exact"
                    else {}
                ),
                **{name: records[name] for name in ("from_tail", "standard_error") if self._has_tails},
                **effects,
            }
        )
