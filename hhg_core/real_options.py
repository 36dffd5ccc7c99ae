"""The check of options that are real numbers."""

import math
import numbers
from typing import Any

from hhg_core.errors import InputError


def check_real(name: str, value: Any, minimum: float, maximum: float = math.inf) -> float:
    """`value` as a finite float within the closed range."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not math.isfinite(value) or not minimum <= value <= maximum:
        span = f"of at least {minimum:g}" if maximum == math.inf else f"from {minimum:g} to {maximum:g}"
        raise InputError(f"{name} must be a finite number {span}, not {value!r}")
    return float(value)
