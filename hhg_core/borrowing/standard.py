"""The standard set of tables, and which of them answer for a given spec.

Repositories hold the set for years, so a rung must never move. A set with other rungs needs another name.
"""

import bisect
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from hhg_core.errors import InputError
from hhg_core.independence.spec import IndependenceSpec
from hhg_core.ksample.spec import KSampleSpec, default_m_max
from hhg_core.options import MAX_N, check_int, check_observations
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.spec import Spec

NAME = "standard-1"
MIN_PVALUE = 1e-12
"""How deep the set's tails go. No borrowed p-value is smaller, since none has been checked."""
LADDER = (80, 100, 120, 160, 200, 280, 400, 600, 1000, 2000, 5000, 20_000, 10**6)
"""For independence. Below it the atoms are too uneven to borrow, so every n has a table."""
GROUP_COUNTS = range(2, 7)
SMALLEST_GROUP = 10
"""The null of a smaller one is too discrete to borrow."""

_GROUP_STEP, _GROUP_RUNGS = 1.5, range(-1, 9)
_ABOVE_HARMONIC_MEAN = 1.15
_FIRST_WITH_ALL_COLUMNS = 89  # From this smallest group on, the default m_max no longer grows.
_FEWEST = 2


def lenders_of(spec: Spec) -> dict[PartitionSpec, float]:
    """The standard specs whose tables answer for this one, with their weights; none if it may not borrow."""
    if type(spec) is IndependenceSpec and spec == IndependenceSpec(spec.n):
        return _on_either_side(spec.n)
    if type(spec) is KSampleSpec and spec == KSampleSpec(spec.sizes):
        return _of_like_groups(spec)
    return {}


def _of_like_groups(spec: KSampleSpec) -> dict[PartitionSpec, float]:
    if len(spec.sizes) not in GROUP_COUNTS or spec.sizes[0] < SMALLEST_GROUP:
        return {}
    return {_equal_groups(len(spec.sizes), spec.m_max, _rung_of(spec.sizes)): 1.0}


def _on_either_side(n: int) -> dict[PartitionSpec, float]:
    if n < LADDER[0] or n in LADDER:
        return {}
    if n > LADDER[-1]:
        return {IndependenceSpec(LADDER[-1]): 1.0}
    place = bisect.bisect(LADDER, n)
    below, above = LADDER[place - 1], LADDER[place]
    weight = (1 / n - 1 / above) / (1 / below - 1 / above)
    return {IndependenceSpec(below): weight, IndependenceSpec(above): 1 - weight}


def _group_size(m_max: int, rung: int) -> int:
    return round(4 * m_max * _GROUP_STEP**rung)


def _equal_groups(count: int, m_max: int, rung: int) -> KSampleSpec:
    return KSampleSpec((_group_size(m_max, rung),) * count, m_max=m_max)


def _rung_of(sizes: Sequence[int]) -> int:
    """That whose equal groups have a null most like that of these sizes."""
    m_max = default_m_max(min(sizes))
    wanted = _ABOVE_HARMONIC_MEAN * len(sizes) / math.fsum(1 / size for size in sizes)
    return min(_GROUP_RUNGS, key=lambda rung: abs(math.log(_group_size(m_max, rung) / wanted)))


def standard_specs(n: Any = None, groups: Any = None) -> list[Spec]:
    """The specs of the standard tables, from which tests of any other size can borrow.

    Parameters
    ----------
    n : int or (int, int), optional
        Only those that samples of this size need, or of any size from the first to the last. The size of a
        sample of groups is their total.
    groups : int or sequence of int, optional
        Only those for so many groups, from 2 to 6, and for independence. With ``()``, only the latter.

    Examples
    --------
    >>> [spec.n for spec in hhg.standard_specs(n=(150, 250), groups=())]
    [120, 160, 200, 280]
    """
    first, last = _checked_range(n)
    specs: list[Spec] = [IndependenceSpec(size) for size in _sizes_needed(first, last)]
    for count in _checked_counts(groups):
        specs += _group_specs(count, first, last)
    return specs


def _checked_range(n: Any) -> tuple[int, int]:
    if n is None:
        return _FEWEST, MAX_N
    ends = tuple(n) if isinstance(n, tuple | list) else (n, n)
    if len(ends) != 2 or isinstance(n, range):
        raise InputError(f"n must be one sample size, or the first and the last, as in (150, 450), not {n!r}")
    first, last = (check_observations(end) for end in ends)
    if first > last:
        raise InputError(f"n runs from {first} down to {last}; give the smaller size first")
    return first, last


def _checked_counts(groups: Any) -> list[int]:
    if groups is None:
        return list(GROUP_COUNTS)
    given = groups if isinstance(groups, Iterable) and not isinstance(groups, str) else [groups]
    return sorted({check_int("groups", count, GROUP_COUNTS[0], GROUP_COUNTS[-1]) for count in given})


def _sizes_needed(first: int, last: int) -> list[int]:
    sizes = [*range(_FEWEST, LADDER[0]), *LADDER]
    return sizes[bisect.bisect_right(sizes, first) - 1 : bisect.bisect_left(sizes, last) + 1]


def _group_specs(count: int, first: int, last: int) -> list[KSampleSpec]:
    reached: dict[int, list[int]] = {}
    for sizes in _extreme_splits(count, first, last):
        reached.setdefault(default_m_max(min(sizes)), []).append(_rung_of(sizes))
    return [
        _equal_groups(count, m_max, rung)
        for m_max, rungs in reached.items()
        for rung in range(min(rungs), max(rungs) + 1)
    ]


def _extreme_splits(count: int, first: int, last: int) -> Iterator[list[int]]:
    """For each smallest group, the splits of these totals with the least and the greatest harmonic mean."""
    for smallest in range(SMALLEST_GROUP, min(last // count, _FIRST_WITH_ALL_COLUMNS) + 1):
        others = [smallest] * (count - 1)
        yield [*others, max(first - sum(others), smallest)]
        yield [smallest, *_evenly(last - smallest, count - 1)]
    if last // count >= SMALLEST_GROUP:
        yield _evenly(last, count)


def _evenly(total: int, count: int) -> list[int]:
    return [(total + place) // count for place in range(count)]
