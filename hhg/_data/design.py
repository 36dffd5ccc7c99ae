"""A study's design, from the vectors that state it: strata, covariates and clusters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hhg._data.containers import is_a, is_sequence, split_columns
from hhg._data.exchange import varies_within, warn_of_bins, warn_of_lone_rows
from hhg._data.spelling import warn_of_mistyped
from hhg._data.variables import Variable, as_labels, as_variable_or_labels
from hhg_core.arrays import Array, Floats
from hhg_core.atoms import distinct
from hhg_core.designs.clusters import Clusters, examples_of, first_stray
from hhg_core.designs.design import Design, numbered
from hhg_core.designs.runs import MOST_COVARIATES, Runs
from hhg_core.designs.shifts import Shifts
from hhg_core.designs.strata import within
from hhg_core.errors import InputError

ROLES = ("strata", "covariate", "clusters")
"""Each is an option, and the name of the variables that it gives."""
_NOT_OF_CLUSTERS = {
    "strata": "A cluster must lie in one stratum. If its name is used again in another, pass both columns as "
    "clusters; if it spans the strata, as a donor does cell types, test each stratum by itself",
    "covariate": "Clusters are exchanged whole, so give each one value, such as its mean",
}


def split_vectors(data: Any, n: int, role: str) -> list[Any]:
    """The vectors of a frame, a matrix, a mapping or a list of them, for n observations; or the one given."""
    if isinstance(data, str):
        raise InputError(f"{role} must hold a value for each observation; for a column, pass data[{data!r}]")
    if isinstance(data, Mapping):
        return list(data.values())
    if (frame := split_columns(data)) and len(frame.names) > 1:
        return frame.columns
    if isinstance(data, np.ndarray) and data.ndim == 2:
        return list(data.T if len(data) == n or n != data.shape[1] < len(data) else data)
    if isinstance(data, list | tuple) and data and all(map(is_sequence, data)):
        is_rows = all(isinstance(row, list | tuple) and len(row) == len(data[0]) != n for row in data)
        return list(zip(*data, strict=True) if is_rows and len(data) >= min(n, len(data[0])) else data)
    return [data]


def in_role(vector: Any, role: str) -> Variable:
    if role != "covariate":
        return as_labels(vector, role)
    if not (variable := as_variable_or_labels(vector, role)).is_ordered:
        raise InputError(
            f"a covariate needs an order, and {variable.title} has categories; pass it as strata"
        )
    return variable


def design_variables(options: Any, n: int) -> list[Variable]:
    given = ((role, getattr(options, role)) for role in ROLES)
    return [
        in_role(each, role)
        for role, data in given
        if data is not None
        for each in split_vectors(data, n, role)
    ]


def with_role(variables: Sequence[Variable], role: str) -> list[Variable]:
    return [variable for variable in variables if variable.name == role]


def design_of(variables: Sequence[Variable], n: int, is_series: bool) -> Design:
    """The variables must be complete."""
    if not (n and (variables or is_series)):
        return within(None, n)
    strata, clusters = (_combined(with_role(variables, role)) for role in ("strata", "clusters"))
    covariates = [variable.keys for variable in with_role(variables, "covariate")]
    if len(covariates) > MOST_COVARIATES:
        raise InputError(
            f"{len(covariates)} covariates leave no near neighbours; pass at most {MOST_COVARIATES}, such as "
            "their first principal components, and categories as strata"
        )
    if is_series:
        return Shifts(*numbered(strata, n))
    if clusters is None:
        return Runs(covariates, strata) if covariates else within(strata, n)
    examples = examples_of(clusters)
    for variable in variables:
        if (row := first_stray(variable.keys, clusters, examples)) is not None:
            raise varies_within(
                variable.title, with_role(variables, "clusters"), row, _NOT_OF_CLUSTERS[variable.name]
            )
    warn_of_lone_rows(with_role(variables, "clusters"), np.bincount(clusters), examples)
    strata, covariates = None if strata is None else strata[examples], [each[examples] for each in covariates]
    return Clusters(clusters, Runs(covariates, strata) if covariates else within(strata, len(examples)))


def _combined(labels: list[Variable]) -> Array | None:
    """Each observation's combination, numbered from 0."""
    numbers = None
    for variable in labels:
        warn_of_mistyped(variable, variable.name)
        if is_a(variable.values[0], "pandas", "Interval"):
            warn_of_bins(variable.title)
        numbers = distinct(variable.keys + (0 if numbers is None else numbers * (variable.keys.max() + 1)))[1]
    return numbers


def in_bins(variable: Variable, n_bins: int) -> Floats:
    """Each value's bin, of about equal counts and with ties together; NaN where it is missing."""
    bins, keys = np.full(len(variable.keys), np.nan), variable.present
    present = slice(None) if variable.missing is None else ~variable.missing
    bins[present] = np.searchsorted(np.sort(keys), keys) * n_bins // max(len(keys), 1)
    return bins
