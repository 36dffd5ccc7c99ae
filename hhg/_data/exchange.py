"""Whether a design leaves anything to exchange, and what to use instead if it does not."""

from collections.abc import Iterable, Sequence

import numpy as np

from hhg._data.variables import Variable
from hhg_core.arrays import Array
from hhg_core.atoms import Grades
from hhg_core.designs.clusters import examples_of
from hhg_core.designs.design import Design
from hhg_core.display.text import listing
from hhg_core.errors import InputError, warn

_COVARIATE = "For a number such as depth or age, pass covariate= (--covariate), which needs no bins"
_MOST_ALONE, _LEAST_MIXED = 0.25, 0.5
_SIZEABLE_CLUSTER = 5
_MOST_LEAK = 0.6  # In standard errors. Here the level is about 0.07.
Seen = tuple[str, Grades, Design]
"""A variable's title and grades, and the design of the rows that it has."""


def check_exchange(design: Design, labels: Sequence[Variable], groups: Variable | None) -> None:
    """`labels` are complete variables that the design must be able to rearrange, the `groups` among them."""
    if design.clusters is not None and design.n_units < 2:
        raise InputError(
            "all observations are in one cluster, so no labels can be exchanged; leave clusters out"
        )
    if design.strata is None:
        return
    units = "observation" if design.clusters is None else "cluster"
    if design.sizes.max() == 1:
        raise InputError(f"the strata leave nothing to permute: each holds a single {units}. {_COVARIATE}")
    for label in labels:
        if np.ptp(label.keys) and not _is_mixed(label.keys, design.strata).any():
            raise _nested(design, label.title)
    if (alone := np.count_nonzero(design.sizes == 1)) > _MOST_ALONE * design.n_units:
        warn(
            f"{alone:,} of {design.n_units:,} {units}s are alone in their stratum, with nothing to exchange, "
            f"so they add nothing to the test. {_COVARIATE}"
        )
    elif groups is not None:
        mixed = np.bincount(groups.keys, _is_mixed(groups.keys, design.strata)[design.strata])
        sizes, others = np.bincount(groups.keys), design.sizes[design.strata] - 1
        by_chance = np.bincount(groups.keys, 1 - (sizes / design.n)[groups.keys] ** others)
        if (mixed <= _LEAST_MIXED * by_chance).all():
            kind = "runs of like covariates" if design.name == "covariate" else "strata"
            warn(
                f"{design.n - int(mixed.sum()):,} of {design.n:,} observations are in {kind} that hold a "
                "single group, with nothing to exchange: these data hardly tell the two apart, and the test "
                "uses the rest"
            )


def warn_of_bins(title: str) -> None:
    warn(
        f"bins of {title} leave some of its effect in each, which can make p-values far too small. "
        f"{_COVARIATE}"
    )


def _is_mixed(keys: Array, strata: Array) -> Array:
    return np.bincount(strata, keys != keys[examples_of(strata)][strata]) > 0


def _nested(design: Design, what: str) -> InputError:
    if design.name == "covariate":
        return InputError(
            f"the covariate leaves nothing to permute: {what} hardly varies among its neighbours, so these "
            "data cannot tell the two apart; leave out the covariate if it is no confounder"
        )
    return InputError(
        f"the strata leave nothing to permute: they are nested in {what}, which has one value in each. If "
        "they are donors, schools or cages, pass them as clusters= (--clusters) instead; merging or dropping "
        "them would give false discoveries"
    )


def _name(clusters: Sequence[Variable], row: int) -> str:
    return listing([each.values[row : row + 1].tolist()[0] for each in clusters])


def warn_of_lone_rows(clusters: Sequence[Variable], sizes: Array, examples: Array) -> None:
    """One slip in a donor's name, however unlike the name, makes a donor."""
    lone = examples[sizes == 1].tolist()
    if lone and np.median(sizes) >= _SIZEABLE_CLUSTER:
        warn(
            "a cluster of one observation counts as much as any other, and half have "
            f"{np.median(sizes):,.0f} or more; correct or leave out "
            f"{listing(lone, lambda row: _name(clusters, row), 3)} if that is not meant"
        )


def varies_within(title: str, clusters: Sequence[Variable], row: int, advice: str) -> InputError:
    return InputError(f"{title} varies within the cluster {_name(clusters, row)}. {advice}")


def check_label(design: Design, candidates: Sequence[Variable], clusters: Sequence[Variable]) -> None:
    """One of the candidates must belong to the design's units."""
    rows = [design.unit_that_varies(each.keys) for each in candidates]
    if None not in rows:
        raise label_varies(candidates[0].title, clusters, rows[0] or 0)


def label_varies(title: str, clusters: Sequence[Variable], row: int) -> InputError:
    advice = (
        "clusters= is for a label that belongs to a whole donor, school or cage. To compare observations "
        "within each, pass them as strata= (--strata) instead"
    )
    return varies_within(title, clusters, row, advice)


def warn_of_approximation(xs: Iterable[Seen], ys: Iterable[Seen]) -> None:
    """Where the level of a design that is not exact may fail for pairs of these variables."""
    sides = [
        [
            (title, each.is_ordered and design.has_long_memory(each), design.leak(each))
            for title, each, design in side
        ]
        for side in (xs, ys)
    ]
    if names := list(dict.fromkeys(title for side in sides for title, is_long, _ in side if is_long)):
        warn(
            f"the memory of {listing(names, str, 3)} is too long for the series' length, as with a trend or "
            "a random walk. Against another such series, shifts give too small p-values; test their "
            "differences, or remove the trend first"
        )
    if np.prod([np.quantile([leak for *_, leak in side], 0.9) for side in sides]) > _MOST_LEAK:
        warn(
            "the variables follow the covariates even among near neighbours, so p-values may be too small. "
            "That takes more observations, or fewer covariates: combine them into one score"
        )
