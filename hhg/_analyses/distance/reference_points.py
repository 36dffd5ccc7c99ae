"""Multivariate tests for large samples: univariate tests on the distances to a few reference points."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hhg._analyses.distance.metrics import Metric, Space
from hhg._analyses.distance.reference_point_result import CORRECTIONS, ReferencePointResult
from hhg._analyses.distance.spaces import grouped, paired
from hhg._analyses.univariate import run_test
from hhg._data.groups import groups_of
from hhg._data.points import as_points
from hhg._nulls.source import pinning_tables
from hhg._options import OneTestOptions, takes
from hhg_core.arrays import Array, Floats
from hhg_core.atoms import encode_groups
from hhg_core.designs.design import Design
from hhg_core.errors import InputError, TableMismatch
from hhg_core.multivariate.kernels import MIN_N
from hhg_core.options import check_choice, check_int
from hhg_core.result import Result
from hhg_core.sampling.streams import shuffled
from hhg_core.table.null import Null

_DEFAULT_POINTS = 10


@takes(OneTestOptions)
def reference_point_test(
    x: Any,
    y: Any,
    *,
    n_points: int | None = None,
    points: tuple[Any, Any] | None = None,
    metric: Metric | tuple[Metric, Metric] = "euclidean",
    correction: str = "bonferroni",
    **keywords: Any,
) -> ReferencePointResult:
    """Test whether two random vectors are independent, in time and memory that grow as n.

    For each reference point, `independence_test` runs on the distances to it in x and in y. All points
    share one null table, unless ties are exact or there is a design.

    Parameters
    ----------
    x, y : array_like
        One row for each observation.
    n_points : int, optional
        How many rows to draw as reference points; 10 by default. They are left out of the tests, so the
        table is that of ``n - n_points`` observations. With `clusters` or `series` none is left out, and the
        points in x and in y are drawn apart.
    points : pair of array_like, optional
        Reference points in x and in y, one a row, chosen without looking at how x and y are paired. All n
        observations are then tested.
    metric : str, callable, or a pair of them for x and y
        As in `multivariate_test`, but not "precomputed".
    correction : {"bonferroni", "hommel"}
        How the points' p-values are combined. Both hold however these depend on each other.
    {options}
    **spec_keywords
        As for `independence_test`.

    Returns
    -------
    ReferencePointResult

    References
    ----------
    Heller and Heller (2016). Multivariate tests of association based on univariate tests. NeurIPS 29.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(2010, 3))
    >>> result = hhg.reference_point_test(x, x**2, n_replicates=999)
    >>> result.n, result.pvalue
    (2000, 0.01)
    """
    check_choice("correction", correction, CORRECTIONS)
    options = OneTestOptions.of(keywords)
    count = _count(n_points, points, options)
    spaces, rows, n_dropped, _, design, noted = paired(x, y, metric, options, precomputed=False)
    spaces = [space.take(rows) for space in spaces]
    if points is None:
        if design.keeps_counts:
            chosen = [_draw(design.n, count, options.seed, spare=MIN_N)] * 2
        else:  # A row's own cluster, or its neighbours in time, are near it in x and y alike: draw apart.
            chosen = [
                _drawn_by_value(each, design, count, options.seed, side) for side, each in enumerate(spaces)
            ]
        shown = [space.values[own] for space, own in zip(spaces, chosen, strict=True)]
        spaces = [_centred(space, design, options) for space in spaces]
        centres = [space.values[own] for space, own in zip(spaces, chosen, strict=True)]
        if design.keeps_counts:
            # A reference point would be nearest to itself in both x and y, which looks like dependence.
            rest = np.delete(np.arange(design.n), chosen[0])
            spaces, design = [space.take(rest) for space in spaces], design.take(rest)
            _check_table(options.table, design.n, count)
    else:
        if not isinstance(points, tuple | list) or len(points) != 2:
            raise InputError("points must be a pair: the reference points in x, and those in y")
        shown = centres = [_as_centres(given, space) for given, space in zip(points, spaces, strict=True)]
        if len(centres[0]) != len(centres[1]):
            raise InputError(
                f"points has {len(centres[0])} rows in x but {len(centres[1])} in y; pair them up"
            )
    samples = zip(*map(_distances, spaces, centres), strict=True)
    return _combined(_test_each(samples, options, None, design), noted, tuple(shown), correction, n_dropped)


@takes(OneTestOptions)
def reference_point_ksample_test(
    x: Any,
    groups: Any,
    *,
    n_points: int | None = None,
    points: Any = None,
    metric: Metric = "euclidean",
    correction: str = "bonferroni",
    **keywords: Any,
) -> ReferencePointResult:
    """Test whether a random vector has the same distribution in all groups, in time that grows as n.

    For each reference point, `ksample_test` runs on the distances to it. The options are those of
    `reference_point_test`, but no row is left out: the table is that of the groups' own sizes.

    Parameters
    ----------
    x : array_like
        One row for each observation.
    groups : array_like
        One label of any type for each observation.
    points : array_like, optional
        Reference points, one a row, chosen without looking at the labels.
    n_points, metric, correction
        As for `reference_point_test`.
    {options}
    **spec_keywords
        Those of `ksample_test`.

    Returns
    -------
    ReferencePointResult

    References
    ----------
    Heller and Heller (2016). Multivariate tests of association based on univariate tests. NeurIPS 29.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(2000, 3))
    >>> x[1000:] *= 1.5
    >>> hhg.reference_point_ksample_test(x, np.arange(2000) // 1000, n_replicates=999).pvalue
    0.01
    """
    check_choice("correction", correction, CORRECTIONS)
    options = OneTestOptions.of(keywords)
    count = _count(n_points, points, options)
    (space,), rows, n_dropped, labels, design, noted = grouped(x, groups, metric, options, precomputed=False)
    assert labels is not None
    space = space.take(rows)
    if points is None:
        # Drawn by value, not by row: rows are often sorted by group, so a row number would reveal a label.
        chosen = _by_value(space.values)[_draw(len(rows), count, options.seed, spare=0)]
        shown, space = space.values[chosen], _centred(space, design, options)
        centres = space.values[chosen]
    else:
        shown = centres = _as_centres(points, space)
    samples = ((distances, labels.keys) for distances in _distances(space, centres))
    results = _test_each(samples, options, encode_groups(labels.keys)[1], design)
    results = tuple(replace(result, groups=groups_of(labels)) for result in results)
    return _combined(results, noted, (shown,), correction, n_dropped)


def _combined(results: tuple[Result[Any], ...], noted: dict[str, Any], *fields: Any) -> ReferencePointResult:
    design = results[0].design_as_dict() | noted
    if design["least_pvalue"] and fields[1] == "bonferroni":
        design["least_pvalue"] = min(design["least_pvalue"] * len(results), 1.0)
    return ReferencePointResult(results, *fields, **design)


def _count(n_points: Any, points: Any, options: OneTestOptions) -> int:
    if points is not None and options.adjust_for is not None:
        raise InputError(
            "adjust_for changes the coordinates, so points of your own have no place; leave them out"
        )
    if n_points is not None and points is not None:
        raise InputError("give n_points, to draw reference points from the sample, or points, but not both")
    return check_int("n_points", _DEFAULT_POINTS if n_points is None else n_points, 1)


def _draw(n: int, count: int, seed: int, spare: int, stream: int = 0) -> Array:
    if n < count + spare:
        raise InputError(
            f"{count:,} reference points need at least {count + spare:,} complete observations, not {n:,}; "
            "lower n_points, or use the multivariate test on all distances"
        )
    # A stream that no replicate of a table uses.
    return shuffled(np.arange(n), seed, 2**62 + stream, 2**62 + stream + 1)[0, :count]


def _drawn_by_value(space: Space, design: Design, count: int, seed: int, stream: int) -> Array:
    """Rows. Of a label, each cluster's value is as likely, so that the clusters' sizes play no part."""
    rows = (
        np.arange(design.n)
        if design.unit_that_varies(space.alike) is not None
        else design.of_units(np.arange(design.n))
    )
    return np.resize(
        rows[_by_value(space.values[rows])][_draw(len(rows), min(count, len(rows)), seed, 0, stream)], count
    )


def _centred(space: Space, design: Design, options: OneTestOptions) -> Space:
    """Else an effect takes the strata on one side of a point nearer to it, and those on the other further.

    A label of clusters stays, since its mean depends on who has it. So do the data of a pooled table.
    """
    is_label = design.clusters is not None and design.unit_that_varies(space.alike) is None
    return (
        space
        if is_label or not getattr(options.given_spec, "within_strata", True)
        else space.within(design.strata)
    )


def _by_value(values: Floats) -> Array:
    """The rows in lexicographic order."""
    order = values[:, 0].argsort()
    return np.lexsort(values.T[::-1]) if (np.diff(values[order, 0]) == 0).any() else order


def _check_table(table: Null | None, n: int, count: int) -> None:
    if table and table.spec.n != n:
        raise TableMismatch(
            f"the table is for {table.spec.n:,} observations, but {n:,} remain after {count:,} become "
            f"reference points; use a table for {n:,}, change n_points, or supply points of your own"
        )


def _as_centres(given: Any, space: Space) -> Floats:
    centres, width = as_points(given, f"points in {space.name}")[0], space.values.shape[1]
    if len(centres) == 0 or centres.shape[1] != width or (centres != centres).any():
        raise InputError(
            f"points in {space.name} must be complete rows of {width} columns, one for each reference point; "
            f"found shape {centres.shape}"
        )
    return centres.copy()


def _distances(space: Space, centres: Floats) -> Iterator[Floats]:
    if len(space.values) < MIN_N:
        raise InputError(f"the test needs at least {MIN_N} complete observations, not {len(space.values)}")
    return (space.distances_from(centre[None])[0] for centre in centres)


def _test_each(
    samples: Iterable[tuple[Any, Any]], options: OneTestOptions, sizes: tuple[int, ...] | None, design: Design
) -> tuple[Result[Any], ...]:
    with pinning_tables():
        return tuple(
            run_test(*sample, options, grouped=bool(sizes), meant=sizes, design=design) for sample in samples
        )
