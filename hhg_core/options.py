"""Checks of scalar options, shared so that every entry point words its errors alike."""

import math
import numbers
import os
from collections.abc import Collection
from typing import Any

import numpy as np

from hhg_core.errors import InputError

MAX_SEED = 2**63 - 1
_MOST_THREADS = 4096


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


def check_threads(threads: Any) -> int:
    """The number of threads to use: by default, one for each core."""
    return available_cores() if threads is None else check_int("threads", threads, 1, _MOST_THREADS)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
