"""What is scored: pairs of variables as codes, with the spec that they share."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from hhg_core.arrays import Array, Floats
from hhg_core.atoms import Grades
from hhg_core.conditional import ConditionalSpec
from hhg_core.spec import FIRST_PAIR, Spec

Own = TypeVar("Own", bound=ConditionalSpec)


class Stratified(NamedTuple):
    """A pair's variables, for what is worked out in each stratum by itself."""

    x: Grades
    y: Grades
    strata: Array
    n_atoms: int


class Paired(NamedTuple):
    """One pair, or many: the rows `left` and `right` of the codes."""

    spec: Spec
    """That of the statistics and their null."""
    codes: Array
    left: Array = FIRST_PAIR[0]
    right: Array = FIRST_PAIR[1]
    recoded: Callable[[int], Array] | None = None
    """If the atoms are equal: the codes for another number of them."""
    own: ConditionalSpec | None = None
    """If the ties are kept: the spec of the pair's own atoms. It is `spec`, unless an ordinary one is."""
    stratified: Stratified | None = None

    def statistics(self, spec: Spec | None = None) -> Floats:
        """A row for each pair: of its spec, or of another statistic of the same pairs."""
        if spec is None:
            return self.spec.score_pairs(self.codes, self.left, self.right)
        codes = self.codes if self.recoded is None else self.recoded(spec.resolution)
        return spec.score_pairs(codes, self.left, self.right)

    def transposed(self) -> "Paired":
        assert self.own is not None
        own = remembered_spec(self.own.transposed())
        return self._replace(spec=own, own=own, codes=self.codes[::-1].copy())


@functools.lru_cache(maxsize=16)
def remembered_spec(spec: Own) -> Own:
    """An equal spec that may have its kernel's tables already: many pairs of a screen can have one."""
    return spec
