"""The cells of xlsx, xls and ods workbooks."""

import datetime

import pytest
from odf import opendocument, table, text

import hhg
from hhg._data.files import read_data
from tests.client.data.files.formats.writers import (
    cells,
    write_xls,
)


def test_xls_dates_truth_values_and_errors(tmp_path):
    days = [datetime.datetime(2024, 1, day) for day in (3, 1, 2)]
    write_xls(
        tmp_path / "data",
        {
            "data": [
                ["day", "ill", "ratio"],
                *zip(days, [True, None, False], [0.125, "#DIV/0!", 2], strict=True),
            ]
        },
    )
    frame = read_data(tmp_path / "data")
    assert (cells(frame["day"]), cells(frame["ill"])) == (days, [True, None, False])
    assert cells(frame["ratio"])[1] == "#DIV/0!"


def test_ods_repeats_shown_values_and_uncalculated_formulas(tmp_path):
    def cell(shown=None, **attributes):
        made = table.TableCell(**attributes)
        if shown:
            made.addElement(text.P(text=shown))
        return made

    def row(*cells, **attributes):
        made = table.TableRow(**attributes)
        for each in (*cells, cell(numbercolumnsrepeated=16_000)):
            made.addElement(each)
        sheet.addElement(made)

    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="data")
    book.spreadsheet.addElement(sheet)
    row(cell("x"), cell("y"), cell("z"))
    row(cell("13%", valuetype="percentage", value="0.125", numbercolumnsrepeated=3), numberrowsrepeated=2)
    row(cell(numbercolumnsrepeated=2), cell("7", valuetype="float", value="7"))
    row(numberrowsrepeated=10**6)
    book.save(str(tmp_path / "data"))
    frame = read_data(tmp_path / "data")
    assert (cells(frame["y"]), cells(frame["z"])) == ([0.125, 0.125, None], [0.125, 0.125, 7])
    row(cell(formula="of:=1+1"))
    book.save(str(tmp_path / "data"))
    with pytest.raises(hhg.InputError, match="row 1000005 holds a formula"):
        read_data(tmp_path / "data")
