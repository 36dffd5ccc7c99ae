"""From tied values to atoms that no tie straddles, and to the spec of their margins."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.errors import InputError
from hhg_core.independence.spec import IndependenceSpec
from hhg_core.ksample.spec import KSampleSpec
from hhg_core.margins.spec import MarginSpec
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.registry import make_spec
from hhg_core.sampling.encoding import encode_groups
from hhg_core.spec import Spec, atom_edges

HEAVY_TIES = 0.03
"""Breaking ties at random matters once it costs this share of a rank statistic's signal."""


class Levels(NamedTuple):
    """A variable as small numbers from 0, equal where its values are equal. Some may go unused."""

    codes: Array
    is_ordered: bool


def levels_of(keys: Array, is_ordered: bool) -> Levels:
    return Levels(np.unique(keys, return_inverse=True)[1], is_ordered)


def tied_edges(counts: Array, n_atoms: int) -> Array:
    """Atom edges for values with these counts: each usual edge moves to the nearest gap between values."""
    ends = counts[counts > 0].cumsum()
    if len(ends) > n_atoms:
        usual, gaps = atom_edges(int(ends[-1]), n_atoms)[1:-1], ends[:-1]
        above = np.searchsorted(gaps, usual)
        low, high = gaps.take(above - 1, mode="clip"), gaps.take(above, mode="clip")
        ends = np.append(np.unique(np.where(usual - low <= high - usual, low, high)), ends[-1])
    return np.append(0, ends)


def atoms_of(variable: Levels, cut: int | Array) -> Array:
    """Each observation's atom, for a number of atoms or for given edges. A category is an atom."""
    if not variable.is_ordered:
        return encode_groups(variable.codes)[0]
    counts = np.bincount(variable.codes)
    edges = tied_edges(counts, cut) if isinstance(cut, int) else cut
    return (np.searchsorted(edges, counts.cumsum()) - 1).astype(np.int32)[variable.codes]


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
    idle = (
        ()
        if sizes is None
        else ("square", "partitions")
        if keywords.get("partitions") == "adp"
        else ("square",)
    )
    if sizes is not None and (keywords.get("partitions") == "ddp" or keywords.get("neighbours")):
        sizes = None  # So that it is refused by name.
    return check_supported(
        make_spec(n, sizes, **{name: keywords[name] for name in keywords if name not in idle})
    )


def given_ties(base: PartitionSpec, x: Levels, y: Levels, strata: Array | None) -> tuple[MarginSpec, Array]:
    """The statistic of `base` given these margins, and the codes. If one variable is ordered, x must be."""
    codes = np.stack([atoms_of(x, base.n_atoms), atoms_of(y, base.n_atoms)])
    spec = MarginSpec(
        *_margins(codes, strata),
        ordered="both" if y.is_ordered else "x" if x.is_ordered else "neither",
        m_min=base.m_min,
        m_max=base.m_max,
        square=getattr(base, "square", False),
        score=base.score,
        aggregation=base.aggregation,
    )
    return spec, codes


def fitted(spec: MarginSpec, x: Levels, y: Levels, strata: Array | None) -> Array | None:
    """The variables' codes on the spec's atoms; None unless they have its margins."""
    kinds = {"both": (True, True), "x": (True, False), "neither": (False, False)}[spec.ordered]
    if len(x.codes) != spec.n or kinds != (x.is_ordered, y.is_ordered):
        return None
    codes = np.stack(
        [atoms_of(variable, cuts.edges) for variable, cuts in zip((x, y), spec.cuts, strict=True)]
    )
    if any(
        not np.array_equal(np.bincount(row), totals) for row, totals in zip(codes, spec.totals, strict=True)
    ):
        return None
    x_counts, y_counts = _margins(codes, strata)
    return codes if replace(spec, x_counts=x_counts, y_counts=y_counts) == spec else None


def is_ordinary(spec: MarginSpec, base: PartitionSpec) -> bool:
    """Whether no tie straddles a usual edge and there are no strata, so that the two nulls are one."""
    ordered = spec.cuts[: {"both": 2, "x": 1, "neither": 0}[spec.ordered]]
    usual = atom_edges(base.n, base.n_atoms)
    return len(spec.x_counts) == 1 and bool(ordered) and all(np.array_equal(c.edges, usual) for c in ordered)


def _margins(codes: Array, strata: Array | None) -> tuple[Any, Any]:
    if strata is None:
        return np.bincount(codes[0]), np.bincount(codes[1])
    n_strata, used = strata.max() + 1, np.bincount(strata) > 0
    x, y = (
        np.bincount(strata * atoms + row, minlength=n_strata * atoms).reshape(n_strata, atoms)[used]
        for row, atoms in zip(codes, codes.max(axis=1).astype(np.int64) + 1, strict=True)
    )
    return x, y
