"""A file's bytes, unpacked, and its format. The content decides, not the name."""

import contextlib
import gzip
import importlib
import io
import os
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from hhg._data.files.opening.room import insist_on_room
from hhg_core.errors import HHGError, InputError

_MAX_LAYERS = 3
_SAVE_AS = "save it as CSV, xlsx or Parquet"
_BY_START = {
    (b"\xd0\xcf\x11\xe0",): "xls",
    (b"\x89HDF",): "h5ad",
    (b"ARROW1\0",): "Feather",
    (b"$FL2", b"$FL3"): "SPSS",
    (
        b"<stata_dta>",
        *(bytes([version, order, 1, 0]) for version in range(110, 116) for order in (1, 2)),
    ): "Stata",
    (b"%%MatrixMarket",): "10x",
}
_FOREIGN = {
    (b"RDX2\n", b"RDX3\n", b"X\n\0\0"): "an R data file",
    (b"\x93NUMPY",): "a NumPy array file",
    (b"%PDF-",): "a PDF document",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "a web page or XML",
    (b"version https://git-lfs",): "a Git LFS pointer, not the data ('git lfs pull' fetches them)",
}
_ODS = b"application/vnd.oasis.opendocument.spreadsheet"


def kind_in_place(source: str | os.PathLike[str]) -> str | None:
    """The format, if it is one that its library reads from the path, without all its bytes in memory."""
    if source == "-":
        return None
    if os.path.isdir(source):
        return "10x"
    with contextlib.suppress(OSError, EOFError, zlib.error):  # `load` says what is wrong.
        if os.path.isfile(source):  # A pipe can be read only once.
            with open(source, "rb") as file:
                if _kind_of(file.read(64)) == "h5ad":
                    return "h5ad"
            with unpacking(source) as file:
                return "10x" if _kind_of(file.read(64)) == "10x" else None
    return None


def unpacking(path: str | os.PathLike[str]) -> IO[bytes]:
    """A stream of a file that may be gzipped."""
    with open(path, "rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_packed else open(path, "rb")  # type: ignore[return-value]


@contextlib.contextmanager
def as_path(content: bytes) -> Iterator[str]:
    """For the libraries that read only from a path."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "data").write_bytes(content)
        yield str(path)


@contextlib.contextmanager
def damage_reported(what: str, way_out: str = "copy or export it again") -> Iterator[None]:
    """Each library lets errors of its own kinds through, and those of the parsers below it."""
    try:
        yield
    except (HHGError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"this {what} is damaged ({error}); {way_out}") from None


def _kind_of(content: bytes) -> str | None:
    if content[:4] in (b"PAR1", b"FEA1") and b"\0" in content:
        return "Parquet" if content[:4] == b"PAR1" else "Feather"
    return next((kind for marks, kind in _BY_START.items() if content.startswith(marks)), None)


def load(source: str | os.PathLike[str]) -> tuple[str, bytes]:
    """The format, "text" unless it is known to be another, and the content."""
    content = _read(source)
    for _ in range(_MAX_LAYERS):
        try:
            if content.startswith(b"PK\x03\x04"):
                archive = zipfile.ZipFile(io.BytesIO(content))
                if "xl/workbook.xml" in archive.namelist():
                    return "xlsx", content
                if "mimetype" in archive.namelist() and archive.read("mimetype").startswith(_ODS):
                    return "ods", content
                content = _only_member(archive)
            elif (unpacked := _decompress(content)) is not None:
                content = unpacked
            else:
                break
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Each codec has errors of its own.
            raise InputError(f"it cannot be unpacked ({error}); copy or export it again") from None
    if not content:
        raise InputError("it is empty; export the data again")
    for marks, what in _FOREIGN.items():
        if content.startswith(marks):
            raise InputError(f"this is {what}; {_SAVE_AS}")
    if content[257:263] in (b"ustar\0", b"ustar "):
        raise InputError("this is a tar archive; unpack it and name one file")
    return _kind_of(content) or "text", content


def _read(source: str | os.PathLike[str]) -> bytes:
    if source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped in; name a file, or pipe the data into the command")
        return _drained(sys.stdin.buffer)
    path = Path(source)
    try:
        insist_on_room(path.stat().st_size, "reading it")
        return path.read_bytes()
    except FileNotFoundError:
        advice = "download it first" if "://" in os.fspath(source) else "check the path"
        raise InputError(f"there is no such file; {advice}") from None
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror})") from None


def _drained(stream: Any) -> bytes:
    """All of a stream of unknown length. Whatever is read needs as much room again to be parsed."""
    content = io.BytesIO()
    while part := stream.read(10**6):
        content.write(part)
        insist_on_room(content.tell(), "going on with it")
    return content.getvalue()


def _decompress(content: bytes) -> bytes | None:
    if content.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        return _drained(pa.CompressedInputStream(pa.BufferReader(content), "zstd"))
    found = {
        "gzip": content.startswith(b"\x1f\x8b"),
        "bz2": content.startswith(b"BZh") and content[4:10] in (b"1AY&SY", b"\x17rE8P\x90"),
        "lzma": content.startswith(b"\xfd7zXZ\0"),
    }
    module = next((name for name, matches in found.items() if matches), None)
    return _drained(importlib.import_module(module).open(io.BytesIO(content))) if module else None


def _only_member(archive: zipfile.ZipFile) -> bytes:
    names = archive.namelist()
    if "mimetype" in names or "[Content_Types].xml" in names:
        raise InputError(f"this is an office document other than xlsx or ods; {_SAVE_AS}")
    files = [name for name in names if not name.endswith(("/", ".DS_Store")) and "__MACOSX/" not in name]
    if len(files) != 1:
        raise InputError(f"this archive holds {len(files)} files; unpack it and name one")
    return _drained(archive.open(files[0]))
