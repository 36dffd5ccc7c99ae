"""How a count table is scored: the one place that picks a kernel, and knows its cost."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.atoms import atom_edges
from hhg_core.independence import adp_lr, adp_lr_moments
from hhg_core.independence.adp_lr_series import SeriesKernel
from hhg_core.independence.adp_max import AdpMaxKernel
from hhg_core.independence.adp_pearson import AdpPearsonKernel
from hhg_core.independence.ddp import DdpKernel
from hhg_core.independence.full_adp_lr import FullLrKernel
from hhg_core.independence.full_adp_pearson import FullPearsonKernel
from hhg_core.ksample.intervals import GroupMaxKernel, GroupSumKernel
from hhg_core.ksample.lr_sum import GroupLrKernel
from hhg_core.partitions.cells import count_tables, in_rank_order
from hhg_core.partitions.expected import CorrectedKernel, Expected, PearsonWithinKernel, expected_within
from hhg_core.partitions.lanes import score_twice
from hhg_core.partitions.weights import TABLE_LIMIT, Cuts
from hhg_core.partitions.whole_table import WholeTableKernel


class Choice(NamedTuple):
    make: Callable[[], Any]
    """Gives the kernel: `kernel(inputs, out)` fills one row of `out` for each input."""
    nanoseconds: float
    memory: int


@lru_cache(maxsize=2048)  # A screen makes a statistic for each pair, and they have few shapes.
def _columns(shape: tuple[int, int], sizes: range, ordered: str, square: bool) -> tuple[tuple[Any, ...], ...]:
    """Each column's partition size, which stops at each axis's number of atoms; and its label."""
    x, y = ([min(m, atoms) for m in sizes] for atoms in shape)
    if ordered != "both":
        found = tuple(dict.fromkeys(x)) if ordered == "x" else (None,)
        return found, tuple(str(m or "table") for m in found)
    pairs = tuple(zip(x, y, strict=True) if square else itertools.product(dict.fromkeys(x), dict.fromkeys(y)))
    return pairs, tuple(f"{m}x{l}" for m, l in pairs)


@dataclass(frozen=True, eq=False)
class Statistic:
    """Nothing is laid out until it is used, so that an absurd one can be priced and refused."""

    n: int
    axes: tuple[Any, Any]
    """For x and for y: a number of equal atoms, or each atom's size."""
    ordered: str
    sizes: range
    score: str
    aggregation: str
    square: bool = False
    is_ddp: bool = False
    strata: tuple[Array, Array] | None = None
    """Each stratum's margins, if expected counts are taken within them."""

    @cached_property
    def _expected(self) -> Expected | None:
        return self.strata and expected_within(*self.strata)

    @cached_property
    def shape(self) -> tuple[int, int]:
        rows, columns = (axis if isinstance(axis, int) else len(axis) for axis in self.axes)
        return rows, columns

    @cached_property
    def cuts(self) -> tuple[Cuts, Cuts]:
        x, y = (
            Cuts(
                atom_edges(self.n, axis) if isinstance(axis, int) else np.concatenate([[0], axis]).cumsum(),
                range(min(self.sizes[0], atoms), min(self.sizes[-1], atoms) + 1),
            )
            for axis, atoms in zip(self.axes, self.shape, strict=True)
        )
        return x, x if self._is_even else y

    @property
    def partitions(self) -> tuple[Any, ...]:
        return _columns(self.shape, self.sizes, self.ordered, self.square)[0]

    @property
    def labels(self) -> tuple[str, ...]:
        return _columns(self.shape, self.sizes, self.ordered, self.square)[1]

    @property
    def _is_even(self) -> bool:
        return isinstance(self.axes[1], int)

    @cached_property
    def takes_ranks(self) -> bool:
        """Whether the kernel takes arrangements rather than count tables."""
        return self.is_ddp or (self._is_even and self.shape[0] == self.n and self.aggregation == "sum")

    @property
    def has_moments(self) -> bool:
        """Whether tables that are known to be drawn from the null have a quicker kernel of their own."""
        is_default = (
            self._is_even and not self.takes_ranks and (self.score, self.aggregation) == ("lr", "sum")
        )
        return is_default and self.n > TABLE_LIMIT and adp_lr_moments.fits(self.n, self.shape[0])

    @cached_property
    def choice(self) -> Choice:
        usual, expected, (rows, columns) = self._usual_choice(), self._expected, self.shape
        if expected is None or (self.aggregation == "max" and self.ordered != "neither"):
            return usual
        # A partition of an unordered axis has every atom as a cell.
        x, y = (
            cuts if is_cut else cuts._replace(sizes=range(cuts.n_atoms, cuts.n_atoms + 1))
            for cuts, is_cut in zip(
                self.cuts, (self.ordered != "neither", self.ordered == "both"), strict=True
            )
        )
        divisor = self.n if self.aggregation == "sum" else 1
        weights = rows * columns * len(x.sizes) * len(y.sizes)
        if self.score == "lr":
            time, memory = usual.nanoseconds + weights / 40, usual.memory + 24 * weights
            return Choice(lambda: CorrectedKernel(usual.make(), x, y, expected, divisor), time, memory)
        cells = math.prod(
            math.comb(cuts.n_atoms + 1, 2) if cuts.sizes[0] < cuts.n_atoms else cuts.n_atoms
            for cuts in (x, y)
        )
        return Choice(
            partial(PearsonWithinKernel, x, y, expected, divisor), cells / 12 + 4 * rows * columns, 24 * cells
        )

    def _usual_choice(self) -> Choice:
        n, pearson, (rows, columns) = self.n, self.score == "pearson", self.shape
        if self.ordered == "neither":
            divisor = n if self.aggregation == "sum" else 1
            return Choice(partial(WholeTableKernel, *self.axes, pearson, divisor), 2.0 * rows * columns, 0)
        return self._against_groups(pearson) if self.ordered == "x" else self._in_the_plane(pearson)

    def _against_groups(self, pearson: bool) -> Choice:
        (atoms, groups), m_max, has_logs = self.shape, self.sizes[-1], self.n <= TABLE_LIMIT
        kind: Any = partial(GroupSumKernel, pearson=pearson)
        if self.aggregation == "max":
            kind = partial(GroupMaxKernel, pearson=pearson, expected=self._expected)
        each = 0.2 + 0.4 * groups
        if has_logs and (self.score, self.aggregation) == ("lr", "sum"):
            kind = GroupLrKernel
        elif not pearson:
            each = groups * (2 if has_logs else 20)
        each += (m_max + 16) / 20 * (self.aggregation == "max")
        return Choice(
            lambda: kind(self.cuts[0].edges, np.array(self.axes[1]), self.cuts[0].sizes),
            atoms**2 / 2 * each + atoms * (m_max / 4 + 10 * groups),
            32 * atoms * (m_max + groups),
        )

    def _in_the_plane(self, pearson: bool) -> Choice:
        n, sizes, (rows, columns) = self.n, self.sizes, self.shape
        square = self.square and self._is_even  # Otherwise the diagonal is picked from all sizes.
        n_columns, grid = len(sizes) ** (1 if square else 2), 8 * rows * columns
        cells, memory = math.comb(rows + 1, 2) * math.comb(columns + 1, 2), 4 * grid + 8 * n_columns
        if self.is_ddp:
            small = math.comb(n, min(sizes[-1], 4) - 1) if sizes[0] <= 4 else 0
            time = 27 * small + (cells / 4 + 3 * n**3) * (sizes[-1] > 4)
            return Choice(partial(DdpKernel, n, sizes, pearson, self.aggregation == "max"), time, memory)
        if self.aggregation == "max":
            time = (cells if sizes[-1] > 2 else 4 * rows * columns) * (9 if n <= TABLE_LIMIT else 40)
            return Choice(
                lambda: AdpMaxKernel(*self.cuts, list(self.partitions), pearson, self._expected), time, memory
            )
        if self.takes_ranks and pearson:
            time = n**2 * math.ceil(len(sizes) / 16) * (4 if square else 6 + len(sizes))
            return Choice(partial(FullPearsonKernel, n, sizes, square), time, 8 * n_columns)
        if self.takes_ranks:
            return Choice(
                partial(FullLrKernel, n, sizes, square), cells / 25 + n**3 / 2 + n_columns * n, memory
            )
        if pearson:
            time = (len(sizes) * (rows + columns) / 2 + n_columns) * rows * columns / 16
            return Choice(lambda: AdpPearsonKernel(*self.cuts, square), time, memory + len(sizes) * grid)
        uneven = None if self._is_even else self.cuts
        time = adp_lr.nanoseconds(n, rows, columns, uneven) + n_columns * columns / 8
        if self._is_even and n > TABLE_LIMIT:
            time = 0.15 * cells + 4 * rows * columns if self.has_moments else time
            return Choice(lambda: SeriesKernel(self.cuts[0].edges, sizes, square), time, memory)
        return Choice(lambda: adp_lr.AdpLrKernel(*self.cuts, square), time, memory + 56 * n)

    @cached_property
    def kernel(self) -> Any:
        return self.choice.make()

    @cached_property
    def _null_kernel(self) -> Any:
        if not self.has_moments:
            return self.kernel
        return partial(score_twice, adp_lr_moments.MomentKernel(self.cuts[0]), self.kernel)

    def inputs(self, codes: Array, left: Array, right: Array) -> Array:
        """What the kernel takes, for these pairs of variables."""
        if self.takes_ranks:
            return in_rank_order(codes, left, right)
        return count_tables(codes, left, right, self.shape)

    def rows(self, inputs: Array, *, are_null: bool = False) -> Floats:
        if min(self.shape) == 1:
            return np.zeros((len(inputs), len(self.partitions)))
        if self.square and self.aggregation == "sum" and not self._is_even:
            x, y = (cuts.sizes for cuts in self.cuts)
            self.kernel(inputs, out := np.empty((len(inputs), len(x) * len(y))))
            return out.take([x.index(m) * len(y) + y.index(l) for m, l in self.partitions], axis=1)
        out = np.empty((len(inputs), len(self.partitions)))
        (self._null_kernel if are_null else self.kernel)(inputs, out)
        return out
