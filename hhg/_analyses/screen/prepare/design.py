"""What a screen refuses, or points out, of its design before it starts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.prepare.panel import Panel
from hhg._analyses.screen.prepare.variables import Variables
from hhg._analyses.screen.rounds.adjustment import reach_notice
from hhg._engine.design_checks import check_design
from hhg_core.atoms import Grades, grades_of
from hhg_core.designs.design import Design, Seen
from hhg_core.errors import warn


def checked_design(variables: Variables, options: ScreenOptions) -> dict[str, Any]:
    """What the results state of it."""
    pairs, design = variables.pairs, variables.design
    if not options.has_design:
        return design.stated()
    labels, others = (_Side(pairs.panel, design, side) for side in (pairs.ys, pairs.xs))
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
    least = min(filter(None, bounds)) if all(bounds) else None
    if least and (notice := reach_notice(least, pairs.count, options.adjust, options.alpha)):
        warn(notice)
    return design.stated() | {"least_pvalue": least}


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
