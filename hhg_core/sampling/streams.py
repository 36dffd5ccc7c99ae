"""Random streams: stream (seed, index) is SFC64, started from a SplitMix64 hash of the two.

Stored tables depend on every draw here. A change to any of them needs a new GENERATOR name.
"""

from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.kernels.jit import helper, kernel

GENERATOR = "sfc64-splitmix64/1"

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOW_HALF = np.uint64(0xFFFFFFFF)


@helper
def mix(value: np.uint64) -> np.uint64:
    """SplitMix64's step: a bijection of 64-bit words that scatters neighbours."""
    value += _GOLDEN
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@helper
def _step(a: np.uint64, b: np.uint64, c: np.uint64, counter: np.uint64) -> tuple[Any, ...]:
    """A word, and the state after it."""
    word = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return word, b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + word, counter + np.uint64(1)


@helper
def next_word(state: Array) -> np.uint64:
    word, state[0], state[1], state[2], state[3] = _step(state[0], state[1], state[2], state[3])
    return word


@helper
def start_stream(state: Array, seed: int, index: int) -> None:
    """Set `state`, four uint64 words, to the start of stream (seed, index)."""
    state[0] = mix(np.uint64(seed))
    state[1] = mix(state[0] ^ np.uint64(index))
    state[2] = mix(state[1])
    state[3] = 1
    for _ in range(12):
        next_word(state)


@helper
def _fraction(word: np.uint64) -> float:
    return np.int64(word >> np.uint64(11)) * 2.0**-53


@helper
def uniform(state: Array) -> float:
    """A draw from [0, 1) with 53 random bits."""
    return _fraction(next_word(state))


@helper
def coming_uniform(state: Array) -> float:
    """What `uniform` will give next."""
    return _fraction(_step(state[0], state[1], state[2], state[3])[0])


@helper
def _scaled(word: np.uint64, span: np.uint64) -> tuple[np.uint64, Any]:
    """A number below `span`, and whether it is a fair draw (Lemire's rejection method)."""
    product = (word >> np.uint64(32)) * span
    fraction = product & _LOW_HALF
    return product >> np.uint64(32), fraction >= span or fraction >= np.uint64(2**32) % span


@helper
def below(state: Array, bound: int) -> np.uint64:
    """An exactly uniform draw from 0..bound-1, bound < 2^32."""
    while True:
        draw, is_fair = _scaled(next_word(state), np.uint64(bound))
        if is_fair:
            return draw


@helper
def shuffle(state: Array, items: Array) -> None:
    # The state stays in registers; in its array, the compiler would reload it after each swap.
    a, b, c, counter, span = state[0], state[1], state[2], state[3], np.uint64(len(items))
    while span > np.uint64(1):
        word, a, b, c, counter = _step(a, b, c, counter)
        other, is_fair = _scaled(word, span)
        if is_fair:
            span -= np.uint64(1)
            items[span], items[other] = items[other], items[span]
    state[0], state[1], state[2], state[3] = a, b, c, counter


@kernel
def shuffle_rows(rows: Array, seed: int, start: int, state: Array) -> None:
    for row in range(len(rows)):
        start_stream(state, seed, start + row)
        shuffle(state, rows[row])


def new_state() -> Array:
    return np.empty(4, np.uint64)


def shuffled(items: Array, seed: int, start: int, stop: int) -> Array:
    """One row for each replicate start..stop-1: `items`, as int32, shuffled by that replicate's stream."""
    rows = np.tile(np.asarray(items, np.int32), (stop - start, 1))
    shuffle_rows(rows, seed, start, new_state())
    return rows


@kernel
def _shuffle_runs(rows: Array, ends: Array, seed: int, start: int, state: Array) -> None:
    for row in range(len(rows)):
        start_stream(state, seed, start + row)
        for run in range(len(ends)):
            shuffle(state, rows[row][ends[run - 1] if run else 0 : ends[run]])


@kernel
def _draw_below(bounds: Array, seed: int, start: int, state: Array, rows: Array) -> None:
    for row in range(len(rows)):
        start_stream(state, seed, start + row)
        for place in range(len(bounds)):
            rows[row, place] = below(state, bounds[place])


def drawn_below(bounds: Array, seed: int, start: int, stop: int) -> Array:
    """One row for each replicate start..stop-1: a uniform draw below each of the bounds."""
    _draw_below(bounds, seed, start, new_state(), rows := np.empty((stop - start, len(bounds)), np.int64))
    return rows


def shuffled_within(items: Array, strata: Array, seed: int, start: int, stop: int) -> Array:
    """As `shuffled`, but each item stays in its stratum, a number from 0."""
    order = np.argsort(strata, kind="stable")
    rows = np.tile(np.asarray(items, np.int32)[order], (stop - start, 1))
    _shuffle_runs(rows, np.bincount(strata).cumsum(), seed, start, new_state())
    return rows.take(np.argsort(order), axis=1)
