"""Splitting text, and finding the table in it."""

import csv
import gzip

import pandas as pd
import pytest

from hhg._data.files import numeric_column
from hhg_core.errors import HHGWarning, InputError
from tests.client.data.files.samples import values

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*so many ties")


def test_a_file_without_names_and_names_that_count_up(read):
    assert values(read("1.5,2\n3,4\n", header_row=0)) == {"1": [1.5, 3], "2": [2, 4]}
    assert values(read(",0,1\n0,1.5,2\n1,3,4\n")) == {"0": [1.5, 3], "1": [2, 4]}


def test_a_line_break_or_separator_inside_quotes_is_text(read):
    frame = read('note,x,more\n"a, 1\nb, 2",1,"c\nd"\ne,2,f\n')
    assert values(frame) == {"note": ["a, 1\nb, 2", "e"], "x": [1, 2], "more": ["c\nd", "f"]}
    assert list(frame.index) == [2, 5]


def test_variables_in_rows(read):
    text = "gene,note,length,a,b,c\nkind,,,ill,well,ill\nBRCA,repair,9,1.5,2,NA\nTP53,guard,8,4,x,6\n"
    with pytest.warns(HHGWarning, match="left out: 'note'"):
        frame = read(text, in_rows=True, exclude=["length"])
    assert values(frame) == {"kind": ["ill", "well", "ill"], "BRCA": [1.5, 2, None], "TP53": ["4", "x", "6"]}
    with pytest.raises(InputError, match="'x' in column 5"):
        numeric_column(frame, "TP53")
    matrix = pd.DataFrame({"a": [2**53 + 1, 1], "b": [0.5, 2]}, index=["u", "v"])
    assert values(read(matrix.to_parquet(), in_rows=True)) == {"u": [2**53 + 1, 0.5], "v": [1, 2]}


@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_large_file_is_read_in_parts_and_gives_the_needed_columns_alike(
    read, monkeypatch, quote, end, encoding
):
    rows = [
        f"{quote}é{i % 3}{quote}, {i},{i / 8},x{i},{i % 7 or 'NA'},{-i}," + end * (i % 5 == 0)
        for i in range(60)
    ]
    content = gzip.compress(end.join(["sep=,", "a,b,c,d,e,f,", *rows]).encode(encoding))
    whole = read(content)
    assert whole.shape == (60, 6) and whole.index[[0, 1, -1]].tolist() == [3, 5, 74]
    for name, size in (
        ("opening.room.SMALL_BYTES", 10),
        ("grids.grid._BYTES_AT_ONCE", 31),
        ("grids.grid._CELLS_AT_ONCE", 20),
    ):
        monkeypatch.setattr(f"hhg._data.files.{name}", size)
    monkeypatch.setattr("hhg._data.files.opening.decoding._CHARACTERS_AT_ONCE", 40)
    pd.testing.assert_frame_equal(read(content), whole)
    pd.testing.assert_frame_equal(read(content, needed=["E", "f:4"]), whole.drop(columns="d"))
    with pytest.raises(InputError, match="no column 'ff'; did you mean 'f'"):
        read(content, needed=["ff"])
    with pytest.raises(InputError, match="row 4 has 2 cells"):
        read("a,b,c\n1,2,3\n4,5,6\n7,8\n9,1,2\n", needed=["a"])


@pytest.mark.parametrize("error", ["#DIV/0!", "#NAME?", "#N/D", "Err:502"])
@pytest.mark.parametrize("gap", ["", "\n"])
def test_an_error_in_the_first_row_is_a_value(read, error, gap):
    rows = f"a,{error}\nb,1.5\nc,2.5\nd,4\n"
    with pytest.raises(InputError, match=f"in row {2 + len(gap)} is not a number.*--na"):
        numeric_column(read(f"name,x\n{gap}{rows}"), "x")
    assert values(read(f"name,x\n{gap}{rows}", na=[error]))["x"] == [None, 1.5, 2.5, 4]
    with pytest.raises(InputError, match="--header-row 0"):
        read(rows)


def test_other_text_in_the_first_row_may_be_a_missing_value(read):
    with pytest.raises(InputError, match="'n.d.'.*--na if"):
        read("name,x\na,n.d.\nb,1.5\nc,2.5\nd,4\n")


@pytest.mark.parametrize("sep", ",;\t")
def test_a_cell_may_be_of_any_length(read, sep):
    note, limit = "acgt" * 50_000, csv.field_size_limit()
    found = read(f'x,note\n1,"{note}"\n2,b\n'.replace(",", sep))
    assert values(found) == {"x": [1, 2], "note": [note, "b"]}
    assert csv.field_size_limit() == limit
