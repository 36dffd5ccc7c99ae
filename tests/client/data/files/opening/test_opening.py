"""Paths, encodings and memory."""

import bz2
import gzip

import pytest

from hhg._data.files import read_data
from hhg_core.errors import HHGWarning, InputError

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*so many ties")


def test_missing_files_and_folders(tmp_path):
    for path, message in ((tmp_path / "absent.csv", "no such file"), (tmp_path, "folder")):
        with pytest.raises(InputError, match=message):
            read_data(path)


def test_other_scripts_are_detected(read):
    labels = ["контрольная группа", "лечение препаратом", "здоровые добровольцы"]
    text = "группа,возраст\n" + "".join(f"{label},{age}\n" for age, label in enumerate(labels))
    with pytest.warns(HHGWarning, match="cp1251"):
        assert list(read(text.encode("cp1251"))["группа"]) == labels


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_a_file_that_memory_cannot_hold_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr("hhg._data.files.opening.room.SMALL_BYTES", 10)
    content = pack(b"a,b\n" + b"1,2\n" * 1000)
    assert len(read(content)) == 1000
    for free, doing in ((3000, "reading it|going on with it"), (9000, "reading all its columns")):
        monkeypatch.setattr("hhg._data.files.opening.room.free_bytes", lambda free=free: free)
        with pytest.raises(InputError, match=f"({doing}) needs at least .* of memory, and .* is free"):
            read(content)
