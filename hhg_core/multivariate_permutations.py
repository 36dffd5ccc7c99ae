"""Permutation p-values of the distance test. Permutation b depends on (seed, b) alone."""

from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.streams import shuffled
from hhg_core.kernels.ties import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE
from hhg_core.multivariate import STATISTICS, Scorer

_BATCH_SECONDS = 0.05  # Short enough for Ctrl-C, and for early stopping to waste little.


class Outcome(NamedTuple):
    observed: Floats
    pvalues: Floats
    permuted: Floats


def permute(scorer: Scorer, n_resamples: int, seed: int, threads: int, stop_after: int | None) -> Outcome:
    """Score the data and up to `n_resamples` permutations of it.

    With `stop_after` = h, a statistic whose h-th exceedance comes at permutation L gets p = h / L (Besag and
    Clifford 1991). The run ends once that has happened to all four, so each p-value is valid by itself.
    """
    observed = scorer.score(scorer.labels[None])[0]
    floor = observed * (1 - RELATIVE_TOLERANCE) - ABSOLUTE_TOLERANCE - scorer.rounding
    batches, exceeded = [], np.zeros(len(STATISTICS), np.int64)
    with closing(_batches(scorer, n_resamples, seed, threads, stop_after or n_resamples)) as scored:
        for batch in scored:
            batches.append(batch)
            exceeded += (batch >= floor).sum(axis=0)
            if stop_after and exceeded.min() >= stop_after:
                break
    permuted = np.concatenate(batches)
    pvalues, needed = (exceeded + 1) / (n_resamples + 1), np.full(len(STATISTICS), n_resamples)
    if stop_after:
        for column in np.flatnonzero(exceeded >= stop_after):
            needed[column] = np.flatnonzero(permuted[:, column] >= floor[column])[stop_after - 1] + 1
            pvalues[column] = stop_after / needed[column]
    return Outcome(observed, pvalues, permuted[: needed.max()])


def _batches(
    scorer: Scorer, n_resamples: int, seed: int, threads: int, most: int
) -> Generator[Floats, None, None]:
    """The permuted statistics in order, however many threads compute them."""
    size = max(1, min(int(_BATCH_SECONDS / scorer.seconds), -(-n_resamples // threads), 4 * most))
    starts = range(0, n_resamples, size)

    def score(start: int) -> Array:
        return scorer.score(shuffled(scorer.labels, seed, start, min(start + size, n_resamples)))

    if threads == 1:
        yield from map(score, starts)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="hhg-permutations")
    pending: deque[Future[Floats]] = deque()
    try:
        for start in starts:
            pending.append(pool.submit(score, start))
            if len(pending) == 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
