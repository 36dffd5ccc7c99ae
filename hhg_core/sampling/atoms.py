"""From values to atoms. Only ties that straddle an atom boundary need breaking."""

import numpy as np

from hhg_core.arrays import Array
from hhg_core.kernels.jit import brief_kernel, helper
from hhg_core.kernels.simd import at_least, has_vectors, load, splat, store
from hhg_core.sampling.streams import below, start_stream

LANES = 32
_MOST_COMPARED = 256
_ODD = np.uint64(0x9E3779B97F4A7C15)


@helper
def _locate(values: Array, firsts: Array, codes: Array) -> None:
    """The last atom whose first value is at most each value. Few atoms are compared, not searched."""
    compared = len(values) - len(values) % LANES if has_vectors() and len(firsts) <= _MOST_COMPARED else 0
    for start in range(0, compared, LANES):
        block, found = load(values, start, LANES), splat(np.int32(-1), LANES)
        for atom in range(len(firsts)):
            found += at_least(block, splat(firsts[atom], LANES))
        store(codes, start, found)
    for i in range(compared, len(values)):
        atom, remaining = 0, len(firsts)
        while remaining > 1:
            half = remaining >> 1
            atom += half * (firsts[np.uint64(atom + half)] <= values[i])
            remaining -= half
        codes[i] = atom


@helper
def _count_tied(ordered: Array) -> int:
    last = len(ordered) - 1
    tied = np.int64(ordered[0] == ordered[1]) + (ordered[last] == ordered[last - 1])
    before, middle, after = ordered[:-2], ordered[1:-1], ordered[2:]
    for i in range(len(middle)):
        tied += (middle[i] == before[i]) | (middle[i] == after[i])
    return tied


@helper
def _find_straddling(ordered: Array, edges: Array, firsts: Array, starts: Array, stops: Array) -> bool:
    """Note the sorted positions of each tied group that straddles a boundary, under its last atom."""
    found = False
    for atom in range(1, len(firsts)):
        value, start, stop = firsts[atom], edges[atom], edges[atom]
        if ordered[start - 1] == value and (atom + 1 == len(firsts) or firsts[atom + 1] != value):
            while start > 0 and ordered[start - 1] == value:
                start -= 1
            while stop < len(ordered) and ordered[stop] == value:
                stop += 1
            starts[atom], stops[atom], found = start, stop, True
    return found


@brief_kernel(lambda values, *_: 8 * len(values))
def assign(values: Array, ordered: Array, firsts: Array, codes: Array) -> int:
    """Put in `codes` the last atom that each value may have, and return how many values are tied.

    `ordered` is `values` sorted, and `firsts` each atom's first value.
    """
    _locate(values, firsts, codes)
    return _count_tied(ordered)


@brief_kernel(lambda values, *_: 8 * len(values))
def break_ties(
    values: Array,
    ordered: Array,
    edges: Array,
    firsts: Array,
    state: Array,
    groups: Array,
    places: Array,
    codes: Array,
) -> None:
    """Deal the tied values that straddle a boundary over their atoms. state[0] is the seed.

    The draws also depend on which observations are tied: with one fixed draw for all data sets, its chance
    association between x and y would bias every test the same way.
    """
    starts, stops = groups[0], groups[1]
    if not _find_straddling(ordered, edges, firsts, starts, stops):
        return
    pattern = state[0]
    for i in range(len(values)):
        atom = np.uint32(codes[i])
        member_of = np.uint64(((stops[atom] > 0) & (values[i] == firsts[atom])) * atom)
        pattern = (pattern ^ member_of) * _ODD + (pattern >> np.uint64(32))
    start_stream(state, pattern, 0)
    for number in range(len(firsts)):
        places[edges[number] : edges[number + 1]].fill(number)
    for i in range(len(values)):
        atom = np.uint32(codes[i])
        if stops[atom] > 0 and values[i] == firsts[atom]:  # Draw one of the group's unused places.
            first = np.uint64(starts[atom])
            chosen = first + below(state, stops[atom] - starts[atom])
            codes[i], places[chosen] = places[chosen], places[first]
            starts[atom] += 1
