"""The distance test's tables for a batch of permutations: in general, in blocks, on a line, and for groups.

Under a permutation, point k of x is paired with point permutation[k] of y. `order` and `x_ranks` list
each centre's other points from near to far in x; `y_ranks` is indexed by point. margins[0, i] and
margins[1, i] total the margin terms of centre i in x and in y.
"""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.prefetch import prefetch
from hhg_core.kernels.simd import splat, store
from hhg_core.multivariate.blocks import BLOCK, Blocks, count_in_blocks, look_up
from hhg_core.multivariate.corners import count_corners, count_untied_corners, spread_ties
from hhg_core.multivariate.estimates import add_estimates
from hhg_core.multivariate.scores import Run, Scoring, add_tables


@helper
def _widen(ranks: Array, near: Array) -> None:
    for t in range(len(ranks)):
        near[t] = ranks[t]


@helper
def _pair_up(order: Array, permutation: Array, y_ranks: Array, near_y: Array) -> None:
    for t in range(len(order)):
        near_y[t] = y_ranks[np.uint32(permutation[np.uint32(order[t])])]


@kernel
def score_general(
    order: Array,
    x_ranks: Array,
    y_ranks: Array,
    y_tied: Array,
    tree: tuple[Array, Array, Array],
    slots: Array,
    corners: Array,
    permutations: Array,
    margins: Array,
    scoring: Scoring,
    run: Run,
    out: Floats,
) -> None:
    """Ranks are a table's margins, so only its corner needs counting: the points nearer in both x and y.

    Taken in x order, those are the earlier points of lower y rank. Unless `corners` is empty,
    corners[i, j] also gets the corner of each pair's table.
    """
    n, (leaves, nodes, steps), (near_x, near_y, both, _) = len(order), tree, run
    for centre in range(n):
        _widen(x_ranks[centre], near_x)
        for b in range(len(permutations)):
            partner = permutations[b, centre]
            _pair_up(order[centre], permutations[b], y_ranks[partner], near_y)
            if y_tied[partner]:
                spread_ties(near_y, n, both, slots)
            count_corners(near_x, near_y, slots if y_tied[partner] else near_y, n, leaves, nodes, steps, both)
            add_tables(run, n - 1, margins[0, centre] + margins[1, partner], scoring, out[b], False)
        if len(corners):
            for t in range(n - 1):
                corners[centre, order[centre, t]] = both[t]


@kernel
def score_untied(
    order: Array,
    y_ranks: Array,
    tree: tuple[Array, Array, Array],
    permutations: Array,
    margins: int,
    scoring: Scoring,
    run: Run,
    out: Floats,
) -> None:
    """`score_general` without ties and for n up to ONE_NODE. By itself, its loops have registers enough."""
    n, (leaves, root, steps), (near_x, near_y, both, _) = len(order), tree, run
    for t in range(n):
        near_x[t] = t
    for b in range(len(permutations)):
        permutation, row = permutations[b], out[b]
        for centre in range(n):
            ranks = y_ranks[np.uint32(permutation[centre])]
            count_untied_corners(order[centre], permutation, ranks, near_y, leaves, root, steps, both)
            add_tables(run, n - 1, margins, scoring, row, True)


@kernel
def score_blocks(
    centres: Array,
    order: Array,
    x_ranks: Array,
    x_tied: Array,
    y_ranks: Array,
    y_slots: Array,
    y_tied: Array,
    blocks: Blocks,
    permutations: Array,
    margins: Array,
    scoring: Scoring,
    run: Run,
    is_estimate: bool,
    out: Floats,
) -> None:
    """`score_general` in vector registers. The rows of y and the permutations are `in_pages`.

    The order of `centres` decides how the sums are rounded.
    """
    n = len(order)
    for centre in centres:
        _widen(x_ranks[centre], run.near_x)
        _widen(order[centre], blocks.order)
        store(blocks.order, n - 1, splat(np.int16(centre), BLOCK))  # Its own slot is past all others.
        for b in range(len(permutations)):
            partner, near_y = permutations[b, centre], blocks.slots
            look_up(permutations[b], blocks.order, n - 1, blocks.partners)
            look_up(y_slots[partner], blocks.partners, n - 1, blocks.slots)
            if y_tied[partner]:
                near_y = blocks.near_y
                look_up(y_ranks[partner], blocks.partners, n - 1, near_y)
            following = permutations[min(b + 1, len(permutations) - 1), centre] * y_slots.shape[1]
            for t in range(0, n, BLOCK):
                prefetch(y_slots, following + t)
            count_in_blocks(blocks, near_y, n - 1, x_tied[centre] or y_tied[partner], run)
            total = margins[0, centre] + margins[1, partner]
            if is_estimate:
                add_estimates(run, n - 1, total, scoring, out[b])
            else:
                add_tables(run, n - 1, total, scoring, out[b], False)


@kernel
def score_lines(
    order: Array,
    x_ranks: Array,
    y_ranks: Array,
    x_starts: Array,
    y_starts: Array,
    x_line: Array,
    y_positions: Array,
    grid: Array,
    permutations: Array,
    margins: Array,
    scoring: Scoring,
    run: Run,
    out: Floats,
) -> None:
    """Univariate x and y: balls are intervals, so a corner is four lookups in the cumulative `grid`."""
    n = len(order)
    near_x, near_y, both, _ = run
    ends = np.uint64(2)  # A ball also holds its centre and the point that sets its radius.
    for b in range(len(permutations)):
        permutation = permutations[b]
        for position in range(n):
            below, above = grid[position], grid[position + 1]
            height = y_positions[permutation[x_line[position]]]
            for column in range(n + 1):
                above[column] = below[column] + (np.int32(column) > height)
        for centre in x_line:
            partner = permutation[centre]
            _widen(x_ranks[centre], near_x)
            _pair_up(order[centre], permutation, y_ranks[partner], near_y)
            lefts, bottoms = x_starts[centre], y_starts[partner]
            for t in range(n - 1):
                width, height = np.uint32(near_x[t]), np.uint32(near_y[t])
                left, bottom = np.uint32(lefts[width]), np.uint32(bottoms[height])
                right, top = left + width + ends, bottom + height + ends
                both[t] = grid[right, top] - grid[right, bottom] - grid[left, top] + grid[left, bottom] - 2
            add_tables(run, n - 1, margins[0, centre] + margins[1, partner], scoring, out[b], False)


@kernel
def score_groups(
    order: Array,
    x_ranks: Array,
    sizes: Array,
    labellings: Array,
    scoring: Scoring,
    run: Run,
    members_so_far: Array,
    out: Floats,
) -> None:
    """Only pairs within a group are scored: the table of any other pair has an empty column."""
    n = len(order)
    near_x, near_y, both, _ = run
    for centre in range(n):
        points, ranks = order[centre], x_ranks[centre]
        for b in range(len(labellings)):
            labels = labellings[b]
            group, count = labels[centre], np.uint64(0)
            for t in range(n - 1):
                near_x[count] = ranks[t]
                count += np.uint64(labels[np.uint32(points[t])] == group)
                members_so_far[t] = count
            size = sizes[group]
            margins = (size - 1) * scoring.margin_terms[max(size - 2, 0)]
            for member in range(size - 1):
                margins += scoring.margin_terms[np.uint32(near_x[member])]
                near_y[member] = size - 2
                both[member] = members_so_far[np.uint32(near_x[member])] - 1
            add_tables(run, size - 1, margins, scoring, out[b], False)
