"""The options of a screen."""

from dataclasses import dataclass
from typing import Any

from hhg._analyses.screen.adjustment import ADJUSTMENTS
from hhg._options import TableOptions, WorkOptions, check_level, option
from hhg_core.errors import InputError


@dataclass(kw_only=True)
class ScreenOptions(WorkOptions, TableOptions):
    target: Any = option(
        None, "name or vector", "Test only this variable against each of the others.", metavar="NAME"
    )
    groups: Any = option(
        None, "name or vector", "Test whether each variable is alike in all of these groups.", metavar="NAME"
    )
    variables: str = option(
        "columns",
        ("columns", "rows"),
        "Where the variables are. In rows, the index or a file's first column names them.",
    )
    adjust: str = option(
        "bh",
        tuple(ADJUSTMENTS),
        "What the q-value is: the false discovery rate by Benjamini-Hochberg, the same under any dependence "
        "by Benjamini-Yekutieli, or the family-wise error rate by Holm.",
    )
    alpha: float = option(
        0.05,
        "float",
        "The level at which discoveries are counted, and too small a table is pointed out.",
        check_level,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.target is not None and self.groups is not None:
            raise InputError("a screen has a target or groups, not both; leave one out")

    @property
    def may_deepen(self) -> bool:
        """Whether the screen may give its tables tails by itself: not if the caller fixed them."""
        return self.table is None and self.n_replicates is None
