"""A finished screen: its rows, what a methods section needs, and what to point out."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.pairs.records import RECORD, STRENGTHS
from hhg._analyses.screen.prepare.parts import Part
from hhg._analyses.screen.prepare.variables import Variables
from hhg._analyses.screen.record import Record, label_text
from hhg._analyses.screen.rounds.adjustment import ADJUSTMENTS, Adjustment
from hhg._analyses.screen.rounds.rounds import Results
from hhg._nulls.recorded import names_of
from hhg_core.arrays import Array
from hhg_core.designs.stated import StatesDesign
from hhg_core.display.text import printable
from hhg_core.effects import DIRECTIONS
from hhg_core.version import __version__

_STRONGEST_SHOWN = 5


@dataclass(frozen=True)
class Report:
    options: ScreenOptions
    parts: list[Part]
    results: list[Results]
    """One for each part."""
    origins: list[str]
    left_out: dict[str, str]
    """Why some labels of `by` have no part."""

    @property
    def _adjustment(self) -> Adjustment:
        return self.results[0].adjustment

    @property
    def _n_rows(self) -> int:
        return sum(each.records.count for each in self.results)

    @property
    def _has_tails(self) -> bool:
        return any(each.has_tails for each in self.results)

    @property
    def _stated(self) -> dict[str, Any]:
        """Of the design: what all the parts agree on."""
        first, *others = (part.stated for part in self.parts)
        return {
            name: each if all(other.get(name) == each for other in others) else None
            for name, each in first.items()
        }

    def notices(self) -> Iterator[str]:
        count, adjustment = sum(part.variables.pairs.count for part in self.parts), self._adjustment
        if untested := count - adjustment.n_tests:
            study = self.parts[0].variables.study
            where = "those" if study.design.strata is None else "those in each stratum"
            where = "those of each subject" if study.subjects else where
            yield (
                f"{untested:,} of {count:,} pairs have no p-value, and do not count in the adjustment: "
                f"they share too few rows, or a variable is constant on {where}"
            )
        if notice := adjustment.floor_notice(self.options.alpha):
            yield notice

    def details(self) -> dict[str, Any]:
        """As JSON values."""
        options, groupings = self.options, self.parts[0].variables.groupings
        details = {
            "design": options.pairing,
            "combine": options.combine,
            "adjust": options.adjust,
            "n_tests": self._adjustment.n_tests,
            "seed": options.seed,
            "ties": options.ties,
            "spec_keywords": {
                name: np.asarray(each).tolist() for name, each in options.spec_keywords.items()
            },
        }
        if options.resolve == "discoveries":
            details |= {"resolve": options.resolve, "alpha": options.alpha}
        if options.sifts:
            details |= {"min_strength": options.min_strength, "top": options.top}
        if groupings:
            details["scale"] = options.scale
        if groupings and groupings.references:
            details["reference"] = " + ".join(str(groupings.labels[each]) for each in groupings.references)
        details |= _as_json(self._stated) | _level_of(self.results)
        if options.by is not None:
            details["by"] = {
                str(part.label): _as_json(part.stated)
                | _level_of([results])
                | {"skipped": part.variables.skipped}
                for part, results in zip(self.parts, self.results, strict=True)
            }
            details["by_left_out"] = self.left_out
        first, *others = (part.variables.skipped for part in self.parts)
        skipped = {name: why for name, why in first.items() if all(name in other for other in others)}
        details |= {"tables": self.origins, "record": self._record().to_dict()}
        return details | {"skipped": skipped, "version": __version__}

    def _record(self) -> Record:
        parts = [
            {"label": label_text(part.label), "tables": names_of(results.nulls)}
            for part, results in zip(self.parts, self.results, strict=True)
        ]
        return Record(self.options.settings, parts)

    def summary(self) -> str:
        found, alpha = self._adjustment, self.options.alpha
        method = ADJUSTMENTS[found.method]
        lines = [f"{found.discoveries(alpha):,} of {found.n_tests:,} pairs have q <= {alpha:g} ({method})"]
        if self.options.sifts:
            lines.append(f"{self._n_rows:,} were strong enough to be tested; the others count with p = 1")
        if count := found.tally.at_floor.total():
            lines.append(
                f"{count:,} lie at the floor, so their p-values are upper bounds; {self._what_lowers()} "
                "would lower them"
            )
        if count := found.tally.open.total():
            lines.append(
                f"{count:,} stopped once they were settled, with p <= {max(found.tally.open):.3g}; --resolve "
                "pvalues goes on"
            )
        if _level_of(self.results):
            lines.append("Nulls were borrowed from standard tables, so the level is approximate")
        for part in self.parts if self.options.has_design else ():
            where = "" if self.options.by is None else f"{part.label}, "
            lines += [f"{where}{name}: {text}" for name, text in StatesDesign(**part.stated).design_lines()]
        lines += [f"{label} was left out, with {why}" for label, why in self.left_out.items()]
        if strongest := self._strongest():
            lines += ["the strongest discoveries:", *strongest]
        return "\n".join(lines)

    def _strongest(self) -> list[str]:
        found = []
        for part, results in zip(self.parts, self.results, strict=True):
            for records in results.records:
                hits = records[self._adjustment.qvalues(records["pvalue"]) <= self.options.alpha]
                hits = hits[np.argsort(-hits["strength"], kind="stable")[:_STRONGEST_SHOWN]]
                found += [(hit["strength"], self._name_of(hit, part)) for hit in hits]
        found.sort(key=lambda each: -each[0])
        return [f"  {strength:.2f}  {printable(name, '?')}" for strength, name in found[:_STRONGEST_SHOWN]]

    def _name_of(self, record: Any, part: Part) -> str:
        names, groupings = part.variables.pairs.panel.names, part.variables.groupings
        other = names[record["y"]]
        if groupings and groupings.is_one_by_one:
            other = f"{other} {part.variables.group_labels[record['group']]}"
        where = "" if self.options.by is None else f", in {part.label}"
        return f"{names[record['x']]} and {other}{where}"

    def _what_lowers(self) -> str:
        if self._has_tails:
            return "a deeper tail (--min-pvalue)"
        if self.options.combine == "fisher":
            return "more replicates (--replicates)"
        return "a tail (--min-pvalue 1e-12)"

    def frames(
        self, shown: Callable[[list[Any]], list[Any]], *, whole: bool = False
    ) -> Iterator[pd.DataFrame]:
        """The rows, with names and labels as they are `shown`. A `whole` part is one frame."""

        def index(labels: list[Any]) -> pd.Index:
            return pd.Index(shown(labels), tupleize_cols=False)

        all_groups = index([label for part in self.parts for label in part.variables.group_labels]).unique()
        all_parts = index([part.label for part in self.parts])
        for number, part in enumerate(self.parts):
            panel = part.variables.pairs.panel
            names = index(panel.names)
            groups = pd.Categorical(index(part.variables.group_labels), all_groups)
            explained = np.array([notes.explained for notes in panel.notes], float)
            for records in self._batches(number, whole):
                columns = {"x": names.take(records["x"]), "y": names.take(records["y"])}
                if self.options.by is not None:
                    columns = {"by": all_parts.take(np.full(len(records), number))} | columns
                columns |= self._of_test(records) | _of_effect(records, part.variables, groups)
                if self.options.resolve == "discoveries":
                    columns["is_bound"] = records["is_bound"] | records["at_floor"]
                # New columns go last, since programs may pick the others by position.
                columns |= {name: records[name] for name in STRENGTHS}
                if any(each.variables.study.adjusters for each in self.parts):
                    columns["explained_x"] = explained[records["x"]]
                    columns["explained_y"] = explained[records["y"]]
                yield pd.DataFrame(columns)

    def _batches(self, part: int, whole: bool) -> Iterable[Array]:
        records = self.results[part].records
        if records.count:
            return [np.concatenate(list(records))] if whole else records
        # If no pair at all was strong enough, there are still the columns.
        return [np.empty(0, RECORD)] if part == 0 and not self._n_rows else []

    def _of_test(self, records: Array) -> dict[str, Any]:
        columns = {
            "n": records["n"].astype(np.int64),
            "statistic": records["statistic"],
            "pvalue": records["pvalue"],
            "qvalue": self._adjustment.qvalues(records["pvalue"]),
        }
        for size in ("m",) if self.options.groups is not None else ("m", "l"):
            columns[size] = pd.arrays.IntegerArray(records[size].astype(np.int64), records[size] == 0)
        columns["mutual_information"] = records["mutual_information"]
        columns["at_floor"] = records["at_floor"]
        if self.options.ties != "random":
            columns["n_replicates"] = records["n_replicates"].astype(np.int64)
        if self._has_tails:
            columns["from_tail"] = records["from_tail"]
            columns["standard_error"] = records["standard_error"]
        return columns


def _of_effect(records: Array, variables: Variables, groups: pd.Categorical) -> dict[str, Any]:
    if not (variables.groupings and variables.abundance):
        return {"spearman": records["effect"]}
    tested = np.array([*variables.groupings.tested, -1])[records["group"]]
    return {
        "group": groups.take(records["group"], allow_fill=True),
        "direction": pd.Categorical.from_codes(records["direction"], DIRECTIONS),
        "effect_size": records["effect"],
        "auc": records["auc"],
        **variables.abundance.columns(records["x"], tested),
    }


def _level_of(results: list[Results]) -> dict[str, str]:
    """A borrowed null overrules what the design says of the level."""
    return {"level": "approximate"} if any(each.nulls.is_approximate for each in results) else {}


def _as_json(stated: dict[str, Any]) -> dict[str, Any]:
    """The name "design" is taken, by the pairing."""
    found = StatesDesign(**stated).design_as_dict()
    return {"study_design" if name == "design" else name: found[name] for name in stated}
