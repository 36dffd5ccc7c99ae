"""The cells of xlsx, xls and ods workbooks."""

import datetime
import struct

import openpyxl
import pytest
import xlwt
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


def ods_column(path, shown, calc_type=None, **attributes):
    """What such a cell is read as, between two numbers."""
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="data")
    book.spreadsheet.addElement(sheet)
    number = "1", {"valuetype": "float", "value": "1"}
    for line, given in (("x", {}), number, (shown, attributes), number):
        sheet.addElement(row := table.TableRow())
        row.addElement(cell := table.TableCell(**given))
        row.addElement(table.TableCell(valuetype="float", value="7"))
        if line is not None:
            cell.addElement(text.P(text=line))
        if calc_type and given is attributes:
            space = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
            cell.setAttrNS(space, "value-type", calc_type)
    book.save(str(path))
    return cells(read_data(path, header_row=1)["x"])[1]


@pytest.mark.parametrize(
    ("shown", "formula", "expected"),
    [
        *((error, "of:=1/0", None) for error in ("#N/A", "#DIV/0!", "#WERT!", "Err:502", "Fehler:502", "")),
        (None, 'of:=IF(1;"";2)', None),
        *((zero, "of:=1-1", 0) for zero in ("0", "- €", "###", "#0", None)),
    ],
)
def test_ods_errors_that_are_stored_as_zero_are_missing(tmp_path, shown, formula, expected):
    assert ods_column(tmp_path / "data", shown, valuetype="float", value="0", formula=formula) == expected


@pytest.mark.parametrize(
    ("shown", "stored", "expected"),
    [
        ("Dose: 140", {"valuetype": "float", "value": "140"}, 140),
        ("Err:502", {"valuetype": "float", "value": "502"}, 502),
        ("# 7", {"valuetype": "float", "value": "7"}, 7),
        ("#first", {"valuetype": "currency", "value": "1.5"}, 1.5),
        ("Minutes: 120", {"valuetype": "time", "timevalue": "PT02H00M00S"}, 7200),
        *((zero, {"valuetype": "float", "value": "0"}, 0) for zero in ("# 0", "#No. 0", "Dose: 000")),
        *((error, {"valuetype": "float", "value": "0"}, None) for error in ("#¡DIV/0!", "#NV", "#ИМЯ?")),
    ],
)
def test_an_ods_formulas_value_is_read_however_it_is_shown(tmp_path, shown, stored, expected):
    assert ods_column(tmp_path / "data", shown, formula="of:=[.B2]", **stored) == expected


def test_ods_errors_of_other_types_are_missing_and_text_is_text(tmp_path):
    path, formula = tmp_path / "data", {"formula": "of:=1/0"}
    assert ods_column(path, "#DIV/0!", "error", valuetype="string", stringvalue="", **formula) is None
    assert ods_column(path, "#N/A", valuetype="date", datevalue="1899-12-30", **formula) is None
    assert ods_column(path, "#one", valuetype="string", **formula) == "#one"


@pytest.mark.parametrize(
    ("stored", "seconds"),
    [("PT100H00M00S", 360_000), ("-PT01H30M00S", -5400), ("P2DT1.25S", 172_801.25), ("PT1234M", 74_040)],
)
def test_ods_durations_are_seconds(tmp_path, stored, seconds):
    assert ods_column(tmp_path / "data", "a time", valuetype="time", timevalue=stored) == seconds


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
@pytest.mark.parametrize("shown", ["h:mm", "[h]:mm:ss", "mm:ss.0", "[$-409]h:mm AM/PM", '[Red]h:mm" daily"'])
def test_excel_times_and_durations_are_seconds(tmp_path, kind, shown):
    seconds = [0, 61.5, 30_600, 90_000, 59.5 * 86_400, 100 * 86_400]
    book = openpyxl.Workbook() if kind == "xlsx" else xlwt.Workbook()
    sheet = book.active if kind == "xlsx" else book.add_sheet("data")
    for row, value in enumerate(["t", *(each / 86_400 for each in seconds)]):
        if kind == "xlsx":
            sheet.cell(row + 1, 1, value).number_format = shown
        else:
            sheet.write(row, 0, value, xlwt.easyxf(num_format_str=shown))
    book.save(tmp_path / "data")
    assert cells(read_data(tmp_path / "data")["t"]) == seconds


def test_xls_formulas_without_a_result_are_refused_unless_others_have_one(tmp_path):
    rows = [["x", "y"], [1, xlwt.Formula("A2*2")], [2, xlwt.Formula('""')], [3, 5]]
    write_xls(path := tmp_path / "data", {"data": rows})
    with pytest.raises(hhg.InputError, match="row 2 holds a formula that was never calculated"):
        read_data(path)
    path.write_bytes(path.read_bytes().replace(b"\3\0\0\0\0\0\xff\xff", struct.pack("<d", 2), 1))
    assert cells(read_data(path)["y"]) == [2, None, 5]
