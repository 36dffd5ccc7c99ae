"""What a screen refuses, or points out, of its design before it starts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.prepare.panel import Panel
from hhg._analyses.screen.prepare.variables import Variables
from hhg._analyses.screen.rounds.adjustment import reach_notice
from hhg._engine.design_checks import check_design
from hhg._engine.pair import common_rows, goes_second, share
from hhg_core.atoms import Grades, grades_of
from hhg_core.designs.design import Design, Seen
from hhg_core.errors import warn


def checked_design(variables: Variables, options: ScreenOptions) -> dict[str, Any]:
    """As `stated_design`, and it says if the design leaves few discoveries within reach."""
    stated = stated_design(variables, options)
    least = stated["least_pvalue"]
    if least and (notice := reach_notice(least, variables.pairs.count, options.adjust, options.alpha)):
        warn(notice)
    return stated


def stated_design(variables: Variables, options: ScreenOptions) -> dict[str, Any]:
    """What the results state of it."""
    if not options.has_design:
        return variables.study.design.stated()
    return _of_subjects(variables) if variables.study.subjects else _of_design(variables, options)


def _of_design(variables: Variables, options: ScreenOptions) -> dict[str, Any]:
    pairs, study, design = variables.pairs, variables.study, variables.study.design
    labels = _Side(pairs.panel, design, pairs.ys)
    others = labels if pairs.xs == pairs.ys else _Side(pairs.panel, design, pairs.xs)
    if options.target is not None:
        labels, others = others, labels
    in_every_pair = []
    if (special := variables.special) is not None and special.missing is None:
        in_every_pair = [Seen(special.title, grades_of(special.keys, special.is_ordered), design)]
    check_design(design, variables.stating, labels, others, in_every_pair, is_grouped=pairs.is_grouped)
    if special is None:  # No label has more arrangements than one whose values all differ.
        bounds = [design.least_pvalue(Grades(np.arange(design.shuffle.n_units), True))]
    else:
        bounds = [label.design.stated([label.grades])["least_pvalue"] for label in labels]
    return study.stated(study.layout(None, None, None), ()) | {"least_pvalue": _least_of(bounds)}


def _of_subjects(variables: Variables) -> dict[str, Any]:
    """That of the groups, or of a target that is a label; otherwise that of the first pair."""
    pairs, panel, study = variables.pairs, variables.pairs.panel, variables.study
    labels = [panel[each] for each in variables.labels]
    found = []
    if not (labels and study.is_label(labels[0])):
        labels = []
        x, y = (panel[int(each[0])] for each in pairs.between(0, 1))
        x, y = (y, x) if goes_second(x, y) else (x, y)
        offered = common_rows(x, y)
        found.append(study.stated(share(x, y, study, offered).layout, (), offered))
    for label in labels:
        offered = None if label.present is None else np.flatnonzero(label.present)
        layout = study.layout(offered, None, label.on(offered))
        seen = Seen(
            variables.special.title if variables.special else "", label.on(layout.rows), layout.design
        )
        check_design(layout.design, variables.stating, [seen], [], [seen], is_grouped=True)
        found.append(study.stated(layout, [seen.grades], offered))
    if unused := max(each["n_subjects_unused"] for each in found):
        warn(f"{unused:,} of the subjects lack the conditions or the visits to be used, and are left out")
    return found[0] | {"least_pvalue": _least_of([each["least_pvalue"] for each in found])}


def _least_of(bounds: list[float | None]) -> float | None:
    return min(filter(None, bounds)) if all(bounds) else None


class _Side(Sequence[Seen]):
    """Some of the variables, each made dense only when it is looked at."""

    def __init__(self, panel: Panel, design: Design, variables: range) -> None:
        self._panel, self._design, self._variables = panel, design, variables

    def __len__(self) -> int:
        return len(self._variables)

    def __getitem__(self, place: Any) -> Any:
        variable = self._variables[place]
        prepared, title = self._panel[variable], repr(self._panel.names[variable])
        if prepared.present is None:
            return Seen(title, prepared.on(), self._design)
        rows = np.flatnonzero(prepared.present)
        return Seen(title, prepared.on(rows), self._design.take(rows), rows)
