"""A study's design, from the vectors that state it: strata, covariates and clusters."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hhg._data.containers import is_a, is_sequence, split_columns
from hhg._data.groups import is_named_as_identifier
from hhg._data.spelling import warn_of_mistyped
from hhg._data.variables import Variable, as_labels, as_variable_or_labels
from hhg_core.arrays import Array, Floats
from hhg_core.atoms import distinct
from hhg_core.designs.clusters import Clusters
from hhg_core.designs.design import Design
from hhg_core.designs.runs import MOST_COVARIATES, Runs
from hhg_core.designs.series import Series
from hhg_core.designs.strata import Free, Strata, within
from hhg_core.designs.units import NO_ESTIMATE
from hhg_core.display.text import listing
from hhg_core.errors import InputError, warn
from hhg_core.strata import combined, examples_of, first_stray
from hhg_core.support import Support

ROLES = ("strata", "covariate", "clusters", "subjects", "time", "adjust_for")
"""Each is an option, and the name of the variables that it gives."""
LABEL_ROLES = ("strata", "clusters", "subjects")
"""Those whose values are mere names, even if they are numbers."""
NEEDS_NO_BINS = (
    "Numbers such as age need no bins: pass them as adjust_for= (--adjust-for), or one as covariate="
)
_NOT_OF_CLUSTERS = {
    "strata": "A cluster must lie in one stratum. If its name is used again in another, pass both columns as "
    "clusters; if it spans the strata, as a donor does cell types, screen each by itself with by= (--by)",
    "covariate": (
        "Clusters are exchanged whole, so pass it as adjust_for= (--adjust-for), which takes its mean in each"
    ),
}
_SIZEABLE_CLUSTER = 5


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


def names_of(data: Any, count: int) -> list[Any]:
    """Of the vectors that it is split into, as far as their container names them."""
    if isinstance(data, Mapping):
        return list(data)
    frame = split_columns(data)
    return frame.names if frame else [None] * count


def in_role(vector: Any, role: str) -> Variable:
    if role in LABEL_ROLES:
        return as_labels(vector, role)
    variable = as_variable_or_labels(vector, role)
    if role == "covariate" and not variable.is_ordered:
        raise InputError(
            f"a covariate needs an order, and {variable.title} has categories; pass it as strata"
        )
    return variable


def in_roles(vectors: list[Any], names: list[Any], role: str) -> list[Variable]:
    """A result names its adjusters, so those that have no name get their number."""
    variables = []
    for number, (vector, name) in enumerate(zip(vectors, names, strict=True), 1):
        variable = in_role(vector, role)
        name = variable.own_name if name is None else name
        if name is None and role == "adjust_for":
            name = f"adjuster {number}"
        variables.append(variable._replace(own_name=name))
    return variables


def design_variables(options: Any, n: int) -> list[Variable]:
    variables = []
    for role in ROLES:
        if (data := getattr(options, role)) is not None:
            vectors = split_vectors(data, n, role)
            variables += in_roles(vectors, names_of(data, len(vectors)), role)
    return variables


def with_role(variables: Sequence[Variable], role: str) -> list[Variable]:
    return [variable for variable in variables if variable.name == role]


class Stated(NamedTuple):
    """What the options say of n complete observations."""

    n: int
    variables: Sequence[Variable]
    strata: Array | None
    covariates: list[Array]


def _of_clusters(stated: Stated) -> Design:
    naming = with_role(stated.variables, "clusters")
    clusters = numbers_of(naming)
    examples = examples_of(clusters)
    for variable in (each for each in stated.variables if each.name in _NOT_OF_CLUSTERS):
        if (row := first_stray(variable.keys, clusters, examples)) is not None:
            raise varies_within(variable.title, naming, row, _NOT_OF_CLUSTERS[variable.name])
    _warn_of_lone_rows(naming, np.bincount(clusters), examples)
    strata = None if stated.strata is None else stated.strata[examples]
    covariates = [each[examples] for each in stated.covariates]
    return Clusters(clusters, Runs(covariates, strata) if covariates else within(strata, len(examples)))


DESIGNS: dict[str, tuple[type[Design], Callable[[Stated], Design]]] = {
    "series": (Series, lambda stated: Series(stated.strata, stated.n)),
    "clusters": (Clusters, _of_clusters),
    "covariate": (Runs, lambda stated: Runs(stated.covariates, stated.strata)),
    "strata": (Strata, lambda stated: Strata(stated.strata, stated.n)),
}
"""The first of these options that is given chooses the design."""
_USE_ADJUSTERS = "pass the covariate as adjust_for too, which takes any number of variables"
SUPPORT = {
    "subjects": Support(
        not_with={
            "clusters": "it chooses the clusters itself; leave those out",
            "covariate": "pass the covariate as adjust_for instead",
            "series": "pass the order of their visits as time instead",
        },
        not_in={"information": NO_ESTIMATE},
    ),
    "time": Support(
        not_in={"distances": "it knows nothing of a subject's course; screen the columns instead"}
    ),
    "adjust_for": Support(
        not_with={
            "covariate": _USE_ADJUSTERS,
            "series": "subtract the trend or the season from each series first",
        }
    ),
    **{option: kind.support for option, (kind, _) in DESIGNS.items()},
}
"""What each option declares."""


def design_of(variables: Sequence[Variable], n: int, is_series: bool, use: str) -> Design:
    """The variables must be complete. `use` is one of `hhg_core.support.USES`."""
    given = [variable.name for variable in variables]
    if is_series:
        given.append("series")
    if not (n and given):
        return Free(n)
    for option in (option for option in SUPPORT if option in given):
        SUPPORT[option].check(option, given, use)
    if "time" in given and "subjects" not in given:
        raise InputError(
            "time is that of a subject's visits, so it needs subjects= (--subjects). For one long series, "
            "sort the rows and pass series=True; if the rows are independent but drift, pass it as adjust_for"
        )
    for adjuster in with_role(variables, "adjust_for"):
        if adjuster.own_name not in [each.own_name for each in with_role(variables, "strata")]:  # As bins do.
            _refuse_numbered_identifier(adjuster)
    covariates = [variable.keys for variable in with_role(variables, "covariate")]
    if len(covariates) > MOST_COVARIATES:
        raise InputError(
            f"{len(covariates)} covariates leave no near neighbours; pass them as adjust_for= "
            "(--adjust-for), which takes any number"
        )
    strata = numbers_of(with_role(variables, "strata")) if "strata" in given else None
    makers = [make for option, (_, make) in DESIGNS.items() if option in given]
    return makers[0](Stated(n, variables, strata, covariates)) if makers else Free(n)


def _refuse_numbered_identifier(adjuster: Variable) -> None:
    """A smooth curve in the patients' numbers takes out nothing of what a patient's rows share."""
    if not (is_named_as_identifier(adjuster.own_name) and adjuster.is_measurement):
        return
    if (adjuster.keys % 1 == 0).all() and len(np.unique(adjuster.keys)) > 2:
        raise InputError(
            f"{adjuster.title} looks like an identifier, and adjusting would take its numbers for a "
            "measurement. If it names subjects, pass it as subjects= (--subjects); if batches or sites, as "
            "strata= (--strata). If it is a measurement, such as the order of the runs, give it another name"
        )


def numbers_of(labels: list[Variable]) -> Array:
    """Each observation's combination, numbered from 0."""
    for variable in labels:
        warn_of_mistyped(variable, variable.name)
        if is_a(variable.values[0], "pandas", "Interval"):
            warn_of_bins(variable.title)
    return functools.reduce(combined, (each.keys for each in labels[1:]), distinct(labels[0].keys)[1])


def name_of(clusters: Sequence[Variable], row: int) -> str:
    return listing([each.values[row : row + 1].tolist()[0] for each in clusters])


def varies_within(title: str, clusters: Sequence[Variable], row: int, advice: str) -> InputError:
    return InputError(f"{title} varies within the cluster {name_of(clusters, row)}. {advice}")


def _warn_of_lone_rows(clusters: Sequence[Variable], sizes: Array, examples: Array) -> None:
    """One slip in a donor's name, however unlike the name, makes a donor."""
    lone = examples[sizes == 1].tolist()
    if lone and np.median(sizes) >= _SIZEABLE_CLUSTER:
        warn(
            "a cluster of one observation counts as much as any other, and half have "
            f"{np.median(sizes):,.0f} or more; correct or leave out "
            f"{listing(lone, lambda row: name_of(clusters, row), 3)} if that is not meant"
        )


def warn_of_bins(title: str) -> None:
    warn(
        f"bins of {title} leave some of its effect in each, which can make p-values far too small. "
        f"{NEEDS_NO_BINS}"
    )


def in_bins(variable: Variable, n_bins: int) -> Floats:
    """Each value's bin, of about equal counts and with ties together; NaN where it is missing."""
    bins, keys = np.full(len(variable.keys), np.nan), variable.present
    present = slice(None) if variable.missing is None else ~variable.missing
    bins[present] = np.searchsorted(np.sort(keys), keys) * n_bins // max(len(keys), 1)
    return bins
