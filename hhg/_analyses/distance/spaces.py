"""The observations of a multivariate test: one or two spaces, and which of their rows are complete."""

from typing import Any, NamedTuple

from hhg._analyses.distance.metrics import Space, check_metric, check_metric_pair
from hhg._data.groups import TWO_SAMPLES, check_groups
from hhg._data.pairing import complete_rows
from hhg._data.strata import any_both_vary, as_strata, combined, nothing_to_permute
from hhg._data.variables import Variable, as_labels
from hhg._options import StrataOptions
from hhg_core.arrays import Array
from hhg_core.designs.design import Design
from hhg_core.designs.strata import within


class Observations(NamedTuple):
    spaces: list[Space]
    rows: Array
    """The complete rows. Nothing is copied until the job's cost is known."""
    n_dropped: int
    groups: Variable | None
    design: Design


def paired(x: Any, y: Any, metric: Any, options: StrataOptions, *, precomputed: bool) -> Observations:
    on_x, on_y = check_metric_pair(metric, precomputed=precomputed)
    spaces = [Space.of(x, "x", on_x), Space.of(y, "y", on_y)]
    given = [space.rows for space in spaces] + as_strata(options.strata, len(spaces[0].values))
    (rows, _, *strata), n_dropped = complete_rows(given, options.nan_policy)
    numbers = combined(strata)
    if numbers is not None and not any_both_vary(
        spaces[0].take(rows.keys).values, spaces[1].take(rows.keys).values, numbers
    ):
        raise nothing_to_permute("in each, x or y is constant")
    return Observations(spaces, rows.keys, n_dropped, None, within(numbers, len(rows.keys)))


def grouped(x: Any, groups: Any, metric: Any, options: StrataOptions, *, precomputed: bool) -> Observations:
    space = Space.of(x, "x", check_metric(metric, precomputed=precomputed))
    given = [space.rows, as_labels(groups), *as_strata(options.strata, len(space.values))]
    (rows, labels, *strata), n_dropped = complete_rows(given, options.nan_policy, f". {TWO_SAMPLES}")
    check_groups(labels, options.force)
    numbers = combined(strata)
    if numbers is not None and not any_both_vary(space.take(rows.keys).values, labels.keys, numbers):
        raise nothing_to_permute("in each, x or the group is constant")
    return Observations([space], rows.keys, n_dropped, labels, within(numbers, len(rows.keys)))
