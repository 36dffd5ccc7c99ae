"""Whether a design fits the data and leaves anything to exchange; for tests, screens and distances alike."""

from collections.abc import Iterator, Sequence

import numpy as np

from hhg._data.design import NEEDS_NO_BINS, varies_within, with_role
from hhg._data.variables import Variable
from hhg_core.adjusted.design import AdjustedClusters
from hhg_core.arrays import Array
from hhg_core.designs.design import Design, Seen
from hhg_core.errors import InputError, warn
from hhg_core.strata import examples_of

_MOST_ALONE, _LEAST_MIXED = 0.25, 0.5


def check_design(
    design: Design,
    stating: Sequence[Variable],
    labels: Sequence[Seen],
    others: Sequence[Seen],
    in_every_pair: Sequence[Seen],
    *,
    is_grouped: bool,
) -> None:
    """Each of the `labels` is paired with the `others`. Unless they are groups, the two may change roles.

    `stating` made the design. What is `in_every_pair` is complete, and any groups come first there.
    """
    if design.clusters is not None:
        _check_belonging(with_role(stating, "clusters"), labels, others, is_grouped)
        if design.shuffle.n_units < 2:
            raise InputError(
                "all observations are in one cluster, so no labels can be exchanged; leave clusters out"
            )
    if isinstance(design, AdjustedClusters):
        is_label = in_every_pair and design.unit_that_varies(in_every_pair[0].grades.codes) is None
        design.check_room(design.of_label(in_every_pair[0].grades) if is_label else None)
    if design.strata is not None:
        _check_strata(design, design.strata, in_every_pair)
    for doubt in design.doubts(others, labels):
        warn(doubt)


def _check_belonging(
    clusters: Sequence[Variable], labels: Sequence[Seen], others: Sequence[Seen], is_grouped: bool
) -> None:
    """Each pair needs a variable that belongs to the clusters."""
    strays = _strays(labels)
    stray = next(strays, None)
    if stray and (is_grouped or next(strays if others is labels else _strays(others), None)):
        advice = (
            "clusters= is for a label that belongs to a whole donor, school or cage. If they were measured "
            "more than once, pass them as subjects= (--subjects) instead, with time= if there are visits"
        )
        raise varies_within(stray[0], clusters, stray[1], advice)


def _strays(side: Sequence[Seen]) -> Iterator[tuple[str, int]]:
    """The title of each variable that varies within a cluster, and a row where it does."""
    for seen in side:
        if (row := seen.design.unit_that_varies(seen.grades.codes)) is not None:
            yield seen.title, row if seen.rows is None else seen.rows[row]


def _check_strata(design: Design, strata: Array, in_every_pair: Sequence[Seen]) -> None:
    sizes, n_units = design.shuffle.sizes, design.shuffle.n_units
    unit = "observation" if design.clusters is None else "cluster"
    if sizes.max() == 1:
        raise InputError(f"the strata leave nothing to permute: each holds a single {unit}. {NEEDS_NO_BINS}")
    for seen in in_every_pair:
        if np.ptp(seen.grades.codes) and not _is_mixed(seen.grades.codes, strata).any():
            raise InputError(design.why_nested(seen.title))
    if (alone := np.count_nonzero(sizes == 1)) > _MOST_ALONE * n_units:
        warn(
            f"{alone:,} of {n_units:,} {unit}s are alone in their stratum, with nothing to exchange, so they "
            f"add nothing to the test. {NEEDS_NO_BINS}"
        )
    elif in_every_pair and not in_every_pair[0].grades.is_ordered:
        _check_overlap(design, strata, in_every_pair[0].grades.codes)


def _check_overlap(design: Design, strata: Array, groups: Array) -> None:
    mixed = np.bincount(groups, _is_mixed(groups, strata)[strata])
    shares, others = np.bincount(groups) / design.n, design.shuffle.sizes[strata] - 1
    by_chance = np.bincount(groups, 1 - shares[groups] ** others)
    if (mixed <= _LEAST_MIXED * by_chance).all():
        warn(
            f"{design.n - int(mixed.sum()):,} of {design.n:,} observations are in {design.strata_are} that "
            "hold a single group, with nothing to exchange: these data hardly tell the two apart, and the "
            "test uses the rest"
        )


def _is_mixed(keys: Array, strata: Array) -> Array:
    return np.bincount(strata, keys != keys[examples_of(strata)][strata]) > 0
