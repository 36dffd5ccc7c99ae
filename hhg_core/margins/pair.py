"""The spec of a pair of variables whose ties are kept. Tests and screens alike get it here."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.designs.design import Design
from hhg_core.errors import InputError, TableMismatch
from hhg_core.independence.spec import IndependenceSpec
from hhg_core.ksample.spec import KSampleSpec
from hhg_core.margins.atoms import Grades, atoms_of
from hhg_core.margins.spec import ORDERS, MarginSpec
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.registry import make_spec
from hhg_core.spec import Spec, atom_edges, check_fits


class TiedPair(NamedTuple):
    tied: MarginSpec
    codes: Array
    spec: Spec
    """That of its null: the ordinary one if no tie straddles a usual edge and there are no strata."""
    n_atoms: int
    """The most that an axis may have."""

    def transposed(self) -> "TiedPair":
        return TiedPair(spec := self.tied.transposed(), self.codes[::-1].copy(), spec, self.n_atoms)


def supports_exact_ties(spec: Spec) -> bool:
    return isinstance(spec, KSampleSpec) or (isinstance(spec, IndependenceSpec) and spec.partitions == "adp")


def check_supported(spec: Spec) -> PartitionSpec:
    if not (isinstance(spec, PartitionSpec) and supports_exact_ties(spec)):
        raise InputError(
            f"ties='exact' and strata are for the ADP and K-sample statistics, not for "
            f"{'DDP' if isinstance(spec, IndependenceSpec) else spec.title}; use those, or break ties at "
            "random"
        )
    return spec


def base_spec(n: int, sizes: tuple[int, ...] | None, keywords: Mapping[str, Any]) -> PartitionSpec:
    """The ordinary spec of these keywords. Against categories, those of the plane have nothing to say."""
    if sizes is not None and len(sizes) > 1:
        idle = ("square", "partitions") if keywords.get("partitions") == "adp" else ("square",)
        keywords = {name: keywords[name] for name in keywords if name not in idle}
    if not sizes or len(sizes) < 2 or keywords.get("partitions") == "ddp" or keywords.get("neighbours"):
        sizes = None  # So that those two are refused by name.
    return check_supported(make_spec(n, sizes, **keywords))


def tied_pair(
    x: Grades,
    y: Grades,
    design: Design,
    keywords: Mapping[str, Any],
    given: Spec | None = None,
    owner: str = "table",
) -> TiedPair:
    """If one variable is ordered, x must be. A spec that is `given`, as that of an `owner`, must fit."""
    sizes = None if y.is_ordered else tuple(sorted(filter(None, np.bincount(y.codes).tolist())))
    if given is None or isinstance(given, MarginSpec):
        base = base_spec(design.n, sizes, keywords)
    else:
        check_fits(given, design.n, sizes, keywords, owner)
        base = check_supported(given)
    if isinstance(given, MarginSpec):
        asked = tied_pair(x, y, design, keywords).spec if keywords else given
        if asked not in given.ways_round:
            raise TableMismatch(f"the keywords ask for {asked}, but the table is of {given}; leave one out")
        for spec in given.ways_round if owner == "table" else [given]:
            if (codes := _fitted(spec, x, y, design)) is not None:
                return TiedPair(spec, codes, spec, base.n_atoms)
        raise TableMismatch(
            f"the {owner} is for other margins or strata than these data have, {given}; leave it out"
        )
    codes = np.stack([atoms_of(x, base.n_atoms), atoms_of(y, base.n_atoms)])
    tied = MarginSpec(
        *map(design.margins, codes),
        ordered=_order_of(x, y),
        square=getattr(base, "square", False),
        **{name: getattr(base, name) for name in ("m_min", "m_max", "score", "aggregation")},
    )
    usual, cut = np.diff(atom_edges(base.n, base.n_atoms)), tied.totals[: x.is_ordered + y.is_ordered]
    if len(tied.x_counts) == 1 and cut and all(np.array_equal(totals, usual) for totals in cut):
        return TiedPair(tied, codes, base, base.n_atoms)
    if given:
        raise TableMismatch(
            f"the {owner} is for untied data without strata, and these need a null of their own; leave it out"
        )
    return TiedPair(tied, codes, tied, base.n_atoms)


def _order_of(x: Grades, y: Grades) -> str:
    return ORDERS[2 - x.is_ordered - y.is_ordered]


def _fitted(spec: MarginSpec, x: Grades, y: Grades, design: Design) -> Array | None:
    """The variables' codes on the spec's atoms; None unless they have its margins."""
    if (design.n, _order_of(x, y)) != (spec.n, spec.ordered):
        return None
    codes = np.stack([atoms_of(each, cuts.edges) for each, cuts in zip((x, y), spec.cuts, strict=True)])
    if not all(map(np.array_equal, map(np.bincount, codes), spec.totals)):
        return None
    x_counts, y_counts = map(design.margins, codes)
    return codes if replace(spec, x_counts=x_counts, y_counts=y_counts) == spec else None
