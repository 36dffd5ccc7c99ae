"""A pair of variables, checked and made ready for a spec."""

from typing import Any

import numpy as np

from hhg._data.groups import check_groups, with_groups
from hhg._data.pairing import complete_rows
from hhg._data.variables import Variable, as_variable
from hhg._options import SampleOptions
from hhg_core.arrays import Array, Floats
from hhg_core.cost import MAX_INCIDENTAL_SECONDS, admit
from hhg_core.errors import InputError
from hhg_core.sampling.encoding import encode, encode_groups
from hhg_core.spec import Spec

_FIRST, _SECOND = np.array([0]), np.array([1])


class Sample:
    """Two variables, or one variable and its groups, without incomplete rows."""

    def __init__(
        self,
        first: Any,
        second: Any,
        options: SampleOptions,
        *,
        grouped: bool,
        meant: tuple[int, ...] | None = None,
    ) -> None:
        """Groups of the `meant` sizes, such as those of the caller's own spec, are not questioned."""
        if grouped:
            left, right, self.n_dropped = with_groups(
                as_variable(first, "values"), second, options.nan_policy
            )
        else:
            given = as_variable(first, "x"), as_variable(second, "y")
            left, right, self.n_dropped = complete_rows(*given, options.nan_policy)
        self.n, self._seed = len(left.keys), options.seed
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
            if meant != self.sizes:
                check_groups(right, options.force)
        self.ties: dict[str, int] = {}
        self.constant: list[str] = []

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
        ranks = spec.cut_ranks(codes, column)
        if ranks is None:
            return None
        return {v.name: _in_own_units(v, axis) for v, axis in zip(self.ranked, ranks, strict=True)}


def refuse_if_slow(spec: Spec, force: bool) -> None:
    if spec.cost.seconds > 1 or spec.cost.memory > 10**9:  # Spares quick statistics the message's cost.
        job, alternative = f"one statistic of {spec}", spec.cheaper_alternative
        admit(spec.cost, job, alternative, force=force, max_seconds=MAX_INCIDENTAL_SECONDS)


def score(spec: Spec, codes: Array) -> Floats:
    return spec.score_pairs(codes, _FIRST, _SECOND)[0]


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
