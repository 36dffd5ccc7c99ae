"""Matching the observations of two files."""

from tests.client.data.files.formats.writers import write_10x
from tests.client.data.files.samples import TABLE


def test_observations_that_a_sheet_lacks_have_no_group(run, tmp_path):
    write_10x(tmp_path / "cells", 3)
    TABLE[["disease"]][2:].to_csv("short.csv")
    assert "lacks 2 of the 24" in (
        message := run("test cells --annotations short.csv --x LYZ --groups disease", 1)
    )
    assert "--nan-policy omit" in message
