"""The observations of a multivariate test: one or two spaces, and which of their rows are complete."""

from typing import Any, NamedTuple

import numpy as np

from hhg._analyses.distance.metrics import Space, check_metric, check_metric_pair
from hhg._data.groups import check_groups, with_groups
from hhg._data.pairing import complete_rows
from hhg._options import SampleOptions
from hhg_core.arrays import Array


class Observations(NamedTuple):
    spaces: list[Space]
    rows: Array
    """The complete rows. Nothing is copied until the job's cost is known."""
    n_dropped: int
    groups: Array | None = None
    """Those rows' groups, numbered from 0."""


def paired(x: Any, y: Any, metric: Any, options: SampleOptions, *, precomputed: bool) -> Observations:
    on_x, on_y = check_metric_pair(metric, precomputed=precomputed)
    spaces = [Space.of(x, "x", on_x), Space.of(y, "y", on_y)]
    rows, _, n_dropped = complete_rows(spaces[0].rows, spaces[1].rows, options.nan_policy)
    return Observations(spaces, rows.keys, n_dropped)


def grouped(x: Any, groups: Any, metric: Any, options: SampleOptions, *, precomputed: bool) -> Observations:
    space = Space.of(x, "x", check_metric(metric, precomputed=precomputed))
    rows, labels, n_dropped = with_groups(space.rows, groups, options.nan_policy)
    check_groups(labels, options.force)
    return Observations([space], rows.keys, n_dropped, np.unique(labels.keys, return_inverse=True)[1])
