"""Rows that describe the columns are no observations."""

import csv
import io
import json

import pandas as pd
import pytest

from hhg._data.files.opening import room
from hhg._data.variables import as_labels
from hhg_core.errors import HHGWarning, InputError
from tests.client.data.files.samples import values, workbook

pytestmark = pytest.mark.filterwarnings("error")

ANSWERS = [[f"R_{i}", ("Bus", "Bicycle")[i % 2], ("Tea", "Coffee")[i // 2 % 2], 20 + i] for i in range(12)]
NAMES = ["id", "Q1", "Q2", "Q3"]
QUESTIONS = ["Your code", "How do you travel,\nmost days?", "What do you drink?", "How old are you?"]
IMPORT_IDS = [json.dumps({"ImportId": name}) for name in NAMES]
HEADERS = {
    "Qualtrics": [NAMES, QUESTIONS, IMPORT_IDS],
    "Qualtrics, older": [NAMES, QUESTIONS, [str({"ImportId": name}) for name in NAMES]],
    "Qualtrics without questions": [NAMES, IMPORT_IDS],
    "Qualtrics without IDs": [["ResponseId", *NAMES[1:]], ["Response ID", *QUESTIONS[1:]]],
    "SurveyMonkey": [["Respondent ID", *NAMES[1:]], ["", "Response", "Response", "Open-Ended Response"]],
    "QIIME 2": [NAMES, ["#q2:types", "categorical", "", "numeric"], ["#q2:missing", "blank", "", ""]],
    "QIIME 2, rearranged": [NAMES, ["categorical", "#q2:types", "", "numeric"]],
    "QIIME 1": [["#SampleID", *NAMES[1:]], ["#Samples of the first run"]],
    "Perseus": [NAMES, ["#!{Type}T", "C", "C", "N"]],
    "Single Cell Portal": [["NAME", *NAMES[1:]], ["TYPE", "group", "group", "numeric"]],
    "plain types": [NAMES, ["string", "Factor", "Factor", "integer"]],
}


def as_csv(rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def rows_of(frame):
    return [list(row) for row in zip(*values(frame).values(), strict=True)]


@pytest.mark.parametrize("write", [as_csv, lambda rows: workbook(data=rows)], ids=["csv", "xlsx"])
@pytest.mark.parametrize("tool", HEADERS)
def test_known_descriptions_are_skipped_and_announced(read, tool, write):
    with pytest.warns(HHGWarning, match="rows? 2.* skipped as describing the columns"):
        frame = read(write([*HEADERS[tool], *ANSWERS]))
    assert (list(frame.columns), rows_of(frame)) == (HEADERS[tool][0], ANSWERS)


@pytest.mark.parametrize(
    ("above", "options"),
    [
        ([["Our survey"], []], {}),
        ([], {"header_row": 1}),
        ([], {"header_row": 2}),
        ([], {"skip_rows": [2]}),
        ([], {"needed": ["Q3"]}),
    ],
)
def test_they_are_skipped_however_the_names_are_found(read, monkeypatch, above, options):
    monkeypatch.setattr(room, "SMALL_BYTES", 10)
    with pytest.warns(HHGWarning, match="skipped"):
        frame = read(as_csv([*above, NAMES, ["a", "b", "c", "d"], IMPORT_IDS, *ANSWERS]), **options)
    assert rows_of(frame) == ANSWERS


def test_an_export_without_respondents_is_refused(read):
    with pytest.warns(HHGWarning), pytest.raises(InputError, match="no rows of data"):
        read(as_csv(HEADERS["Qualtrics"]))


def test_surveymonkeys_items_are_named_by_both_rows(read):
    rows = [
        ["Respondent ID", "Pet", "", "Rate", "", "", "", ""],
        ["", "Response", "Other", "a", "b", "c", "d", "e"],
        *([100 + i, "cat", "", 1, 2, 3, 4, i] for i in range(4)),
    ]
    for content in (as_csv(rows), workbook(data=rows)):
        with pytest.warns(HHGWarning, match="row 2 was skipped"):
            frame = read(content)
        assert list(frame.columns)[:5] == ["Respondent ID", "Pet", "Pet: Other", "Rate: a", "Rate: b"]
        assert values(frame)["Rate: e"] == [0, 1, 2, 3]


def test_exports_that_were_joined_lose_their_repeated_headers(read):
    with pytest.warns(HHGWarning, match="row 8 was skipped as repeating the header"):
        assert rows_of(read(as_csv([NAMES, *ANSWERS[:6], NAMES, *ANSWERS[6:]]))) == ANSWERS
    with pytest.warns(HHGWarning, match="skipped"):
        assert rows_of(read(as_csv([*HEADERS["Qualtrics"], *ANSWERS] * 2))) == ANSWERS * 2


def test_unmarked_questions_are_pointed_out_and_kept(read):
    content = as_csv(row[:3] for row in [NAMES, QUESTIONS, *ANSWERS])
    with pytest.warns(HHGWarning, match="row 2 has labels.*How do you travel.*--skip-rows 2"):
        assert len(read(content)) == 13
    assert len(read(content, skip_rows=[2])) == 12
    assert len(read(content, header_row=1)) == 13


@pytest.mark.parametrize(
    "rows",
    [
        [["shown", "answered"], *[["text", "number"], ["number", "text"]] * 2],
        [["Respondent ID", "outcome"], ["a", "Response"], ["b", "None"]],
        [["Apples", "Pears"], ["Apples", "Pears"], ["Apples", ""], ["", "Pears"], ["Apples", "Pears"]],
        [NAMES[:3], ["R", "Tram", "Tea"], *(row[:3] for row in ANSWERS)],
    ],
    ids=["words for types", "a response", "ticked boxes", "one rare answer"],
)
def test_data_that_resemble_descriptions_are_kept(read, rows):
    assert len(read(as_csv(rows))) == len(rows) - 1


def test_a_header_that_pandas_took_for_data_is_pointed_out():
    content = as_csv([*HEADERS["Qualtrics"], *ANSWERS])
    with pytest.warns(HHGWarning, match=r"Qualtrics.*skiprows=\[1, 2\]"):
        as_labels(pd.read_csv(io.StringIO(content))["Q1"])
    assert len(as_labels(pd.read_csv(io.StringIO(content), skiprows=[1, 2])["Q1"]).keys) == 12
