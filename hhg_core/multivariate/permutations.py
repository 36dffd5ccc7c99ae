"""Permutation p-values of the distance test. Permutation b depends on (seed, b) alone."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.multivariate.kernels import STATISTICS, DistanceKernel
from hhg_core.shuffles.shuffle import Shuffle
from hhg_core.table.ties import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE


class Compared(NamedTuple):
    pvalues: Floats
    permuted: Floats


def observe(kernel: DistanceKernel) -> tuple[Floats, Floats]:
    """The data's statistics, and the least numbers that count as reaching them."""
    observed = kernel.score(kernel.labels[None])[0]
    return observed, observed * (1 - RELATIVE_TOLERANCE) - ABSOLUTE_TOLERANCE - kernel.rounding


def permuted_statistics(
    kernel: DistanceKernel, shuffle: Shuffle, seed: int | None, floor: Floats | None, span: range
) -> Floats:
    """Without a seed, of the listed arrangements. With a `floor`, only fit to be compared with it."""
    if seed is None:
        arrangements = shuffle.listed(kernel.labels, span.start, span.stop)
    else:
        arrangements = shuffle.drawn(kernel.labels, seed, span.start, span.stop)
    return kernel.score(arrangements) if floor is None else kernel.score_against(arrangements, floor)


def compare(
    floor: Floats,
    scored: Iterable[Floats],
    n_resamples: int,
    stop_after: int | None,
    is_listed: bool = False,
) -> Compared:
    """Count how many of up to `n_resamples` permutations, in batches, reach the data's `floor`.

    With `stop_after` = h, a statistic whose h-th exceedance comes at permutation L gets p = h / L (Besag and
    Clifford 1991). The run ends once that has happened to all four, so each p-value is valid by itself.
    """
    batches, exceeded = [], np.zeros(len(STATISTICS), np.int64)
    for batch in scored:
        batches.append(batch)
        exceeded += (batch >= floor).sum(axis=0)
        if stop_after and exceeded.min() >= stop_after:
            break
    permuted = np.concatenate(batches)
    pvalues = exceeded / n_resamples if is_listed else (exceeded + 1) / (n_resamples + 1)
    needed = np.full(len(STATISTICS), n_resamples)
    if stop_after:
        for column in np.flatnonzero(exceeded >= stop_after):
            needed[column] = np.flatnonzero(permuted[:, column] >= floor[column])[stop_after - 1] + 1
            pvalues[column] = stop_after / needed[column]
    return Compared(pvalues, permuted[: needed.max()])
