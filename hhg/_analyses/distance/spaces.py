"""The observations of a multivariate test: one or two spaces, and which of their rows are complete."""

from typing import Any, NamedTuple

from hhg._analyses.distance.metrics import Space, check_metric, check_metric_pair
from hhg._data.design import design_of, design_variables
from hhg._data.groups import TWO_SAMPLES, check_groups
from hhg._data.pairing import complete_rows
from hhg._data.variables import Variable, as_labels
from hhg._engine.design_checks import check_design
from hhg._options import DesignOptions
from hhg_core.arrays import Array
from hhg_core.atoms import Grades, grades_of
from hhg_core.designs.design import Design, Seen


class Observations(NamedTuple):
    spaces: list[Space]
    rows: Array
    """The complete rows. Nothing is copied until the job's cost is known."""
    n_dropped: int
    groups: Variable | None
    design: Design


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
    design = design_of(stating, len(rows), options.series, "distances")
    if options.has_design and len(rows):
        other, *others = (_seen(space.take(rows), design) for space in spaces)
        label = Seen(groups.title, Grades(groups.keys, False), design) if groups else others[0]
        check_design(design, stating, [label], [other], [label, other], is_grouped=bool(groups))
    return Observations(spaces, rows, n_dropped, groups, design)


def _seen(space: Space, design: Design) -> Seen:
    order = None if design.is_exact else grades_of(space.from_an_end, True)
    return Seen(space.rows.title, Grades(space.alike, True), design, order=order)
