"""Whether a table holds what its spec says. A checksum shows only that its bytes are unchanged."""

import math

import numpy as np

from hhg_core.errors import InputError, warn
from hhg_core.sampling.streams import GENERATOR
from hhg_core.spec import Spec
from hhg_core.table.null_table import NullTable, miscount
from hhg_core.table.ties import tie_floors
from hhg_core.tails.tail import Tail

_SECONDS, _MAX_SECONDS = 2.0, 60.0
_REPLICATES, _TOP_ROWS = (20, 2000), (1, 8)
_FALSE_ALARM = 1e-6


def content_problem(table: NullTable) -> str | None:
    """Why these cannot be null values of the spec. None also if this process cannot compute it."""
    if table.exact and (problem := miscount(table.spec, table.n_replicates)):
        return problem
    is_repeatable = table.seed is not None and table.provenance.get("generator") == GENERATOR
    try:
        return _misfit_of_top_rows(table) if is_repeatable and table.tail_rows.size else misfit_of_law(table)
    except InputError:  # Custom statistics that are not registered here.
        return None


def _affordable(spec: Spec, limits: tuple[int, int]) -> int:
    count = int(np.clip(_SECONDS / spec.cost.seconds, *limits))
    if count * spec.cost.seconds <= _MAX_SECONDS:
        return count
    warn(f"{spec} is too slow to simulate, so the table's values were not checked against it")
    return 0


def _misfit_of_top_rows(table: NullTable) -> str | None:
    spec, count = table.spec, _affordable(table.spec, _TOP_ROWS)
    columns, places = (np.linspace(0, size - 1, count).round().astype(int) for size in table.tail_rows.shape)
    for column, place in zip(columns, places, strict=True):
        row, stored = int(table.tail_rows[column, place]), table.values[column, place]
        found = spec.sampled_rows(table.seed or 0, row, row + 1)[0, column]
        if not math.isclose(found, stored, rel_tol=1e-7, abs_tol=1e-12):
            return (
                f"these are not null values of {spec}: column {spec.columns[column]} has {stored:.6g} in "
                f"replicate {row:,}, where its seed gives {found:.6g}"
            )
    return None


def _allowed(count: int, n_columns: int) -> float:
    """The Dvoretzky-Kiefer-Wolfowitz bound, for one of two samples and all columns."""
    return math.sqrt(math.log(4 * n_columns / _FALSE_ALARM) / 2 / count)


def misfit_of_law(table: NullTable) -> str | None:
    spec = table.spec
    if not (count := _affordable(spec, _REPLICATES)):
        return None
    simulated, shares = np.sort(spec.sampled_rows(0, 0, count), axis=0), table.ranks / table.n_replicates
    allowed = _allowed(count, len(spec.columns)) + _allowed(table.n_replicates, len(spec.columns))
    for label, ours, theirs in zip(spec.columns, simulated.T, table.values, strict=True):
        rounding = 1e-7 * np.abs(theirs) + 1e-12
        at_least = 1 - np.searchsorted(ours, theirs - rounding) / count
        above = 1 - np.searchsorted(ours, theirs + rounding) / count
        if max((shares - at_least).max(), (above - shares).max()) > allowed:
            median = theirs[np.searchsorted(shares, 0.5)]
            return (
                f"these are not null values of {spec}: column {label} has median {median:.4g}, where a "
                f"simulation gives {np.median(ours):.4g}"
            )
    return None


def tail_problem(tail: Tail) -> str | None:
    """The same for a tail, of which a short simulation reaches only the first step."""
    try:
        count = _affordable(tail.spec, _REPLICATES)
        rows = tail.spec.sampled_rows(0, 0, count or 0)
    except InputError:
        return None
    share = (rows >= tie_floors(tail.thresholds[0])).any(axis=1).sum() / max(count, 1)
    estimate = tail.estimates[0, 0]
    if not count or abs(share - estimate) <= _allowed(count, 1) + 8 * tail.errors[0, 0]:
        return None
    return f"this is no tail of {tail.spec}: it starts at {estimate:.2g}, and a simulation at {share:.2g}"
