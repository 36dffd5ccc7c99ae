"""An axis of ranks, on which each distinct value is one band as wide as its count."""

from typing import Any

import numpy as np

from hhg._data.variables import Variable
from hhg.plot._axes import literal
from hhg_core.atoms import Grades, atoms_of, tied_edges

_WIDE_SHARE, _TICK_GAP, _ALL_TICKED = 0.02, 0.09, 6


class Bands:
    def __init__(self, variable: Variable, most_atoms: int) -> None:
        self.variable, keys = variable, variable.keys if variable.places is None else variable.places
        _, firsts, self.grades, self.counts = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        self.values, ends = variable.values[firsts], self.counts.cumsum()
        self.middles = ends - self.counts / 2
        self.edges = tied_edges(self.counts, most_atoms if variable.is_ordered else len(ends))
        self.atoms = atoms_of(Grades(self.grades, True), self.edges)
        is_wide = self.counts >= max(_WIDE_SHARE * ends[-1], 2)
        self.borders = np.setdiff1d([(ends - self.counts)[is_wide], ends[is_wide]], [0, ends[-1]])
        """Of the ties that are wide enough to be seen as such."""

    def label(self, axis: Any, default: str | None = None) -> None:
        """Ticks in the middle of bands, which say their values: each of a few, or else the quartiles."""
        n, variable = self.edges[-1], self.variable
        wanted = np.argsort(-self.counts, kind="stable")
        if len(wanted) > _ALL_TICKED and variable.is_ordered:
            quartiles = np.searchsorted(self.counts.cumsum(), np.array([0, 1, 0.5, 0.25, 0.75]) * n)
            wanted = np.append(wanted[self.counts[wanted] > _TICK_GAP * n], quartiles)
        gap = n * (_TICK_GAP if variable.is_ordered else _TICK_GAP / 3)
        grades: list[int] = []
        for grade in wanted[:200]:
            if all(abs(self.middles[grade] - self.middles[other]) > gap for other in grades):
                grades.append(grade)
        axis.set_ticks(
            self.middles[sorted(grades)], list(map(literal, distinct_texts(self.values[sorted(grades)])))
        )
        name = (default or variable.name) if variable.own_name is None else literal(variable.own_name)
        axis.set_label_text(f"{name} (spaced by {'rank' if variable.is_ordered else 'count'})")


def distinct_texts(values: Any) -> list[str]:
    if values.dtype.kind != "f":
        return list(map(str, values))
    # 1250 reads better than 1.25e+03.
    whole = int(np.log10(np.abs(values[np.isfinite(values)]).max(initial=1))) + 1
    by_digits = ([f"{value:.{max(digits, min(whole, 6))}g}" for value in values] for digits in range(3, 18))
    return next((texts for texts in by_digits if len(set(texts)) == len(texts)), list(map(str, values)))
