"""Specs whose null is conditional on the data's own atoms, as with exact ties or a study design."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

from hhg_core.spec import Spec

STATISTIC = ("ordered", "m_min", "m_max", "square", "score", "aggregation")
"""The fields that say which partition statistic it is."""


class ConditionalSpec(Spec):
    """A design makes one for a pair. It fits no other data, unless they have the same atoms."""

    tests = ()
    can_keep_ties = True

    ordered: str
    m_min: int
    m_max: int
    square: bool
    score: str
    aggregation: str

    @property
    @abstractmethod
    def can_vary(self) -> bool:
        """Whether some arrangement has another count table."""

    @property
    def is_shared(self) -> bool:
        return False

    @property
    def is_symmetric(self) -> bool:
        """Whether it is its own transpose."""
        return False

    @property
    def is_upright(self) -> bool:
        """Of a spec and its transpose, only the upright one computes. So both have the very same null."""
        return True

    def transposed(self) -> Self:
        """The spec with x and y exchanged. Only one that is not upright needs it."""
        raise NotImplementedError

    def with_statistic(self, **fields: Any) -> Self:
        return replace(self, **fields)  # type: ignore[type-var]
