"""The multivariate tests on distances."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hhg._inputs import complete_rows
from hhg._multivariate_inputs import complete_groups
from hhg._multivariate_metrics import Metric, Space, check_metric, check_metric_pair
from hhg_core.arrays import Array
from hhg_core.cost import Cost, refuse_if_excessive
from hhg_core.errors import InputError
from hhg_core.multivariate import MIN_N, STATISTICS, GroupScorer, Scorer, pair_scorer, permutation_cost
from hhg_core.multivariate_permutations import permute
from hhg_core.multivariate_result import ByStatistic, MultivariateResult
from hhg_core.options import (
    available_cores,
    check_choice,
    check_flag,
    check_int,
    check_real,
    check_threads,
    seed_from_rng,
)


def multivariate_test(
    x: Any,
    y: Any,
    n_resamples: int = 9999,
    *,
    metric: Metric | tuple[Metric, Metric] = "euclidean",
    statistic: str = "sum_pearson",
    min_expected_sum: float = 0,
    min_expected_max: float = 2,
    tie_tolerance: float = 1e-12,
    stop_after: int | None = None,
    keep_tables: bool = False,
    keep_permuted: bool = False,
    threads: int | None = None,
    nan_policy: str = "raise",
    rng: Any = None,
    force: bool = False,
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
    statistic : {"sum_pearson", "sum_lr", "max_pearson", "max_lr"}
        Which one the result reports as its `statistic` and `pvalue`. All four are computed.
    min_expected_sum, min_expected_max : float
        A table counts towards sum_pearson, or max_pearson, if its least expected count exceeds this.
    tie_tolerance : float
        Distances that differ by at most this share, or by the rounding of the coordinates, are tied.
        0 compares them exactly.
    stop_after : int, optional
        Stop once each statistic has been reached by this many permutations. The p-values stay valid, and
        those up to ``stop_after / (n_resamples + 1)`` are the same as without stopping.
    keep_tables, keep_permuted : bool
        Whether the result holds the 2x2 tables, and the statistics of every permutation.
    threads : int, optional
        By default one for each core. The result does not depend on it.
    nan_policy : {"raise", "omit"}
        "omit" drops incomplete rows. NaN in a distance matrix is always refused.
    rng : int or numpy.random.Generator, optional
        Seeds the permutations. The default is seed 0.
    force : bool
        Run a job that would take days or exhaust memory.

    Returns
    -------
    MultivariateResult

    See Also
    --------
    reference_point_test : for large samples.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(50, 3))
    >>> hhg.multivariate_test(x, x**2, n_resamples=999).pvalue
    0.001
    """
    run = _Run(
        n_resamples=n_resamples,
        statistic=statistic,
        min_expected=(min_expected_sum, min_expected_max),
        tie_tolerance=tie_tolerance,
        stop_after=stop_after,
        keep_tables=keep_tables,
        keep_permuted=keep_permuted,
        threads=threads,
        seed=seed_from_rng(rng),
        force=force,
    )
    on_x, on_y = check_metric_pair(metric)
    spaces = [Space.of(x, "x", on_x), Space.of(y, "y", on_y)]
    rows, _, n_dropped = complete_rows(spaces[0].rows, spaces[1].rows, nan_policy)
    run.check_size(spaces, len(rows.keys))
    first, second = (space.take(rows.keys).ranked(run.tie_tolerance) for space in spaces)
    return run.result(pair_scorer(first, second, run.min_expected), spaces, n_dropped)


def multivariate_ksample_test(
    x: Any,
    groups: Any,
    n_resamples: int = 9999,
    *,
    metric: Metric = "euclidean",
    statistic: str = "sum_pearson",
    min_expected_sum: float = 0,
    min_expected_max: float = 2,
    tie_tolerance: float = 1e-12,
    stop_after: int | None = None,
    keep_tables: bool = False,
    keep_permuted: bool = False,
    threads: int | None = None,
    nan_policy: str = "raise",
    rng: Any = None,
    force: bool = False,
) -> MultivariateResult:
    """Test whether a random vector has the same distribution in two or more groups.

    This is `multivariate_test`, with the same options, against a distance of 0 within a group and 1 between
    groups.

    Parameters
    ----------
    x : array_like
        One row for each observation, or a square matrix of distances.
    groups : array_like
        One label of any type for each observation.

    Returns
    -------
    MultivariateResult

    See Also
    --------
    reference_point_ksample_test : for large samples.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(60, 3))
    >>> x[30:] *= 3
    >>> hhg.multivariate_ksample_test(x, ["a"] * 30 + ["b"] * 30, n_resamples=999).pvalue
    0.001
    """
    run = _Run(
        n_resamples=n_resamples,
        statistic=statistic,
        min_expected=(min_expected_sum, min_expected_max),
        tie_tolerance=tie_tolerance,
        stop_after=stop_after,
        keep_tables=keep_tables,
        keep_permuted=keep_permuted,
        threads=threads,
        seed=seed_from_rng(rng),
        force=force,
    )
    space = Space.of(x, "x", check_metric(metric))
    rows, labels, n_dropped = complete_groups(space.rows, groups, nan_policy)
    run.check_size([space], len(rows))
    scorer = GroupScorer(space.take(rows).ranked(run.tie_tolerance), labels, run.min_expected)
    return run.result(scorer, [space], n_dropped, labels)


@dataclass(kw_only=True)
class _Run:
    """The options that both tests share, checked."""

    n_resamples: int
    statistic: str
    min_expected: tuple[float, float]
    tie_tolerance: float
    stop_after: int | None
    keep_tables: bool
    keep_permuted: bool
    threads: Any
    seed: int
    force: bool

    def __post_init__(self) -> None:
        self.n_resamples = check_int("n_resamples", self.n_resamples, 1)
        self.statistic = check_choice("statistic", self.statistic, STATISTICS)
        self.min_expected = (
            check_real("min_expected_sum", self.min_expected[0], 0),
            check_real("min_expected_max", self.min_expected[1], 0),
        )
        self.tie_tolerance = check_real("tie_tolerance", self.tie_tolerance, 0, 0.1)
        if self.stop_after is not None:
            self.stop_after = check_int(
                "stop_after (a number of exceedances, such as 20)", self.stop_after, 1
            )
        for name in ("keep_tables", "keep_permuted", "force"):
            check_flag(name, getattr(self, name))
        self.threads = check_threads(self.threads)

    def check_size(self, spaces: list[Space], n: int) -> None:
        if n < MIN_N:
            raise InputError(f"the distance test needs at least {MIN_N} complete observations, not {n}")
        groups = len(spaces) == 1
        parts = [
            permutation_cost(n, groups=groups).times(self.n_resamples + 1),
            Cost(0, 100 * self.n_resamples + 24 * n * n * self.keep_tables),
            *(space.cost(n) for space in spaces),
        ]
        refuse_if_excessive(
            Cost(sum(part.seconds for part in parts), sum(part.memory for part in parts)),
            f"the distance test on {n:,} observations with {self.n_resamples:,} permutations",
            f"use hhg.reference_point_{'ksample_' * groups}test, a subsample or fewer permutations",
            cores=min(self.threads, available_cores()),
            force=self.force,
        )

    def result(
        self, scorer: Scorer, spaces: list[Space], n_dropped: int, labels: Array | None = None
    ) -> MultivariateResult:
        observed, pvalues, permuted = permute(
            scorer, self.n_resamples, self.seed, self.threads, self.stop_after
        )
        return MultivariateResult(
            statistics=_by_statistic(observed.tolist()),
            pvalues=_by_statistic(pvalues.tolist()),
            statistic_name=self.statistic,
            n=scorer.n,
            n_dropped=n_dropped,
            n_resamples=len(permuted),
            stopped_early=len(permuted) < self.n_resamples,
            seed=self.seed,
            settings={
                "metric": [space.metric_name for space in spaces],
                "min_expected_sum": self.min_expected[0],
                "min_expected_max": self.min_expected[1],
                "tie_tolerance": self.tie_tolerance,
                "stop_after": self.stop_after,
            },
            group_sizes=None if labels is None else tuple(np.bincount(labels).tolist()),
            tables=scorer.tables() if self.keep_tables else None,
            permuted=_by_statistic(permuted.T) if self.keep_permuted else None,
        )


def _by_statistic(values: Any) -> ByStatistic[Any]:
    return ByStatistic(zip(STATISTICS, values, strict=True))
