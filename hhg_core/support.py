"""The refusal of combinations that have no meaning, from what statistics and designs declare."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from hhg_core.errors import InputError
from hhg_core.spec import Spec

USES = {
    "ranks": "a test or a screen",
    "distances": "a multivariate test",
    "information": "an estimate of the mutual information",
    "plots": "a plot",
}
"""What a design may be used in."""


@dataclass(frozen=True)
class Support:
    """What a design declares. It supports all that it gives no reason against."""

    not_with: dict[str, str] = field(default_factory=dict)
    """For other options of the design: why it does not go with them, and what to do instead."""
    not_in: dict[str, str] = field(default_factory=dict)
    """The same for `USES`."""

    def check(self, option: str, others: Iterable[str], use: str) -> None:
        """`option` has chosen the design."""
        for other in others:
            if other in self.not_with:
                raise InputError(f"{option} does not go with {other}: {self.not_with[other]}")
        if use in self.not_in:
            raise InputError(f"{USES[use]} does not take {option}: {self.not_in[use]}")


def check_keeps_ties(spec: Spec) -> None:
    if not spec.can_keep_ties:
        name = "DDP" if getattr(spec, "partitions", None) == "ddp" else spec.title
        raise InputError(
            "ties='exact', ties='auto' and study designs are for the ADP and K-sample statistics, not for "
            f"{name}; use those, or break ties at random"
        )
