"""Sparse matrices, AnnData and DataArrays give the dense frame's result."""

import tracemalloc

import anndata
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal
from scipy import sparse

import hhg

pytestmark = pytest.mark.filterwarnings("ignore::hhg_core.errors.HHGWarning")
QUICK = {"n_atoms": 6, "m_max": 3, "n_replicates": 199, "nan_policy": "omit"}
RNG = np.random.default_rng(0)
CELLS, GENES = pd.Index([f"cell{i}" for i in range(48)], dtype=object), pd.Index(list("uvwxyz"), dtype=object)
KINDS = pd.Series(pd.Categorical(RNG.choice(["B", "T", "NK"], 48)), CELLS, name="kind")
OBS = KINDS.to_frame().assign(depth=RNG.lognormal(size=48), donor=np.arange(48) % 2)
COUNTS = RNG.poisson(0.6 + 2 * np.outer(KINDS == "T", np.arange(6) == 1)).astype(float)
COUNTS[:, 2], COUNTS[:, 3], COUNTS[5, 4], COUNTS[7, 5] = 0, RNG.normal(size=48), np.nan, -2
FRAME = pd.DataFrame(COUNTS, CELLS, GENES)
DESIGNS = [
    {},
    {"target": "v"},
    {"target": "depth", "strata": "donor"},
    {"groups": "kind"},
    {"groups": "kind", "one_vs_rest": True},
    {"groups": "kind", "strata": ["donor", "depth:2"]},
    {"against": ["depth", "u"]},
]


@pytest.fixture(params=["whole", "compact"], autouse=True)
def store(request, monkeypatch):
    if request.param == "compact":
        monkeypatch.setattr("hhg._analyses.screen.prepare.variables.MOST_DENSE_VALUES", 0)
        monkeypatch.setattr("hhg._data.matrices._VALUES_AT_ONCE", 50)
        monkeypatch.setattr("hhg._analyses.screen.pairs.pairs._BLOCK_VALUES", 150)


def in_halves(matrix):
    """Each entry stored twice, zeros too, which SciPy adds up."""
    rows, columns = (np.tile(each.ravel(), 2) for each in np.indices(matrix.shape))
    return sparse.coo_array((np.tile(matrix.ravel() / 2, 2), (rows, columns)))


def annotated(matrix=None, **parts):
    return anndata.AnnData(matrix, OBS, pd.DataFrame(index=GENES), **parts)


@pytest.mark.parametrize("ties", ["random", "exact"])
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_annotations_can_be_named_and_are_not_screened(design, ties):
    named = [name for name in OBS if name in str(design)]
    expected = hhg.pairwise(FRAME.join(OBS[named]), ties=ties, **design, **QUICK)
    coordinates = {"cell": CELLS, "gene": GENES} | {name: ("cell", OBS[name].to_numpy()) for name in OBS}
    for data in (
        annotated(sparse.csr_matrix(COUNTS)),
        annotated(COUNTS),
        xr.DataArray(COUNTS, coordinates, ("cell", "gene")),
    ):
        found = hhg.pairwise(data, ties=ties, **design, **QUICK)
        assert_frame_equal(found, expected)
        assert found.attrs["skipped"] == {"w": "constant"}


@pytest.mark.parametrize("ties", ["random", "exact"])
@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_matrix, sparse.csc_array, sparse.lil_array, sparse.dok_matrix, in_halves]
)
def test_a_bare_matrix_with_labelled_groups(form, ties):
    expected = hhg.pairwise(pd.DataFrame(COUNTS), groups=KINDS.reset_index(drop=True), ties=ties, **QUICK)
    assert_frame_equal(hhg.pairwise(form(COUNTS), groups=KINDS, ties=ties, **QUICK), expected)
    assert_frame_equal(
        hhg.pairwise(form(COUNTS.T), groups=KINDS, variables="rows", ties=ties, **QUICK), expected
    )


def test_pandas_sparse_columns_and_a_sparse_second_set():
    assert_frame_equal(
        hhg.pairwise(FRAME.astype(pd.SparseDtype(float, 0)), **QUICK), hhg.pairwise(FRAME, **QUICK)
    )
    found = hhg.pairwise(OBS[["depth"]], against=annotated(sparse.csr_matrix(COUNTS))[::-1], **QUICK)
    assert_frame_equal(found, hhg.pairwise(OBS[["depth"]], against=FRAME, **QUICK))


def test_layers_raw_and_views():
    data = annotated(np.ones((48, 6)), layers={"counts": sparse.csc_matrix(COUNTS)})
    data.raw = annotated(sparse.csr_matrix(COUNTS))
    expected = hhg.pairwise(FRAME, groups=KINDS, **QUICK)
    assert_frame_equal(hhg.pairwise(data, layer="counts", groups=KINDS[::-1], **QUICK), expected)
    assert_frame_equal(hhg.pairwise(data[:, :2], layer="raw", groups="kind", **QUICK), expected)
    assert_frame_equal(hhg.pairwise(data.raw, groups=KINDS, **QUICK), expected)
    assert_frame_equal(
        hhg.pairwise(data[8:, 1:], layer="counts", **QUICK), hhg.pairwise(FRAME.iloc[8:, 1:], **QUICK)
    )
    for options, message in (
        ({"layer": "count"}, "choose from 'counts', 'raw'"),
        ({"variables": "rows"}, "says itself"),
        ({"layer": "raw", "groups": "knd"}, "did you mean 'kind'"),
        ({"layer": "raw", "groups": KINDS.add_prefix("other")}, "does not match"),
    ):
        with pytest.raises(hhg.InputError, match=message):
            hhg.pairwise(data, **options)
    with pytest.raises(hhg.InputError, match="has no X"):
        hhg.pairwise(annotated(layers={"counts": COUNTS}))


def test_one_sparse_column_is_a_vector():
    data, options = annotated(sparse.csr_matrix(COUNTS)), {"ties": "exact", **QUICK}
    expected = hhg.ksample_test(FRAME["y"], KINDS, **options).statistics
    for values in (data[:, "y"], data[:, "y"].X, data.X.T[4], sparse.coo_array(COUNTS[:, 4])):
        assert hhg.ksample_test(values, KINDS, **options).statistics.tolist() == expected.tolist()
    for values in (data, data.X):
        with pytest.raises(hhg.InputError, match="one-dimensional"):
            hhg.ksample_test(values, KINDS)


def test_sparse_levels_travel_to_a_cluster(cluster_client):
    data, options = annotated(sparse.csr_matrix(COUNTS)), {"groups": "kind", **QUICK}
    assert_frame_equal(hhg.pairwise(data, client=cluster_client, **options), hhg.pairwise(data, **options))


@pytest.mark.parametrize("ties", ["random", "exact"])
def test_a_large_matrix_is_never_dense(ties):
    shape, options = (30_000, 400), {"ties": ties, "threads": 1, **QUICK}
    # Each of the nine counts would have a bit set of its own, if strength laid them all out at once.
    matrix = (9 * sparse.random_array(shape, density=0.002, format="csr", random_state=0)).ceil()
    groups = np.arange(30_000) % 3
    hhg.pairwise(matrix[:, :3], groups=groups, **options)
    tracemalloc.start()
    try:
        assert len(hhg.pairwise(matrix, groups=groups, **options)) == 400
        assert tracemalloc.get_traced_memory()[1] < 2 * np.prod(shape)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_a_part_of_raw_is_right_or_refused(form, tmp_path):
    data = anndata.AnnData(form(COUNTS), pd.DataFrame(index=CELLS), pd.DataFrame(index=GENES))
    data.raw = data.copy()
    with anndata.settings.override(allow_write_nullable_strings=True):
        data.write_h5ad(tmp_path / "data.h5ad")
    backed = anndata.read_h5ad(tmp_path / "data.h5ad", backed="r")
    for part, shape, meant in (
        (data.raw[:20], "20, 6", FRAME[:20]),
        (backed.raw[:, ["x", "u"]], "48, 6", FRAME[["x", "u"]]),
    ):
        if part.X.shape == (len(part.obs_names), len(part.var_names)):  # As in some versions of anndata.
            assert_frame_equal(hhg.pairwise(part, **QUICK), hhg.pairwise(meant, **QUICK))
            continue
        with pytest.raises(hhg.InputError, match=rf"shape \({shape}\), but labels for 48 .*to_adata"):
            hhg.pairwise(part, **QUICK)
    expected = hhg.pairwise(FRAME[["x", "u"]][:20], **QUICK)
    for part in (data[:20].raw[:, ["x", "u"]], backed.to_memory().raw.to_adata()[:20, ["x", "u"]]):
        assert_frame_equal(hhg.pairwise(part, **QUICK), expected)
