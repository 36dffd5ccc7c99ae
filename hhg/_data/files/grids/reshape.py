"""Leaving columns out, and turning a table whose variables are its rows."""

from collections.abc import Collection
from dataclasses import replace
from statistics import median_low

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hhg._data.files.grids.grid import Grid
from hhg._data.files.grids.layout import Body
from hhg._data.files.values.cells import NUMBER, ROW_NAMES, MissingWords
from hhg._data.names import find_name, name_and_bins
from hhg_core.display.text import listing
from hhg_core.errors import InputError, warn

_ANY_NUMBER = "|".join(NUMBER.values())
_SAMPLE_ROWS = 200


def without_columns(body: Body, names: Collection[str]) -> Body:
    unwanted = {find_name(dict.fromkeys(body.names.values()), name) for name in names}
    kept = {position: name for position, name in body.names.items() if name not in unwanted}
    if not kept:
        raise InputError("--exclude leaves no column; exclude fewer")
    return replace(body, names=kept)


def with_only(body: Body, names: Collection[str]) -> Body:
    """The first three columns stay too, since they show a row of totals."""
    wanted = {name_and_bins(dict.fromkeys(body.names.values()), name)[0] for name in names}
    first = list(body.names)[:3]
    return replace(body, names={j: name for j, name in body.names.items() if name in wanted or j in first})


def with_only_rows(body: Body, names: Collection[str]) -> Body:
    """The same where the variables are rows."""
    known = body.grid.column(next(iter(body.names))).to_pylist()
    wanted = {name_and_bins(known, name)[0] for name in names}
    return replace(body, grid=body.grid.select(np.array([name in wanted for name in known])))


def transposed(body: Body, words: MissingWords, listed: Collection[str]) -> Body:
    """The first column names the variables, and each other column of numbers is an observation.

    `listed` are the observations that a sample sheet names.
    """
    first, *others = body.names
    names = body.grid.column(first)
    if pc.match_substring_regex(names, r"^[-+]?[0-9]*[.,][0-9]+$").true_count * 2 > len(names):
        raise InputError(
            f"with variables in rows the first column must name them, but {body.names[first]!r} holds "
            "measurements; add a column of names"
        )
    cells = {position: body.grid.column(position) for position in others}
    numeric = _observations(cells, {j for j in others if body.names[j] in listed}, words)
    if not numeric:
        raise InputError("no column after the first holds numbers; check --sep and --variables")
    warn_of_annotations([body.names[position] for position in sorted(set(others) - set(numeric))])
    pieces = []
    for position in numeric:
        pieces += [pa.array([body.names[position]], pa.large_string()), cells[position]]
    width = len(body.grid) + 1
    grid = Grid(
        pa.concat_arrays([*pieces, pa.array([""], pa.large_string())]),
        np.arange(len(numeric)) * width,
        np.full(len(numeric), width),
        np.array(numeric) + 1,
        body.grid.sep,
    )
    labels = [
        name or f"row {number}" for name, number in zip(names.to_pylist(), body.grid.numbers, strict=True)
    ]
    return Body(grid, dict(enumerate([ROW_NAMES, *labels])), "column")


def _observations(cells: dict[int, pa.Array], listed: set[int], words: MissingWords) -> list[int]:
    """The columns of numbers. One of text with a stray number would spoil every variable but that one."""

    def n_texts(column: pa.Array) -> int:
        return len(column) - _n_numbers(column) - int(pc.is_in(column, words.arrays[1]).true_count)

    samples = {j: column[:: max(1, len(column) // _SAMPLE_ROWS)] for j, column in cells.items()}
    n_numbers = {j: _n_numbers(sample) for j, sample in samples.items()}
    texts = {j: n_texts(samples[j]) for j in cells if n_numbers[j] or _n_numbers(cells[j])}
    usual = median_low(texts.values()) if texts else 0  # Rows of groups are text in every observation.

    def is_observation(position: int) -> bool:
        if listed:
            return position in listed or n_texts(cells[position]) <= usual
        return texts[position] - usual <= n_numbers[position]

    return list(filter(is_observation, texts))


def _n_numbers(cells: pa.Array) -> int:
    return int(pc.match_substring_regex(cells, _ANY_NUMBER).true_count)


def warn_of_annotations(names: list[str]) -> None:
    if names:
        warn(f"columns of text, or without numbers, were left out: {listing(names, most=5)}")
