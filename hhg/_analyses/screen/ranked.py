"""The statistics of pairs that are scored on ranks. Those of one shape share a spec."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.pairs import Pairs, Shape, lowered, n_and_sizes
from hhg._analyses.screen.records import Scored
from hhg._nulls.source import NullSource
from hhg_core.arrays import Array, Floats
from hhg_core.atoms import atom_edges, encode_groups
from hhg_core.errors import InputError, TableMismatch
from hhg_core.partitions.information import default_size
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.registry import make_spec
from hhg_core.spec import Spec
from hhg_core.table.ties import tie_floors

_SPARE_ATOMS = 16  # Costs a thirtieth of the default statistic.


def specs_by_shape(
    pairs: Pairs, shapes: Collection[Shape], source: NullSource, options: ScreenOptions
) -> dict[Shape, Spec]:
    """A spec for each shape that can be tested."""
    if options.table and len(shapes) > 1:
        drop = "" if pairs.is_complete.all() else ", or drop the rows with missing values first"
        raise TableMismatch(
            f"the pairs have {len(shapes)} different sample sizes, and a table fits one; leave the "
            f"table out{drop}"
        )
    if options.table:
        return {shape: source.spec_for(*n_and_sizes(shape)) for shape in shapes}
    source.spec_for(
        *n_and_sizes(pairs.whole_shapes[0])
    )  # Faults in the keywords are errors; small samples are not.
    specs = {}
    for shape in sorted(shapes, key=n_and_sizes, reverse=True):
        n, sizes = n_and_sizes(shape)
        with suppress(InputError):
            specs[shape] = source.spec_for(n, sizes, lowered(options.spec_keywords, n))
    if not specs:
        raise InputError("no pair has enough complete rows for this test; check the missing values")
    return specs


class RankedPairs:
    def __init__(self, pairs: Pairs, names: list[Any], specs: Mapping[Shape, Spec]):
        self.pairs, self._specs = pairs, specs
        order = sorted(range(len(names)), key=lambda variable: str(names[variable]))
        self.name_order = None if pairs.roles is None else np.argsort(order)
        self._information = {shape: _information_column(spec) for shape, spec in specs.items()}
        self._all_ranks = pairs.all_ranks if specs else None
        self._whole_codes: dict[int, Array] = {}

    def specs(self, x: Array, y: Array) -> Iterator[tuple[Spec, Array]]:
        return (
            (self._specs[shape], at)
            for shape, at in self.pairs.by_shape(x, y).items()
            if shape in self._specs
        )

    def scored(self, records: Array) -> Iterator[Scored]:
        for shape, positions in self.pairs.by_shape(records["x"], records["y"]).items():
            records["n"][positions] = np.sum(shape)
            if shape in self._specs:
                yield from self._score_shape(shape, records[positions], positions)

    def _score_shape(self, shape: Shape, records: Array, positions: Array) -> Iterator[Scored]:
        x, y = records["x"].astype(np.int64), records["y"].astype(np.int64)
        # Scoring (y, x) would differ in the last digit, and in which of two equal partitions is the best.
        swapped = np.zeros(len(x), bool)
        if self.name_order is not None and not self.pairs.is_grouped:
            swapped = self.name_order[x] > self.name_order[y]
        left, right = np.where(swapped, y, x), np.where(swapped, x, y)
        ranks, variables = self._all_ranks, np.arange(self.pairs.grades.count)
        if ranks is None:
            variables, places = np.unique([left, right], return_inverse=True)
            ranks, (left, right) = self.pairs.ranks_of(variables.tolist()), places.reshape(2, -1)
        is_grouping, tested = self.pairs.is_grouped & (variables >= self.pairs.ys.start), np.arange(len(x))
        if np.sum(shape) < self.pairs.n:
            ranks, tested = self._on_shared_rows(ranks, variables, left, right)
            left, right = np.arange(2 * len(tested)).reshape(2, -1)
            is_grouping = np.repeat([False, self.pairs.is_grouped], len(tested))
        if not len(tested):
            return

        def statistics(spec: Spec) -> Array:
            kept = self._whole_codes if ranks is self._all_ranks else {}
            if spec.resolution not in kept:
                kept[spec.resolution] = _codes(spec, ranks, is_grouping)
            return spec.score_pairs(kept[spec.resolution], left, right)

        spec, (information, column) = self._specs[shape], self._information[shape]
        rows = statistics(spec)
        if self.name_order is None and not self.pairs.is_grouped:
            swapped = turn_by_values(spec, rows)
        own_rows = rows if information == spec else statistics(information)
        yield Scored(positions[tested], spec, rows, swapped[tested], own_rows[:, column])

    def _on_shared_rows(
        self, ranks: Array, variables: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        """The left and then the right sides of the pairs that still vary on their shared rows; and which."""
        shared = (ranks[left] >= 0) & (ranks[right] >= 0)
        sides, varies = [], np.ones(len(left), bool)
        for rows, is_ranked in ((left, True), (right, not self.pairs.is_grouped)):
            side = ranks[rows][shared].reshape(len(rows), -1)
            sides.append(_reranked(side, self.pairs.n) if is_ranked else side)
            grades, positions = self.pairs.grades.rows(variables[rows])
            varies &= np.ptp(grades[positions][shared].reshape(len(rows), -1), axis=1) > 0
        return np.vstack([side[varies] for side in sides]), np.flatnonzero(varies)


def _reranked(ranks: Array, n: int) -> Array:
    """Ranks among some rows, by counting: a random order of ties stays one in any subset."""
    kept = np.zeros((len(ranks), n), np.int32)
    np.put_along_axis(kept, ranks, 1, axis=1)
    return np.take_along_axis(kept.cumsum(axis=1, dtype=np.int32), ranks, axis=1) - 1


def _codes(spec: Spec, ranks: Array, is_grouping: Array) -> Array:
    widths = np.diff(atom_edges(spec.n, spec.resolution))
    codes = np.repeat(np.arange(len(widths), dtype=np.int32), widths).take(ranks, mode="clip")
    for row in np.flatnonzero(is_grouping):
        codes[row] = encode_groups(ranks[row])[0]
    return codes


def turn_by_values(spec: Spec, rows: Floats) -> Array:
    """Exchange x and y in some rows, so that it no longer matters which was which; and say in which.

    The spec must be its own transpose. Of a row and its transpose, the first to be clearly larger stands.
    """
    sizes = [spec.partition_of(column) for column in range(len(spec.columns))]
    turned = rows[:, [sizes.index(size[::-1]) for size in sizes]]
    ahead = (tie_floors(turned) > rows).astype(np.int8) - (tie_floors(rows) > turned)
    is_turned = ahead[np.arange(len(rows)), (ahead != 0).argmax(axis=1)] > 0
    rows[is_turned] = turned[is_turned]
    return is_turned


def _information_column(spec: Spec) -> tuple[Spec, int]:
    """The spec and the column that estimate it, at the size that `hhg.mutual_information` would choose.

    The likelihood-ratio sum has it among its own columns. Any other statistic needs a second, coarser one.
    """
    m = int(default_size(spec.n))
    if isinstance(spec, PartitionSpec) and (spec.score, spec.aggregation) == ("lr", "sum"):
        return spec, spec.column_index(min(max(m, spec.m_min), spec.m_max))
    n_atoms = min(spec.n, _SPARE_ATOMS)
    m = min(m, n_atoms)
    return make_spec(spec.n, spec.group_sizes, n_atoms=n_atoms, m_min=m, m_max=m), 0
