"""A pair of variables, checked and made ready for a spec."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hhg._inputs import Variable, as_labels, as_variable, complete_rows
from hhg_core.arrays import Array, Floats
from hhg_core.cost import MAX_INCIDENTAL_SECONDS, refuse_if_excessive
from hhg_core.encoding import encode, encode_groups
from hhg_core.errors import InputError
from hhg_core.keywords import check_fits, make_spec
from hhg_core.options import seed_from_rng
from hhg_core.spec import Spec

_FIRST, _SECOND = np.array([0]), np.array([1])


class Sample:
    """Two variables, or one variable and its groups, without incomplete rows."""

    def __init__(self, first: Any, second: Any, *, grouped: bool, nan_policy: str, rng: Any) -> None:
        given = (
            (as_variable(first, "values"), as_labels(second))
            if grouped
            else (as_variable(first, "x"), as_variable(second, "y"))
        )
        left, right, self.n_dropped = complete_rows(*given, nan_policy)
        self.n, self._seed = len(left.keys), seed_from_rng(rng)
        if self.n < 2:
            dropped = f" after dropping {self.n_dropped:,} incomplete rows" if self.n_dropped else ""
            raise InputError(
                f"too few observations: a test needs at least 2, and there are {self.n}{dropped}"
            )
        self.ranked: tuple[Variable, ...] = (left,) if grouped else (left, right)
        self.labels = right if grouped else None
        self.sizes: tuple[int, ...] | None = None
        if grouped:
            self._groups, self.sizes = encode_groups(right.keys)
        if self.sizes and len(self.sizes) < 2:
            raise InputError(
                f"there is a single group, {right.values[:1].tolist()[0]!r}; "
                "a K-sample test needs at least two"
            )
        self.ties: dict[str, int] = {}
        self.constant: list[str] = []

    def make_spec(self, keywords: Mapping[str, Any]) -> Spec:
        if "n" in keywords or "sizes" in keywords:
            raise InputError("n and sizes come from the data; leave them out")
        return make_spec(self.n, self.sizes, **keywords)

    def check_fits(self, spec: Spec, keywords: Mapping[str, Any], owner: str) -> None:
        check_fits(spec, self.n, self.sizes, keywords, owner)

    def encode(self, n_atoms: int) -> Array:
        """Both rows of codes. Also notes the ties, and the variables that are constant."""
        codes = np.empty((2, self.n), np.int32)
        for row, variable in enumerate(self.ranked):
            codes[row], self.ties[variable.name], is_constant = encode(
                variable.keys, n_atoms, self._seed, variable.name
            )
            if is_constant:
                self.constant.append(variable.name)
        if self.sizes:
            codes[1] = self._groups
        return codes

    def cuts(self, spec: Spec, codes: Array, column: int) -> dict[str, tuple[Any, ...]] | None:
        ranks = spec._cut_ranks(codes, column)
        if ranks is None:
            return None
        return {v.name: _in_own_units(v, axis) for v, axis in zip(self.ranked, ranks, strict=True)}


def refuse_if_slow(spec: Spec, force: bool) -> None:
    if spec.cost.seconds > 1 or spec.cost.memory > 10**9:  # Spares quick statistics the message's cost.
        job, alternative = f"one statistic of {spec}", spec._cheaper_alternative
        refuse_if_excessive(spec.cost, job, alternative, force=force, max_seconds=MAX_INCIDENTAL_SECONDS)


def score(spec: Spec, codes: Array) -> Floats:
    return spec._score_pairs(codes, _FIRST, _SECOND)[0]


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
