"""AnnData files and 10x folders."""

import gzip

import h5py
import pytest

from hhg._data.files import read_data
from hhg_core.errors import HHGWarning, InputError
from tests.client.data.files.formats.writers import (
    write_10x,
    write_h5ad,
)
from tests.client.data.files.samples import COUNTS


def test_layers_and_other_hdf5_files(run, tmp_path):
    write_h5ad(tmp_path / "data")
    assert run("screen data --layer raw --groups disease") == run("screen plain.csv --groups disease")
    assert '"well","higher"' in run("screen data --layer negated --groups disease").splitlines()[1]
    assert "choose from 'negated', 'raw'" in run("screen data --layer counts", 1)
    assert "--layer does not apply" in run("screen plain.csv --layer raw", 1)
    with h5py.File("other.h5", "w") as file:
        file["matrix"] = [1]
    assert "no AnnData" in run("screen other.h5", 1)


@pytest.mark.parametrize("generation", [2, 3])
def test_10x_folders(run, tmp_path, generation):
    write_10x(folder := tmp_path / "cells", generation, "GSM1_")
    expected, matrix = run("screen plain.csv --groups disease"), next(folder.glob("*.mtx*"))
    assert run("screen cells --annotations sheet.csv --groups disease") == expected
    write_10x(folder, generation, "GSM2_", ["TBCE", "LYZ", "TBCE"])
    assert "name one of them" in run("screen cells", 1)
    assert run(f"screen {matrix} --annotations sheet.csv --groups disease") == expected
    assert read_data(next(folder.glob("GSM2*.mtx*"))).columns == ["TBCE (E0)", "LYZ", "TBCE (E2)"]
    matrix.write_bytes(matrix.read_bytes()[:-30])
    assert "damaged" in run(f"screen {matrix}", 1)
    for stray in (b"\0", b"x", b".5"):
        content = b"%%MatrixMarket matrix coordinate integer general\n3 24 2\n1 1 1" + stray + b"\n2 2 2\n"
        matrix.write_bytes(gzip.compress(content) if generation == 3 else content)
        assert "among its numbers" in run(f"screen {matrix}", 1)
    content = content.replace(b".5", b"")[:-1] + b"-"
    matrix.write_bytes(gzip.compress(content) if generation == 3 else content)
    assert "cut short" in run(f"screen {matrix}", 1)
    write_10x(folder, generation, "GSM1_", ["one", "two"])
    assert "3 rows and 24 columns, but 2 genes" in run(f"screen {matrix}", 1)
    next(folder.glob("GSM1_barcodes*")).unlink()
    assert "barcodes.tsv.gz is not beside" in run(f"screen {matrix}", 1)


@pytest.mark.parametrize(("generation", "name"), [(2, "matrix.mtx.gz"), (3, "matrix.mtx")])
def test_a_matrix_is_unpacked_by_its_content_and_not_its_name(tmp_path, generation, name):
    write_10x(tmp_path, generation)
    next(tmp_path.glob("matrix*")).rename(tmp_path / name)
    assert read_data(tmp_path)["CD3D"].tolist() == COUNTS["CD3D"].tolist()


@pytest.mark.parametrize("shared", ["features.tsv.gz", "GSE1_features.tsv.gz", "GSE1_genes.tsv"])
def test_samples_may_share_their_features(tmp_path, shared):
    write_10x(tmp_path, 3, "liver_")
    write_10x(tmp_path, 3, "lung_", ["a", "b", "c"])
    (tmp_path / "liver_features.tsv.gz").rename(tmp_path / shared)
    with pytest.warns(HHGWarning, match=f"so {shared} was used"):
        assert read_data(tmp_path / "liver_matrix.mtx.gz")["LYZ"].tolist() == COUNTS["LYZ"].tolist()
    assert read_data(tmp_path / "lung_matrix.mtx.gz").columns == ["a", "b", "c"]


def test_features_are_not_taken_from_another_sample_nor_picked_among_several(tmp_path):
    for prefix in ("liver_", "lung_"):
        write_10x(tmp_path, 3, prefix)
    (tmp_path / "liver_features.tsv.gz").unlink()
    with pytest.raises(InputError, match="liver_features.tsv.gz is not beside"):
        read_data(tmp_path / "liver_matrix.mtx.gz")
    for species in ("human", "mouse"):
        (tmp_path / f"{species}_features.tsv").write_text("a\nb\nc\n")
    with pytest.raises(InputError, match="'human_features.tsv', 'mouse_features.tsv'.*liver_features"):
        read_data(tmp_path / "liver_matrix.mtx.gz")


@pytest.mark.filterwarnings("error::hhg.HHGWarning")
@pytest.mark.parametrize(
    "names",
    [
        ("matrix_liver.mtx", "genes_liver.tsv", "barcodes_liver.tsv"),
        ("liver.mtx", "liver_genes.tsv", "liver.barcodes.tsv"),
    ],
)
def test_a_samples_name_may_stand_anywhere_in_its_files_names(tmp_path, names):
    write_10x(tmp_path, 2)
    for usual, name in zip(("matrix.mtx", "genes.tsv", "barcodes.tsv"), names, strict=True):
        (tmp_path / usual).rename(tmp_path / name)
    write_10x(tmp_path, 2, symbols=["a", "b", "c"])
    assert read_data(tmp_path / names[0])["LYZ"].tolist() == COUNTS["LYZ"].tolist()
