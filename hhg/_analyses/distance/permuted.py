"""The multivariate tests on distances."""

from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hhg._analyses.distance.metrics import Metric, Space
from hhg._analyses.distance.spaces import Observations, grouped, paired
from hhg._data.groups import groups_of
from hhg._options import WorkOptions, count, option, takes
from hhg_core.atoms import Grades, distinct
from hhg_core.cost import Cost
from hhg_core.designs.design import Design
from hhg_core.display.progress import counted, progress_bar
from hhg_core.errors import InputError
from hhg_core.multivariate.kernels import (
    MIN_N,
    STATISTICS,
    ClusterKernel,
    DistanceKernel,
    GroupKernel,
    pair_kernel,
    permutation_cost,
)
from hhg_core.multivariate.permutations import compare, observe, permuted_statistics
from hhg_core.multivariate.result import ByStatistic, MultivariateResult
from hhg_core.options import check_real
from hhg_core.strata import examples_of
from hhg_dask.executors.executor import spans


@dataclass(kw_only=True)
class DistanceOptions(WorkOptions):
    statistic: str = option(
        "sum_pearson",
        STATISTICS,
        "Which one the result reports as its statistic and p-value. All four are computed.",
    )
    min_expected_sum: float = option(
        0,
        "float",
        "A table counts towards sum_pearson if its least expected count exceeds this.",
        partial(check_real, minimum=0),
    )
    min_expected_max: float = option(2, "float", "The same for max_pearson.", partial(check_real, minimum=0))
    tie_tolerance: float = option(
        1e-12,
        "float",
        "Distances that differ by at most this share, or by the rounding of the coordinates, are tied. "
        "0 compares them exactly.",
        partial(check_real, minimum=0, maximum=0.1),
    )
    stop_after: int | None = option(
        None,
        "int",
        "Stop once each statistic has been reached by this many permutations. The p-values stay valid, and "
        "those up to stop_after / (n_resamples + 1) are the same as without stopping.",
        lambda name, value: count(f"{name} (a number of exceedances, such as 20)", value),
    )
    keep_tables: bool = option(False, "bool", "Whether the result holds the 2x2 tables.")
    keep_permuted: bool = option(False, "bool", "Whether it holds the statistics of every permutation.")

    @property
    def min_expected(self) -> tuple[float, float]:
        return float(self.min_expected_sum), float(self.min_expected_max)


@takes(DistanceOptions)
def multivariate_test(
    x: Any,
    y: Any,
    n_resamples: int = 9999,
    *,
    metric: Metric | tuple[Metric, Metric] = "euclidean",
    **keywords: Any,
) -> MultivariateResult:
    """Test whether two random vectors are independent, by permuting the ranks of their distances.

    Parameters
    ----------
    x, y : array_like
        One row for each observation, or a square matrix of distances. A vector is one column.
    n_resamples : int
        Number of permutations.
    metric : str, callable, or a pair of them for x and y
        "euclidean", "sqeuclidean", "cityblock" (or "manhattan"), "chebyshev", "seuclidean", "mahalanobis",
        "cosine", "correlation", "braycurtis", "canberra", "jensenshannon", "hamming", "jaccard",
        "precomputed", or a symmetric function of two rows.
    {options}

    Returns
    -------
    MultivariateResult

    See Also
    --------
    reference_point_test : for large samples.

    References
    ----------
    Heller, Heller and Gorfine (2013). A consistent multivariate test of association based on ranks of
    distances. Biometrika 100(2).

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(50, 3))
    >>> hhg.multivariate_test(x, x**2, n_resamples=999).pvalue
    0.001
    """
    options = DistanceOptions.of(keywords)
    return _test(paired(x, y, metric, options, precomputed=True), count("n_resamples", n_resamples), options)


@takes(DistanceOptions)
def multivariate_ksample_test(
    x: Any, groups: Any, n_resamples: int = 9999, *, metric: Metric = "euclidean", **keywords: Any
) -> MultivariateResult:
    """Test whether a random vector has the same distribution in two or more groups.

    This is `multivariate_test` against a distance of 0 within a group and 1 between groups.

    Parameters
    ----------
    x : array_like
        One row for each observation, or a square matrix of distances.
    groups : array_like
        One label of any type for each observation.
    n_resamples, metric
        As for `multivariate_test`.
    {options}

    Returns
    -------
    MultivariateResult

    See Also
    --------
    reference_point_ksample_test : for large samples.

    References
    ----------
    Heller, Heller and Gorfine (2013). A consistent multivariate test of association based on ranks of
    distances. Biometrika 100(2).

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(60, 3))
    >>> x[30:] *= 3
    >>> hhg.multivariate_ksample_test(x, ["a"] * 30 + ["b"] * 30, n_resamples=999).pvalue
    0.001
    """
    options = DistanceOptions.of(keywords)
    return _test(
        grouped(x, groups, metric, options, precomputed=True), count("n_resamples", n_resamples), options
    )


def _test(observations: Observations, n_resamples: int, options: DistanceOptions) -> MultivariateResult:
    spaces, _, n_dropped, groups, design, noted = observations
    executor = options.executor
    names, sizes = zip(*groups_of(groups), strict=True) if groups else (None, None)
    seconds, least = _admit(spaces, design, n_resamples, options), options.min_expected
    with progress_bar(n_resamples, "permuting", options.progress, "permutations", seconds) as bar:
        kernel, is_turned = _kernel(observations, options)
        # Few arrangements are the rule for clusters and series, and a sample of them would blur the p-value.
        n_listed = None if design.keeps_counts else design.shuffle.count_for(kernel.labels, n_resamples)
        bar.total = n_resamples = n_listed or n_resamples
        stop_after = None if n_listed else options.stop_after
        limits = (
            executor.batch_seconds / kernel.seconds,
            n_resamples / executor.cores,
            4 * (stop_after or n_resamples),
        )
        observed, floor = observe(kernel)
        seed = None if n_listed else options.seed
        work = partial(
            permuted_statistics, kernel, design.shuffle, seed, None if options.keep_permuted else floor
        )
        with closing(executor.map(work, spans(n_resamples, max(1, int(min(limits)))))) as batches:
            pvalues, permuted = compare(floor, counted(batches, bar), n_resamples, stop_after, bool(n_listed))
    said = design.stated([Grades(groups.keys, False)] if groups else ())
    if n_listed and not groups:
        said["least_pvalue"] = 1 / n_listed
    said |= noted
    return MultivariateResult(
        statistics=_by_statistic(observed.tolist()),
        pvalues=_by_statistic(pvalues.tolist()),
        statistic_name=options.statistic,
        n=kernel.n,
        n_dropped=n_dropped,
        n_resamples=len(permuted),
        stopped_early=len(permuted) < n_resamples,
        seed=options.seed,
        settings={
            "metric": [space.metric_name for space in spaces],
            "min_expected_sum": least[0],
            "min_expected_max": least[1],
            "tie_tolerance": options.tie_tolerance,
            "stop_after": options.stop_after,
            **({} if options.strata is None else {"n_strata": len(design.shuffle.sizes)}),
        },
        group_sizes=sizes,
        group_labels=names,
        tables=kernel.tables().swapaxes(2, 2 + is_turned) if options.keep_tables else None,
        is_listed=bool(n_listed),
        **said,
        permuted=_by_statistic(permuted.T) if options.keep_permuted else None,
    )


def _kernel(observations: Observations, options: DistanceOptions) -> tuple[DistanceKernel, bool]:
    """And whether it has x and y exchanged, since x is the one that belongs to the clusters."""
    design, least, tolerance = observations.design, options.min_expected, options.tie_tolerance
    spaces = [space.take(observations.rows) for space in observations.spaces]
    groups = observations.groups and distinct(observations.groups.keys)[1]
    if design.clusters is None:
        x, *y = (space.within(design.strata).ranked(tolerance) for space in spaces)
        return pair_kernel(x, y[0], least) if groups is None else GroupKernel(x, groups, least), False
    is_turned = groups is None and design.unit_that_varies(spaces[1].alike) is not None
    if groups is None:
        own = spaces.pop(0 if is_turned else 1).take(design.of_units(np.arange(design.n)))
        labels = (own := own.within(design.units.strata)).alike
        # Taken twice, each label has a distance from itself among its ranks.
        between = own.take(examples_of(labels).repeat(2)).ranked(tolerance).ranks[::2, 1::2]
    else:
        labels, between = design.of_units(groups), 1 - np.eye(groups.max() + 1)
    ranked = spaces[0].within(design.strata).ranked(tolerance)
    return ClusterKernel(ranked, labels, between, design.clusters, least), is_turned


def _admit(spaces: list[Space], design: Design, n_resamples: int, options: DistanceOptions) -> float:
    if (n := design.n) < MIN_N:
        raise InputError(f"the distance test needs at least {MIN_N} complete observations, not {n}")
    groups = len(spaces) == 1
    parts = [
        permutation_cost(n, groups=groups, clusters=design.clusters is not None).times(n_resamples + 1),
        Cost(0, 100 * n_resamples + 24 * n * n * options.keep_tables),
        *(space.cost(n) for space in spaces),
    ]
    return options.admit(
        Cost(sum(part.seconds for part in parts), sum(part.memory for part in parts)),
        f"the distance test on {n:,} observations with {n_resamples:,} permutations",
        f"use hhg.reference_point_{'ksample_' * groups}test, a subsample or fewer permutations",
    )


def _by_statistic(values: Any) -> ByStatistic[Any]:
    return ByStatistic(zip(STATISTICS, values, strict=True))
