"""Adjusting points: each coordinate is replaced by what the adjusters leave of it."""

from collections.abc import Sequence

import numpy as np

from hhg._analyses.distance.metrics import CENTRED_METRICS, Space
from hhg._data.variables import Variable
from hhg._engine.adjusting import Adjusting, in_fifths
from hhg._engine.prepare import Prepared, TieSeed
from hhg_core.atoms import Grades
from hhg_core.designs.design import Design
from hhg_core.errors import InputError


def adjusted(
    spaces: list[Space], groups: Variable | None, design: Design, adjusters: Sequence[Variable], seed: int
) -> tuple[list[Space], Design, dict[str, float]]:
    """The spaces of the residuals, their design, and the mean share of each that the adjusters explain."""
    model = Adjusting(adjusters, design.strata)
    explained, residuals = {}, []
    for space in spaces:
        if space.metric not in CENTRED_METRICS:
            raise InputError(
                f"adjust_for changes the coordinates, which the {space.metric_name} metric has no meaning "
                "on; use one such as euclidean, or pass a single covariate or strata instead"
            )
        fits = [
            model.fit(_fine_column(space, place, model, seed), None) for place in range(space.values.shape[1])
        ]
        # Each keeps its weight in the distances.
        columns = np.column_stack([fit.residuals for fit in fits]) * space.values.astype(float).std(axis=0)
        residuals.append(Space(space.name, columns, space.metric))
        explained[space.name] = float(np.mean([fit.explained for fit in fits]))
    if groups:
        labels = Grades(groups.keys, False)
        model.check_is_no_adjuster(groups.title, labels, None)
        fit = model.fit(labels, None)
        design, explained[groups.name] = in_fifths(design, fit.score), fit.explained
    return residuals, design, explained


def _fine_column(space: Space, place: int, model: Adjusting, seed: int) -> Grades:
    title = f"column {place} of {space.name}"
    column = Prepared(space.values[:, place].astype(float), True, None)
    if not column.is_fine:
        raise InputError(
            f"{title} has too many ties for its residuals to be free of the adjusters; leave it out, compare "
            "its groups if it is a label, or screen the columns one by one"
        )
    model.check_is_no_adjuster(title, column.on(), None)
    return column.with_fine_ties_broken(TieSeed(seed, title)).on()
