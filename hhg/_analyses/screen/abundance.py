"""How much of each variable each group has: its share of values that are not zero, and its mean."""

from typing import Any

import numpy as np

from hhg._data.variables import Variable
from hhg_core.arrays import Array, Floats
from hhg_core.errors import warn

SCALES: dict[str, Any] = {
    "counts": np.positive,
    "log1p": np.expm1,
    "log2p1": lambda values: np.exp2(values) - 1,
    "log2": np.exp2,
}
"""What undoes each."""
_LARGEST_LOGARITHM = 40


class Abundance:
    """Totals by group, taken while the values are at hand. Each cluster counts once."""

    def __init__(self, groups: Array, clusters: Array | None, scale: str | None) -> None:
        self._groups, self._clusters, self._scale = groups, clusters, scale
        self._n_groups, self._is_doubted = int(groups.max(initial=0)) + 1, False
        self._whole = self._weights(np.ones(len(groups), bool))
        self._totals: list[Floats] = []

    def _weights(self, present: Array) -> tuple[Floats, Array]:
        """Each row's, and each group's."""
        weights = present * 1.0
        if self._clusters is not None:
            weights /= np.bincount(self._clusters, weights).clip(1)[self._clusters]
        return weights, np.bincount(self._groups, weights, self._n_groups)

    def add(self, variable: Variable) -> None:
        """Of anything but numbers, it is NaN."""
        if not variable.is_ordered or variable.values.dtype.kind not in "biuf":
            return self._totals.append(np.full((3, self._n_groups), np.nan))
        weights, sizes = self._whole if variable.missing is None else self._weights(~variable.missing)
        rows = np.flatnonzero((variable.values != 0) & (weights > 0))
        values, groups, weights = variable.values[rows].astype(float), self._groups[rows], weights[rows]
        if (
            self._scale not in (None, "counts")
            and not self._is_doubted
            and values.max(initial=0) > _LARGEST_LOGARITHM
        ):
            self._is_doubted = True
            warn(
                f"{variable.title} reaches {values.max():.4g}, which is no logarithm; if these are counts, "
                "say scale='counts'"
            )
        undo, nonzero = SCALES[self._scale or "counts"], np.bincount(groups, weights, self._n_groups)
        with np.errstate(all="ignore"):
            sums = np.bincount(groups, weights * undo(values), self._n_groups) + (sizes - nonzero) * undo(0.0)
        return self._totals.append(np.stack([sizes, nonzero, sums]))

    def columns(self, variables: Array, groups: Array, others: list[int]) -> dict[str, Floats]:
        """For each variable and its group (or -1), against the `others` but itself."""
        chosen, places = np.unique(variables, return_inverse=True)
        totals = np.array([self._totals[variable] for variable in chosen])[places]
        is_own = (np.arange(self._n_groups) == groups[:, None])[:, None]
        own = np.where(is_own, totals, 0).sum(axis=2).T
        other = np.where(is_own, 0, totals)[..., others].sum(axis=2).T
        with np.errstate(all="ignore"):
            (share, mean), (other_share, other_mean) = (
                np.where(groups < 0, np.nan, each[1:] / each[0]) for each in (own, other)
            )
            fold = np.where(np.minimum(mean, other_mean) < 0, np.nan, np.log2(mean / other_mean))
        found = {"nonzero": share, "nonzero_other": other_share, "mean": mean, "mean_other": other_mean}
        return found | ({"log2_fold_change": fold} if self._scale else {})
