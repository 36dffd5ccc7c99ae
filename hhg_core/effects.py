"""Plain summaries to read beside a p-value: Spearman's correlation, and which group stands out.

Variables are grades: numbers from 0 that ties share, and -1 where a value is missing. Each cluster counts
once.
"""

from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.atoms import distinct
from hhg_core.designs.clusters import examples_of
from hhg_core.designs.design import Design
from hhg_core.kernels.jit import helper, kernel

DIRECTIONS = ("higher", "lower", "wider", "narrower")
_SPREAD_FACTOR = 2  # A group at one end also lies far from the median, so spread must be clearly stronger.


@helper
def _untied_correlation(x: Array, y: Array) -> float:
    squares = 0.0
    for start in range(0, len(x), 1024):  # Whole numbers add in any order, and so in vectors.
        part = np.int64(0)
        for i in range(start, min(start + 1024, len(x))):
            part += np.int64(x[np.uint64(i)] - y[np.uint64(i)]) ** 2
        squares += part
    return 1 - 6 * squares / (len(x) * (len(x) ** 2 - 1.0))


@helper
def _weigh(x: Array, y: Array, clusters: Array, sizes: Floats, weights: Floats) -> None:
    """1 for each shared row, or for all those of a cluster together; 0 for the others."""
    for i in range(len(x)):
        weights[i] = min(x[i], y[i]) >= 0
    sizes[: len(clusters)].fill(0)
    for i in range(len(clusters)):
        sizes[clusters[i]] += weights[i]
    for i in range(len(clusters)):
        weights[i] /= max(sizes[clusters[i]], 1.0)


@helper
def _centred_ranks(own: Array, weights: Floats, strata: Array, scratch: Floats, ranks: Floats) -> None:
    """Midranks among the rows that have weight, less their mean in each stratum; 0 in the other rows."""
    by_grade, sums, sizes = scratch[0], scratch[1], scratch[2]
    scratch.fill(0)
    for i in range(len(own)):
        by_grade[own[i]] += weights[i]
    below = 0.0
    for grade in range(len(by_grade)):
        by_grade[grade], below = below + by_grade[grade] / 2, below + by_grade[grade]
    for i in range(len(own)):
        sums[strata[i]] += by_grade[own[i]] * weights[i]
        sizes[strata[i]] += weights[i]
    for i in range(len(own)):
        ranks[i] = by_grade[own[i]] - sums[strata[i]] / sizes[strata[i]] if weights[i] else 0.0


@kernel
def _correlate(
    grades: Array,
    left: Array,
    right: Array,
    is_plain: Array,
    strata: Array,
    clusters: Array,
    scratch: Floats,
    ranks: Floats,
    out: Floats,
) -> None:
    for pair in range(len(out)):
        x, y = grades[left[pair]], grades[right[pair]]
        if is_plain[pair]:
            out[pair] = _untied_correlation(x, y)
            continue
        _weigh(x, y, clusters, scratch[0], ranks[2])
        _centred_ranks(x, ranks[2], strata, scratch, ranks[0])
        _centred_ranks(y, ranks[2], strata, scratch, ranks[1])
        xx = xy = yy = 0.0
        for i in range(len(x)):
            a, b, weight = ranks[0, i], ranks[1, i], ranks[2, i]
            xx, xy, yy = xx + weight * a * a, xy + weight * a * b, yy + weight * b * b
        out[pair] = xy / np.sqrt(xx * yy)


def spearman(grades: Array, left: Array, right: Array, are_untied: Array, design: Design) -> Floats:
    """For pairs of rows of `grades`, on their shared observations. With strata, the partial correlation."""
    n, out = grades.shape[1], np.empty(len(left))
    is_plain = are_untied & (design.strata is None and design.clusters is None and n <= 2**26)
    strata = np.zeros(n, np.int64) if design.strata is None else design.strata
    clusters = strata[:0] if design.clusters is None else design.clusters
    _correlate(grades, left, right, is_plain, strata, clusters, np.empty((3, n)), np.empty((3, n)), out)
    return out.clip(-1, 1)


class Standout(NamedTuple):
    group: int
    direction: int
    """Its place in DIRECTIONS."""
    effect_size: float
    """Cliff's delta of the group against the rest: of the values, or of their distances from the median."""
    auc: float
    """The chance that a member exceeds another observation, a tie counting half; whatever the direction."""


def standout(grades: Array, groups: Array, design: Design, only: int | None = None) -> Standout:
    """The group whose ranks differ most surely from the rest's, in place or in spread; or `only` that one."""
    rows, weights = np.flatnonzero((grades >= 0) & (groups >= 0)), None
    if design.clusters is not None:  # One observation stands for all those of its cluster and grade.
        clusters = design.clusters[rows]
        _, cells, counts = distinct(clusters * (int(grades.max()) + 1) + grades[rows])
        examples = examples_of(cells)
        rows, weights = rows[examples], counts / np.bincount(clusters[examples], counts)[clusters[examples]]
    grades, groups, strata = (
        grades[rows],
        groups[rows],
        None if design.strata is None else design.strata[rows],
    )
    counts = np.bincount(grades, weights)
    from_median = np.abs(2 * counts.cumsum() - counts - counts.sum()).round(9)
    spread = np.unique(from_median, return_inverse=True)[1][grades]
    effects, scores = np.stack(
        [_against_rest(each, groups, strata, weights) for each in (grades, spread)], axis=1
    )
    strength = np.abs(scores) / [[1], [_SPREAD_FACTOR]]
    strength[:, np.bincount(groups) == 0] = -1
    if only is not None:
        strength[:, np.arange(strength.shape[1]) != only] = -1
    # Of two groups, each is as far from the other: the higher or wider one is named.
    kind, group = np.unravel_index((strength * (1 + 1e-9 * (scores > 0))).argmax(), strength.shape)
    effect, shift = float(effects[kind, group]), float(effects[0, group])
    return Standout(int(group), int(2 * kind + (effect < 0)), effect, min(max((1 + shift) / 2, 0.0), 1.0))


def _against_rest(grades: Array, groups: Array, strata: Array | None, weights: Any) -> tuple[Floats, Floats]:
    """Each group's Cliff's delta and its standard score, from pairs within strata (van Elteren's weights)."""
    n_grades, n_groups = int(grades.max()) + 1, int(groups.max()) + 1
    if strata is None:
        keys, cells = np.arange(n_grades), grades
    else:
        keys, cells, _ = distinct(strata * n_grades + grades)
    stratum, counts = keys // n_grades, np.bincount(cells, weights)
    sizes = np.bincount(stratum, counts)
    # How many of its stratum lie below an observation, less how many lie above.
    lead = 2 * (counts.cumsum() - (sizes.cumsum() - sizes)[stratum]) - counts - sizes[stratum]
    leads = (lead / (sizes[stratum] + 1))[cells]
    wins = np.bincount(groups, leads if weights is None else leads * weights, n_groups)
    places = groups if strata is None else strata * n_groups + groups
    members = np.bincount(places, weights, len(sizes) * n_groups).reshape(-1, n_groups)
    pairs = members * (sizes[:, None] - members)
    variances = np.bincount(stratum, counts * lead**2) / np.maximum(sizes * (sizes - 1), 1) / (sizes + 1) ** 2
    return wins / np.maximum(1 / (sizes + 1) @ pairs, 1e-300), wins / np.sqrt(
        np.maximum(variances @ pairs, 1e-300)
    )
