"""Matching the observations of two files."""

from pathlib import Path

import pytest

from tests.client.data.files.formats.writers import write_10x
from tests.client.data.files.samples import COUNTS, TABLE


def test_observations_that_a_sheet_lacks_have_no_group(run, tmp_path):
    write_10x(tmp_path / "cells", 3)
    TABLE[["disease"]][2:].to_csv("short.csv")
    assert "lacks 2 of the 24" in (
        message := run("test cells --annotations short.csv --x LYZ --groups disease", 1)
    )
    assert "--nan-policy omit" in message


SCREEN = "screen counts.csv --annotations samples.tsv --groups disease"


def write_sheet(second_row):
    COUNTS.to_csv("counts.csv")
    rows = TABLE[["disease"]].assign(age=range(24)).to_csv(sep="\t", header=False)
    Path("samples.tsv").write_text(f"sample-id\tdisease\tage\n{second_row}\n{rows}")


def test_a_sheets_row_of_types_is_skipped_and_the_warning_names_the_sheet(run):
    write_sheet("#q2:types\tcategorical\tnumeric")
    found = run(SCREEN)
    assert "samples.tsv: row 2 was skipped" in run.errors
    assert found == run("screen plain.csv --groups disease")


def test_a_sheet_takes_flags_of_its_own_and_its_errors_say_how(run):
    write_sheet("\t\tyears")
    message = run(SCREEN, 1)
    assert "--skip-rows 2" in message and "--annotations-option FLAG=VALUE" in message
    assert run(f"{SCREEN} --annotations-option skip-rows=2") == run("screen plain.csv --groups disease")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{SCREEN} --annotations-option skip=2", "not 'skip=2'; its flags are variables, sep,"),
        (f"{SCREEN} --annotations-option skip-rows=x", "expected row numbers"),
        (f"{SCREEN} --annotations-option sheet", "expected one argument"),
        ("screen plain.csv --annotations-option sheet=2", "there is none"),
    ],
)
def test_a_second_files_flags_are_checked(run, line, message):
    assert message in run(line, 1)


def test_a_second_set_of_variables_takes_flags_of_its_own(run):
    COUNTS.add_prefix("other ").to_csv("second.csv")
    COUNTS.add_prefix("other ").T.to_csv("turned.csv", sep=":")
    flags = "--against-option variables=rows --against-option sep=:"
    found = run(f"screen plain.csv --against-file turned.csv {flags}")
    assert found == run("screen plain.csv --against-file second.csv")
