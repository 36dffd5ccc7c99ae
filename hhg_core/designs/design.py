"""The protocol of a design. Tests, screens and plots know no more of one than this."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.atoms import Grades, atoms_of, distinct, midranks
from hhg_core.conditional import STATISTIC
from hhg_core.pair import Paired, Stratified
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.shuffles.shuffle import Shuffle
from hhg_core.strata import ranked_within
from hhg_core.support import Support
from hhg_core.wanted import Wanted

MOST_COUNTED, _COUNTED_ATOMS = 10**12, 100


class Seen(NamedTuple):
    """A variable, as the checks of a design see it."""

    title: str
    grades: Grades
    design: "Design"
    """That of the rows which it has."""
    rows: Array | None = None
    """Those rows, if it lacks any."""
    order: Grades | None = None
    """What puts its values in order, if the grades only tell them apart."""


class Design(ABC):
    """How a study's observations are laid out in units and strata, and so how its labels may be shuffled.

    A unit is an observation, unless there are `clusters`.
    """

    name: str
    support = Support()
    strata_are = "strata"
    plotted_as = ""
    """What a plot's title adds."""
    is_exact = True
    """Whether its null hypothesis makes all the arrangements just as likely, and not only nearly so."""
    keeps_counts = True
    """Whether the null follows from each stratum's counts. Otherwise it takes the units one by one."""
    is_described_by_stratum = True
    """Whether the information and the effect sizes are taken within each stratum."""
    clusters: Array | None = None
    """Each observation's, numbered from 0."""

    def __init__(self, shuffle: Shuffle, strata: Array | None) -> None:
        self.shuffle = shuffle
        self.n = shuffle.n_units
        self.strata = strata
        """Each observation's, or None."""
        self.blocks = strata
        """Likewise. Ranks are taken within these."""

    @abstractmethod
    def take(self, rows: Array) -> "Design":
        """The design of these observations alone."""

    @abstractmethod
    def _paired(self, x: Grades, y: Grades, base: PartitionSpec, wanted: Wanted) -> Paired:
        """The pair's codes, and the spec that has the statistic of `base` under this design."""

    def pair(self, x: Grades, y: Grades, wanted: Wanted) -> Paired:
        """A pair whose ties are kept. If just one variable is ordered, x must be."""
        base = wanted.base_spec(self.n, None if y.is_ordered else sizes_of(y.codes))
        paired = self._paired(x, y, base, wanted)
        if self.strata is None or self.clusters is not None or not self.is_described_by_stratum:
            return paired
        return paired._replace(stratified=Stratified(x, y, self.strata, base.n_atoms))

    @property
    def row_strata(self) -> Array:
        """As `strata`, but all in one if there are none."""
        return np.zeros(self.n, np.int64) if self.strata is None else self.strata

    @property
    def arrays(self) -> list[Array | None]:
        """All that it was made from."""
        return [self.strata]

    def doubts(self, xs: Sequence[Seen], ys: Sequence[Seen]) -> Iterator[str]:
        """Warnings, if the level may fail for pairs of these variables."""
        return iter(())

    def why_nested(self, title: str) -> str:
        """The refusal of a variable that has one value in each stratum."""
        return (
            f"the strata leave nothing to permute: they are nested in {title}, which has one value in each. "
            "If they are donors, schools or cages, pass them as subjects= or clusters= (--clusters) instead; "
            "merging or dropping them would give false discoveries"
        )

    def least_pvalue(self, label: Grades) -> float | None:
        """What no p-value against this label of the units can be below; None if that is minute."""
        codes = self.atoms(label, _COUNTED_ATOMS)
        if not (count := self.shuffle.count_for(codes, MOST_COUNTED)):
            return None
        # An order can be reversed, and groups of like sizes can trade names, without changing any statistic.
        if label.is_ordered:
            margins = self.shuffle.margins(codes)
            return min((1 + np.array_equal(margins, margins[:, ::-1])) / count, 1.0)
        by_group = np.lexsort((self.shuffle.strata, codes))
        groups_strata = np.split(self.shuffle.strata[by_group], distinct(codes)[2].cumsum()[:-1])
        return math.prod(map(math.factorial, Counter(map(bytes, groups_strata)).values())) / count

    def stated(self, labels: Iterable[Grades] = ()) -> dict[str, Any]:
        """What a result says of it. Any of these variables that belongs to the units may be the label."""
        own = [self.of_label(label) for label in labels if self.unit_that_varies(label.codes) is None]
        return {
            "design": self.name,
            "n_units": self.shuffle.n_units,
            "n_strata": None if self.strata is None else len(self.shuffle.sizes),
            "level": "exact" if self.is_exact else "approximate",
            "least_pvalue": max(filter(None, map(self.least_pvalue, own)), default=None),
        }

    @property
    def units(self) -> "Design":
        """The design whose observations are this one's units."""
        return self

    def of_units(self, values: Array) -> Array:
        """Of values that are the same throughout each unit."""
        return values

    def of_label(self, label: Grades) -> Grades:
        return Grades(self.of_units(label.codes), label.is_ordered)

    def unit_that_varies(self, values: Array) -> int | None:
        """An observation whose value is not that of all its unit, if there is one."""
        return None

    def ranked(self, variable: Grades) -> Grades:
        return ranked_within(variable, self.shuffle.strata if self.blocks is None else self.blocks)

    def atoms(self, variable: Grades, n_atoms: int) -> Array:
        return variable.kept(n_atoms, lambda: atoms_of(self._graded(variable, n_atoms), n_atoms))

    def _graded(self, variable: Grades, n_atoms: int) -> Grades:
        """What its atoms are formed from: its ranks within the blocks.

        A few values stay as they are, if that gives the smaller table and the blocks overlap. No
        rearrangement changes this choice.
        """
        if self.blocks is None or not variable.is_ordered:
            return variable
        ranks = self.ranked(variable)
        if np.count_nonzero(np.bincount(variable.codes)) > min(n_atoms, ranks.codes.max()):
            return ranks
        centred = midranks(variable.codes) - len(self.blocks) / 2
        between = (np.bincount(self.blocks, centred) ** 2 / np.bincount(self.blocks)).sum()
        return variable if 2 * between <= np.square(centred).sum() * (1 + 1e-9) else ranks


def sizes_of(labels: Array) -> tuple[int, ...]:
    """Of the groups, ascending."""
    return tuple(sorted(filter(None, np.bincount(labels).tolist())))


def statistic_of(base: PartitionSpec, x: Grades, y: Grades) -> dict[str, Any]:
    """The fields that give a conditional spec the statistic of `base`."""
    fields: dict[str, Any] = {name: getattr(base, name, False) for name in STATISTIC}
    if y.is_ordered:
        return fields | {"ordered": "both"}
    return fields | {"ordered": "x" if x.is_ordered else "neither"}
