"""Reading content as a file, and running a command on files."""

import warnings

import pytest

import hhg
from hhg._cli.main import main
from hhg._data.files import read_data
from tests.client.data.files.samples import TABLE

FLAGS = ["--ties", "exact", "--n-atoms", "6", "--m-max", "3", "--replicates", "199"]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, **options)

    return read


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """A command's output, or for a failing one its message."""
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("plain.csv")
    TABLE[["disease"]][::-1].rename_axis("sample").to_csv("sheet.csv")

    def run(line, status=0):
        with warnings.catch_warnings():
            warnings.simplefilter("always", hhg.HHGWarning)
            found = main([*line.split(), *FLAGS, *["--output", "-"] * line.startswith("screen")])
        out, run.errors = capsys.readouterr()
        assert found == status, run.errors
        return run.errors if status else out

    return run
