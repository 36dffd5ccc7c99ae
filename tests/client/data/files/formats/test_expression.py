"""featureCounts' tables and GEO series matrices."""

import pandas as pd
import pytest

import hhg
from hhg._data.files import read_data
from tests.client.data.files.formats.writers import feature_counts, line, series_matrix
from tests.client.data.files.samples import COUNTS


def test_a_genes_length_is_no_sample(run, tmp_path, monkeypatch):
    (tmp_path / "counts").write_text(feature_counts())
    expected = run("screen plain.csv --exclude disease")
    assert (
        run("screen counts --variables rows")
        == run("screen counts --variables rows --exclude Length")
        == expected
    )
    assert run("screen counts --annotations sheet.csv --groups disease") == run(
        "screen plain.csv --groups disease"
    )
    with pytest.warns(hhg.HHGWarning, match="--variables rows"):
        assert list(read_data("counts"))[:2] == ["Geneid", "bam/GSM0.bam"]
    assert list(read_data("counts", named=["length", "bam/GSM0.bam"]))[:3] == [
        "Geneid",
        "Length",
        "bam/GSM0.bam",
    ]
    cut = pd.read_csv("counts", sep="\t", skiprows=1).drop(columns=["Chr", "Start", "End", "Strand"])
    cut.rename(columns=str.lower).to_csv("cut", index=False)
    assert run("screen cut --variables rows") == expected
    monkeypatch.setattr("hhg._data.files.opening.room.SMALL_BYTES", 0)
    assert run("test counts --x CD3D --y lyz") == run("test plain.csv --x CD3D --y LYZ")


def test_a_series_characteristics_are_annotations(run, tmp_path):
    (tmp_path / "series").write_text(series_matrix())
    assert read_data("series")["age"].tolist() == list(range(20, 44))
    assert (
        run("screen series")
        == run("screen series --variables rows")
        == run("screen plain.csv --exclude disease")
    )
    (tmp_path / "saved").write_text(series_matrix().replace("\t", ";"))
    assert run("screen saved --groups disease") == run("screen series --groups disease")
    (tmp_path / "empty").write_text(series_matrix(COUNTS[[]]))
    (tmp_path / "counts").write_text(feature_counts())
    assert "--annotations" in run("screen empty", 1)
    assert run("screen counts --annotations empty --groups disease") == run(
        "screen plain.csv --groups disease"
    )


def described(*cells):
    begin = "!series_matrix_table_begin"
    return series_matrix().replace(begin, line("!Sample_title", cells) + begin)


@pytest.mark.parametrize("title", ['wound 2"', 'called "sham', 'a "sham" arm', '"sham"'])
def test_geo_does_not_escape_quotation_marks(read, title):
    titles = ["first", title, *"abcdefghijklmnopqrstu", title]
    for stored in (titles, [each.replace('"', '""') for each in titles]):  # As a spreadsheet saves it again.
        assert read(described(*stored))["title"].tolist() == titles


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (described(*"a" * 23), "row 6 has 23 cells for 24 samples"),
        (described(*"a" * 25), "row 6 has 25 cells for 24 samples"),
        (series_matrix().replace('\t"GSM3"', "", 1), "row 4 has 24 cells for 23 samples"),
        (series_matrix().replace('"ID_REF"\t"GSM0"', '"ID_REF"'), "row 7 has 23 cells for 24 samples"),
    ],
    ids=["short", "long", "accessions", "table's names"],
)
def test_a_row_of_a_series_that_would_shift_samples_is_refused(read, content, message):
    with pytest.raises(hhg.InputError, match=message):
        read(content)


def test_a_series_table_may_lack_the_name_of_its_first_column(read):
    assert read(series_matrix().replace('"ID_REF"\t', ""))["LYZ"].tolist() == COUNTS["LYZ"].tolist()


def test_a_command_of_any_length_is_skipped(read):
    content = feature_counts().replace('"-a"', '"/a/long/path.bam" ' * 10_000)
    assert read(content, in_rows=True)["LYZ"].tolist() == COUNTS["LYZ"].tolist()
