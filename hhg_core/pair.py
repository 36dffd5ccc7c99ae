"""The spec of a pair of variables whose ties are kept. Tests and screens alike get it here."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.atoms import Grades, atom_edges, atoms_of
from hhg_core.designs.design import Design
from hhg_core.errors import InputError, TableMismatch
from hhg_core.independence.spec import IndependenceSpec
from hhg_core.ksample.spec import KSampleSpec, default_m_max
from hhg_core.margins.spec import ORDERS, STATISTIC, Counts, MarginSpec
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.partitions.weights import TABLE_LIMIT
from hhg_core.registry import make_spec
from hhg_core.spec import Spec, check_fits
from hhg_core.units.spec import UnitSpec

_LEAST_TOTAL = 256


class TiedPair(NamedTuple):
    tied: Any
    """A MarginSpec or a UnitSpec."""
    codes: Array
    spec: Spec
    """That of its null: the ordinary one if no tie straddles a usual edge and the design is free."""
    n_atoms: int
    """The most that an axis may have."""

    def transposed(self) -> "TiedPair":
        return TiedPair(
            spec := _remembered(self.tied.transposed()), self.codes[::-1].copy(), spec, self.n_atoms
        )


@functools.lru_cache(maxsize=16)
def _remembered(spec: Any) -> Any:
    """An equal spec that may have its kernel's tables already: many pairs of a screen can have one."""
    return spec


def supports_exact_ties(spec: Spec) -> bool:
    return isinstance(spec, KSampleSpec) or (isinstance(spec, IndependenceSpec) and spec.partitions == "adp")


def check_supported(spec: Spec) -> PartitionSpec:
    if not (isinstance(spec, PartitionSpec) and supports_exact_ties(spec)):
        raise InputError(
            f"ties='exact' and study designs are for the ADP and K-sample statistics, not for "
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
    if given is None or isinstance(given, MarginSpec | UnitSpec):
        base = base_spec(design.n, sizes, keywords)
    else:
        check_fits(given, design.n, sizes, keywords, owner)
        base = check_supported(given)
    statistic = {name: getattr(base, name, False) for name in STATISTIC}
    statistic["ordered"] = ORDERS[2 - x.is_ordered - y.is_ordered]
    if not design.keeps_counts:
        if isinstance(given, UnitSpec) and not keywords:
            statistic |= {name: getattr(given, name) for name in (*STATISTIC[1:], "n_atoms")}
        is_default = not (given and not keywords) and keywords.get("m_max") is None
        pair = _of_units(x, y, design, {"n_atoms": base.n_atoms, "sizes": sizes, **statistic}, is_default)
    elif isinstance(given, MarginSpec):
        pair = _of_margins(x, y, design, base, statistic, given.within_strata)
        if keywords and pair.spec not in given.ways_round:
            raise TableMismatch(
                f"the keywords ask for {pair.spec}, but the table is of {given}; leave one out"
            )
        for spec in given.ways_round if owner == "table" else [given]:
            if spec.ordered == statistic["ordered"] and (codes := _fitted(spec, x, y, design)) is not None:
                return TiedPair(spec, codes, spec, base.n_atoms)
    else:
        pair = _of_margins(x, y, design, base, statistic, True)
    if given is None or pair.spec == given:
        return pair
    if isinstance(given, MarginSpec | UnitSpec):
        raise TableMismatch(
            f"the {owner} is for other margins or strata than these data have, {given}; leave it out"
        )
    raise TableMismatch(
        f"the {owner} is for untied, independent observations, and these need a null of their own; leave it "
        "out"
    )


@functools.lru_cache(maxsize=16)
def _equal_counts(n: int, n_atoms: int) -> Counts:
    return (tuple(np.diff(atom_edges(n, n_atoms)).tolist()),)


def _of_margins(
    x: Grades, y: Grades, design: Design, base: PartitionSpec, statistic: dict[str, Any], within: bool
) -> TiedPair:
    n_atoms = base.n_atoms
    codes = np.array([(design.atoms if within else atoms_of)(each, n_atoms) for each in (x, y)])
    x_counts, y_counts = map(design.margins, codes)
    tied = _remembered(MarginSpec.of_checked(x_counts, y_counts, within_strata=within, **statistic))
    cut = (tied.x_counts, tied.y_counts)[: x.is_ordered + y.is_ordered]
    is_ordinary = cut and all(counts == _equal_counts(base.n, n_atoms) for counts in cut)
    return TiedPair(tied, codes, base if is_ordinary else tied, n_atoms)


def _fitted(spec: MarginSpec, x: Grades, y: Grades, design: Design) -> Array | None:
    """The variables' codes on the spec's atoms, by their values or their ranks; None unless they fit it."""
    if design.n != spec.n:
        return None
    choices = [
        [
            atoms_of(each, cuts.edges)
            for each in (own, *[design.ranked(own)] * (spec.within_strata and own.is_ordered))
        ]
        for own, cuts in zip((x, y), spec.cuts, strict=True)
    ]
    for codes in itertools.product(*choices):
        if all(map(np.array_equal, map(np.bincount, codes), spec.totals)):
            x_counts, y_counts = map(design.margins, codes)
            if replace(spec, x_counts=x_counts, y_counts=y_counts) == spec:
                return np.stack(codes)
    return None


def _of_units(
    x: Grades, y: Grades, design: Design, fields: dict[str, Any], has_default_sizes: bool
) -> TiedPair:
    """The label is y, unless that varies within a cluster."""
    n_atoms, labels_are_x = fields["n_atoms"], design.unit_that_varies(y.codes) is not None
    label, other = (x, y) if labels_are_x else (y, x)
    labels = design.units.atoms(design.of_label(label), n_atoms)
    values = design.atoms(other, n_atoms)
    if design.clusters is not None:
        values = _scaled(values, design.clusters, other.is_ordered)
        if has_default_sizes and not label.is_ordered:
            fields["m_max"] = max(
                fields["m_min"], min(fields["m_max"], default_m_max(np.bincount(labels).min()))
            )
    order = np.argsort(design.unit_strata, kind="stable")
    units: Any = design.sizes, values[order], labels[order]
    spec = UnitSpec(design.name, *units, n=design.n, labels_are_x=labels_are_x, **fields)
    return TiedPair(spec, np.array([np.arange(len(order)), labels[order]], np.int32), spec, n_atoms)


def _scaled(atoms: Array, clusters: Array, is_ordered: bool) -> Array:
    """Each cluster's counts by atom, scaled to one total so that each counts once.

    The kernels take whole numbers. The total is a multiple of every size if that is small enough for their
    tables; otherwise each cluster's cumulated counts are rounded, which no rearrangement changes.
    """
    width = int(atoms.max()) + 1
    counts = np.bincount(clusters * width + atoms, minlength=(clusters.max() + 1) * width).reshape(-1, width)
    sizes = counts.sum(axis=1, keepdims=True)
    total = min(math.lcm(*np.unique(sizes).tolist()), max(TABLE_LIMIT // len(sizes), _LEAST_TOTAL))
    scaled = np.diff((2 * total * counts.cumsum(axis=1) + sizes) // (2 * sizes), axis=1, prepend=0)
    scaled = scaled[:, scaled.any(axis=0)]
    return scaled if is_ordered else scaled[:, np.argsort(scaled.sum(axis=0), kind="stable")]
