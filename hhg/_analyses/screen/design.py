"""What a screen refuses, or points out, of its design before it starts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hhg._analyses.screen.adjustment import reach_notice
from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.variables import Variables
from hhg._data.design import with_role
from hhg._data.exchange import Seen, check_exchange, label_varies, warn_of_approximation
from hhg_core.atoms import Grades
from hhg_core.designs.stated import stated
from hhg_core.errors import warn

_MOST_EXAMINED = 200


def checked_design(variables: Variables, options: ScreenOptions) -> dict[str, Any]:
    """What the results state of it."""
    pairs, design = variables.pairs, variables.design
    if not options.has_design:
        return stated(design)
    if design.clusters is not None:
        _check_labels(variables, options)
    complete = [each for each in variables.special if each.missing is None]
    check_exchange(design, complete, complete[0] if pairs.is_grouped else None)
    labels = pairs.ys if pairs.is_grouped else pairs.xs if options.target is not None else range(0)
    bounds = [stated(own, grades)["least_pvalue"] for _, grades, own in _seen(variables, labels)]
    # No label has more arrangements than one whose values all differ.
    bounds = bounds or [design.least_pvalue(Grades(np.arange(design.n_units), True))]
    least = min(bounds) if all(bounds) else None
    if least and (notice := reach_notice(least, pairs.count, options.adjust, options.alpha)):
        warn(notice)
    if not design.is_exact:
        # Each series may have a trend of its own, but a few variables tell how well the runs do.
        most = pairs.grades.count if options.series else _MOST_EXAMINED
        xs, ys = (_seen(variables, side[:: -(-len(side) // most)]) for side in (pairs.xs, pairs.ys))
        warn_of_approximation(xs, ys)
    return stated(design) | {"least_pvalue": least}


def _seen(variables: Variables, chosen: range) -> Iterator[Seen]:
    return ((repr(variables.names[each]), *variables.present(each)[1:]) for each in chosen)


def _check_labels(variables: Variables, options: ScreenOptions) -> None:
    """Each pair needs a variable that belongs to the clusters: the groups, or all those of one side."""

    def first_stray(side: range) -> tuple[str, int] | None:
        for variable in side:
            rows, grades, design = variables.present(variable)
            if (row := design.unit_that_varies(grades.codes)) is not None:
                return repr(variables.names[variable]), rows[row]
        return None

    pairs = variables.pairs
    likely, other = (pairs.ys, pairs.xs) if options.target is None else (pairs.xs, pairs.ys)
    if (stray := first_stray(likely)) and (pairs.is_grouped or first_stray(other)):
        raise label_varies(stray[0], with_role(variables.stating, "clusters"), stray[1])
