"""Matrices of cells by genes: .h5ad files, and 10x Genomics' Matrix Market folders."""

import contextlib
import gzip
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from hhg._data.dataset import Dataset, as_dataset
from hhg._data.files.opening.containers import damage_reported, unpacking
from hhg._data.files.opening.room import insist_on_room
from hhg._data.matrices import labelled_matrix, told_apart
from hhg._optional import require
from hhg_core.display.text import listing
from hhg_core.errors import InputError, warn

_MATRIX = re.compile(r"(.*)matrix\.mtx(\.gz)?")
_BYTES_AN_ENTRY = 28  # As read, and once more by genes.


def read_h5ad(path: str | os.PathLike[str], layer: str | None) -> Dataset:
    anndata, h5py = (require(name, "reading .h5ad files", "anndata") for name in ("anndata", "h5py"))
    with damage_reported("HDF5 file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About names that repeat, and older versions of the format.
        with h5py.File(path, "r") as file:
            if not {"obs", "var"} <= file.keys():
                raise InputError(
                    "this HDF5 file is no AnnData; save it as .h5ad, or for Cell Ranger's .h5 name the "
                    "folder with matrix.mtx.gz"
                )
        data = anndata.read_h5ad(path, backed="r")
        with contextlib.closing(data.file):
            return as_dataset(data, layer=layer)


def read_10x(source: str | os.PathLike[str]) -> Dataset:
    """`source` is the folder, or the matrix in it. The files' names may carry a sample's, as at GEO."""
    from scipy.io import mminfo, mmread

    path = _matrix_in(Path(source))
    genes = _rows_of(_list_for(path, "features", "genes"))
    cells = pd.Index([row[0] for row in _rows_of(_list_for(path, "barcodes"))], name="barcode")
    with damage_reported("Matrix Market file"), _named_as_packed(path) as path:
        _check_characters(path)
        # By path: given a file that is closed before its own reader is, SciPy aborts the process.
        n_genes, n_cells, n_entries = mminfo(str(path))[:3]
        if (n_genes, n_cells) != (len(genes), len(cells)):
            raise InputError(
                f"the matrix has {n_genes:,} rows and {n_cells:,} columns, but {len(genes):,} genes and "
                f"{len(cells):,} barcodes are listed; take all three files from one run, with the genes in "
                "rows"
            )
        insist_on_room(_BYTES_AN_ENTRY * n_entries, "reading it")
        matrix = mmread(str(path)).T
    names = told_apart([row[min(1, len(row) - 1)] for row in genes], [row[0] for row in genes])
    return Dataset(labelled_matrix(matrix, cells, names))


@contextlib.contextmanager
def _named_as_packed(path: Path) -> Iterator[Path]:
    """SciPy goes by the name, so a file that belies its own is unpacked to another."""
    with unpacking(path) as stream:
        if isinstance(stream, gzip.GzipFile) == (path.suffix == ".gz"):
            yield path
        else:
            with tempfile.TemporaryDirectory() as folder:
                with open(plain := Path(folder) / "matrix.mtx", "wb") as copy:
                    shutil.copyfileobj(stream, copy)
                yield plain


def _check_characters(path: Path) -> None:
    """SciPy reads "1x" as 1, and a NUL byte or an unfinished last line can crash it."""
    with unpacking(path) as stream:
        banner = line = stream.readline()
        while line.startswith(b"%"):
            line = stream.readline()
        if b"complex" in banner:
            raise InputError("the matrix holds complex numbers, which have no order; export counts")
        allowed = b"0123456789 \t\r\n+-" + b".eEnNaAiIfF" * (b"integer" not in banner.lower())
        while line:
            if stray := line.translate(None, allowed):
                raise ValueError(f"it has {stray[:1].decode('latin-1')!r} among its numbers")
            last, line = line[-1:], stream.read(2**20)
            if not line and last != b"\n":
                raise ValueError("its last line has no end, so it may be cut short")


def _matrix_in(source: Path) -> Path:
    if not source.is_dir():
        return source
    found = {match[1]: path for path in sorted(source.iterdir()) if (match := _MATRIX.fullmatch(path.name))}
    if len(found) > 1:
        raise InputError(
            f"it holds {listing([path.name for path in found.values()], most=3)}; name one of them"
        )
    if not found:
        raise InputError("it is a folder without a matrix.mtx; name a file in it, or a 10x folder")
    return found.popitem()[1]


def _list_for(matrix: Path, *words: str) -> Path:
    """The list of genes or barcodes that is named like the matrix, or else the one that samples share."""
    sample = _sample_of(matrix, "matrix")
    lists = _lists_by_sample(matrix.parent, words)
    if sample in lists:
        return lists[sample]
    if "" in lists:
        shared = [lists[""]]
    else:
        with_a_matrix = {_sample_of(path, "matrix") for path in matrix.parent.glob("*.mtx*")}
        shared = [path for owner, path in lists.items() if owner not in with_a_matrix]
    wanted = f"{sample}_{words[0]}.tsv.gz".removeprefix("_")
    if not shared:
        raise InputError(f"{wanted} is not beside the matrix; keep the three files of a 10x folder together")
    if len(shared) > 1:
        names = listing([path.name for path in shared], most=3)
        raise InputError(f"any of {names} may list its {words[0]}; name the right one {wanted}")
    warn(f"{matrix.name} has no {words[0]} file of its own, so {shared[0].name} was used")
    return shared[0]


def _lists_by_sample(folder: Path, words: Sequence[str]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for word in words:
        for packing in (".gz", ""):
            for path in sorted(folder.glob(f"*{word}*.tsv{packing}")):
                if not path.name.startswith("."):  # macOS leaves such twins on other systems' disks.
                    found.setdefault(_sample_of(path, word), path)
    return found


def _sample_of(path: Path, word: str) -> str:
    """Of liver_barcodes.tsv.gz or barcodes_liver.tsv, it is "liver"."""
    before, _, after = Path(path.name.removesuffix(".gz")).stem.rpartition(word)
    return (before + after).strip("_.- ")


def _rows_of(path: Path) -> list[list[str]]:
    with damage_reported(path.name), unpacking(path) as stream:
        lines = stream.read().decode("utf-8-sig").splitlines()
    return [[cell.strip(' "') for cell in line.split("\t")] for line in lines if line.strip()]
