import argparse
import bz2
import datetime
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from hhg._cli.file_flags import add_file_flags, read_from_arguments
from hhg._data.files import find_column, numeric_column, read_data
from hhg_core.errors import HHGWarning, InputError

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*so many ties")

CLEAN = "group,größe,count\ntraité,1.5,1200\ncontrôle,-2.25,3\ntraité,0.125,NA\ncontrôle,1234.5,7\n"
HEADER, ROWS = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
VALUES = {
    "group": ["traité", "contrôle", "traité", "contrôle"],
    "größe": [1.5, -2.25, 0.125, 1234.5],
    "count": [1200, 3, None, 7],
}
SHEET = [list(VALUES), *zip(*VALUES.values(), strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, **options)

    return read


def values(frame):
    kept = frame.drop(columns="(row names)", errors="ignore")
    return {name: [None if pd.isna(value) else value for value in column] for name, column in kept.items()}


def numbered(separator, first_name):
    rows = [f'"{number}"{separator}{row}' for number, row in enumerate(ROWS.splitlines(), 1)]
    return "\n".join([first_name + HEADER, *rows]).replace(",", separator)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "split accents": CLEAN.replace("é", "e\u0301", 1).replace("ö", "o\u0308"),
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "mac lines": CLEAN.replace("\n", "\r"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n  \n") + ",,\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   "),
    "stray spaces": CLEAN.replace(",", " ,\xa0 ").replace("\n", " \n"),
    "quotes": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": HEADER + "\n" + ROWS.replace("\n", ",\n"),
    "declared separator": "sep=;\n" + EUROPEAN,
    "decimal commas": EUROPEAN,
    "decimal commas between spaces": EUROPEAN.replace(";", " "),
    "thousands points": EUROPEAN.replace("1234", "1.234").replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("1200", '"1,200"'),
    "other spellings": CLEAN.replace("-2.25", "\u22122.25").replace("0.125", "1.25E-1").replace(",3", ",+3"),
    **{f"missing as {word}": CLEAN.replace("NA", word) for word in ("", "n/a", "#N/A", "NaN", "NULL", ".")},
    "write.csv": numbered(",", '"",'),
    "write.table": numbered(" ", ""),
    "write.table with tabs": numbered("\t", ""),
    "pandas twice": numbered(",", "Unnamed: 0,"),
    "comment between rows": CLEAN.replace("1200\n", "1200\n# second day\n"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(data=CLEAN),
    "xlsx": workbook(Notes=[["Made by"], ["us", 2020]], Data=SHEET),
    "xlsx off the corner": workbook(Data=[[], *([None, *row] for row in SHEET)]),
    "parquet": pd.DataFrame(VALUES, index=[5, 3, 9, 1]).to_parquet(),
}
ANNOUNCED = {
    "title": ("Results, 2020\n\n" + CLEAN, "taken from row 3"),
    "padded title": ("Results;;\n;;\n" + EUROPEAN, "taken from row 3"),
    "export details": ("Device,X1\nRuns,4\n\n" + CLEAN, "taken from row 4"),
    "comments": ("# a, b, c\n" * 300 + CLEAN, "taken from row 301"),
    "sheet title": (workbook(Data=[["Results"], [], *SHEET]), "taken from row 3"),
    "total": (CLEAN + "Total,1233.875,1210\n", "row 6 holds the totals"),
    "cp1252": (CLEAN.encode("cp1252"), "read as cp1252"),
}
REFUSED = {
    "empty": ("", "empty"),
    "header only": (HEADER, "no rows"),
    "no header": (ROWS, "--header-row 0"),
    "units": (f"{HEADER}\n,cm,cells\n{ROWS}", "'cm'.*--skip-rows 2"),
    "short row": (CLEAN + "traité,2", "row 6 has 2 cells"),
    "unquoted decimal comma": (CLEAN.replace("1.5", "1,5"), "row 2 has 4 cells"),
    "unquoted decimal commas throughout": (CLEAN.replace(".", ","), "row 2 has 4 cells"),
    "split value before a trailing separator": (
        CLEAN.replace("\n", ",\n").replace("1.5", "1,5"),
        "row 2 has 5",
    ),
    "open quote": (CLEAN.replace("1200", '"1200'), "quotation mark.*row 2"),
    "ditto marks": ('x,y,note\n1,2,"\n3,4,a\n5,6,"\n7,8,b\n', "quotation mark.*row 2"),
    "two encodings": (CLEAN.encode() + "traité,1,1\n".encode("cp1252"), "row 6 is not UTF-8"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-9], "cannot be unpacked"),
    "cut utf-16": (CLEAN.encode("utf-16")[:-1], "not utf-16"),
    "cut parquet": (SAME["parquet"][:-20], "damaged"),
    "two files": (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
    "two sheets": (workbook(A=SHEET, B=SHEET), "'A', 'B'.*--sheet"),
    "formula": (workbook(A=[*SHEET, ["traité", "=B2*2", 1]]), "cell B6.*never calculated"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(99), r"\.xls"),
    "json": ('[{"x": 1, "y": 2}]', "JSON"),
    "binary": (bytes(range(256)) * 4, "not text"),
}


@pytest.mark.parametrize("name", SAME)
def test_gives_the_clean_files_values(read, name):
    assert values(read(SAME[name])) == VALUES


@pytest.mark.parametrize("name", ANNOUNCED)
def test_gives_the_clean_files_values_and_says_what_it_did(read, name):
    content, message = ANNOUNCED[name]
    with pytest.warns(HHGWarning, match=message):
        assert values(read(content)) == VALUES


@pytest.mark.parametrize("name", REFUSED)
def test_names_the_cause(read, name):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=f"data: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (REFUSED["units"][0], ["--skip-rows", "2"]),
        (CLEAN + "a\nb\nc\n", ["--skip-rows", "6-7,8"]),
        ('An "open quote\n' + CLEAN, ["--header-row", "2"]),
        (CLEAN.replace(",", ":"), ["--sep", ":"]),
        (CLEAN.replace(",", "\t"), ["--sep", "tab"]),
        (CLEAN.replace("NA", "-999"), ["--na", "-999"]),
        (CLEAN.replace("NA", "-999.00"), ["--na", "-999"]),
        (CLEAN.encode("mac_roman"), ["--encoding", "mac_roman"]),
        (workbook(A=SHEET[:4], B=SHEET), ["--sheet", "b"]),
        (workbook(A=SHEET[:4], B=SHEET), ["--sheet", "2"]),
        (workbook(A=[*SHEET[:2], ["contrôle", "-2,25", 3], *SHEET[3:]]), ["--decimal", ","]),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_flags_are_the_way_out_also_on_standard_input(content, flags, monkeypatch):
    content = content.encode() if isinstance(content, str) else content
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    parser = argparse.ArgumentParser()
    add_file_flags(parser)
    assert values(read_from_arguments(parser.parse_args(["-", *flags]))) == VALUES


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "utf-9"}, "unknown --encoding"),
        ({"encoding": "ascii"}, "row 1 is not ascii"),
        ({"sep": ";;"}, "one character"),
        ({"sheet": "A"}, "--sheet does not apply"),
        ({"header_row": 40}, "--header-row"),
        ({"na": ["x"], "not_na": ["x"]}, "both"),
        ({"exclude": ["cuont"]}, "did you mean 'count'"),
    ],
)
def test_options_that_do_not_fit_are_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)


def test_missing_files_and_folders(tmp_path):
    for path, message in ((tmp_path / "absent.csv", "no such file"), (tmp_path, "folder")):
        with pytest.raises(InputError, match=message):
            read_data(path)


def test_a_file_without_names_and_names_that_count_up(read):
    assert values(read("1.5,2\n3,4\n", header_row=0)) == {"1": [1.5, 3], "2": [2, 4]}
    assert values(read(",0,1\n0,1.5,2\n1,3,4\n")) == {"0": [1.5, 3], "1": [2, 4]}


def test_a_line_break_or_separator_inside_quotes_is_text(read):
    frame = read('note,x,more\n"a, 1\nb, 2",1,"c\nd"\ne,2,f\n')
    assert values(frame) == {"note": ["a, 1\nb, 2", "e"], "x": [1, 2], "more": ["c\nd", "f"]}
    assert list(frame.index) == [2, 5]


def test_other_scripts_are_detected(read):
    labels = ["контрольная группа", "лечение препаратом", "здоровые добровольцы"]
    text = "группа,возраст\n" + "".join(f"{label},{age}\n" for age, label in enumerate(labels))
    with pytest.warns(HHGWarning, match="cp1251"):
        assert list(read(text.encode("cp1251"))["группа"]) == labels


@pytest.mark.parametrize(
    "ascending",
    [
        [2**53, 2**53 + 1, 2**53 + 2],
        [-1, 2**64, 2**64 + 1],
        [0.5, 2**53, 2**53 + 1],
        [0.3, 0.1 + 0.2, float(np.nextafter(0.1 + 0.2, 1))],
        ["1.00000000000000000001", "1.00000000000000000002", "Inf"],
        [0, "1e-500", "1e-400"],
    ],
)
def test_different_numbers_stay_different(read, ascending):
    frame = read("x,y\n" + "".join(f"{value},0\n" for value in [*ascending, "NA"]))
    low, middle, high, missing = numeric_column(frame, "x")
    assert low < middle < high
    assert pd.isna(missing)


def test_floats_come_back_bit_for_bit(read):
    frame = pd.DataFrame(np.random.default_rng(0).lognormal(0, 30, (500, 2)), columns=["x", "y"])
    for content in (frame.to_csv(index=False), frame.to_csv(index=False, sep=";", decimal=",")):
        assert values(read(content)) == values(frame)


def test_parquet_keeps_large_integers_beside_gaps(read):
    frame = pd.DataFrame({"x": pd.array([2**53 + 1, None], "Int64")})
    assert values(read(frame.to_parquet())) == {"x": [2**53 + 1, None]}


@pytest.mark.parametrize(
    "labels", [["None", "Low"], ["None", "10"], ["null", "wild"], ["Na", "K"], ["01", "1"]]
)
def test_labels_are_neither_lost_nor_merged(read, labels):
    assert list(read("x,g\n" + "".join(f"1.5,{label}\n" for label in labels))["g"]) == labels


def test_a_grouping_keeps_its_spelling_and_near_twins_are_pointed_out(read):
    for twins in (["1.1", "1.10"], ["Control", "control"]):
        with pytest.warns(HHGWarning, match="count as different groups"):
            assert list(read("x,g\n1,{}\n2,{}\n".format(*twins), labels=["G"])["g"]) == twins
    assert list(read("x,g\n1,NA\n2,EU\n", not_na=["NA"])["g"]) == ["NA", "EU"]


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
@pytest.mark.parametrize("sep", ";\t")
def test_a_mark_with_two_readings_needs_the_option_if_they_order_differently(read, sep, cell, point, comma):
    text = f"x;y\n987;1\n{cell};2\n".replace(";", sep)
    assert list(read(text.replace("987", "0"))["x"]) == [0, 1.234]
    with pytest.raises(InputError, match=f"'{cell}' in row 3.*--decimal"):
        numeric_column(read(text), "x")
    assert list(read(text, decimal=".")["x"]) == [987, point]
    assert list(read(text, decimal=",")["x"]) == [987, comma]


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


def test_iso_dates_and_truth_values_have_an_order(read):
    expected = {"day": [datetime.datetime(2024, 2, 1), None], "ok": [True, False]}
    assert values(read("day,ok\n2024-02-01,TRUE\nNA,FALSE\n")) == expected
    assert values(read(workbook(A=[list(expected), *zip(*expected.values(), strict=True)]))) == expected


def test_a_row_that_may_be_a_summary_is_kept_and_pointed_out(read):
    with pytest.warns(HHGWarning, match="row 6 is labelled 'Mean'.*--skip-rows 6"):
        assert len(read(CLEAN + "Mean,308.5,403\n")) == 5


def test_column_names_are_matched_kindly(read):
    frame = read("Body  Mass,x,X,y,y\n1,2,3,4,5\n")
    assert [find_column(frame, name).item() for name in ("body mass", "x", "X")] == [1, 2, 3]
    assert find_column(read(CLEAN), "größe".encode().decode("ascii", "surrogateescape")).name == "größe"
    for name, message in (("Bdy Mass", "did you mean 'Body Mass'"), ("y", "2 columns"), ("q", "choose from")):
        with pytest.raises(InputError, match=message):
            find_column(frame, name)


def test_variables_in_rows(read):
    text = "gene,note,length,a,b,c\nkind,,,ill,well,ill\nBRCA,repair,9,1.5,2,NA\nTP53,guard,8,4,x,6\n"
    with pytest.warns(HHGWarning, match="left out: 'note'"):
        frame = read(text, in_rows=True, exclude=["length"])
    assert values(frame) == {"kind": ["ill", "well", "ill"], "BRCA": [1.5, 2, None], "TP53": ["4", "x", "6"]}
    with pytest.raises(InputError, match="'x' in column 5"):
        numeric_column(frame, "TP53")
    matrix = pd.DataFrame({"a": [2**53 + 1, 1], "b": [0.5, 2]}, index=["u", "v"])
    assert values(read(matrix.to_parquet(), in_rows=True)) == {"u": [2**53 + 1, 0.5], "v": [1, 2]}


def test_a_plain_csv_imports_no_other_reader(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    script = "import sys, hhg._data.files as f; f.read_data(sys.argv[1]); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script, tmp_path / "a.csv"], capture_output=True, check=True)
    assert not {b"openpyxl", b"charset_normalizer", b"pyarrow.parquet", b"numba"} & set(run.stdout.split())


def test_the_short_cuts_give_what_the_general_code_gives(read, monkeypatch):
    rng = np.random.default_rng(0)
    pool = [
        "1",
        "-7",
        "0",
        "01",
        "-0",
        "+2",
        "1.5",
        "1.50",
        "1.234",
        "0.234",
        "-.5",
        "2.",
        "1e3",
        "1.5e-400",
        "0.0",
    ]
    pool += [
        "NA",
        "",
        ".",
        "inf",
        "nAn",
        "a",
        "9007199254740993",
        "0.30000000000000004",
        "0.300000000000000041",
    ]
    columns = {f"c{j}": rng.choice(rng.choice(pool, rng.integers(1, 4)), 6) for j in range(600)}
    text = pd.DataFrame(columns).to_csv(index=False, sep=";")
    quick = read(text, header_row=1)
    monkeypatch.setattr("hhg._data.files.frame.plain_columns", lambda *_: ())
    pd.testing.assert_frame_equal(quick, read(text.replace("c0;", '"c0";'), header_row=1), check_exact=True)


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
    for name, size in (("room.SMALL_BYTES", 10), ("grid._BYTES_AT_ONCE", 31), ("grid._CELLS_AT_ONCE", 20)):
        monkeypatch.setattr(f"hhg._data.files.{name}", size)
    monkeypatch.setattr("hhg._data.files.decoding._CHARACTERS_AT_ONCE", 40)
    pd.testing.assert_frame_equal(read(content), whole)
    pd.testing.assert_frame_equal(read(content, needed=["E", "f:4"]), whole.drop(columns="d"))
    with pytest.raises(InputError, match="no column 'ff'; did you mean 'f'"):
        read(content, needed=["ff"])
    with pytest.raises(InputError, match="row 4 has 2 cells"):
        read("a,b,c\n1,2,3\n4,5,6\n7,8\n9,1,2\n", needed=["a"])


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_a_file_that_memory_cannot_hold_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr("hhg._data.files.room.SMALL_BYTES", 10)
    content = pack(b"a,b\n" + b"1,2\n" * 1000)
    assert len(read(content)) == 1000
    for free, doing in ((3000, "reading it|going on with it"), (9000, "reading all its columns")):
        monkeypatch.setattr("hhg._data.files.room.free_bytes", lambda free=free: free)
        with pytest.raises(InputError, match=f"({doing}) needs at least .* of memory, and .* is free"):
            read(content)
