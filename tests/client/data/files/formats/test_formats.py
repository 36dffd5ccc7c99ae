"""Other programs' formats give what the same table gives as CSV."""

import gzip
import sys

import polars as pl
import pyreadstat
import pytest

from hhg._data.files import read_data
from tests.client.data.files.formats.writers import cells, series_matrix, write_h5ad, write_xls
from tests.client.data.files.samples import (
    TABLE,
)

WRITERS = {
    "Feather": lambda path: TABLE.reset_index(drop=True).to_feather(path),
    "xls": lambda path: write_xls(
        path, {"notes": [["by us"]], "data": (rows := [list(TABLE), *TABLE.values]), "hidden": rows}
    ),
    "ods": lambda path: TABLE.to_excel(path.open("wb"), engine="odf", index=False),
    "SPSS": lambda path: pyreadstat.write_sav(TABLE, path),
    "SPSS, compressed": lambda path: pyreadstat.write_sav(TABLE, path, compress=True),
    "Stata 10": lambda path: TABLE.to_stata(path, write_index=False, version=114),
    "Stata 14": lambda path: TABLE.to_stata(path, write_index=False, version=118),
    "h5ad": write_h5ad,
    "GEO": lambda path: path.write_text(series_matrix()),
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_the_plain_files_results(run, tmp_path, kind, packed):
    WRITERS[kind](path := tmp_path / "data")
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    for command in ("screen {} --groups disease --exclude CD3D", "test {} --x cd3d --y LYZ --strata disease")[
        kind == "GEO" :
    ]:
        assert run(command.format("data")) == run(command.format("plain.csv"))
    assert run("screen data --groups disease") == run("screen plain.csv --groups disease")


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_that_is_cut_short_gives_no_pvalue(run, tmp_path, kind):
    WRITERS[kind](path := tmp_path / "data")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    assert "again" in run("screen data --groups disease", 1)


@pytest.mark.parametrize(
    ("kind", "module", "package"),
    [
        ("xls", "xlrd", "xlrd"),
        ("ods", "odf.opendocument", "odfpy"),
        ("SPSS", "pyreadstat", "pyreadstat"),
        ("h5ad", "anndata", "anndata"),
    ],
)
def test_a_missing_library_is_a_hint_of_one_line(run, tmp_path, monkeypatch, kind, module, package):
    WRITERS[kind](tmp_path / "data")
    monkeypatch.setitem(sys.modules, module, None)
    message = run("screen data", 1)
    assert message.count("\n") == 1 and f"pip install {package}" in message


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, pl.Enum(["well", "ill"])], ids=str)
@pytest.mark.parametrize("write", ["write_ipc", "write_parquet"])
def test_polars_text_and_categories(tmp_path, write, kind):
    labels = ["ill", None, "well", "ill"]
    getattr(pl.DataFrame({"g": pl.Series(labels, dtype=kind)}), write)(tmp_path / "data")
    assert cells(read_data(tmp_path / "data")["g"]) == labels
