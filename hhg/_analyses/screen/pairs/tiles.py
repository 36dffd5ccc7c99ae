"""A screen's pairs in tiles. Those without ties or a design share a spec, and are scored many at once."""

import copy
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hhg._analyses.screen.pairs.pairs import Pairs, Shape, n_and_sizes
from hhg._engine.pair import common_rows, goes_second, on_equal_atoms, share
from hhg._engine.study import Study
from hhg_core.arrays import Array
from hhg_core.atoms import atom_edges, encode_groups
from hhg_core.conditional import ConditionalSpec
from hhg_core.errors import InputError, TableMismatch
from hhg_core.pair import Paired
from hhg_core.spec import Spec
from hhg_core.support import check_keeps_ties
from hhg_core.wanted import Wanted

_AS_GIVEN, _TURNED = np.array([False]), np.array([True])


class Tile(NamedTuple):
    positions: Any
    """Among the pairs that were asked for."""
    n: int
    paired: Paired | None = None
    """None if they cannot be tested."""
    is_turned: Array = _AS_GIVEN
    by_values: bool = False
    """Whether the statistics are yet to decide the way round."""


class Tiles:
    """A pair's result must not depend on the order of the variables, so each is turned by a fixed rule.

    Scoring (y, x) would differ in the last digit, in which of two equal partitions is the best, and in what
    a seed draws. Broken ties depend on the variables' names, so those decide; otherwise the values do.
    """

    def __init__(self, pairs: Pairs, study: Study, wanted: Wanted, ties: str) -> None:
        self.pairs, self._panel, self._study = pairs, pairs.panel, study
        self._breaks_ties = ties == "random"
        self.is_ranked = self._ranked_variables(wanted)
        """Those whose pairs have an ordinary spec."""
        spec_for = Wanted.ordinary_spec if self._breaks_ties else Wanted.base_spec
        if not wanted.given:  # Faults in the keywords are errors; small samples are not.
            spec_for(wanted, *n_and_sizes(pairs.whole_shapes[0]))
        elif not self._breaks_ties:
            check_keeps_ties(wanted.given)
        shapes = pairs.shapes(self.is_ranked)
        self._by_shape = _specs_by_shape(pairs, shapes, wanted, spec_for) if shapes else {}
        self.ordinary = Counter({spec: shapes[shape] for shape, spec in self._by_shape.items()})
        """Those specs, and how many pairs each serves."""
        self.n_own = pairs.count - shapes.total()
        """How many pairs have a spec of their own."""
        self.wanted = wanted
        """Of those pairs."""
        if (
            wanted.given and shapes and not self._breaks_ties
        ):  # It serves the others, and names the statistic.
            base = wanted.base_spec(wanted.given.n, wanted.given.group_sizes)
            self.wanted = replace(wanted, keywords=base.to_keywords(), given=None)
        is_kept = shapes and self._panel.grades.is_dense  # Or sparse data would become dense.
        self._all_ranks = self._panel.ranks_of(range(len(self._panel))) if is_kept else None
        self._all_codes: dict[int, Array] = {}

    def only(self, x: Array, y: Array) -> "Tiles":
        """Of just these pairs. Each is tested as it would be among all."""
        tiles = copy.copy(self)
        tiles.pairs = self.pairs.only(x, y)
        shapes = tiles.pairs.shapes(self.is_ranked)
        tiles.ordinary = +Counter({spec: shapes[shape] for shape, spec in self._by_shape.items()})
        tiles.n_own = tiles.pairs.count - shapes.total()
        return tiles

    def _ranked_variables(self, wanted: Wanted) -> Array:
        panel, study = self._panel, self._study
        if self._breaks_ties or not study.is_free or isinstance(wanted.given, ConditionalSpec):
            return np.full(len(panel), self._breaks_ties)
        is_untied = panel.is_untied | panel.is_fine
        return is_untied & panel.is_adjusted if study.adjusters else is_untied

    def are_ranked(self, x: Array, y: Array) -> Array:
        return self.is_ranked[x] & self.is_ranked[y]

    def specs(self, x: Array, y: Array) -> Iterator[Spec]:
        """Of the pairs that can be tested. An ordinary one comes only once."""
        are_ranked = self.are_ranked(x, y)
        shapes = self.pairs.by_shape(x[are_ranked], y[are_ranked])
        yield from (self._by_shape[shape] for shape in shapes if shape in self._by_shape)
        for position in np.flatnonzero(~are_ranked).tolist():
            if paired := self._own_tile(int(x[position]), int(y[position]), position).paired:
                yield paired.spec

    def of(self, x: Array, y: Array) -> Iterator[Tile]:
        are_ranked = self.are_ranked(x, y)
        ranked = np.flatnonzero(are_ranked)
        for shape, places in self.pairs.by_shape(x[ranked], y[ranked]).items():
            positions = ranked[places]
            yield from self._ranked_tiles(shape, x[positions], y[positions], positions)
        for position in np.flatnonzero(~are_ranked).tolist():
            yield self._own_tile(int(x[position]), int(y[position]), position)

    def _own_tile(self, x: int, y: int, position: int) -> Tile:
        first, second = self._panel[x], self._panel[y]
        is_turned = goes_second(first, second)
        # A null that takes the units one by one has no transpose. Only all pairs have an arbitrary order.
        is_arbitrary = self.pairs.xs == self.pairs.ys and not (self._study.keeps_counts or self.wanted.given)
        if is_arbitrary and first.is_ordered == second.is_ordered:
            is_turned = self._panel.name_order[x] > self._panel.name_order[y]
        if is_turned:
            first, second = second, first
        rows = common_rows(first, second)
        untested = Tile(slice(position, position + 1), self.pairs.n if rows is None else len(rows))
        if rows is not None and (
            len(rows) < 2 or not (np.ptp(first.grades[rows]) and np.ptp(second.grades[rows]))
        ):
            return untested
        try:
            shared = share(first, second, self._study, rows)
            n = shared.design.n
            paired = shared.paired(self.wanted.lowered_to(n))
        except TableMismatch:
            raise
        except InputError as error:  # Gaps have left too few rows, or too few subjects, for this test.
            if rows is None and (self._study.subjects or self._study.adjusters):
                raise InputError(f"{self._panel.names[x]!r} and {self._panel.names[y]!r}: {error}") from None
            return untested
        if paired.own is None or not paired.own.can_vary:
            return untested
        by_values = paired.own.is_symmetric
        if not paired.own.is_upright:  # So that equal margins share a null.
            paired, is_turned = paired.transposed(), not is_turned
        return Tile(untested.positions, n, paired, _TURNED if is_turned else _AS_GIVEN, by_values)

    def _ranked_tiles(self, shape: Shape, x: Array, y: Array, positions: Array) -> Iterator[Tile]:
        n, is_grouped = n_and_sizes(shape)[0], self.pairs.is_grouped
        if shape not in self._by_shape:
            yield Tile(positions, n)
            return
        is_turned = np.zeros(len(x), bool)
        if self._breaks_ties and not is_grouped:
            is_turned = self._panel.name_order[x] > self._panel.name_order[y]
        left, right = np.where(is_turned, [y, x], [x, y]).astype(np.int64)
        ranks, variables = self._all_ranks, np.arange(len(self._panel))
        if ranks is None:
            variables, places = np.unique([left, right], return_inverse=True)
            ranks, (left, right) = self._panel.ranks_of(variables.tolist()), places.reshape(2, -1)
        is_grouping = is_grouped & (variables >= self.pairs.ys.start)
        if n < self.pairs.n:
            ranks, varies = self._on_shared_rows(ranks, variables, left, right)
            yield Tile(positions[~varies], n)
            positions, is_turned = positions[varies], is_turned[varies]
            left, right = np.arange(2 * len(positions)).reshape(2, -1)
            is_grouping = np.repeat([False, is_grouped], len(positions))
        kept = self._all_codes if ranks is self._all_ranks else {}

        def codes(n_atoms: int) -> Array:
            if n_atoms not in kept:
                kept[n_atoms] = _codes(ranks, n_atoms, is_grouping)
            return kept[n_atoms]

        if len(positions):
            paired = on_equal_atoms(self._by_shape[shape], codes, left, right)
            yield Tile(positions, n, paired, is_turned, by_values=not (self._breaks_ties or is_grouped))

    def _on_shared_rows(
        self, ranks: Array, variables: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        """The left and then the right sides of the pairs that still vary on their shared rows; and which."""
        shared = (ranks[left] >= 0) & (ranks[right] >= 0)
        sides, varies = [], np.ones(len(left), bool)
        for rows, is_ranked in ((left, True), (right, not self.pairs.is_grouped)):
            side = ranks[rows][shared].reshape(len(rows), -1)
            sides.append(_reranked(side, self.pairs.n) if is_ranked else side)
            grades, positions = self._panel.grades.rows(variables[rows])
            varies &= np.ptp(grades[positions][shared].reshape(len(rows), -1), axis=1) > 0
        return np.vstack([side[varies] for side in sides]), varies


def _specs_by_shape(
    pairs: Pairs, shapes: Counter[Shape], wanted: Wanted, spec_for: Callable[..., Spec]
) -> dict[Shape, Spec]:
    """A spec for each shape that can be tested."""
    if wanted.given and len(shapes) > 1:
        drop = "" if pairs.panel.is_complete.all() else ", or drop the rows with missing values first"
        raise TableMismatch(
            f"the pairs have {len(shapes)} different sample sizes, and a table fits one; leave the "
            f"table out{drop}"
        )
    if wanted.given:
        return {shape: spec_for(wanted, *n_and_sizes(shape)) for shape in shapes}
    specs = {}
    for shape in sorted(shapes, key=n_and_sizes, reverse=True):
        n, sizes = n_and_sizes(shape)
        with suppress(InputError):
            specs[shape] = spec_for(wanted.lowered_to(n), n, sizes)
    if not specs:
        raise InputError("no pair has enough complete rows for this test; check the missing values")
    return specs


def _reranked(ranks: Array, n: int) -> Array:
    """Ranks among some rows, by counting: a random order of ties stays one in any subset."""
    kept = np.zeros((len(ranks), n), np.int32)
    np.put_along_axis(kept, ranks, 1, axis=1)
    return np.take_along_axis(kept.cumsum(axis=1, dtype=np.int32), ranks, axis=1) - 1


def _codes(ranks: Array, n_atoms: int, is_grouping: Array) -> Array:
    widths = np.diff(atom_edges(ranks.shape[1], n_atoms))
    codes = np.repeat(np.arange(n_atoms, dtype=np.int32), widths).take(ranks, mode="clip")
    for row in np.flatnonzero(is_grouping):
        if ranks[row].min() >= 0:  # A grouping with gaps is used only on its own rows.
            codes[row] = encode_groups(ranks[row])[0]
    return codes
