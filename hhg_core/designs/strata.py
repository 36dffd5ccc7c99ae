"""Observations that move within strata, or freely. Their null follows from the margins."""

import functools
import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.atoms import Grades, atom_edges, atoms_of
from hhg_core.designs.design import Design, statistic_of
from hhg_core.errors import TableMismatch
from hhg_core.margins.spec import Counts, MarginSpec
from hhg_core.pair import Paired, remembered_spec
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.shuffles.permutations import FreePermutations, Permutations
from hhg_core.strata import numbered
from hhg_core.wanted import Wanted


class Strata(Design):
    name = "strata"
    plotted_as = " within strata"

    def __init__(self, strata: Array | None, n: int) -> None:
        """The strata's numbers may have gaps."""
        sizes, strata = numbered(strata, n)
        super().__init__(Permutations(sizes, strata), strata)

    def take(self, rows: Array) -> Design:
        return Strata(self.shuffle.strata[rows], len(rows))

    def _paired(self, x: Grades, y: Grades, base: PartitionSpec, wanted: Wanted) -> Paired:
        given = wanted.given
        if not isinstance(given, MarginSpec):
            paired = self._of_margins(x, y, base, wanted, within_strata=True)
            wanted.check_is_given(paired.spec)
            return paired
        paired = self._of_margins(x, y, base, wanted, within_strata=given.within_strata)
        if wanted.keywords and paired.spec not in given.ways_round:
            raise TableMismatch(
                f"the keywords ask for {paired.spec}, but the table is of {given}; leave one out"
            )
        for spec in given.ways_round if wanted.owner == "table" else [given]:
            is_alike = spec.n == self.n and spec.ordered == statistic_of(base, x, y)["ordered"]
            if is_alike and (codes := self._fitted(spec, x, y)) is not None:
                return Paired(spec, codes, own=spec)
        wanted.check_is_given(paired.spec)
        return paired

    def _of_margins(
        self, x: Grades, y: Grades, base: PartitionSpec, wanted: Wanted, *, within_strata: bool
    ) -> Paired:
        atoms = self.atoms if within_strata else atoms_of
        codes = np.array([atoms(x, base.n_atoms), atoms(y, base.n_atoms)])
        if (n_strata := len(self.shuffle.sizes)) > 1:
            wanted.admit_margins(n_strata, int(codes.max(axis=1).sum()) + 2, self.strata_are)
        x_counts, y_counts = map(self.shuffle.margins, codes)
        fields = statistic_of(base, x, y) | {"within_strata": within_strata}
        own = remembered_spec(MarginSpec.of_checked(x_counts, y_counts, **fields))
        # If no tie straddles a usual edge, the ordinary table serves.
        equal = _equal_counts(base.n, base.n_atoms)
        is_ordinary = x.is_ordered and own.x_counts == equal and (own.y_counts == equal or not y.is_ordered)
        return Paired(base if is_ordinary else own, codes, own=own)

    def _fitted(self, spec: MarginSpec, x: Grades, y: Grades) -> Array | None:
        """The codes on the spec's atoms, by the variables' values or their ranks; None unless they fit it."""
        choices = []
        for variable, cuts in zip((x, y), spec.cuts, strict=True):
            choices.append([atoms_of(variable, cuts.edges)])
            if spec.within_strata and variable.is_ordered:
                choices[-1].append(atoms_of(self.ranked(variable), cuts.edges))
        for codes in itertools.product(*choices):
            if all(map(np.array_equal, map(np.bincount, codes), spec.totals)):
                x_counts, y_counts = (self.shuffle.margins(each).tolist() for each in codes)
                if replace(spec, x_counts=x_counts, y_counts=y_counts) == spec:
                    return np.stack(codes)
        return None


class Free(Strata):
    name = "free"
    plotted_as = ""

    def __init__(self, n: int) -> None:
        Design.__init__(self, FreePermutations(n), None)

    def take(self, rows: Array) -> Design:
        return Free(len(rows))

    def stated(self, labels: Iterable[Grades] = ()) -> dict[str, Any]:
        """Its least p-value is left to the null, which says when it is reached."""
        return super().stated()


def within(strata: Array | None, n: int) -> Design:
    """The design of n observations in these strata, if any."""
    return Free(n) if strata is None else Strata(strata, n)


@functools.lru_cache(maxsize=16)
def _equal_counts(n: int, n_atoms: int) -> Counts:
    return (tuple(np.diff(atom_edges(n, n_atoms)).tolist()),)
