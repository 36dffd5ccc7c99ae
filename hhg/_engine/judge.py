"""The last step, once for each pair: its statistics, their lookup, and what they say of the relation."""

from typing import Any, NamedTuple

import numpy as np

from hhg._data.groups import groups_of
from hhg._data.variables import Variable
from hhg._engine.sample import Sample
from hhg._engine.strength import measuring
from hhg_core.arrays import Array, Floats
from hhg_core.information.estimate import information
from hhg_core.pair import Paired
from hhg_core.spec import Spec
from hhg_core.table.null import Null, result_fields
from hhg_core.table.null_table import NullTable
from hhg_core.table.ties import tie_floors


class Scored(NamedTuple):
    """One row or entry for each pair."""

    statistics: Floats
    is_turned: Array
    """Whether x and y have changed places in the statistics."""
    information: Floats


def score(paired: Paired, is_turned: Array, by_values: bool) -> Scored:
    """`by_values` lets the statistics decide the way round, where the spec is its own transpose."""
    statistics = paired.statistics()
    if by_values:
        is_turned = is_turned ^ _turn_by_values(paired.spec, statistics)
    return Scored(statistics, is_turned, information(paired, statistics))


def _turn_by_values(spec: Spec, rows: Floats) -> Array:
    """Exchange x and y in some rows, so that it no longer matters which was which; and say in which.

    Of a row and its transpose, the first to be clearly larger stands.
    """
    sizes = [spec.partition_of(column) for column in range(len(spec.columns))]
    turned = rows[:, [sizes.index(size[::-1]) for size in sizes]]
    ahead = (tie_floors(turned) > rows).astype(np.int8) - (tie_floors(rows) > turned)
    is_turned = ahead[np.arange(len(rows)), (ahead != 0).argmax(axis=1)] > 0
    rows[is_turned] = turned[is_turned]
    return is_turned


def found_fields(sample: Sample, paired: Paired, null: Null, combine: str, partition: Any) -> dict[str, Any]:
    """What a single test's result holds of its lookup."""
    fields = result_fields(null, paired.statistics()[0], combine, partition)
    return fields | {"cuts": _cuts(sample, paired, fields["best_column"])}


def constant_fields(null: Null, combine: str, partition: Any) -> dict[str, Any]:
    """The same, where a variable is constant."""
    n_columns = len(null.spec.columns)
    lowest = null.values[:, -1] if isinstance(null, NullTable) else np.zeros(n_columns)
    fields = result_fields(null, lowest, combine, partition)
    return fields | {
        "statistic": {"minp": 1.0, "fisher": 0.0, None: np.nan}[fields["combine"]],
        "pvalue": 1.0,
        "statistics": np.full(n_columns, np.nan),
        "marginal_pvalues": np.ones(n_columns),
    }


def sample_fields(sample: Sample) -> dict[str, Any]:
    """What it holds of the data."""
    labels, study, shared = sample.variables[1], sample.study, sample.shared
    fields: dict[str, Any] = {
        "n_dropped": sample.n_dropped,
        "measured": measuring(sample),
        "groups": None if labels.is_ordered else groups_of(labels),
    }
    if shared is None:
        return fields | study.design.stated()
    if study.adjusters:
        both = zip(sample.variables, (sample.x.notes, sample.y.notes), strict=True)
        fields["explained"] = {
            each.name: notes.explained for each, notes in both if notes.explained is not None
        }
    return fields | study.stated(shared.layout, (shared.x, shared.y))


def _cuts(sample: Sample, paired: Paired, column: int) -> dict[str, tuple[Any, ...]] | None:
    ranks = paired.spec.cut_ranks(paired.codes, column)
    if ranks is None:
        return None
    cut = [variable for variable in sample.variables if variable.is_ordered]
    by_value = (row[np.argsort(variable.keys)] for row, variable in zip(paired.codes, cut, strict=False))
    if sample.x.notes.is_adjusted or sample.y.notes.is_adjusted or sample.design.name == "pairs":
        return None  # Residuals and changes are not in the variables' own units.
    if sample.design.blocks is not None and any((np.diff(row) < 0).any() for row in by_value):
        return None  # Ranks within strata are cut at other values in each.
    return {variable.name: _in_own_units(variable, axis) for variable, axis in zip(cut, ranks, strict=True)}


def _in_own_units(variable: Variable, ranks: Array) -> tuple[Any, ...]:
    """Midway between the values on either side of each cut; the lower one where they have no middle."""
    ordered = variable.values[np.argsort(variable.keys)]
    cuts = []
    for rank in ranks:
        below, above = ordered[int(np.floor(rank)) - 1], ordered[int(np.ceil(rank)) - 1]
        if ordered.dtype.kind in "biuf":
            below, above = below.item(), above.item()
            middle = below / 2 + above / 2
            below = middle if below < middle < above else below
        cuts.append(below)
    return tuple(cuts)
