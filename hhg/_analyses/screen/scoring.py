"""One batch of pairs, from ranks to p-values. This is all that a worker needs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hhg._analyses.screen.information import information_column
from hhg._analyses.screen.pairs import Pairs, Shape
from hhg._analyses.screen.records import FROM_RESULT, untested
from hhg_core.arrays import Array, Floats
from hhg_core.sampling.encoding import encode_groups
from hhg_core.spec import Spec, atom_edges
from hhg_core.table.null_table import NullTable
from hhg_core.table.ties import tie_floors

if TYPE_CHECKING:  # Spares workers the import of pandas.
    from hhg._analyses.screen.variables import Variables


class Scorer:
    def __init__(
        self,
        variables: "Variables",
        pairs: Pairs,
        tables: Mapping[Shape, NullTable],
        combine: str,
        is_exact: bool = False,
    ):
        self.pairs, self.tables, self.combine = pairs, tables, combine
        self.levels = None if pairs.is_complete.all() or is_exact else variables.levels
        names = [str(name) for name in variables.names]
        self.name_order = None if is_exact else np.argsort(sorted(range(len(names)), key=names.__getitem__))
        self.information = {shape: information_column(table.spec) for shape, table in tables.items()}
        self._whole_codes: dict[int, Array] = {}

    def score(self, x: Array, y: Array) -> Array:
        """The records of these pairs. One that cannot be tested has NaN."""
        records = untested(x, y)
        for shape, positions in self.pairs.by_shape(x, y).items():
            records["n"][positions] = np.sum(shape)
            if shape in self.tables:
                records[positions] = self._score_shape(shape, records[positions])
        return records

    def _score_shape(self, shape: Shape, records: Array) -> Array:
        x, y = records["x"].astype(np.int64), records["y"].astype(np.int64)
        # Scoring (y, x) would differ in the last digit, and in which of two equal partitions is the best.
        swapped = np.zeros(len(x), bool)
        if self.name_order is not None and self.pairs.groups is None:
            swapped = self.name_order[x] > self.name_order[y]
        left, right = np.where(swapped, y, x), np.where(swapped, x, y)
        if shape == self.pairs.whole_shape:
            shared, tested = None, np.arange(len(x))
        else:
            shared, tested = self._on_shared_rows(left, right)
            left, right = np.arange(2 * len(tested)).reshape(2, -1)
        if not len(tested):
            return records

        def statistics(spec: Spec) -> Array:
            codes = self._codes_of_whole(spec) if shared is None else self._atoms(spec, *shared)
            return spec.score_pairs(codes, left, right)

        table, (information, column) = self.tables[shape], self.information[shape]
        rows = statistics(table.spec)
        if self.name_order is None and self.pairs.groups is None:
            swapped = turn_by_values(table.spec, rows)
        result = table.lookup(rows, self.combine)
        for name in FROM_RESULT:
            records[name][tested] = getattr(result, name)
        m, l = _partition_sizes(table.spec)[result.best_column].T
        records["m"][tested], records["l"][tested] = np.where(swapped[tested], (l, m), (m, l))
        own_rows = rows if information == table.spec else statistics(information)
        records["mutual_information"][tested] = own_rows[:, column]
        return records

    def _codes_of_whole(self, spec: Spec) -> Array:
        if spec.resolution not in self._whole_codes:
            groups = self.pairs.groups
            others = np.empty((0, spec.n), np.int32) if groups is None else encode_groups(groups)[0][None]
            self._whole_codes[spec.resolution] = self._atoms(spec, self.pairs.ranks, others)
        return self._whole_codes[spec.resolution]

    def _atoms(self, spec: Spec, ranks: Array, others: Array) -> Array:
        """The codes of `ranks`, and below them those of `others`: more ranks, or group numbers."""
        widths = np.diff(atom_edges(spec.n, spec.resolution))
        atom_of = np.repeat(np.arange(len(widths), dtype=np.int32), widths)
        return np.vstack([atom_of[ranks], atom_of[others] if self.pairs.groups is None else others])

    def _on_shared_rows(self, left: Array, right: Array) -> tuple[tuple[Array, Array], Array]:
        """Both sides of the pairs that still vary on their shared rows, and which pairs those are."""
        ranks, groups = self.pairs.ranks, self.pairs.groups
        shared = ranks[left] >= 0
        if groups is None:
            shared &= ranks[right] >= 0
        first, varies = self._rerank(left, shared)
        if groups is None:
            second, second_varies = self._rerank(right, shared)
            varies &= second_varies
        else:
            second = np.array([encode_groups(groups[rows])[0] for rows in shared])
        return (first[varies], second[varies]), np.flatnonzero(varies)

    def _rerank(self, variables: Array, shared: Array) -> tuple[Array, Array]:
        """Ranks among the shared rows, by counting: a random order of ties stays one in any subset."""
        assert self.levels is not None
        ranks = self.pairs.ranks[variables][shared].reshape(len(variables), -1)
        kept = np.zeros(shared.shape, np.int32)
        np.put_along_axis(kept, ranks, 1, axis=1)
        varies = self.levels[variables, ranks.min(axis=1)] != self.levels[variables, ranks.max(axis=1)]
        return np.take_along_axis(kept.cumsum(axis=1, dtype=np.int32), ranks, axis=1) - 1, varies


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


def _partition_sizes(spec: Spec) -> Array:
    """Each column's (m, l); l is 0 for groups, and both are for a statistic without partitions."""
    sizes: list[Any] = [spec.partition_of(column) or 0 for column in range(len(spec.columns))]
    return np.array([size if isinstance(size, tuple) else (size, 0) for size in sizes], np.int32)
