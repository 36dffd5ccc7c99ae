"""The observations of a multivariate test: one or two spaces, and which of their rows are complete."""

from typing import Any, NamedTuple

import numpy as np

from hhg._analyses.distance.adjusted import adjusted
from hhg._analyses.distance.metrics import Space, check_metric, check_metric_pair
from hhg._data.design import design_variables, with_role
from hhg._data.groups import TWO_SAMPLES, check_groups
from hhg._data.pairing import complete_rows
from hhg._data.variables import Variable, as_labels
from hhg._engine.design_checks import check_design
from hhg._engine.study import Layout, Study
from hhg._options import DesignOptions
from hhg_core.arrays import Array
from hhg_core.atoms import Grades, grades_of
from hhg_core.designs.design import Design, Seen
from hhg_core.errors import InputError


class Observations(NamedTuple):
    spaces: list[Space]
    rows: Array
    """The complete rows. Nothing is copied until the job's cost is known."""
    n_dropped: int
    groups: Variable | None
    design: Design
    stated: dict[str, Any]
    """What a result says of its subjects and adjusters."""


def paired(x: Any, y: Any, metric: Any, options: DesignOptions, *, precomputed: bool) -> Observations:
    on_x, on_y = check_metric_pair(metric, precomputed=precomputed)
    return _observations([Space.of(x, "x", on_x), Space.of(y, "y", on_y)], [], options)


def grouped(x: Any, groups: Any, metric: Any, options: DesignOptions, *, precomputed: bool) -> Observations:
    return _observations(
        [Space.of(x, "x", check_metric(metric, precomputed=precomputed))], [as_labels(groups)], options
    )


def _observations(spaces: list[Space], labels: list[Variable], options: DesignOptions) -> Observations:
    given = [*(space.rows for space in spaces), *labels, *design_variables(options, len(spaces[0].values))]
    (first, second, *stating), n_dropped = complete_rows(
        given, options.nan_policy, f". {TWO_SAMPLES}" * len(labels)
    )
    rows, groups = first.keys, second if labels else None
    if groups:
        check_groups(groups, options.force)
    study = Study.of(stating, len(rows), options.series, "distances", groups and groups.keys)
    if not (options.has_design and len(rows)):
        return Observations(spaces, rows, n_dropped, groups, study.design, {})
    if study.adjusters and not study.adjusts_rows:
        raise InputError(
            "a multivariate test does not take adjust_for with subjects or clusters, whose adjustment is of "
            "one variable's counts; screen the columns instead"
        )
    spaces = [space.take(rows) for space in spaces]
    layout = _layout(study, spaces, groups)
    if layout.rows is not None:
        spaces, groups = [space.take(layout.rows) for space in spaces], groups and groups.take(layout.rows)
    design = layout.design
    other, *others = (_seen(space, design) for space in spaces)
    label = Seen(groups.title, Grades(groups.keys, False), design) if groups else others[0]
    in_every_pair = [label] if study.subjects else [label, other]
    check_design(design, stating, [label], [other], in_every_pair, is_grouped=bool(groups))
    stated = study.notes(layout)
    if study.adjusters:
        spaces, design, stated["explained"] = adjusted(
            spaces, groups, design, with_role(stating, "adjust_for"), options.seed
        )
        stated |= {name: each for name, each in layout.design.stated().items() if name != "level"}
    return Observations(spaces, np.arange(design.n), n_dropped, groups, design, stated)


def _layout(study: Study, spaces: list[Space], groups: Variable | None) -> Layout:
    if study.subjects is None:
        return Layout(None, study.design)
    alike = [Grades(space.alike, False) for space in spaces]  # Points have no changes to align.
    if groups:
        return study.layout(None, alike[0], Grades(groups.keys, False))
    if all(study.subjects.stray(each.codes) is not None for each in alike):
        raise InputError(
            "both variables vary within subjects, and a multivariate test knows nothing of a subject's "
            "course; screen the columns with subjects and time instead. If a subject's rows have no order, "
            "as cells have none, pass their samples as strata"
        )
    return study.layout(None, *alike)


def _seen(space: Space, design: Design) -> Seen:
    order = None if design.is_exact else grades_of(space.from_an_end, True)
    return Seen(space.rows.title, Grades(space.alike, True), design, order=order)
