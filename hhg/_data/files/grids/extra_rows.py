"""Rows that describe the columns: questions, types, or the names once more.

Taken for data, each would be a category of its own in every column of text, and make all look dependent.
"""

import re

import pyarrow.compute as pc

from hhg._data.files.grids.grid import Grid
from hhg._data.files.values.cells import MissingWords, looks_numeric
from hhg_core.display.text import listing
from hhg_core.errors import warn

_MAX_TITLES = 10
_SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 200
_MIN_ROWS_A_CATEGORY = 4
_IMPORT_ID = re.compile(r"""\{["']ImportId["']:""")  # Qualtrics' last row of header.
_DIRECTIVES = ("#q2:", "#!{")  # Of QIIME 2 and of Perseus.
_TYPES = frozenset(
    ["numeric", "number", "integer", "int", "float", "double", "continuous", "discrete", "categorical"]
    + ["factor", "nominal", "ordinal", "group", "string", "text", "character", "boolean", "logical", "date"]
)


def described_header(grid: Grid) -> int | None:
    """The position of the row of names, if rows that describe the columns follow it."""
    for position in range(min(len(grid), _MAX_TITLES)):
        if n_describing(grid, position):
            return position
        if any(map(looks_numeric, grid.row(position))):  # The data may have begun.
            break
    return None


def n_describing(grid: Grid, header: int) -> int:
    """How many rows below the one at `header` are known to describe its columns."""
    names = grid.row(header)
    below = grid.select(slice(header + 1, header + _SAMPLE_ROWS))
    if len(below) > 1 and _has_import_ids(below.row(1)) and _n_filled(names) >= _n_filled(below.row(1)):
        return 2
    top = grid.select(slice(0, header + _SAMPLE_ROWS))
    count = 0
    while count < len(below) and _describes(names, below.row(count), top):
        count += 1
    return count


def _describes(names: list[str], row: list[str], top: Grid) -> bool:
    if any(cell.startswith(_DIRECTIVES) for cell in row) or _has_import_ids(row):
        return True
    if _squeezed(names[0]) == "sampleid" and names[0].startswith(
        "#"
    ):  # QIIME's first version, with comments.
        return row[0].startswith("#")
    return _has_qualtrics_questions(names, row) or _has_surveymonkey_items(names, row) or _has_types(row, top)


def _n_filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _squeezed(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell).casefold()


def _has_import_ids(row: list[str]) -> bool:
    return any(map(_IMPORT_ID.match, row))


def _has_qualtrics_questions(names: list[str], row: list[str]) -> bool:
    """Its workbooks and older exports have no row of import IDs."""
    known = {("startdate", "startdate"), ("responseid", "responseid"), ("v1", "responseid")}
    pairs = zip(names[:_SAMPLE_COLUMNS], row, strict=False)
    return any((_squeezed(name), _squeezed(cell)) in known for name, cell in pairs)


def _has_surveymonkey_items(names: list[str], row: list[str]) -> bool:
    if _squeezed(names[0]) != "respondentid" or row[0]:
        return False
    return "collectorid" in map(_squeezed, names) or "Open-Ended Response" in row or "Response" in row


def _has_types(row: list[str], top: Grid) -> bool:
    """The words could be labels too, but would then come again at the `top` of the file."""
    cells = {at: cell for at, cell in enumerate(row[:_SAMPLE_COLUMNS]) if cell}
    if cells.get(0, "").casefold() in ("type", "#type", "#types"):
        del cells[0]
    if len(cells) < 2 or not all(cell.casefold() in _TYPES for cell in cells.values()):
        return False
    return all(top.column(at).to_pylist().count(cell) == 1 for at, cell in cells.items())


def split_header(grid: Grid, header: int) -> tuple[list[str], Grid]:
    """The names in the row at `header`, and the rows of data below it."""
    names, count = grid.row(header), n_describing(grid, header)
    describing = grid.select(slice(header + 1, header + 1 + count))
    body = grid.select(slice(header + 1 + count, None))
    _announce(describing.numbers.tolist(), "describing the columns")
    body = _without_repeats(body, [names, *map(describing.row, range(count))])
    if count and _has_surveymonkey_items(names, describing.row(0)):
        names = _with_items(names, describing.row(0))
    return names, body


def _without_repeats(body: Grid, headers: list[list[str]]) -> Grid:
    """Files that were joined end to end each bring their header."""
    if not len(body):
        return body
    firsts = body.column(0)
    repeats = []
    for row in headers:
        if _n_filled(row) < 2 or looks_numeric(row[0]):
            continue
        starts_alike = pc.indices_nonzero(pc.equal(firsts, row[0])).to_pylist()
        # A column's name may be one of its labels, as that of a ticked box is. It then starts other rows too.
        if all(body.row(at) == row for at in starts_alike):
            repeats += body.numbers[starts_alike].tolist()
    _announce(sorted(repeats), "repeating the header")
    return body.without(repeats)


def _announce(numbers: list[int], reason: str) -> None:
    if len(numbers) == 1:
        warn(f"row {numbers[0]} was skipped as {reason}")
    elif numbers:
        warn(f"rows {listing(numbers, str, 5)} were skipped as {reason}")


def _with_items(questions: list[str], items: list[str]) -> list[str]:
    """SurveyMonkey writes a question with several items above the first only. Each is "question: item"."""
    questions = questions + [""] * (len(items) - len(questions))
    names, question = list(questions), ""
    for at, item in enumerate(items):
        question = questions[at] or question
        has_several = not questions[at] or (
            questions[at + 1 : at + 2] == [""] and any(items[at + 1 : at + 2])
        )
        if item and item != "Response" and has_several:
            names[at] = f"{question}: {item}"
    return names


def warn_if_first_row_stands_apart(body: Grid, words: MissingWords) -> None:
    """Another tool's questions bear no mark. They show by being no answer that anyone else gave."""
    sample = body.select(slice(0, _SAMPLE_ROWS))
    apart, n_alike = [], 0
    for position, cell in enumerate(body.row(0)[:_SAMPLE_COLUMNS]):
        if cell in words.among_numbers or looks_numeric(cell):
            continue
        others = [each for each in sample.column(position).to_pylist()[1:] if each not in words.anywhere]
        if cell in others:
            n_alike += 1
        elif 1 < len(set(others)) <= len(others) / _MIN_ROWS_A_CATEGORY:
            apart.append(cell)
    if len(apart) > max(1, n_alike):
        number = body.numbers[0]
        warn(
            f"row {number} has labels that the rows below lack, such as {apart[0][:60]!r}, and was read as "
            f"data; if it holds questions or descriptions, pass --skip-rows {number}"
        )
