"""SPSS and Stata files."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from hhg._data.files import read_data
from tests.client.data.files.formats.writers import cells
from tests.client.data.files.samples import values

SURVEY = pd.DataFrame(
    {"pain": [3, 1, 9, 2, 1], "site": [1, 2, 3, 1, 2], "age": [30, 90, 41, 999, 55]}, dtype=float
)

LABELS = {
    "pain": {1: "none", 2: "mild", 3: "bad", 9: "refused"},
    "site": {1: "b", 2: "a", 3: "a"},
    "age": {90: "90+"},
}


def test_spss_missing_codes_labels_and_grades_of_measurement(tmp_path):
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


@pytest.mark.parametrize("shown", ["TIME8", "TIME11.2", "DTIME11", "MTIME5", "%tcHH:MM:SS", "%tcHH:MM"])
def test_durations_do_not_wrap_and_dates_stay_dates(tmp_path, shown):
    stays, days = [-5, None, 61.25, 90_000, 3e8], [datetime.date(2024, 1, day) for day in range(1, 6)]
    write = pyreadstat.write_dta if shown.startswith("%") else pyreadstat.write_sav
    frame = pd.DataFrame({"stay": stays, "day": days, "again": stays[::-1]})
    write(frame, tmp_path / "data", variable_format={"stay": shown, "again": shown})
    assert values(read_data(tmp_path / "data")) == {"stay": stays, "day": days, "again": stays[::-1]}
    assert cells(read_data(tmp_path / "data", na=["-5"])["stay"])[0] is None


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
@pytest.mark.parametrize(
    ("word", "code"),
    [
        ("999", 999),
        ("999.00", 999),
        ("999,00", 999),
        ("999.000", 999),
        ("9,999", 9999),
        ("-.50", -0.5),
        ("1e9", 1e9),
    ],
)
def test_a_missing_code_is_a_number_however_it_is_spelt(tmp_path, write, word, code):
    write(pd.DataFrame({"x": [1.5, code, 999.01]}), tmp_path / "data")
    assert cells(read_data(tmp_path / "data", na=[word, "refused", ""])["x"]) == [1.5, None, 999.01]


def test_a_missing_code_is_rounded_only_as_its_column_is(tmp_path):
    frame = pd.DataFrame({"narrow": np.array([99.9, 1e8, 2], "f4"), "wide": [99.9, 1e8, 2]})
    frame.to_stata(tmp_path / "data", write_index=False)
    found = values(read_data(tmp_path / "data", na=["99.9", "99999999"]))
    assert found == {"narrow": [None, None, 2], "wide": [None, 1e8, 2]}
