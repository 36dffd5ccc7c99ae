"""A finished screen: its rows, what a methods section needs, and what to point out."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.prepare.variables import Variables
from hhg._analyses.screen.rounds.adjustment import ADJUSTMENTS
from hhg._analyses.screen.rounds.rounds import Results
from hhg_core.arrays import Array
from hhg_core.designs.stated import StatesDesign
from hhg_core.effects import DIRECTIONS
from hhg_core.version import __version__


@dataclass(frozen=True)
class Report:
    options: ScreenOptions
    variables: Variables
    stated: dict[str, Any]
    """Of the design."""
    results: Results
    origins: list[str]

    def notices(self) -> Iterator[str]:
        count, adjustment = self.variables.pairs.count, self.results.adjustment
        if untested := count - adjustment.n_tests:
            where = "those" if self.variables.design.strata is None else "those in each stratum"
            yield (
                f"{untested:,} of {count:,} pairs have no p-value, and do not count in the adjustment: "
                f"they share too few rows, or a variable is constant on {where}"
            )
        if notice := adjustment.floor_notice(self.options.alpha):
            yield notice

    def details(self) -> dict[str, Any]:
        """As JSON values."""
        options, groupings = self.options, self.variables.groupings
        details = {
            "design": options.pairing,
            "combine": options.combine,
            "adjust": options.adjust,
            "n_tests": self.results.adjustment.n_tests,
            "seed": options.seed,
            "ties": options.ties,
            "spec_keywords": {
                name: np.asarray(each).tolist() for name, each in options.spec_keywords.items()
            },
        }
        if options.resolve == "discoveries":
            details |= {"resolve": options.resolve, "alpha": options.alpha}
        if groupings:
            details["scale"] = options.scale
        if groupings and groupings.reference is not None:
            details["reference"] = str(groupings.labels[groupings.reference])
        details |= {"study_design" if name == "design" else name: each for name, each in self.stated.items()}
        return details | {"tables": self.origins, "skipped": self.variables.skipped, "version": __version__}

    def summary(self) -> str:
        found, alpha = self.results.adjustment, self.options.alpha
        method = ADJUSTMENTS[found.method]
        lines = [f"{found.discoveries(alpha):,} of {found.n_tests:,} pairs have q <= {alpha:g} ({method})"]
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
        design = StatesDesign(**self.stated).design_lines() if self.options.has_design else []
        return "\n".join(lines + [f"{name}: {text}" for name, text in design])

    def _what_lowers(self) -> str:
        if self.results.has_tails:
            return "a deeper tail (--min-pvalue)"
        if self.options.combine == "fisher":
            return "more replicates (--replicates)"
        return "a tail (--min-pvalue 1e-12)"

    def frames(
        self, parts: Iterable[Array], shown: Callable[[list[Any]], list[Any]]
    ) -> Iterator[pd.DataFrame]:
        """One for each part of the records, with the variables' and the groups' names as they are `shown`."""
        names = pd.Index(shown(self.variables.pairs.panel.names), tupleize_cols=False)
        groups = pd.Index(shown(self.variables.group_labels), tupleize_cols=False)
        for records in parts:
            pair = {"x": names.take(records["x"]), "y": names.take(records["y"])}
            columns = pair | self._of_test(records) | self._of_effect(records, groups)
            if self.options.resolve == "discoveries":
                columns["is_bound"] = records["is_bound"] | records["at_floor"]
            yield pd.DataFrame(columns)

    def _of_test(self, records: Array) -> dict[str, Any]:
        columns = {
            "n": records["n"].astype(np.int64),
            "statistic": records["statistic"],
            "pvalue": records["pvalue"],
            "qvalue": self.results.adjustment.qvalues(records["pvalue"]),
        }
        for size in ("m",) if self.variables.groupings else ("m", "l"):
            columns[size] = pd.arrays.IntegerArray(records[size].astype(np.int64), records[size] == 0)
        columns["mutual_information"] = records["mutual_information"]
        columns["at_floor"] = records["at_floor"]
        if self.options.ties != "random":
            columns["n_replicates"] = records["n_replicates"].astype(np.int64)
        if self.results.has_tails:
            columns["from_tail"] = records["from_tail"]
            columns["standard_error"] = records["standard_error"]
        return columns

    def _of_effect(self, records: Array, groups: pd.Index) -> dict[str, Any]:
        groupings, abundance = self.variables.groupings, self.variables.abundance
        if not (groupings and abundance):
            return {"spearman": records["effect"]}
        tested = np.array([*groupings.tested, -1])[records["group"]]
        return {
            "group": pd.Categorical(groups, groups.unique()).take(records["group"], allow_fill=True),
            "direction": pd.Categorical.from_codes(records["direction"], DIRECTIONS),
            "effect_size": records["effect"],
            "auc": records["auc"],
            **abundance.columns(records["x"], tested),
        }
