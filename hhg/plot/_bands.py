"""An axis of ranks, on which each distinct value is one band as wide as its count; or of categories."""

from typing import Any

import numpy as np
import pandas as pd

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
        self.values, n = variable.values[firsts], len(keys)
        self.are_categories = not variable.is_ordered or isinstance(self.values[0], str | bytes | pd.Interval)
        self.are_all_named = self.are_categories or len(firsts) <= _ALL_TICKED
        # A rare value needs as much room for its name as a common one.
        least = n if self.are_categories else _TICK_GAP * n * self.are_all_named
        widths = np.maximum(self.counts, least)
        widths = widths * n / widths.sum()
        bounds = np.append(0, widths.cumsum())
        self.middles = bounds[1:] - widths / 2
        ranks = tied_edges(self.counts, most_atoms if variable.is_ordered else len(firsts))
        self.atoms = atoms_of(Grades(self.grades, True), ranks)
        self.edges = np.interp(ranks, np.append(0, self.counts.cumsum()), bounds)
        is_wide = self.are_categories | (self.counts >= max(_WIDE_SHARE * n, 2))
        self.borders = bounds[1:-1][is_wide[:-1] | is_wide[1:]]
        """Of the categories, or of the ties that are wide enough to be seen as such."""

    def label(self, axis: Any, default: str | None = None) -> None:
        """Ticks in the middle of bands, which say their values."""
        variable, grades = self.variable, slice(None) if self.are_all_named else self._landmarks()
        axis.set_ticks(self.middles[grades], list(map(literal, distinct_texts(self.values[grades]))))
        name = (default or variable.name) if variable.own_name is None else literal(variable.own_name)
        axis.set_label_text(name if self.are_categories else f"{name} (spaced by rank)")

    def _landmarks(self) -> list[int]:
        """The commonest values and the quartiles, as far as they keep apart."""
        n, common = len(self.grades), np.argsort(-self.counts, kind="stable")
        quartiles = np.searchsorted(self.counts.cumsum(), np.array([0, 1, 0.5, 0.25, 0.75]) * n)
        grades: list[int] = []
        for grade in np.append(common[self.counts[common] > _TICK_GAP * n], quartiles):
            if all(abs(self.middles[grade] - self.middles[other]) > _TICK_GAP * n for other in grades):
                grades.append(grade)
        return sorted(grades)


def distinct_texts(values: Any) -> list[str]:
    if values.dtype.kind != "f":
        return list(map(str, values))
    # 1250 reads better than 1.25e+03.
    whole = int(np.log10(np.abs(values[np.isfinite(values)]).max(initial=1))) + 1
    by_digits = ([f"{value:.{max(digits, min(whole, 6))}g}" for value in values] for digits in range(3, 18))
    return next((texts for texts in by_digits if len(set(texts)) == len(texts)), list(map(str, values)))
