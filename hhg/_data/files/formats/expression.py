"""Text tables with one gene a row that say so themselves: GEO series matrices and featureCounts' output."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from hhg._data.files.grids.grid import Grid, parts_of
from hhg._data.files.grids.layout import Body
from hhg._data.files.values.cells import ROW_NAMES, MissingWords
from hhg._data.files.values.frame import make_frame
from hhg._data.names import folded
from hhg_core.errors import InputError

_GENE_FIELDS = {"chr", "start", "end", "strand", "length"}
_BEGIN, _END, _SAMPLE = "!series_matrix_table_begin", "!series_matrix_table_end", "!Sample_"


def counts_header(grid: Grid) -> int | None:
    """The number of the row of names, if this is featureCounts' table."""
    for position in range(min(len(grid), 5)):
        names = [name.casefold() for name in grid.row(position)[:8] if name]
        if names[:1] == ["geneid"] and _GENE_FIELDS.intersection(names):  # People often cut some out.
            return int(grid.numbers[position])
    return None


def without_gene_fields(body: Body, kept: Collection[str]) -> Body:
    """A gene's place and length are no samples. Those `kept`, because they were asked for, stay."""
    unwanted = _GENE_FIELDS - set(map(folded, kept))
    names = {at: name for at, name in body.names.items() if name.casefold() not in unwanted}
    return replace(body, names=names)


def series_separator(content: bytes) -> str | None:
    """Of a GEO series matrix: a tab, unless a spreadsheet saved it again. None for any other text."""
    start = re.match(rb'(?i)["\s]*!(?:series|sample)_\w+[" ]*([,;]?)', content[:200])
    return (start[1].decode() or "\t") if start else None


def with_quotes_escaped(content: bytes) -> bytes:
    """GEO quotes each cell of its description, but does not double the quotation marks within."""

    def escaped(cell: re.Match[bytes]) -> bytes:
        return b'"%b"' % cell[1].replace(b'"', b'""') if b'"' in cell[1].replace(b'""', b"") else cell[0]

    lines, mark, table = content.partition(_BEGIN.encode())
    return re.sub(rb'(?<=\t)"([^\t\r\n]*)"(?=[\t\r\n])', escaped, lines) + mark + table


def _misfit(number: int, found: int, expected: int) -> InputError:
    return InputError(
        f"row {number} has {found} cells for {expected} samples, so they cannot be told apart; correct that "
        "row, or download the series again"
    )


def split_series(grid: Grid, *, needs_values: bool) -> tuple[Grid, Grid]:
    """The lines about the series and its samples, and the table."""
    firsts = np.array(grid.column(0).to_pylist(), object)
    begin, end = (np.flatnonzero(firsts == mark) for mark in (_BEGIN, _END))
    if len(begin) != 1 or len(end) != 1:
        raise InputError(f"a GEO series matrix has one table, from {_BEGIN} to {_END}; download it again")
    if needs_values and end[0] - begin[0] <= 2:
        raise InputError(
            "this GEO series matrix describes its samples but has no values, as is usual for sequencing; "
            "download the series' supplementary table of counts, and give this file as --annotations"
        )
    table = grid.select(slice(begin[0] + 1, end[0]))
    if needs_values and (names := table.row(0))[0].upper() == "ID_REF":
        # In any other table, a missing name would be that of the row names.
        named = max(position for position, name in enumerate(names) if name)
        if any(table.column(named + 1).to_pylist()):
            raise _misfit(table.numbers[0], named, table.widths.max() - 1)
    return grid.select(slice(0, begin[0])), table


def sample_fields(lines: Grid, words: MissingWords, labels: Collection[str]) -> pd.DataFrame:
    """One row a sample, named by its accession. The characteristic "disease: ill" is a column "disease"."""
    rows = {
        number: row
        for at, number in enumerate(lines.numbers)
        if (row := lines.row(at))[0].startswith(_SAMPLE)
    }
    accessions = next((row[1:] for row in rows.values() if row[0] == f"{_SAMPLE}geo_accession"), None)
    if accessions is None:
        return pd.DataFrame()
    accessions = list(filter(None, accessions))
    fields = {ROW_NAMES: accessions}
    for number, (title, *cells) in rows.items():
        if any(cells) and (len(cells) < len(accessions) or any(cells[len(accessions) :])):
            raise _misfit(number, len(cells), len(accessions))
        for sample, cell in enumerate(cells[: len(accessions)]):
            name, (key, colon, value) = title.removeprefix(_SAMPLE), cell.partition(":")
            # Samples may list their characteristics in different orders, so each cell names its own.
            if name.startswith("characteristics") and colon and key.strip():
                name, cell = key.strip() + (" (ch2)" if name.endswith("ch2") else ""), value.strip()
            if cell:
                column = fields.setdefault(name, [""] * len(accessions))
                column[sample] = "; ".join(filter(None, (column[sample], cell)))
    grid = Grid.of(parts_of(enumerate(zip(*fields.values(), strict=True), 2), None), None)
    body = Body(grid, dict(enumerate(fields)), "column")
    return make_frame(body, words, ".", labels, may_have_totals=False)
