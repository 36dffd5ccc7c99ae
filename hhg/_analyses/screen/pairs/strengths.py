"""The strengths of a screen's pairs. Most go through the tiled kernel; gaps and designs need count tables."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from hhg._analyses.screen.pairs.pairs import Pairs
from hhg._engine.pair import Shared, common_rows, goes_second, share
from hhg._engine.strength import estimates_of_shared
from hhg._engine.study import Study
from hhg_core.arrays import Array, Floats
from hhg_core.errors import InputError
from hhg_core.strength.axis import N_ATOMS
from hhg_core.strength.curve import strength_at
from hhg_core.strength.estimates import unknown
from hhg_core.strength.gaps import estimates_with_gaps
from hhg_core.strength.kernel import LANES
from hhg_core.strength.tiled import Tiled
from hhg_dask.executors.executor import Executor, spans

_VALUES_AT_ONCE = 2**21
_PAIRS_IN_A_BAND = 2**17
_MANY_ROWS, _VERY_MANY_ROWS = 2**12, 2**20
_FEW_YS = 4


class Strengths:
    """Workers get only the variables' bit sets, unless some pair needs more."""

    def __init__(self, pairs: Pairs, study: Study) -> None:
        panel = pairs.panel
        self._study, self._n = study, pairs.n
        self.xs, self.ys, self.count = pairs.xs, pairs.ys, pairs.count
        self._is_square = pairs.xs == pairs.ys
        self._is_plain = _plain_variables(pairs, study)
        """Those whose pairs have the free design, and few enough atoms for the kernels."""
        self._is_tiled = self._is_plain & panel.is_complete & _are_worth_tiling(pairs)
        self._places = self._is_tiled.cumsum() - 1
        self._tiled = None
        if pairs.count_among(self._is_tiled):
            tiled = (
                panel[each].on()._replace(known=None) for each in np.flatnonzero(self._is_tiled).tolist()
            )
            self._tiled = Tiled(tiled, pairs.n, int(self._is_tiled[: pairs.ys.start].sum()))
        self._panel = None if self._is_tiled.all() else panel
        n_tiled, n_plain = pairs.count_among(self._is_tiled), pairs.count_among(self._is_plain)
        self.seconds = (
            n_tiled * (3e-7 + 5e-11 * pairs.n)
            + (n_plain - n_tiled) * (1.5e-5 + 1e-8 * pairs.n)
            + (pairs.count - n_plain) * (1e-4 + 2e-8 * pairs.n) * (1 if study.keeps_counts else 15)
        )
        """Roughly, for all the pairs on one core."""

    def of(self, x: Array, y: Array) -> Array:
        """The estimates of these pairs."""
        are_tiled = self._is_tiled[x] & self._is_tiled[y]
        if self._tiled and len(x) and are_tiled.all():
            return self._tiled.estimates(self._places[x], self._places[y])
        estimates = unknown(len(x))
        if self._tiled and are_tiled.any():
            estimates[are_tiled] = self.of(x[are_tiled], y[are_tiled])
        are_plain = self._is_plain[x] & self._is_plain[y]
        for chosen, estimate in ((are_plain & ~are_tiled, self._with_gaps), (~are_plain, self._one_by_one)):
            positions = np.flatnonzero(chosen)
            for span in spans(len(positions), max(1, min(_VALUES_AT_ONCE // self._n, 4096))):
                some = positions[span.start : span.stop]
                estimates[some] = estimate(x[some], y[some])
        return estimates

    def bands(self, xs: range, executor: Executor) -> Iterator[range]:
        """These xs, in runs that are each one piece of work."""
        in_time = executor.batch_seconds * self.count / self.seconds
        size = max(1, int(min(in_time, _PAIRS_IN_A_BAND, self.count / executor.cores)) // len(self.ys))
        return iter(spans(xs.stop, size, xs.start))

    def ys_of(self, band: range) -> range:
        return range(band.start, self.ys.stop) if self._is_square else self.ys

    def count_in(self, band: range) -> int:
        """Of pairs."""
        return len(band) * len(self.ys_of(band)) - (math.comb(len(band) + 1, 2) if self._is_square else 0)

    def band(self, xs: range) -> Floats:
        """The strength of each x with each of their ys. NaN where there is none, or y is not after x."""
        ys = self.ys_of(xs)
        x, y = np.arange(xs.start, xs.stop), np.arange(ys.start, ys.stop)
        rows, columns = self._is_tiled[x], self._is_tiled[y]
        is_wanted = x[:, None] < y if self._is_square else np.ones((len(x), len(y)), bool)
        information = np.full(is_wanted.shape, np.nan)
        if self._tiled and rows.any() and columns.any():
            found = self._tiled.information(self._places[x[rows]], self._places[y[columns]])
            if found.shape == information.shape:
                information = found
            else:
                information[np.ix_(rows, columns)] = found
        if self._panel is not None:
            left, right = np.nonzero(is_wanted & ~(rows[:, None] & columns))
            information[left, right] = self.of(x[left], y[right])["information"]
        information[~is_wanted] = np.nan
        return strength_at(information)

    def _with_gaps(self, x: Array, y: Array) -> Array:
        assert self._panel is not None
        grades, rows = self._panel.grades.rows(np.append(x, y))
        return estimates_with_gaps(grades, rows[: len(x)], rows[len(x) :], self._panel.is_ordered[[x, y],])

    def _one_by_one(self, x: Array, y: Array) -> Array:
        shared = {}
        for position, pair in enumerate(zip(x.tolist(), y.tolist(), strict=True)):
            with suppress(InputError):  # Too few rows or subjects are left.
                shared[position] = self._shared(*pair)
        estimates = unknown(len(x))
        estimates[list(shared)] = estimates_of_shared(list(shared.values()), self._study)
        return estimates

    def _shared(self, x: int, y: int) -> Shared:
        """Turned by the variables' names where a design tells x from y, as their test is."""
        panel = self._panel
        assert panel is not None
        if self._is_square and panel.name_order[x] > panel.name_order[y] and not self._study.keeps_counts:
            x, y = y, x
        first, second = panel[x], panel[y]
        if goes_second(first, second):
            first, second = second, first
        rows = common_rows(first, second)
        if rows is not None and len(rows) < 2:
            raise InputError("they share too few rows")
        return share(first, second, self._study, rows)


def _are_worth_tiling(pairs: Pairs) -> bool:
    """Bit sets outgrow sparse data, and a mostly empty tile any data. They pay if each x has many pairs."""
    if pairs.is_grouped or len(pairs.ys) <= _FEW_YS:
        return pairs.n <= _MANY_ROWS
    return pairs.n <= _VERY_MANY_ROWS or len(pairs.panel) >= LANES


def _plain_variables(pairs: Pairs, study: Study) -> Array:
    panel = pairs.panel
    if not study.is_free:
        return np.zeros(len(panel), bool)
    is_plain = panel.is_adjusted.copy() if study.adjusters else np.ones(len(panel), bool)
    for variable in np.flatnonzero(~panel.is_ordered).tolist():
        is_plain[variable] &= panel.grades[variable].max() < N_ATOMS
    return is_plain
