"""Results to a CSV or Parquet file, which appears whole or not at all."""

import contextlib
import gzip
import json
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any

import pandas as pd

from hhg._analyses.screen.record import record_path
from hhg._writing import check_replaceable, kept_until_done, output_path, resume_path, written_whole
from hhg_core.errors import InputError

_FORMATS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet")
_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


class Output:
    """A destination, checked before the work starts. "-" is CSV on standard output."""

    def __init__(self, path: Any, *sources: str | None, has_record: bool = True) -> None:
        self.path, self.suffix = None, ".csv"
        self.record: Path | None = None
        if path == "-":
            return
        self.path = output_path(path, sources)
        self.suffix = next((suffix for suffix in _FORMATS if os.fspath(path).lower().endswith(suffix)), "")
        if not self.suffix:
            raise InputError(f"the output {path} must end in one of {', '.join(_FORMATS)}")
        if has_record and self.suffix != ".parquet":
            self.record = record_path(self.path)
            check_replaceable(self.record, f"the output's record {self.record}", sources)

    def labels(self, names: list[Any]) -> list[str]:
        """The names as this format stores them."""
        return [str(name) if self.suffix == ".parquet" else _inert(name) for name in names]

    def scratch_file(self, kept_as: str | None) -> contextlib.AbstractContextManager[IO[bytes]]:
        """One beside the output, since the system's temporary folder may be held in memory.

        If it is `kept_as` something, it outlasts an interruption; otherwise it has no name.
        """
        if self.path and kept_as:
            return kept_until_done(resume_path(self.path, kept_as))
        return tempfile.TemporaryFile(dir=self.path.parent if self.path else None)

    def write(self, frames: Iterable[pd.DataFrame], details: dict[str, Any]) -> None:
        """Write the frames one below another. The details go into Parquet, and else into a file beside it."""
        with contextlib.ExitStack() as files:
            if self.record:  # Written first and named last, so that a failure leaves the old pair.
                record = files.enter_context(written_whole(self.record))
                record.write(json.dumps(details, indent=1).encode() + b"\n")
                record.flush()
            stream = files.enter_context(written_whole(self.path)) if self.path else sys.stdout.buffer
            if self.suffix == ".parquet":
                _write_parquet(stream, frames, details)
            elif self.suffix.endswith(".gz"):
                with gzip.GzipFile("", "wb", 4, stream, mtime=0) as packed:
                    _write_text(packed.write, frames, self.suffix)
            else:
                _write_text(stream.write, frames, self.suffix)


def _inert(name: Any) -> str:
    """A spreadsheet would run a cell such as =A1 as a formula; a leading apostrophe keeps it text."""
    text = str(name)
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r", "\n"))
    return f"'{text}" if risky and isinstance(name, str) else text


def _heading(name: str) -> str:
    """A matrix has the user's names as headings, and those may hold anything."""
    return name if name.isidentifier() else '"{}"'.format(name.replace('"', '""'))


def _write_text(write: Callable[[bytes], Any], frames: Iterable[pd.DataFrame], suffix: str) -> None:
    import pyarrow as pa
    from pyarrow import csv

    sep = "\t" if suffix.startswith(".tsv") else ","
    for number, frame in enumerate(frames):
        if number == 0:
            write(f"{sep.join(map(_heading, frame.columns))}\n".encode())
        # Arrow quotes all text, so that a spreadsheet that splits at semicolons finds no formula either.
        text = pa.BufferOutputStream()
        table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
        csv.write_csv(table, text, csv.WriteOptions(include_header=False, delimiter=sep))
        write(text.getvalue().to_pybytes())


def _write_parquet(stream: IO[bytes], frames: Iterable[pd.DataFrame], details: dict[str, Any]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with contextlib.ExitStack() as stack:
        writer = None
        for frame in frames:
            table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
            if writer is None:
                schema = table.schema.with_metadata(
                    {**table.schema.metadata, "PANDAS_ATTRS": json.dumps(details)}
                )
                writer = stack.enter_context(pq.ParquetWriter(stream, schema))
            writer.write_table(table)
