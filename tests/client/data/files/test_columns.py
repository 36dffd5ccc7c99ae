"""Picking a column, and insisting that it holds numbers."""

import pytest

from hhg._data.files import find_column, numeric_column
from hhg_core.errors import InputError
from tests.client.data.files.samples import CLEAN

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*so many ties")


@pytest.mark.parametrize(
    ("cell", "advice"),
    [
        ("<0.01", "--na"),
        ("#DIV/0!", "--na"),
        ("-", "--na"),
        ('"2,5"', "decimal mark"),
        ("1/2/2024", "2024-01-31"),
    ],
)
def test_an_offending_value_is_named_with_its_row(read, cell, advice):
    with pytest.raises(InputError, match=f"'größe'.*'{cell.strip(chr(34))}' in row 4.*{advice}"):
        numeric_column(read(CLEAN.replace("0.125", cell)), "größe")


def test_column_names_are_matched_kindly(read):
    frame = read("Body  Mass,x,X,y,y\n1,2,3,4,5\n")
    assert [find_column(frame, name).item() for name in ("body mass", "x", "X")] == [1, 2, 3]
    assert find_column(read(CLEAN), "größe".encode().decode("ascii", "surrogateescape")).name == "größe"
    for name, message in (("Bdy Mass", "did you mean 'Body Mass'"), ("y", "2 columns"), ("q", "choose from")):
        with pytest.raises(InputError, match=message):
            find_column(frame, name)
