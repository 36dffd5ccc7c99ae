"""A pair of variables, checked and made ready for a spec."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hhg._data.design import design_of, design_variables, with_role
from hhg._data.exchange import check_exchange, check_label, warn_of_approximation
from hhg._data.groups import TWO_SAMPLES, check_groups
from hhg._data.pairing import complete_rows
from hhg._data.variables import Variable, as_labels, as_variable, as_variable_or_labels
from hhg._nulls.source import is_first_time
from hhg._options import RankOptions
from hhg_core.arrays import Array
from hhg_core.atoms import HEAVY_TIES, Grades, encode_groups, grades_of
from hhg_core.cost import MAX_INCIDENTAL_SECONDS, admit
from hhg_core.designs.design import Design
from hhg_core.errors import InputError, warn
from hhg_core.pair import TiedPair, supports_exact_ties, tied_pair
from hhg_core.sampling.encoding import encode
from hhg_core.spec import Spec


class Sample:
    """Two variables, or one variable and its groups, without incomplete rows.

    With exact ties either may be labels. If just one is, it comes second.
    """

    def __init__(
        self,
        first: Any,
        second: Any,
        options: RankOptions,
        *,
        grouped: bool,
        meant: tuple[int, ...] | None = None,
        design: Design | None = None,
    ) -> None:
        """Groups of the `meant` sizes, as of the caller's own spec, and a given `design` go unquestioned."""
        self.keeps_ties, self._seed = options.ties == "exact", options.seed
        read = as_variable_or_labels if self.keeps_ties else as_variable
        given = (
            [read(first, "values"), as_labels(second)] if grouped else [read(first, "x"), read(second, "y")]
        )
        given += [] if design else design_variables(options, len(given[0].keys))
        (left, right, *stating), self.n_dropped = complete_rows(
            given, options.nan_policy, f". {TWO_SAMPLES}" * grouped
        )
        self.n = len(left.keys)
        if self.n < 2:
            dropped = f" after dropping {self.n_dropped:,} incomplete rows" if self.n_dropped else ""
            raise InputError(
                f"too few observations: a test needs at least 2, and there are {self.n}{dropped}"
            )
        if right.is_ordered and not left.is_ordered:
            left, right = right, left
        self.variables = left, right
        self.ranked = tuple(variable for variable in self.variables if variable.is_ordered)
        self.labels = None if right.is_ordered else right
        self.sizes: tuple[int, ...] | None = None
        if self.labels is not None:
            self._groups, self.sizes = encode_groups(right.keys)
            if meant != self.sizes and (grouped or len(self.sizes) > 1):
                check_groups(right, options.force)
        if not left.is_ordered and np.ptp(left.keys):
            check_groups(left, options.force)
        self.design = design or design_of(stating, self.n, options.series)
        if options.has_design and not design:
            check_label(self.design, [right, left][: 2 - grouped], with_role(stating, "clusters"))
            check_exchange(self.design, [right, left], self.labels)
            x, y = (
                [(each.title, grades, self.design)]
                for each, grades in zip(self.variables, self.grades, strict=True)
            )
            warn_of_approximation(x, y)
        self.ties: dict[str, int] = {}
        self.constant: list[str] = []
        self._signal_kept = 1.0

    def encode(self, n_atoms: int) -> Array:
        """Both rows of codes, ties broken at random. Also notes the ties, and constant variables."""
        codes = np.empty((2, self.n), np.int32)
        for row, variable in enumerate(self.ranked):
            codes[row], self.ties[variable.name], is_constant, loss = encode(
                variable.keys, n_atoms, self._seed, variable.name
            )
            self._signal_kept *= 1 - loss
            if is_constant:
                self.constant.append(variable.name)
        if self.sizes:
            codes[1] = self._groups
        return codes

    def warn_of_ties(self, spec: Spec) -> None:
        if self._signal_kept < 1 - HEAVY_TIES and not self.constant:
            warn_of_heavy_ties(spec, "the data have")

    @cached_property
    def grades(self) -> tuple[Grades, Grades]:
        x, y = (grades_of(variable.keys, variable.is_ordered) for variable in self.variables)
        return x, y

    def tied(self, keywords: Mapping[str, Any], given: Spec | None = None, owner: str = "table") -> TiedPair:
        """As `tied_pair`. Also notes the ties, and constant variables."""
        for variable, each in zip(self.variables, self.grades, strict=True):
            counts = np.bincount(each.codes)
            self.constant += [variable.name] * (len(counts) == 1)
            if variable.is_ordered:
                self.ties[variable.name] = int(counts[counts > 1].sum())
        pair = tied_pair(*self.grades, self.design, keywords, given, owner)
        if not (pair.tied.can_vary or self.constant):
            warn("no stratum or run holds different atoms of both variables, so the p-value is 1")
        return pair

    def cuts(self, spec: Spec, codes: Array, column: int) -> dict[str, tuple[Any, ...]] | None:
        ranks = spec.cut_ranks(codes, column)
        if ranks is None:
            return None
        by_value = (row[np.argsort(variable.keys)] for row, variable in zip(codes, self.ranked, strict=False))
        if self.design.blocks is not None and any((np.diff(row) < 0).any() for row in by_value):
            return None  # Ranks within strata are cut at other values in each.
        return {v.name: _in_own_units(v, axis) for v, axis in zip(self.ranked, ranks, strict=True)}


def warn_of_heavy_ties(spec: Spec, who_has: str) -> None:
    if supports_exact_ties(spec) and is_first_time("heavy ties"):
        warn(
            f"{who_has} so many ties that breaking them at random costs power, and lets the seed sway the "
            "p-value; ties='exact' (--ties exact) keeps them"
        )


def groups_of(labels: Variable) -> tuple[tuple[Any, int], ...]:
    """Each group's label and size."""
    sizes, members = np.bincount(labels.keys), np.empty(labels.keys.max() + 1, np.int64)
    members[labels.keys] = np.arange(len(labels.keys))
    named = labels.values[members[sizes > 0]]
    return tuple(
        zip(named if named.dtype.kind in "mM" else named.tolist(), sizes[sizes > 0].tolist(), strict=True)
    )


def refuse_if_slow(spec: Spec, force: bool) -> None:
    if spec.cost.seconds > 1 or spec.cost.memory > 10**9:  # Spares quick statistics the message's cost.
        job, alternative = f"one statistic of {spec}", spec.cheaper_alternative
        admit(spec.cost, job, alternative, force=force, max_seconds=MAX_INCIDENTAL_SECONDS)


def _in_own_units(variable: Variable, ranks: Array) -> tuple[Any, ...]:
    """Midway between the values on either side of each cut; the lower one where they have no middle."""
    ordered = variable.values[np.argsort(variable.keys)]
    cuts = []
    for rank in ranks:
        below, above = ordered[int(np.floor(rank)) - 1], ordered[int(np.ceil(rank)) - 1]
        if ordered.dtype.kind in "biuf":
            below, above = below.item(), above.item()
            middle = below / 2 + above / 2
            below = middle if below < middle < above else below
        cuts.append(below)
    return tuple(cuts)
