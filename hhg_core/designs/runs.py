"""Permutation among neighbours in up to three covariates. Runs of them are the strata."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.atoms import Grades, atoms_of, distinct, grades_of, midranks
from hhg_core.designs.design import Design, Seen
from hhg_core.designs.strata import Strata

MOST_COVARIATES = 3
_MOST_LEAK = 0.6  # In standard errors. Here the level is about 0.07.
_MOST_LEFT = 0.02
_ADJUST = "pass adjust_for= (--adjust-for) in place of covariate=, which models its effect"
_MOST_EXAMINED = 200  # A few variables tell how well the runs do.


def run_length(n: int, n_covariates: int) -> float:
    """Longer runs leave more of the covariates' effect in them, and shorter ones cost power."""
    return max(2.0, min(n**0.28, 10.0) / n_covariates**0.7)


class Runs(Strata):
    """Ranks are not taken within the runs: there, two variables that follow a covariate would agree in order
    however short the runs were."""

    name = "covariate"
    strata_are = "runs of like covariates"
    plotted_as = " given the covariate"

    def __init__(self, covariates: Sequence[Array], blocks: Array | None) -> None:
        n, self._covariates = len(covariates[0]), covariates
        runs, graded = np.empty(n, np.int64), [grades_of(each, True).codes for each in covariates]
        # One with few values is split first, so that the others get the cuts that it cannot use.
        graded.sort(key=lambda codes: (codes.max(initial=0), np.bincount(codes).tolist()))
        whole = Strata(blocks, n)
        length, count = run_length(n, sum(codes.max(initial=0) >= 10 for codes in graded) or 1), 0
        for members in whole.shuffle.members if n else ():
            for rows, parts in _split(members, graded, length):
                runs[rows], count = count + parts, count + parts.max() + 1
        super().__init__(runs, n)
        self.blocks = whole.strata
        self.is_exact = bool(n) and all(len(distinct(runs * n + codes)[0]) == count for codes in graded)

    @property
    def arrays(self) -> list[Array | None]:
        return [self.blocks, *self._covariates]

    def _centred(self, values: Array) -> Floats:
        runs = self.shuffle.strata
        return values - (np.bincount(runs, values) / self.shuffle.sizes)[runs]

    @cached_property
    def _within_runs(self) -> Floats:
        return np.column_stack(
            [self._centred(midranks(grades_of(each, True).codes)) for each in self._covariates]
        )

    def why_nested(self, title: str) -> str:
        return (
            f"the covariate leaves nothing to permute: {title} hardly varies among its neighbours. If the "
            f"two are not one and the same, {_ADJUST}"
        )

    def doubts(self, xs: Sequence[Seen], ys: Sequence[Seen]) -> Iterator[str]:
        if self.is_exact:
            return
        if len(self._covariates) > 1:
            yield (
                "with several covariates, near neighbours are not alike, so p-values may be too small; and "
                f"the order in which they are listed can sway the result. Instead, {_ADJUST}"
            )
        elif self.blocks is not None and self._share_left() > _MOST_LEFT:
            yield (
                "the strata have broken up the covariate's runs, so neighbours in them are not alike, and "
                f"p-values may be too small. Instead, {_ADJUST}"
            )
        elif _usual_leak(xs) * _usual_leak(ys) > _MOST_LEAK:
            yield (
                "the variables follow the covariate even among near neighbours, so p-values may be too "
                f"small. Instead, {_ADJUST}"
            )

    def _share_left(self) -> float:
        """Of the variance of the covariate's ranks, within the runs."""
        return float(np.square(self._within_runs).mean() / (self.n**2 / 12))

    def leak(self, variable: Grades) -> float:
        """Times another variable's: how many standard errors of correlation the runs leave in.

        It follows from the share of its variance within the runs that the covariates explain beyond chance.
        """
        if self.is_exact:
            return 0.0
        known, codes, free = self._within_runs, variable.codes, max(self.n - len(self.shuffle.sizes), 1)
        scores = (
            [midranks(codes)]
            if variable.is_ordered
            else [1.0 * (codes == each) for each in range(min(codes.max() + 1, 10))]
        )
        own = np.column_stack(list(map(self._centred, scores)))
        share = np.square(known @ np.linalg.lstsq(known, own)[0]).sum() / max(np.square(own).sum(), 1e-300)
        return float(max(share - len(self._covariates) / free, 0) ** 0.5 * free**0.25)

    def take(self, rows: Array) -> Design:
        return Runs(
            [each[rows] for each in self._covariates], None if self.blocks is None else self.blocks[rows]
        )


def _usual_leak(side: Sequence[Seen]) -> float:
    examined = (side[place] for place in range(0, len(side), math.ceil(len(side) / _MOST_EXAMINED)))
    leaks = [cast(Runs, seen.design).leak(seen.order or seen.grades) for seen in examined]
    return float(np.quantile(leaks, 0.9))


def _split(rows: Array, covariates: list[Array], length: float) -> Iterator[tuple[Array, Array]]:
    """Rows and their runs, from 0: equal shares by each covariate in turn, with equal values together."""
    parts = atoms_of(
        grades_of(covariates[0][rows], True), max(round((len(rows) / length) ** (1 / len(covariates))), 1)
    )
    if len(covariates) == 1:
        yield rows, parts
    for part in range(parts.max() + 1) if covariates[1:] else ():
        yield from _split(rows[parts == part], covariates[1:], length)
