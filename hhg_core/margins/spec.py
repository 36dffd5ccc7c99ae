"""The partition statistics on atoms that follow the ties, with the null that keeps those margins."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.atoms import Grades, atoms_of
from hhg_core.conditional import STATISTIC, ConditionalSpec
from hhg_core.display.text import shortened_tuples
from hhg_core.errors import InputError
from hhg_core.independence import adp_max
from hhg_core.options import check_choice, check_flag, check_int, check_observations
from hhg_core.partitions.spec import AGGREGATIONS, SCORES, TableSpec
from hhg_core.partitions.statistic import Statistic
from hhg_core.partitions.weights import Cuts
from hhg_core.shuffles.permutations import Permutations
from hhg_core.strata import ranked_within

Counts = tuple[tuple[int, ...], ...]
ORDERS = ("both", "x", "neither")


@dataclass(frozen=True)
class MarginSpec(ConditionalSpec, TableSpec):
    """The null of a test with ``ties="exact"`` or `strata`: count tables with the data's own margins.

    Take one from such a test's ``result.spec``, to build, store or request a larger table of it.

    Parameters
    ----------
    x_counts, y_counts : sequence of int, or one such sequence for each stratum
        How many observations each atom holds. The order of strata, and of unordered atoms, does not matter.
    ordered : {"both", "x", "neither"}
        Which variables have an order. With "x", the atoms of y are groups.
    m_min, m_max : int
        Partition sizes. On each axis they stop at its number of atoms.
    square, score, aggregation
        As for `IndependenceSpec`.
    within_strata : bool
        Whether expected counts are taken within each stratum, as tests do. Otherwise they come from the
        pooled margins, as in version 0.2, which can hide an effect.

    Examples
    --------
    >>> hhg.MarginSpec((90, 10), (40, 35, 25)).columns
    ('2x2', '2x3')
    """

    family = "margins"

    x_counts: Counts
    y_counts: Counts
    _: KW_ONLY
    ordered: str = "both"
    m_min: int = 2
    m_max: int = 10
    square: bool = False
    score: str = "lr"
    aggregation: str = "sum"
    within_strata: bool = False

    def __post_init__(self) -> None:
        x, y = _as_counts("x_counts", self.x_counts), _as_counts("y_counts", self.y_counts)
        if len(x) != len(y) or (x.sum(axis=1) != y.sum(axis=1)).any():
            raise InputError("x_counts and y_counts must have the same total in each stratum")
        check_observations(int(x.sum()))
        check_choice("ordered", self.ordered, ORDERS)
        m_min = check_int("m_min", self.m_min, 2)
        self.set_fields(
            m_min=m_min,
            m_max=check_int("m_max", self.m_max, m_min),
            square=check_flag("square", self.square),
            score=check_choice("score", self.score, SCORES),
            aggregation=check_choice("aggregation", self.aggregation, AGGREGATIONS),
            within_strata=check_flag("within_strata", self.within_strata),
        )
        self._settle(x, y)

    @classmethod
    def of_checked(cls, x: Array, y: Array, **settings: Any) -> "MarginSpec":
        """From int64 margins and every setting, all known to be sound. A screen makes one for each pair."""
        vars(spec := object.__new__(cls)).update(settings)
        spec._settle(x, y)
        return spec

    def _settle(self, x: Array, y: Array) -> None:
        """Give equal nulls equal fields."""
        if self.ordered != "both":
            y = y[:, np.argsort(y.sum(axis=0), kind="stable")]
        if self.ordered == "neither":
            x = x[:, np.argsort(x.sum(axis=0), kind="stable")]
        order = np.lexsort(np.hstack([x, y]).T[::-1]) if len(x) > 1 else slice(None)
        x, y = np.ascontiguousarray(x[order]), np.ascontiguousarray(y[order])
        most = {"both": max(x.shape[1], y.shape[1], 2), "x": max(x.shape[1], 2), "neither": 2}[self.ordered]
        vars(self).update(
            x_counts=tuple(map(tuple, x.tolist())),
            y_counts=tuple(map(tuple, y.tolist())),
            margins=(x, y),
            m_min=min(self.m_min, most),
            m_max=min(self.m_max, most),
            square=self.square and self.ordered == "both",
            within_strata=self.within_strata and len(x) > 1,
        )
        if (self.ordered, self.aggregation) == ("both", "max") and self.m_max > adp_max.MAX_SIZE:
            raise InputError(f"aggregation='max' supports m_max up to {adp_max.MAX_SIZE}; lower m_max")

    @property
    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in STATISTIC + ("within_strata",) * self.within_strata}

    def _shown(self, counts: str) -> str:
        settings = (f"{name}={value!r}" for name, value in self._settings.items())
        return f"MarginSpec({counts}, {', '.join(settings)})"

    def __repr__(self) -> str:
        return self._shown(f"x_counts={self.x_counts}, y_counts={self.y_counts}")

    def __str__(self) -> str:
        x, y = (shortened_tuples(str(tuple(totals.tolist()))) for totals in self.totals)
        return self._shown(f"{x} by {y}" + f" in {len(self.x_counts):,} strata" * (len(self.x_counts) > 1))

    def to_dict(self) -> dict[str, Any]:
        x, y = (counts.tolist() for counts in self.margins)
        return {"family": self.family, "x_counts": x, "y_counts": y, **self._settings}

    @cached_property
    def identity(self) -> Hashable:
        x, y = self.margins
        return x.shape, x.tobytes() + y.tobytes(), *self._settings.values()

    @cached_property
    def margins(self) -> tuple[Array, Array]:
        """`x_counts` and `y_counts` as arrays."""
        return np.array(self.x_counts, np.int64), np.array(self.y_counts, np.int64)

    @cached_property
    def totals(self) -> tuple[Array, Array]:
        """The atoms' sizes, over all strata."""
        x, y = self.margins
        return (x[0], y[0]) if len(x) == 1 else (x.sum(axis=0), y.sum(axis=0))

    @cached_property
    def n(self) -> int:  # type: ignore[override]
        return sum(self.totals[0].tolist())

    @property
    def group_sizes(self) -> tuple[int, ...] | None:
        return None if self.ordered == "both" else tuple(self.totals[1].tolist())

    @property
    def is_scalar(self) -> bool:
        return self.ordered == "neither"

    @property
    def can_vary(self) -> bool:
        """Whether some stratum holds two atoms of each variable, so that permuting can change the table."""
        if len(self.x_counts) == 1:
            return min(len(self.x_counts[0]), len(self.y_counts[0])) > 1
        x, y = (np.count_nonzero(counts, axis=1) > 1 for counts in self.margins)
        return bool((x & y).any())

    @property
    def cuts(self) -> tuple[Cuts, Cuts]:
        return self._statistic.cuts

    @cached_property
    def _statistic(self) -> Statistic:
        kind = self.ordered, range(self.m_min, self.m_max + 1), self.score, self.aggregation, self.square
        return Statistic(self.n, self.totals, *kind, strata=self.margins if self.within_strata else None)

    @cached_property
    def _shuffle(self) -> Permutations:  # type: ignore[override]
        return Permutations(self.margins[0].sum(axis=1))

    @cached_property
    def is_shared(self) -> bool:
        """Whether these are the margins of untied data: ranked within their strata, or as aligned pairs."""
        if not self.within_strata or self.ordered == "neither":
            return False
        rows = np.arange(self.n)
        if self._are_margins_of(ranked_within(Grades(rows, True), self._shuffle.strata)):
            return True
        if self.ordered != "x" or self.table_shape[1] != 2 or (self.margins[1] != 1).any():
            return False
        mirrored = np.where(rows % 2, self.n - 1 - rows // 2, rows // 2)
        untied = self._shuffle.margins(atoms_of(Grades(mirrored, True), self.cuts[0].edges))
        return sorted(map(tuple, untied.tolist())) == list(self.x_counts)

    def _are_margins_of(self, ranks: Grades) -> bool:
        axes = list(zip(self.cuts, self.margins, strict=True))[: 2 if self.ordered == "both" else 1]
        return all(
            np.array_equal(self._shuffle.margins(atoms_of(ranks, cuts.edges)), own) for cuts, own in axes
        )

    def count_arrangements(self, limit: int) -> None:
        """Count tables are not equally likely: `weighted_rows` lists them."""

    def column_index(self, partition: Any) -> int:
        """A lone m stops at each axis's number of atoms, as the sizes do."""
        if str(partition).isdecimal() and self.ordered != "neither":
            m, l = (min(int(partition), atoms) for atoms in self.table_shape)
            return super().column_index((m, l) if self.ordered == "both" else m)
        return super().column_index(partition)

    def transposed(self) -> "MarginSpec":
        """The spec with x and y exchanged; they must both be ordered, or neither."""
        x, y = self.margins
        return self.of_checked(y, x, **{"within_strata": False} | self._settings)

    @property
    def ways_round(self) -> list["MarginSpec"]:
        return [self] if self.ordered == "x" else list(dict.fromkeys([self, self.twin[0]]))

    @property
    def is_symmetric(self) -> bool:
        return self.ordered == "both" and np.array_equal(*self.totals) and self == self.transposed()

    @cached_property
    def is_upright(self) -> bool:
        x, y = ((len(totals), totals.tolist()) for totals in self.totals)
        if self.ordered == "x" or x != y:
            return self.ordered == "x" or x < y
        return sorted(zip(self.x_counts, self.y_counts, strict=True)) <= sorted(
            zip(self.y_counts, self.x_counts, strict=True)
        )

    @cached_property
    def twin(self) -> tuple["MarginSpec", list[int]]:
        """The transposed spec, and where it has each of these columns."""
        sizes = (other := self.transposed())._statistic.partitions
        return other, [sizes.index(size and size[::-1]) for size in self._statistic.partitions]

    def _score(self, inputs: Array, *, are_null: bool = False) -> Floats:
        if self.is_upright:
            return self._statistic.rows(inputs)
        other, columns = self.twin
        return other._score(np.ascontiguousarray(inputs.transpose(0, 2, 1))).take(columns, axis=1)

    def score_tables(self, tables: Array) -> Floats:
        """One row of statistics for each int32 table of x atoms by y atoms."""
        return self._score(tables)

    def sampled_rows(self, seed: int, start: int, stop: int) -> Floats:
        if self.is_upright:
            return super().sampled_rows(seed, start, stop)
        other, columns = self.twin
        return other.sampled_rows(seed, start, stop).take(columns, axis=1)

    @property
    def cheaper_alternative(self) -> str:
        return "use fewer atoms, categories or replicates"


def _as_counts(name: str, counts: Any) -> Array:
    try:
        array = np.array(counts, ndmin=2)
    except ValueError:
        array = np.empty(0)
    is_whole = (
        array.dtype.kind in "iu"
        and array.ndim == 2
        and array.size
        and 0 <= array.min() <= array.max() < 2**31
    )
    if not (is_whole and array.any(axis=0).all() and array.any(axis=1).all()):
        raise InputError(
            f"{name} must be whole numbers, in one row for each stratum, with no atom or stratum left empty"
        )
    return array.astype(np.int64)
