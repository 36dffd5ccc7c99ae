"""Plain summaries to read beside a p-value: Spearman's correlation, and which group stands out.

Variables are grades: numbers from 0 that ties share, and -1 where a value is missing.
"""

from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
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
def _centred_ranks(own: Array, other: Array, strata: Array, scratch: Floats, ranks: Floats) -> None:
    """Midranks among the shared rows, less their mean in each stratum; 0 in the other rows."""
    by_grade, sums, sizes = scratch[0], scratch[1], scratch[2]
    scratch.fill(0)
    for i in range(len(own)):
        if min(own[i], other[i]) >= 0:
            by_grade[own[i]] += 1
    below = 0.0
    for grade in range(len(by_grade)):
        by_grade[grade], below = below + by_grade[grade] / 2, below + by_grade[grade]
    for i in range(len(own)):
        if min(own[i], other[i]) >= 0:
            sums[strata[i]] += by_grade[own[i]]
            sizes[strata[i]] += 1
    for i in range(len(own)):
        is_shared = min(own[i], other[i]) >= 0
        ranks[i] = by_grade[own[i]] - sums[strata[i]] / sizes[strata[i]] if is_shared else 0.0


@kernel
def _correlate(
    grades: Array,
    left: Array,
    right: Array,
    is_plain: Array,
    strata: Array,
    scratch: Floats,
    ranks: Floats,
    out: Floats,
) -> None:
    for pair in range(len(out)):
        x, y = grades[left[pair]], grades[right[pair]]
        if is_plain[pair]:
            out[pair] = _untied_correlation(x, y)
            continue
        _centred_ranks(x, y, strata, scratch, ranks[0])
        _centred_ranks(y, x, strata, scratch, ranks[1])
        xx = xy = yy = 0.0
        for i in range(len(x)):
            xx, xy, yy = xx + ranks[0, i] ** 2, xy + ranks[0, i] * ranks[1, i], yy + ranks[1, i] ** 2
        out[pair] = xy / np.sqrt(xx * yy)


def spearman(grades: Array, left: Array, right: Array, are_untied: Array, strata: Array | None) -> Floats:
    """For pairs of rows of `grades`, on their shared observations. With strata, the partial correlation."""
    n, out = grades.shape[1], np.empty(len(left))
    is_plain = are_untied & (strata is None and n <= 2**26)
    strata = np.zeros(n, np.int64) if strata is None else strata
    _correlate(grades, left, right, is_plain, strata, np.empty((3, n)), np.empty((2, n)), out)
    return out.clip(-1, 1)


class Standout(NamedTuple):
    group: int
    direction: int
    """Its place in DIRECTIONS."""
    effect_size: float
    """Cliff's delta of the group against the rest: of the values, or of their distances from the median."""
    auc: float
    """The chance that a member exceeds another observation, a tie counting half; whatever the direction."""


def standout(grades: Array, groups: Array, strata: Array | None, only: int | None = None) -> Standout:
    """The group whose ranks differ most surely from the rest's, in place or in spread; or `only` that one."""
    present = grades >= 0
    grades, groups = grades[present], groups[present]
    strata = None if strata is None else strata[present]
    counts = np.bincount(grades)
    from_median = np.abs(2 * counts.cumsum() - counts - len(grades))
    spread = np.unique(from_median, return_inverse=True)[1][grades]
    effects, scores = np.stack([_against_rest(each, groups, strata) for each in (grades, spread)], axis=1)
    strength = np.abs(scores) / [[1], [_SPREAD_FACTOR]]
    strength[:, np.bincount(groups) == 0] = -1
    if only is not None:
        strength[:, np.arange(strength.shape[1]) != only] = -1
    # Of two groups, each is as far from the other: the higher or wider one is named.
    kind, group = np.unravel_index((strength * (1 + 1e-9 * (scores > 0))).argmax(), strength.shape)
    effect, shift = float(effects[kind, group]), float(effects[0, group])
    return Standout(int(group), int(2 * kind + (effect < 0)), effect, min(max((1 + shift) / 2, 0.0), 1.0))


def _against_rest(grades: Array, groups: Array, strata: Array | None) -> tuple[Floats, Floats]:
    """Each group's Cliff's delta and its standard score, from pairs within strata (van Elteren's weights)."""
    n_grades, n_groups = int(grades.max()) + 1, int(groups.max()) + 1
    if strata is None:
        keys, cells, counts = np.arange(n_grades), grades, np.bincount(grades)
    else:
        keys, cells, counts = np.unique(strata * n_grades + grades, return_inverse=True, return_counts=True)
    stratum = keys // n_grades
    sizes = np.bincount(stratum, counts)
    # How many of its stratum lie below an observation, less how many lie above.
    lead = 2 * (counts.cumsum() - (sizes.cumsum() - sizes)[stratum]) - counts - sizes[stratum]
    wins = np.bincount(groups, (lead / (sizes[stratum] + 1))[cells], n_groups)
    places = groups if strata is None else strata * n_groups + groups
    members = np.bincount(places, minlength=len(sizes) * n_groups).reshape(-1, n_groups)
    pairs = members * (sizes[:, None] - members)
    variances = np.bincount(stratum, counts * lead**2) / np.maximum(sizes * (sizes - 1), 1) / (sizes + 1) ** 2
    return wins / np.maximum(1 / (sizes + 1) @ pairs, 1e-300), wins / np.sqrt(
        np.maximum(variances @ pairs, 1e-300)
    )
