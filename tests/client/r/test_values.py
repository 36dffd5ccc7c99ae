"""R's values as Python's and back, on bytes that R wrote; test_in_r.py has the same with R itself."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import rdata

import hhg
from hhg._r.bridge import Handle, client
from hhg._r.from_r import from_r
from hhg._r.to_r import as_r, write_rds
from hhg_storage.r_import.tree import parse
from tests.conftest import DATA

SAVED = parse((DATA / "r_frame.rds").read_bytes())[""]


def serialized(value):
    write_rds(stream := io.BytesIO(), as_r(value))
    return bytearray(stream.getvalue())


def read_by_rdata(content):
    return rdata.conversion.convert(rdata.parser.parse_data(bytes(content), extension=".rds"))


def test_every_kind_of_column_keeps_its_values_and_its_gap():
    with warnings.catch_warnings(action="error"):
        frame = from_r(SAVED["frame"])
    assert frame.loc["bo"].isna().all()
    assert frame.loc[["ann", "cy"]].to_dict("list") == {
        "number": [1.5, -np.inf],
        "count": [7, -2147483647],
        "flag": [True, False],
        "text": ["NA", "é"],
        "kind": ["NA", "β"],
        "grade": ["low", "high"],
        "day": [pd.Timestamp("1969-12-31"), pd.Timestamp("9999-12-31")],
        "time": [pd.Timestamp("2020-06-01 10:00:00.25"), pd.Timestamp("2020-01-01 11:00")],
        "scaled": [-1, 1],
    }
    assert frame["grade"].dtype == pd.CategoricalDtype(["low", "middle", "high"], ordered=True)
    assert not frame["kind"].cat.ordered
    assert frame["flag"].dtype == "boolean"


def test_row_numbers_are_no_labels_and_columns_count_from_one():
    assert from_r(SAVED["numbered"])["x"].to_dict() == {0: 4, 1: 2, 2: 1}
    assert from_r(SAVED["matrix"]).equals(pd.DataFrame({"V1": [1, np.nan, 3], "V2": [4.0, 5, 6]}))


def test_short_vectors_become_what_options_take():
    found = [from_r(SAVED[name]) for name in ("whole", "pair", "names")]
    assert repr(found) == "[100, (3, 4), ['a', 'b', 'c']]"


@pytest.mark.parametrize(
    ("name", "message"),
    [("nested", "'both' is a matrix"), ("listed", "'each' holds no numbers"), ("cube", "3 dimensions")],
)
def test_what_has_no_equal_is_refused(name, message):
    with pytest.raises(hhg.InputError, match=message):
        from_r(SAVED[name])


def test_a_frame_reaches_r_with_its_types():
    frame = pd.DataFrame(
        {
            "name": pd.Categorical(["b", None, "β"]),
            "label": pd.Categorical([True, None, False]),
            "dose": pd.Categorical([0.5, None, 2.0]),
            "size": pd.array([2, None, 3], "Int64"),
            "large": [2**40, 0, 1],
            "nothing": pd.array([None] * 3, "Int64"),
        }
    )
    read = read_by_rdata(serialized(frame))
    assert read.iloc[0, :5].tolist() == ["b", True, 0.5, 2, 2**40]
    assert read.iloc[1].isna().tolist() == [True, True, True, True, False, True]
    assert [read[name].dtype.kind for name in ("label", "dose", "size", "large")] == ["b", "f", "i", "f"]


def test_a_screen_crosses_both_ways_and_can_be_repeated():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(30, 3)), columns=list("abc"))
    keywords = {"m_max": serialized(3.0), "n_replicates": serialized(99.0)}
    pairwise = client().member("pairwise")
    first = pairwise.call([serialized(data)], keywords)
    assert any("building in the local cache" in text for text in pairwise.warned)
    expected = hhg.pairwise(data, m_max=3, n_replicates=99)["pvalue"].tolist()
    hhg.build_table(hhg.IndependenceSpec(30, m_max=3), 500)
    again, anew = (pairwise.call([serialized(data)], keywords | more) for more in ({"repeat": first}, {}))
    assert read_by_rdata(again)["pvalue"].tolist() == expected != read_by_rdata(anew)["pvalue"].tolist()


def test_other_objects_stay_in_python():
    spec = client().member("KSampleSpec").call([serialized([20.0, 30.0])], None)
    assert isinstance(spec, Handle) and spec.text() == str(hhg.KSampleSpec((20, 30)))
    assert read_by_rdata(spec.member("sizes")).tolist() == [20, 30]
    rows = client().member("simulate").call([spec, serialized(5.0)], None)
    assert np.array_equal(read_by_rdata(rows), hhg.simulate(spec.value, 5))
    assert "columns" in read_by_rdata(spec.names())
    assert open(hhg.r_client()).readline().startswith("# Defines `hhg`")  # noqa: SIM115
