"""A finished tail, and the lookup of rows that beat a whole table."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.errors import InputError
from hhg_core.spec import Spec
from hhg_core.table.ties import tie_floors
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.splitting import STEPS_PER_LEVEL, Island, Ladder, climb, island

ARRAYS = ("thresholds", "estimates", "errors", "pvalues", "peaks")
_LARGEST_ERROR = 0.5  # Beyond this share of the estimate, so few islands count that their spread says little.
_LEVELS_WITHOUT_A_HIGHER_VALUE = 4


class Deep(NamedTuple):
    """One entry for each row that was looked up."""

    pvalue: Floats
    error: Floats
    marginal_pvalues: Floats
    is_beyond: Array
    is_least: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tail:
    """The null distribution of a spec's statistics beyond the reach of any table.

    Attributes
    ----------
    thresholds : (steps, columns) array
        A row's height is the last step whose threshold one of its statistics reaches.
    estimates, errors, pvalues : (steps, 1 + columns) array
        The probability of each height, and then that of each column's threshold; its standard error; and
        what is reported, which is two standard errors more, and never rises.
    peaks : (columns,) array
        The largest values that were met.
    is_complete : bool
        Whether nothing was found above the last step.
    """

    spec: Spec
    plan: TailPlan
    thresholds: Floats
    estimates: Floats
    errors: Floats
    pvalues: Floats
    peaks: Floats
    is_complete: bool

    def __post_init__(self) -> None:
        steps, columns = len(self.thresholds), len(self.spec.columns)
        shapes = [(steps, columns), *[(steps, 1 + columns)] * 3, (columns,)]
        is_sound = steps and [getattr(self, name).shape for name in ARRAYS] == shapes
        if not (is_sound and (self.pvalues > 0).all() and (np.diff(self.thresholds, axis=0) >= 0).all()):
            raise InputError(f"these arrays are not a tail of {self.spec}")

    @property
    def name(self) -> str:
        return f"{self.spec.key}.{self.plan.label}"

    @property
    def min_pvalue(self) -> float:
        return float(self.pvalues[-1, 0])

    @property
    def nbytes(self) -> int:
        return sum(getattr(self, name).nbytes for name in ARRAYS)

    def __repr__(self) -> str:
        end = ", where the null ends" if self.is_complete else ""
        return f"tail to {self.min_pvalue:.2g}{end}, {self.plan.n_islands} islands, seed {self.plan.seed}"

    def find(self, rows: Floats, column: int | None) -> Deep:
        """For one column if that is given, else for MinP. A row below the first step gets 1."""
        floors, last = tie_floors(self.thresholds), len(self.thresholds) - 1
        steps = (
            np.column_stack(
                [np.searchsorted(floors[:, j], rows[:, j], "right") for j in range(rows.shape[1])]
            )
            - 1
        )
        marginals = np.where(steps < 0, 1.0, self.pvalues[steps, 1 + np.arange(rows.shape[1])])
        is_new = tie_floors(rows) > self.peaks
        if column is None:
            step, curve = steps.max(axis=1), 0
            is_least, is_beyond = (step == last) & self.is_complete & ~is_new.any(axis=1), step == last
        else:
            step, curve, peak = steps[:, column], 1 + column, self.peaks[column]
            passed = floors[max(last - _LEVELS_WITHOUT_A_HIGHER_VALUE * STEPS_PER_LEVEL, 0), column] > peak
            is_top = rows[:, column] >= tie_floors(peak)
            is_least = is_top & ~is_new[:, column] & (self.is_complete or passed)
            is_beyond = (step == last) | is_top
        pvalues = np.where(step < 0, 1.0, self.pvalues[step, curve])
        return Deep(
            pvalues, self.errors[np.maximum(step, 0), curve], marginals, is_beyond & ~is_least, is_least
        )


def assemble(spec: Spec, plan: TailPlan, ladder: Ladder, islands: Sequence[Island]) -> Tail:
    samples = np.stack([each.estimates for each in islands])
    estimates, errors = samples.mean(axis=0), samples.std(axis=0, ddof=1) / len(samples) ** 0.5
    is_known = np.logical_and.accumulate(errors < _LARGEST_ERROR * estimates)
    steps = max(1, int(np.count_nonzero(is_known[:, 0])))
    estimates, errors, is_known = estimates[:steps], errors[:steps], is_known[:steps]
    upper = np.maximum.accumulate(np.where(is_known, estimates + 2 * errors, 0)[::-1])[::-1]
    # Where a column's own islands have run out, its last figure and that of any column still bound it.
    pvalues = np.minimum.accumulate(np.where(is_known, np.minimum(upper, 1), 1))
    bounded = ~is_known & (pvalues[:, :1] < pvalues)
    known_steps = np.maximum(is_known.cumsum(axis=0) - 1, 0)
    return Tail(
        spec=spec,
        plan=plan,
        thresholds=ladder.grid[:steps],
        estimates=estimates,
        errors=np.where(bounded, errors[:, :1], np.take_along_axis(errors, known_steps, axis=0)),
        pvalues=np.minimum(pvalues, pvalues[:, :1]),
        peaks=np.max([each.peaks for each in islands], axis=0),
        is_complete=ladder.is_complete and steps == len(ladder.grid),
    )


def make_tail(spec: Spec, plan: TailPlan, map: Callable[[Any, range], Iterable[Island]] = map) -> Tail:
    """The tail that a build would store, made in memory."""
    ladder = climb(spec, plan)
    return assemble(spec, plan, ladder, list(map(partial(island, spec, plan, ladder), range(plan.n_islands))))
