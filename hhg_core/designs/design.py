"""The protocol of a design. Specs, tails and the distance test know no more of one than this."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

from hhg_core.arrays import Array, Floats

Sampler = Callable[[int, int, int], Array]
"""From (seed, start, stop) to the count tables of null replicates start..stop-1."""


class Tabulated(Protocol):
    """A pair of variables, as far as their count tables go."""

    @property
    def table_shape(self) -> tuple[int, int]: ...

    @property
    def margins(self) -> tuple[Array, Array]:
        """What no rearrangement changes of each."""


class Design(ABC):
    """Rearranges the labels of n observations. Draw b depends on (seed, b) alone."""

    n: int
    strata: Array | None = None
    """Each observation's, numbered from 0."""

    @abstractmethod
    def take(self, rows: Array) -> "Design":
        """The design of these observations alone."""

    @abstractmethod
    def drawn(self, labels: Array, seed: int, start: int, stop: int) -> Array:
        """One int32 rearrangement for each of the replicates start..stop-1."""

    @abstractmethod
    def moved(self, states: Array, seed: int, first: int, swaps: float) -> Array:
        """Rearrangements after one step of a walk, which is as likely as its reverse."""

    def count(self, sizes: tuple[int, ...] | None, limit: int) -> int | None:
        """How many equally likely arrangements groups of these sizes have, or else n different labels.

        None if they are over `limit`, or are not listed.
        """
        return None

    def listed(self, labels: Array, sizes: tuple[int, ...] | None, start: int, stop: int) -> Array:
        """Those arrangements, from start to stop-1."""
        raise NotImplementedError

    @abstractmethod
    def margins(self, codes: Array) -> Any:
        """What no rearrangement changes of a variable with these atoms."""

    @abstractmethod
    def sampler(self, pair: Tabulated) -> Sampler:
        """Count tables with the law that `drawn` gives them, in less time."""

    @abstractmethod
    def nanoseconds(self, pair: Tabulated) -> float:
        """What one of those takes."""

    def weighted_tables(self, pair: Tabulated, limit: int) -> tuple[Array, Floats] | None:
        """All the count tables and their probabilities; None if they are over `limit`, or are not listed."""
        return None
