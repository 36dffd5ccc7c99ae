"""A null whose outcomes are all listed, each with its probability."""

from functools import cached_property

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.display.summary import Summary
from hhg_core.spec import Spec
from hhg_core.table.null import Found, Null
from hhg_core.table.ties import tie_floors

_ROUNDING = 1e-9  # Probabilities that differ by no more than this share are equal.
_LEAST = 1e-300  # Far less probable tables would underflow, and count as this.


class ListedNull(Null):
    """The exact null of a test given the ties: every count table or arrangement, with its probability."""

    exact = True

    def __init__(self, spec: Spec, rows: Floats, weights: Floats) -> None:
        self.spec, self._rows, self._weights = spec, rows, np.maximum(weights, _LEAST)
        self._columns = [self._descending(column) for column in rows.T]
        self._combined: dict[str, tuple[Floats, Floats]] = {}

    @property
    def n_replicates(self) -> int:
        return len(self._rows)

    @property
    def nbytes(self) -> int:
        return 5 * self._rows.nbytes

    @cached_property
    def floor(self) -> float:
        return float(self._marginals(self._rows.max(axis=0)[None]).min())

    @property
    def origin(self) -> str:
        return f"all {self.n_replicates:,} {self.outcomes}"

    @property
    def outcomes(self) -> str:
        return "arrangements" if self.spec.count_arrangements(self.n_replicates) else "count tables"

    def _descending(self, values: Floats) -> tuple[Floats, Floats]:
        order = np.argsort(-values, kind="stable")
        if self._weights.min() == self._weights.max():  # Added up, 15 shares of 1/300 would exceed 0.05.
            return values[order], np.arange(1, len(order) + 1) / len(order)
        return values[order], np.minimum(self._weights[order].cumsum(), 1)

    def _marginals(self, rows: Floats) -> Floats:
        tails = (
            _reaching(law, tie_floors(np.minimum(column, law[0][0])))
            for law, column in zip(self._columns, rows.T, strict=True)
        )
        return np.column_stack(list(tails))

    def _law(self, combine: str) -> tuple[Floats, Floats]:
        if combine not in self._combined:
            self._combined[combine] = self._descending(_surprise(self._marginals(self._rows), combine))
        return self._combined[combine]

    def find(self, rows: Floats, combine: str, column: int | None) -> Found:
        marginals = self._marginals(rows)
        least = marginals.min(axis=1)
        best = (marginals <= least[:, None] * (1 + _ROUNDING)).argmax(axis=1)
        if column is not None:
            is_least = rows[:, column] >= tie_floors(self._columns[column][0][0])
            pvalues = marginals[:, column]
            return Found(rows[:, column], pvalues, marginals, best, self._notes(pvalues, is_least))
        surprise, law = _surprise(marginals, combine), self._law(combine)
        pvalues = _reaching(law, np.minimum(surprise, law[0][0]) - _ROUNDING * rows.shape[1])
        is_least = surprise >= law[0][0] - _ROUNDING * rows.shape[1]
        statistic = least if combine == "minp" else surprise
        return Found(statistic, pvalues, marginals, best, self._notes(pvalues, is_least))

    def _notes(self, pvalues: Floats, is_least: Array) -> dict[str, Array]:
        underflows = pvalues * _ROUNDING <= _LEAST * np.count_nonzero(self._weights == _LEAST)
        return {"is_least": is_least & ~underflows, "underflows": underflows}

    def curve(self, combine: str, column: int | None) -> tuple[Floats, Floats]:
        values, shares = self._law(combine) if column is None else self._columns[column]
        return np.exp(-values) if column is None and combine == "minp" else values, shares

    def _in_columns(self, spec: Spec, columns: list[int]) -> "ListedNull":
        return ListedNull(spec, self._rows[:, columns], self._weights)

    def summary(self) -> Summary:
        fields = [("spec", self.spec), ("table", self.origin), ("smallest p-value", f"{self.floor:.3g}")]
        return Summary("Exact null", fields)


def _surprise(marginals: Floats, combine: str) -> Floats:
    logs = 0.0 - np.log(marginals)
    return logs.max(axis=1) if combine == "minp" else logs.sum(axis=1)


def _reaching(law: tuple[Floats, Floats], floors: Floats) -> Floats:
    """The probability of at least each floor, which the law's largest value must reach."""
    descending, cumulated = law
    reached = np.searchsorted(-descending, -floors, side="right")
    return np.where(reached == len(descending), 1.0, cumulated[reached - 1])
