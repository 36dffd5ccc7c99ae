"""The options of a screen."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from hhg._analyses.screen.record import SETTINGS, Record, check_record
from hhg._analyses.screen.report.scales import SCALES
from hhg._analyses.screen.rounds.adjustment import ADJUSTMENTS
from hhg._options import NOT_ADJUST, TableOptions, check_alpha, count, option
from hhg_core.errors import InputError
from hhg_core.options import check_real


@dataclass(kw_only=True)
class ScreenOptions(TableOptions):
    target: Any = option(
        None, "name or vector", "Test only this variable against each of the others.", metavar="NAME"
    )
    groups: Any = option(
        None, "name or vector", "Test whether each variable is alike in all of these groups.", metavar="NAME"
    )
    one_vs_rest: bool = option(False, "bool", "With groups: test each group against all the others together.")
    reference: Any = option(
        None,
        "label, or several",
        "With groups: test each of the others against this one, such as the controls. Several are pooled.",
        metavar="LABEL",
    )
    by: Any = option(
        None,
        "name or vector",
        "Repeat the screen within each label of this, such as a cell type. One adjustment covers them all.",
        metavar="NAME",
    )
    only_groups: Any = option(
        None,
        "labels",
        "With groups: test only these. Under one_vs_rest, the rest still holds all the others.",
        metavar="LABEL",
    )
    scale: str | None = option(
        None,
        tuple(SCALES),
        "With groups: what the values are, so that means are of the counts and there is a log2 fold change. "
        "counts is anything not logged, log1p is ln(1 + x) as in scanpy and Seurat, and log2p1 is log2(1 + "
        "x). Unlike theirs, the fold change is the plain ratio of means.",
    )
    against: Any = option(
        None,
        "names, or data",
        "Test each variable against each of a second set: some of the data's own, or other data on the same "
        "observations, which are matched by label if both have labels.",
        flag="",
    )
    layer: str | None = option(None, "str", "Of an AnnData: a layer, or raw, instead of X.", flag="")
    variables: str = option(
        "columns", ("columns", "rows"), "Where the variables are. In rows, the index names them.", flag=""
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
        check_alpha,
    )
    resolve: str = option(
        "pvalues",
        ("pvalues", "discoveries"),
        "With exact ties or a design, how far each pair's own null is drawn. With discoveries, a pair stops "
        "once it is settled whether it is one at alpha, which is far quicker where many are; its p-value "
        "may then be only a bound.",
    )
    min_strength: float | None = option(
        None,
        "float",
        "Test and keep only the pairs of at least this strength, from 0 to 1. The others count in the "
        "adjustment with a p-value of 1.",
        partial(check_real, minimum=0, maximum=1),
        metavar="STRENGTH",
    )
    top: int | None = option(
        None,
        "int",
        "Likewise, only this many of the strongest pairs. With by, of all the labels together.",
        count,
        metavar="COUNT",
    )
    repeat: Record | None = option(
        None,
        "DataFrame, its attrs, or path",
        "An earlier screen's result or output file. Just the tables and tails that it recorded are used, so "
        "the same data and options give the same p-values, whatever has been stored since.",
        check_record,
        metavar="FILE",
    )

    def __post_init__(self) -> None:
        if not (isinstance(self.adjust, str) and self.adjust in ADJUSTMENTS):
            raise InputError(
                f"adjust must be one of {', '.join(map(repr, ADJUSTMENTS))}, and says how q-values allow for "
                f"the number of tests; {NOT_ADJUST}"
            )
        super().__post_init__()
        if self.target is not None and self.groups is not None:
            raise InputError("a screen has a target or groups, not both; leave one out")
        if self.against is not None and not (self.target is None and self.groups is None):
            raise InputError("a screen against a second set has no target or groups; leave one out")
        given = {name: getattr(self, name) is not None for name in ("reference", "only_groups", "scale")}
        for name in (
            name for name, is_given in (given | {"one_vs_rest": self.one_vs_rest}).items() if is_given
        ):
            if self.groups is None:
                raise InputError(f"{name} (--{name.replace('_', '-')}) needs groups; name them")
        if self.one_vs_rest and self.reference is not None:
            raise InputError(
                "each group is tested against the rest or against a reference, not both; leave one out"
            )

    @property
    def settings(self) -> dict[str, Any]:
        """Those that the record keeps."""
        return {name: getattr(self, name) for name in SETTINGS}

    @property
    def sifts(self) -> bool:
        """Whether only the strong pairs are tested."""
        return self.min_strength is not None or self.top is not None

    @property
    def pairing(self) -> str:
        if self.groups is not None:
            return (
                "one vs rest"
                if self.one_vs_rest
                else "groups"
                if self.reference is None
                else "each vs reference"
            )
        return "target" if self.target is not None else "all pairs" if self.against is None else "two sets"

    @property
    def may_deepen(self) -> bool:
        """Whether the screen may give its tables tails by itself: not if the caller fixed them."""
        return self.table is None and self.n_replicates is None
