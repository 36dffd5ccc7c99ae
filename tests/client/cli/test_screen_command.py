import csv
import io
import os

import numpy as np
import pandas as pd
import pytest

import hhg
from hhg._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::hhg_core.errors.HHGWarning")

KEYWORDS = {"n_atoms": 8, "m_max": 4, "n_replicates": 999}
FLAGS = ["--n-atoms", "8", "--m-max", "4", "--replicates", "999"]


@pytest.fixture
def frame():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(30, 4)).cumsum(axis=1), columns=list("dbca"))


@pytest.fixture
def source(frame, tmp_path):
    frame.to_csv(tmp_path / "data.csv")
    return tmp_path / "data.csv"


def screen(*arguments):
    return main(["screen", *map(str, arguments), *FLAGS])


def read(path):
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    return pd.read_csv(path, sep="\t" if ".tsv" in path.name else ",", keep_default_na=False, na_values="")


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_categorical=False, rtol=1e-14)


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "OUT.CSV.GZ", "out.parquet"])
def test_streamed_files_hold_the_frame(frame, source, name, tmp_path, monkeypatch):
    monkeypatch.setattr("hhg._analyses.screen.rounds.spool.ROWS_AT_ONCE", 4)
    expected = hhg.pairwise(frame, **KEYWORDS)
    assert screen(source, "--output", tmp_path / name) == 0
    assert_same(read(tmp_path / name), expected)
    assert hhg.pairwise(frame[::-1].iloc[:, :2], output=tmp_path / name, **KEYWORDS) is None
    assert len(read(tmp_path / name)) == 1
    beside = [] if name == "out.parquet" else [f"{name}.record.json"]
    assert sorted(os.listdir(tmp_path)) == sorted(["data.csv", name, *beside])


def test_parquet_keeps_the_details(frame, tmp_path):
    hhg.pairwise(frame, output=tmp_path / "out.parquet", **KEYWORDS)
    assert read(tmp_path / "out.parquet").attrs == hhg.pairwise(frame, **KEYWORDS).attrs


def test_standard_output_holds_only_the_results(frame, source, capsys):
    assert screen(source, "--output", "-", "--target", "C", "--exclude", "a", "--progress") == 0
    out, err = capsys.readouterr()
    assert_same(pd.read_csv(io.StringIO(out)), hhg.pairwise(frame.drop(columns="a"), target="c", **KEYWORDS))
    assert "100%" in err and "of 2 pairs" in err


def test_on_a_cluster(frame, source, cluster_client, tmp_path):
    assert (
        screen(source, "--output", tmp_path / "out.csv", "--scheduler", cluster_client.scheduler.address) == 0
    )
    assert_same(read(tmp_path / "out.csv"), hhg.pairwise(frame, **KEYWORDS))


def test_variables_in_rows_against_a_row_of_groups(frame, tmp_path):
    frame.insert(0, "kind", ["ill", "None"] * 15)
    frame.T.add_prefix("sample").to_csv(tmp_path / "rows.csv")
    output = tmp_path / "out.csv"
    assert screen(tmp_path / "rows.csv", "--variables", "rows", "--groups", "kind", "--output", output) == 0
    assert_same(read(output), hhg.pairwise(frame, groups="kind", **KEYWORDS))


def test_names_cannot_become_formulas(frame, tmp_path):
    names = ["=1+1", " @SUM(A1)", '-2,"x"', "a;=3"]
    for name in ("out.csv", "out.parquet"):
        hhg.pairwise(frame.set_axis(names, axis=1), output=tmp_path / name, **KEYWORDS)
    text = (tmp_path / "out.csv").read_text()
    written = {cell for row in list(csv.reader(io.StringIO(text)))[1:] for cell in row[:2]}
    assert written == {"'=1+1", "' @SUM(A1)", '\'-2,"x"', "a;=3"}
    assert '"a;=3"' in text
    assert set(read(tmp_path / "out.parquet")[["x", "y"]].stack()) == set(names)


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_the_input_is_never_overwritten(source, link, capsys):
    before, output = source.read_bytes(), source.with_name("link.csv") if link else source
    if link:
        link(source, output)
    assert screen(source, "--output", output) == 1
    assert "is the input" in capsys.readouterr().err
    assert source.read_bytes() == before


def test_a_failure_while_writing_leaves_the_old_output(source, tmp_path, monkeypatch, capsys):
    def disk_full(*_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("earlier results")
    assert screen(source, "--output", tmp_path / "first.csv") == 0
    monkeypatch.setattr("os.fsync", disk_full)
    assert screen(source, "--output", tmp_path / "out.csv") == 1
    assert "No space left" in capsys.readouterr().err
    assert (tmp_path / "out.csv").read_text() == "earlier results"
    assert sorted(os.listdir(tmp_path)) == ["data.csv", "first.csv", "first.csv.record.json", "out.csv"]


@pytest.mark.parametrize(("name", "message"), [("out.xlsx", "must end in"), ("no/out.csv", "does not exist")])
def test_a_bad_output_is_one_line_before_any_work(source, name, message, tmp_path, capsys, private_cache):
    assert screen(source, "--output", tmp_path / name) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not os.listdir(private_cache)


def test_a_dry_run_lists_the_tables_and_builds_none(frame, source, capsys, private_cache):
    frame.iloc[0, 0] = np.nan
    frame.to_csv(source)
    assert screen(source, "--nan-policy", "omit", "--dry-run") == 0
    out = capsys.readouterr().out
    assert "6 pairs" in out and out.count("missing") == 2 and "n=29" in out and "n=30" in out
    assert not [path for path in private_cache.rglob("*") if path.is_file()]


def test_the_penguins_screen_as_they_are(real_data, tmp_path):
    source, output = real_data / "penguins_raw.csv", tmp_path / "out.csv"
    assert screen(source, "--nan-policy", "omit", "--output", output) == 0
    pairs = read(output).set_index(["x", "y"])
    assert len(pairs) == 28 and pairs.pvalue.notna().all()
    size = pairs.loc["Flipper Length (mm)", "Body Mass (g)"]
    assert (size.n, size.pvalue) == (342, 0.001)
    assert screen(source, "--nan-policy", "omit", "--groups", "Sex", "--output", output) == 0
    assert read(output).set_index("x").loc["Body Mass (g)", ["n", "pvalue"]].tolist() == [333, 0.001]
