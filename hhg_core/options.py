"""Checks of scalar options, shared so that every entry point words its errors alike."""

import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from hhg_core.errors import InputError

MAX_SEED = 2**63 - 1
MAX_N = 2**31 - 1  # Counts are int32, and the product of two of them fits int64.


def check_int(name: str, value: Any, minimum: int, maximum: int | None = None) -> int:
    """`value` as an int. Whole floats such as 1e6 are accepted; booleans are not."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or value % 1 != 0:
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if value < minimum:
        raise InputError(f"{name} must be at least {minimum:,}, not {int(value):,}")
    if maximum is not None and value > maximum:
        raise InputError(f"{name} must be at most {maximum:,}, not {int(value):,}")
    return int(value)


def check_real(name: str, value: Any, minimum: float, maximum: float = math.inf) -> float:
    """`value` as a finite float within the closed range."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not math.isfinite(value) or not minimum <= value <= maximum:
        span = f"of at least {minimum:g}" if maximum == math.inf else f"from {minimum:g} to {maximum:g}"
        raise InputError(f"{name} must be a finite number {span}, not {value!r}")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, choices))}")
    return str(value)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_seed(seed: Any, name: str = "seed") -> int:
    return check_int(name, seed, 0, MAX_SEED)


def seed_from_rng(rng: Any) -> int:
    """The seed that an `rng` argument stands for: None is 0, and a NumPy generator is drawn from."""
    if rng is None:
        return 0
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(MAX_SEED, dtype=np.int64))
    if isinstance(rng, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(MAX_SEED))
    return check_seed(rng, "rng (a seed or a NumPy Generator)")


def check_observations(n: Any) -> int:
    if (count := check_int("n", n, 0, MAX_N)) < 2:
        raise InputError(f"too few observations: a test needs at least 2, and n is {count}")
    return count


def check_group_sizes(sizes: Any) -> tuple[int, ...]:
    """The sizes in ascending order, which is all that the null distribution depends on."""
    if isinstance(sizes, str) or not (isinstance(sizes, Sequence) or np.ndim(sizes) == 1):
        raise InputError(f"sizes must list the groups' sizes, as in (250, 250), not {sizes!r}")
    checked = tuple(sorted(check_int("each group's size", size, 1) for size in sizes))
    if len(checked) < 2:
        raise InputError(f"a K-sample test needs at least two groups, not {len(checked)}")
    check_observations(sum(checked))
    return checked
