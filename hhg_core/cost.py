"""Cost estimates, and the refusal of jobs that would not end well."""

from dataclasses import dataclass

from hhg_core.display import format_bytes, format_duration
from hhg_core.errors import TooExpensive

MAX_SECONDS = 24 * 3600.0
MAX_INCIDENTAL_SECONDS = 3600.0
"""The limit for work that a user starts in passing: one statistic, or the table that a test lacks."""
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
    force: bool = False,
    max_seconds: float = MAX_SECONDS,
) -> None:
    """Raise TooExpensive if `job` needs too long on `cores` cores, or too much memory on each."""
    if force:
        return
    excesses = []
    if cost.seconds / cores > max_seconds:
        on_cores = "one core" if cores == 1 else f"{cores} cores"
        excesses.append(f"take about {format_duration(cost.seconds / cores)} on {on_cores}")
    if cost.memory > MAX_BYTES:
        excesses.append(f"need about {format_bytes(cost.memory)} of memory")
    if excesses:
        raise TooExpensive(
            f"{job} would {' and '.join(excesses)}. Instead, {alternative}; "
            "or pass force=True (--force) to run it anyway"
        )
