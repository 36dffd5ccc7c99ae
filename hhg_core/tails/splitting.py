"""Multilevel splitting: a tiny probability as a product of moderate conditional ones.

Level k is the event that some column reaches its threshold in row k of a ladder. From the rows of a level
that also lie in the next, Markov chains that may not leave that next level make a new population. Every step
of every chain counts as a member (Dau and Chopin's waste-free scheme), and the product of the surviving
shares is an unbiased estimate, provided that the ladder and the step sizes were fixed beforehand. So a pilot
fixes them, and independent islands then give the estimate and its error.
"""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.result import Result
from hhg_core.sampling.streams import shuffled
from hhg_core.spec import Spec
from hhg_core.table.listed import ListedNull
from hhg_core.table.ties import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE, tie_floors
from hhg_core.tails.plan import CHAIN_LENGTH, SURVIVING, TailPlan

STEPS_PER_LEVEL = 8
_ACCEPTANCE = 0.4
_FEWEST_SURVIVING = 0.05
_TRIES_AT_THE_TOP = 8
_MOST_LISTED = 50_000  # So few outcomes lie far apart, which defeats a walk; but they can be added up.


class Ladder(NamedTuple):
    thresholds: Floats
    """One row for each level, and one column for each statistic. No column falls."""
    swaps: Floats
    """The step size within each level but the last."""
    is_complete: bool
    """Whether the pilot found nothing above the last level."""

    @property
    def grid(self) -> Floats:
        """The thresholds, with steps between the levels."""
        low, rise = self.thresholds[:-1, None], np.diff(self.thresholds, axis=0)[:, None]
        between = low + rise * (np.arange(STEPS_PER_LEVEL) / STEPS_PER_LEVEL)[:, None]
        return np.vstack([between.reshape(-1, self.thresholds.shape[1]), self.thresholds[-1:]])


class Island(NamedTuple):
    estimates: Floats
    """For each row of the grid: the probability that any column reaches it, then that each one does."""
    peaks: Floats
    """Each column's largest value."""


class _Population:
    def __init__(self, spec: Spec, plan: TailPlan, who: str) -> None:
        self._walk = spec.walk()
        self._seed = int.from_bytes(hashlib.sha256(f"tail {plan.seed} {who}".encode()).digest()[:8]) >> 1
        self._n_chains, self._most_swaps = plan.n_chains(spec, self._walk.state_size), 2.0 * spec.n
        self._streams_used = size = self._n_chains * CHAIN_LENGTH
        self._states = self._walk.fresh(self._seed, size)
        self.rows = np.concatenate([self._walk.score(part) for part in np.split(self._states, CHAIN_LENGTH)])

    def _streams(self, count: int) -> int:
        self._streams_used += count
        return self._streams_used - count

    def enter(self, thresholds: Floats, swaps: float, *, adapt: bool = False) -> float:
        """Become a sample of this level, from the members that lie in it. Returns the step size."""
        floors, count = tie_floors(thresholds), self._n_chains
        stream = self._streams(1)
        survivors = shuffled(
            np.flatnonzero((self.rows >= floors).any(axis=1)), self._seed, stream, stream + 1
        )
        chosen = np.resize(survivors[0], count)
        states, rows = self._states[chosen], self.rows[chosen]
        for step in range(CHAIN_LENGTH):
            if step:
                proposed = self._walk.moved(states, self._seed, self._streams(count), swaps)
                scores = self._walk.score(proposed)
                accepted = (scores >= floors).any(axis=1)
                states[accepted], rows[accepted] = proposed[accepted], scores[accepted]
                if adapt:
                    factor = math.exp((3 if step < CHAIN_LENGTH / 2 else 1) * (accepted.mean() - _ACCEPTANCE))
                    swaps = round(min(max(swaps * factor, 1.0), self._most_swaps), 3)
            here = slice(step * count, (step + 1) * count)
            self._states[here], self.rows[here] = states, rows
        return swaps


def climb(spec: Spec, plan: TailPlan) -> Ladder:
    """The pilot: it raises the thresholds until their level is rare enough, or nothing lies above it."""
    if listed := spec.weighted_rows(_MOST_LISTED):
        return _ladder_of_listed(ListedNull(spec, *listed).lookup(listed[0]), plan)
    population, swaps, share_so_far = _Population(spec, plan, "pilot"), spec.n / 4, 1.0
    thresholds, steps, stuck = [np.full(len(spec.columns), -np.inf)], [], 0
    while stuck < _TRIES_AT_THE_TOP:
        if found := _next_level(population.rows, thresholds[-1]):
            thresholds.append(found[0])
            steps.append(swaps)
            share_so_far, stuck = share_so_far * found[1], 0
            if share_so_far <= plan.pilots_aim:
                break
        else:
            stuck += 1
        swaps = population.enter(thresholds[-1], swaps, adapt=True)
    levels = thresholds[1:] or [population.rows.max(axis=0)]
    return Ladder(np.array(levels), np.array(steps[1:]), stuck > 0)


def _next_level(rows: Floats, current: Floats) -> tuple[Floats, float] | None:
    """Thresholds of one rank in every column, which about a quarter of the rows reach; and that share.

    A column whose top value is too common for that rank gets a threshold just above it.
    """
    floors, ordered, ranks = tie_floors(rows.T), np.sort(rows.T), np.empty(rows.T.shape, np.int64)
    for column in range(len(ranks)):
        ranks[column] = len(rows) - np.searchsorted(ordered[column], floors[column])
    ranks[tie_floors(current)[:, None] > rows.T] = len(rows)
    candidates, counts = np.unique(ranks.min(axis=0), return_counts=True)
    shares = counts.cumsum()[:-1] / len(rows)
    if not len(shares):
        return None
    chosen = int(np.searchsorted(shares, SURVIVING, side="right")) - 1
    if chosen < 0 or (shares[chosen] < _FEWEST_SURVIVING and chosen + 1 < len(shares)):
        chosen += 1
    lowest = np.where(ranks <= candidates[chosen], rows.T, np.inf).min(axis=1)
    return np.maximum(np.minimum(lowest, _just_above(ordered[:, -1])), current), float(shares[chosen])


def _ladder_of_listed(outcomes: Result[ListedNull], plan: TailPlan) -> Ladder:
    """Each level holds the outcomes that have a marginal p-value of at most some bound."""
    rows, marginals = outcomes.statistics, outcomes.marginal_pvalues
    least = np.unique(marginals.min(axis=1))
    aims = SURVIVING ** np.arange(1, plan.n_levels + 1)
    bounds = np.unique(least.take(np.searchsorted(least, aims, side="right") - 1, mode="clip"))[::-1]
    lowest = [np.where(marginals <= bound, rows, np.inf).min(axis=0) for bound in bounds]
    thresholds = np.minimum(lowest, _just_above(rows.max(axis=0)))
    return Ladder(thresholds, np.ones(len(bounds) - 1), bool(bounds[-1] == least[0]))


def _just_above(values: Floats) -> Floats:
    return values + 4 * (RELATIVE_TOLERANCE * np.abs(values) + ABSOLUTE_TOLERANCE)


def island(spec: Spec, plan: TailPlan, ladder: Ladder, index: int) -> Island:
    """One independent estimate of the tail. Where the island has died out, it is 0."""
    floors = tie_floors(ladder.grid)
    if listed := spec.weighted_rows(_MOST_LISTED):
        rows, weights = listed
        reached = (rows >= step for step in floors)
        return Island(
            np.array([[weights @ each.any(axis=1), *(weights @ each)] for each in reached]), rows.max(axis=0)
        )
    population = _Population(spec, plan, f"island {index}")
    estimates, peaks = np.zeros((len(floors), 1 + len(spec.columns))), population.rows.max(axis=0)
    estimates[0] = _shares(population.rows, floors[:1])
    for level, swaps in enumerate(ladder.swaps):
        first = level * STEPS_PER_LEVEL
        if not (probability := estimates[first, 0]):
            break
        population.enter(ladder.thresholds[level], swaps)
        steps = slice(first + 1, first + STEPS_PER_LEVEL + 1)
        estimates[steps] = probability * _shares(population.rows, floors[steps])
        peaks = np.maximum(peaks, population.rows.max(axis=0))
    return Island(estimates, peaks)


def _shares(rows: Floats, floors: Floats) -> Floats:
    reached: Array = rows >= floors[:, None]
    return np.column_stack([np.count_nonzero(reached.any(axis=2), axis=1), reached.sum(axis=1)]) / len(rows)
