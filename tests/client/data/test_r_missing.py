"""R's NA, as reticulate and rpy2 hand it over."""

import sys
import types

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import hhg
from hhg._data.files import numeric_column, read_data
from hhg._data.points import as_points
from hhg._data.variables import as_labels, as_variable

NA = -(2**31)
QUICK = {"n_atoms": 4, "m_max": 2, "n_replicates": 99}
CONTAINERS = {
    "list": np.ndarray.tolist,
    "array": np.asarray,
    "column of a matrix": lambda values: values[:, None],
    "floats": lambda values: values.astype(float),
    "objects": lambda values: values.astype(object),
    "series": pd.Series,
    "nullable": pd.array,
    "categories": lambda values: pd.Categorical(values, ordered=True),
    "arrow": pa.array,
    "polars": pl.Series,
    "sparse": lambda values: sparse.csc_array(values[:, None]),
}

pytestmark = pytest.mark.filterwarnings("error:.*read as missing")


def announced():
    return pytest.warns(hhg.HHGWarning, match="-2147483648 was read as missing")


@pytest.mark.parametrize("name", CONTAINERS)
@pytest.mark.parametrize("read", [as_variable, as_labels])
def test_it_is_missing_in_every_container(name, read):
    with announced():
        variable = read(CONTAINERS[name](np.array([3, NA, 1, 2], np.int32)), "x")
    assert variable.missing.tolist() == [False, True, False, False]
    assert variable.present.argsort().tolist() == [1, 2, 0]


def test_it_is_missing_among_logicals_and_beside_other_gaps():
    with announced():
        variable = as_variable(np.array([True, NA, False, pd.NA], object), "x")
    assert variable.missing.tolist() == [False, True, False, True]


def test_rpy2s_missing_text_is_no_label(monkeypatch):
    module = types.SimpleNamespace(NACharacterType=type("NACharacterType", (), {}))
    monkeypatch.setitem(sys.modules, "rpy2.rinterface_lib.sexp", module)
    assert as_labels(["a", module.NACharacterType(), "NA"]).missing.tolist() == [False, True, False]


def test_it_is_a_number_beside_a_lower_one_and_no_news_under_a_mask():
    assert as_variable([NA, NA - 1, 0], "x").missing is None
    assert as_variable(np.ma.masked_equal([NA, 1, 0], NA), "x").missing.tolist() == [True, False, False]


def test_tests_and_screens_leave_its_rows_out():
    matrix = np.random.default_rng(0).permutation(40).astype(np.int32).reshape(20, 2)
    matrix[:5] = NA
    expected = hhg.independence_test(*matrix[5:].T, **QUICK)
    with announced():
        assert hhg.independence_test(*matrix.T, nan_policy="omit", **QUICK).pvalue == expected.pvalue
    with announced():
        assert hhg.pairwise(matrix, nan_policy="omit", **QUICK)["n"].tolist() == [15]
    with announced(), pytest.raises(hhg.InputError, match="nan_policy"):
        hhg.independence_test(*matrix.T, **QUICK)


def test_it_is_no_coordinate_and_the_users_matrix_is_left_alone():
    matrix = np.array([[1, NA], [2, 3]], float)
    with announced():
        assert np.isnan(as_points(matrix, "x")[0]).tolist() == [[False, True], [False, False]]
    assert matrix[0, 1] == NA


def test_it_is_missing_in_a_file(tmp_path):
    (tmp_path / "data.csv").write_text(f"x,y\n5,1\n{NA},2\n7,3\n")
    with announced():
        variable = as_variable(numeric_column(read_data(tmp_path / "data.csv"), "x"), "x")
    assert variable.present.tolist() == [5, 7]
