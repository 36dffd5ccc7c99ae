"""A file gives the clean file's values, or a message with the cause."""

import argparse
import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import pandas as pd
import pyarrow as pa
import pytest

from hhg._cli.file_flags import add_file_flags, read_from_arguments
from hhg._data.design import ROLES
from hhg_core.errors import HHGWarning, InputError
from tests.client.data.files.samples import (
    CLEAN,
    EUROPEAN,
    HEADER,
    ROWS,
    SHEET,
    VALUES,
    values,
    workbook,
)

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*so many ties")


def numbered(separator, first_name):
    rows = [f'"{number}"{separator}{row}' for number, row in enumerate(ROWS.splitlines(), 1)]
    return "\n".join([first_name + HEADER, *rows]).replace(",", separator)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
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
    parser.set_defaults(**dict.fromkeys(["groups", *ROLES]))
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


def test_parquet_keeps_large_integers_beside_gaps(read):
    frame = pd.DataFrame({"x": pd.array([2**53 + 1, None], "Int64")})
    assert values(read(frame.to_parquet())) == {"x": [2**53 + 1, None]}


def test_a_plain_csv_imports_no_other_reader(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    script = "import sys, hhg._data.files as f; f.read_data(sys.argv[1]); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script, tmp_path / "a.csv"], capture_output=True, check=True)
    assert not {b"openpyxl", b"charset_normalizer", b"pyarrow.parquet", b"numba"} & set(run.stdout.split())
