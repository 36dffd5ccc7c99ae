"""Cost estimates, and the refusal of jobs that would not end well."""

from dataclasses import dataclass
from typing import Any

from hhg_core.display.text import format_bytes, format_duration
from hhg_core.errors import TooExpensive, warn

MAX_SECONDS = 24 * 3600.0
MAX_INCIDENTAL_SECONDS = 3600.0
"""The limit for work that a user starts in passing: one statistic, or the table that a test lacks."""
LONG_SECONDS = 120.0
"""Work beyond this states its cost first, and shows its progress even in a log."""
MAX_BYTES = 8 * 10**9


@dataclass(frozen=True)
class Cost:
    """Core-seconds and working memory: rough figures for sizing tasks and refusing jobs."""

    seconds: float
    memory: int = 0

    def times(self, count: float) -> "Cost":
        """The cost of `count` runs, one after another."""
        return Cost(self.seconds * count, self.memory)


def refuse_if_excessive(
    cost: Cost,
    job: str,
    alternative: str,
    *,
    cores: int = 1,
    cores_note: str = "",
    force: bool = False,
    max_seconds: float = MAX_SECONDS,
) -> None:
    """Raise TooExpensive if `job` needs too long on `cores` cores, or too much memory on each.

    `cores_note` says how the cores were counted, where that may surprise.
    """
    if force:
        return
    excesses = []
    if cost.seconds / cores > max_seconds:
        note = f" ({cores_note})" if cores_note else ""
        excesses.append(f"take about {on_cores(cost, cores)}{note}")
    if cost.memory > MAX_BYTES:
        excesses.append(f"need about {format_bytes(cost.memory)} of memory")
    if excesses:
        raise TooExpensive(
            f"{job} would {' and '.join(excesses)}. Instead, {alternative}; "
            "or pass force=True (--force) to run it anyway"
        )


def admit(
    cost: Cost,
    job: str,
    alternative: str,
    *,
    cores: int = 1,
    long_seconds: float | None = None,
    **limits: Any,
) -> float:
    """Refuse an excessive job and announce a long one, before it starts. Returns its seconds on `cores`."""
    refuse_if_excessive(cost, job, alternative, cores=cores, **limits)
    if cost.seconds / cores > (long_seconds or LONG_SECONDS):
        memory = f" and {format_bytes(cost.memory)} of memory" if cost.memory > 10**8 else ""
        warn(f"{job} will take about {on_cores(cost, cores)}{memory}. For less, {alternative}")
    return cost.seconds / cores


def on_cores(cost: Cost, cores: int) -> str:
    return f"{format_duration(cost.seconds / cores)} on {'one core' if cores == 1 else f'{cores} cores'}"
