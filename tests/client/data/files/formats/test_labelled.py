"""SPSS and Stata files."""

import pandas as pd
import pyreadstat

from hhg._data.files import read_data
from tests.client.data.files.formats.writers import cells

SURVEY = pd.DataFrame(
    {"pain": [3, 1, 9, 2, 1], "site": [1, 2, 3, 1, 2], "age": [30, 90, 41, 999, 55]}, dtype=float
)

LABELS = {
    "pain": {1: "none", 2: "mild", 3: "bad", 9: "refused"},
    "site": {1: "b", 2: "a", 3: "a"},
    "age": {90: "90+"},
}


def test_spss_missing_codes_labels_and_levels_of_measurement(tmp_path):
    pyreadstat.write_sav(
        SURVEY,
        tmp_path / "data",
        variable_value_labels=LABELS,
        missing_ranges={"pain": [9], "age": [{"lo": 900, "hi": 999}]},
        variable_measure={"pain": "ordinal", "site": "nominal", "age": "scale"},
    )
    frame = read_data(tmp_path / "data")
    assert cells(frame["pain"]) == ["bad", "none", None, "mild", "none"]
    assert frame["pain"].cat.ordered and frame["pain"].cat.categories.tolist() == ["none", "mild", "bad"]
    assert cells(frame["site"])[:3] == ["b", "a (2)", "a (3)"] and not frame["site"].cat.ordered
    assert cells(frame["age"]) == [30, 90, 41, None, 55]
    assert cells(read_data(tmp_path / "data", labels=["age"])["age"])[:2] == ["30", "90+"]


def test_stata_extended_missing_values_and_undeclared_codes(tmp_path):
    survey = SURVEY.assign(age=[30, 90, 41, "a", 55])
    pyreadstat.write_dta(
        survey, tmp_path / "data", variable_value_labels=LABELS, missing_user_values={"age": ["a"]}
    )
    for word in ("9", "refused"):
        frame = read_data(tmp_path / "data", na=[word])
        assert cells(frame["pain"]) == ["bad", "none", None, "mild", "none"] and frame["pain"].cat.ordered
        assert cells(frame["age"]) == [30, 90, 41, None, 55]
