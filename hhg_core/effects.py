"""Plain summaries to read beside a p-value: Spearman's correlation, and which group stands out.

Variables are grades: numbers from 0 that ties share, and -1 where a value is missing. Each cluster counts
once.
"""

from typing import NamedTuple

import numpy as np

from hhg_core.adjusted.design import AdjustedClusters
from hhg_core.arrays import Array, Floats
from hhg_core.atoms import distinct
from hhg_core.designs.design import Design
from hhg_core.kernels.jit import helper, kernel
from hhg_core.spec import FIRST_PAIR
from hhg_core.strata import combined, examples_of

DIRECTIONS = ("higher", "lower", "wider", "narrower", "other")
_SPREAD_FACTOR = 2  # A group at one end also lies far from the median, so spread must be clearly stronger.
_LEVEL, _SCORE_AT_LEVEL = 0.05, 1.96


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
def _centred_ranks(
    own: Array, weights: Floats, blocks: Array, strata: Array, scratch: Floats, ranks: Floats
) -> None:
    """Relative midranks in each block, less their mean in each stratum; 0 in the rows that have no weight.

    No two blocks share a grade or interleave theirs, and a stratum lies in one block.
    """
    by_grade, sums, sizes, block_sizes = scratch[0], scratch[1], scratch[2], scratch[3]
    scratch.fill(0)
    for i in range(len(own)):
        by_grade[own[i]] += weights[i]
    below = 0.0
    for grade in range(len(by_grade)):
        by_grade[grade], below = below + by_grade[grade] / 2, below + by_grade[grade]
    for i in range(len(own)):
        sums[strata[i]] += by_grade[own[i]] * weights[i]
        sizes[strata[i]] += weights[i]
        block_sizes[blocks[i]] += weights[i]
    for i in range(len(own)):
        centred = by_grade[own[i]] - sums[strata[i]] / sizes[strata[i]]
        ranks[i] = centred / block_sizes[blocks[i]] if weights[i] else 0.0


@kernel
def _correlate(
    grades: Array,
    left: Array,
    right: Array,
    is_plain: Array,
    blocks: Array,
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
        _centred_ranks(x, ranks[2], blocks, strata, scratch, ranks[0])
        _centred_ranks(y, ranks[2], blocks, strata, scratch, ranks[1])
        xx = xy = yy = 0.0
        for i in range(len(x)):
            a, b, weight = ranks[0, i], ranks[1, i], ranks[2, i]
            xx, xy, yy = xx + weight * a * a, xy + weight * a * b, yy + weight * b * b
        out[pair] = xy / np.sqrt(xx * yy)


def spearman(grades: Array, left: Array, right: Array, are_untied: Array, design: Design) -> Floats:
    """For pairs of rows of `grades`, on their shared observations, ranked and centred as in the design."""
    n, out = grades.shape[1], np.empty(len(left))
    is_plain = are_untied & (design.strata is None and design.clusters is None and n <= 2**26)
    whole = np.zeros(n, np.int64)
    blocks, strata = (whole if each is None else each for each in (design.blocks, design.strata))
    clusters = whole[:0] if design.clusters is None else design.clusters
    if design.blocks is not None and len(left):
        used, places = np.unique([left, right], return_inverse=True)
        left, right = places.reshape(2, -1)
        grades = np.array([_by_block(grades[variable], blocks) for variable in used], np.int32)
    _correlate(
        grades, left, right, is_plain, blocks, strata, clusters, np.empty((4, n)), np.empty((3, n)), out
    )
    return out.clip(-1, 1)


def spearman_of(x: Array, y: Array, design: Design) -> float:
    """Of two complete variables."""
    if not isinstance(design, AdjustedClusters):
        return float(spearman(np.array([x, y], np.int32), *FIRST_PAIR, np.array([False]), design)[0])
    clusters = design.clusters
    weights = 1 / np.bincount(clusters)[clusters]
    centred = []
    for grades in (x, y):
        counts = np.bincount(grades, weights)
        ranks = (counts.cumsum() - counts / 2)[grades]
        means: Array = np.bincount(clusters, ranks * weights)
        centred.append(ranks - (means - design.residuals(means))[clusters])
    products = np.array(centred) * weights @ np.array(centred).T
    return float(np.clip(products[0, 1] / np.sqrt(max(products[0, 0] * products[1, 1], 1e-300)), -1, 1))


def _by_block(grades: Array, blocks: Array) -> Array:
    return np.where(grades < 0, -1, combined(blocks, grades.clip(0)))


class Standout(NamedTuple):
    group: int
    direction: int
    """Its place in DIRECTIONS."""
    effect_size: float
    """Cliff's delta of the group against the rest: of the values, or of their distances from the median."""
    auc: float
    """The chance that a member exceeds another observation, a tie counting half; whatever the direction."""


class _Rows(NamedTuple):
    """Those of a comparison. With clusters, one stands for all those of its cluster and grade."""

    groups: Array
    strata: Array | None
    clusters: Array | None
    weights: Floats | None
    adjusted: AdjustedClusters | None
    """Their design, if it is that. It must have just these rows."""


class _AgainstRest(NamedTuple):
    """For each group."""

    effects: Floats
    """Cliff's delta."""
    scores: Floats
    """Its standard score, as if each unit were one observation."""
    evidence: Floats
    """Its standard score among the arrangements of the units."""


def standout(
    grades: Array, groups: Array, design: Design, only: int | None = None, pvalue: float = 1.0
) -> Standout:
    """The group whose ranks differ most surely from the rest's, in place or in spread; or `only` that one.

    If the test's `pvalue` shows a difference, it is called a shift or a spread only if that shows too.
    """
    grades, rows = _compared(grades, groups, design)
    counts = np.bincount(grades, rows.weights)
    from_median = np.abs(2 * counts.cumsum() - counts - counts.sum()).round(9)
    spread = np.sort(from_median).searchsorted(from_median)[grades]
    effects, scores, evidence = np.array([_against_rest(each, rows) for each in (grades, spread)]).swapaxes(
        0, 1
    )
    # Of two groups, each is as far from the other: the higher or wider one is named.
    strength = np.abs(scores) * (1 + 1e-9 * (scores > 0))
    strength[1] /= _SPREAD_FACTOR
    if only is None:
        strength[:, np.bincount(rows.groups) == 0] = -1
        kind, group = divmod(int(strength.argmax()), strength.shape[1])
    else:
        kind, group = int(strength[1, only] > strength[0, only]), only
    shift, effect = (min(max(float(effects[each, group]), -1.0), 1.0) for each in (0, kind))
    direction = int(2 * kind + (effect < 0))
    if pvalue <= _LEVEL and abs(evidence[kind, group]) < _SCORE_AT_LEVEL:
        direction = DIRECTIONS.index("other")
    return Standout(group, direction, effect, (1 + shift) / 2)


def _compared(grades: Array, groups: Array, design: Design) -> tuple[Array, _Rows]:
    rows = np.flatnonzero((grades >= 0) & (groups >= 0))
    clusters = weights = None
    if design.clusters is not None:
        cells = combined(design.clusters[rows], grades[rows])
        rows, counts = rows[examples_of(cells)], np.bincount(cells)
        clusters = design.clusters[rows]
        weights = counts / np.bincount(clusters, counts)[clusters]
    strata = design.strata[rows] if design.strata is not None and design.is_described_by_stratum else None
    adjusted = design if isinstance(design, AdjustedClusters) else None
    return grades[rows], _Rows(groups[rows], strata, clusters, weights, adjusted)


def _against_rest(grades: Array, rows: _Rows) -> _AgainstRest:
    """From the pairs of observations within strata, with van Elteren's weights."""
    groups, strata, clusters, weights, adjusted = rows
    n_grades, n_groups = int(grades.max()) + 1, int(groups.max()) + 1
    if strata is None:
        keys, cells = np.arange(n_grades), grades
    else:
        keys, cells, _ = distinct(strata * n_grades + grades)
    stratum, counts = keys // n_grades, np.bincount(cells, weights)
    sizes = np.bincount(stratum, counts)
    # How many of its stratum lie below an observation, less how many lie above.
    lead = 2 * (counts.cumsum() - (sizes.cumsum() - sizes)[stratum]) - counts - sizes[stratum]
    lead = lead / (sizes[stratum] + 1)
    leads = lead[cells] if weights is None else lead[cells] * weights
    wins: Array = np.bincount(groups, leads, n_groups)
    places = groups if strata is None else strata * n_groups + groups
    members = np.bincount(places, weights, len(sizes) * n_groups).reshape(-1, n_groups)
    pairs = members * (sizes[:, None] - members)

    def deviations(squares: Array) -> Floats:
        """Of the wins, from each stratum's sum of squares."""
        return np.sqrt(np.maximum(squares / np.maximum(sizes * (sizes - 1), 1) @ pairs, 1e-300))

    as_if_single = deviations(np.bincount(stratum, counts * lead**2))
    evidence = wins / as_if_single
    if clusters is not None:
        of_clusters = np.bincount(clusters, leads)
        evidence = wins / deviations(np.bincount(stratum[cells], leads * of_clusters[clusters], len(sizes)))
        if adjusted:
            slopes, evidence = _regressed(of_clusters, groups[examples_of(clusters)], adjusted)
            wins = slopes * (1 / np.maximum(sizes, 1) @ pairs)
    effects = wins / np.maximum(1 / (sizes + 1) @ pairs, 1e-300)
    return _AgainstRest(effects, wins / as_if_single, evidence)


def _regressed(values: Array, groups: Array, design: AdjustedClusters) -> tuple[Floats, Floats]:
    """The clusters' values on the adjusters and on membership of each group: its slope and standard score."""
    members = design.residuals(1.0 * (groups[:, None] == np.arange(groups.max() + 1)))
    values = design.residuals(values)
    squares = np.maximum(np.square(members).sum(axis=0), 1e-12)
    freedom = len(values) - len(design.shuffle.sizes) - design.n_adjusters
    products = values @ members
    return products / squares, products / np.sqrt(
        np.maximum(squares * (values @ values) / max(freedom, 1), 1e-300)
    )
