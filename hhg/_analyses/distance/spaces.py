"""The observations of a multivariate test: one or two spaces, and which of their rows are complete."""

from typing import Any, NamedTuple

from hhg._analyses.distance.metrics import Space, check_metric, check_metric_pair
from hhg._data.design import design_of, design_variables, with_role
from hhg._data.exchange import check_exchange, check_label, warn_of_approximation
from hhg._data.groups import TWO_SAMPLES, check_groups
from hhg._data.pairing import complete_rows
from hhg._data.variables import Variable, as_labels
from hhg._options import DesignOptions
from hhg_core.arrays import Array
from hhg_core.atoms import Grades, grades_of
from hhg_core.designs.design import Design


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
    design = design_of(stating, len(rows), options.series)
    if options.has_design and len(rows):
        kept = [space.take(rows) for space in spaces]
        alike = [space.rows._replace(keys=space.alike) for space in kept] + [second] * len(labels)
        check_label(design, alike[::-1][: len(spaces)], with_role(stating, "clusters"))
        check_exchange(design, alike[::-1], groups)
        if not design.is_exact:
            seen = [(space.name, grades_of(space.from_an_end, True), design) for space in kept]
            warn_of_approximation(seen[:1], seen[1:] or [(second.title, Grades(second.keys, False), design)])
    return Observations(spaces, rows, n_dropped, groups, design)
