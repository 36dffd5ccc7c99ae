"""From cells of text to numbers, dates and labels."""

import datetime

import numpy as np
import pandas as pd
import pytest

from hhg._data.files import numeric_column
from hhg._data.groups import check_groups
from hhg._data.variables import as_labels
from hhg_core.errors import HHGWarning, InputError
from tests.client.data.files.samples import CLEAN, values, workbook

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*so many ties")


@pytest.mark.parametrize(
    "ascending",
    [
        [2**53, 2**53 + 1, 2**53 + 2],
        [-1, 2**64, 2**64 + 1],
        [0.5, 2**53, 2**53 + 1],
        [0.3, 0.1 + 0.2, float(np.nextafter(0.1 + 0.2, 1))],
        ["1.00000000000000000001", "1.00000000000000000002", "Inf"],
        [0, "1e-500", "1e-400"],
    ],
)
def test_different_numbers_stay_different(read, ascending):
    frame = read("x,y\n" + "".join(f"{value},0\n" for value in [*ascending, "NA"]))
    low, middle, high, missing = numeric_column(frame, "x")
    assert low < middle < high
    assert pd.isna(missing)


def test_floats_come_back_bit_for_bit(read):
    frame = pd.DataFrame(np.random.default_rng(0).lognormal(0, 30, (500, 2)), columns=["x", "y"])
    for content in (frame.to_csv(index=False), frame.to_csv(index=False, sep=";", decimal=",")):
        assert values(read(content)) == values(frame)


@pytest.mark.parametrize(
    "labels", [["None", "Low"], ["None", "10"], ["null", "wild"], ["Na", "K"], ["01", "1"]]
)
def test_labels_are_neither_lost_nor_merged(read, labels):
    assert list(read("x,g\n" + "".join(f"1.5,{label}\n" for label in labels))["g"]) == labels


def test_a_grouping_keeps_its_spelling_and_near_twins_are_pointed_out(read):
    for twins in (["1.1", "1.10"], ["Control", "control"]):
        groups = read("x,g\n" + "1,{}\n2,{}\n".format(*twins) * 2, labels=["G"])["g"]
        assert list(groups) == twins * 2
        with pytest.warns(HHGWarning, match="count as different groups"):
            check_groups(as_labels(groups), False)
    assert list(read("x,g\n1,NA\n2,EU\n", not_na=["NA"])["g"]) == ["NA", "EU"]


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
@pytest.mark.parametrize("sep", ";\t")
def test_a_mark_with_two_readings_needs_the_option_if_they_order_differently(read, sep, cell, point, comma):
    text = f"x;y\n987;1\n{cell};2\n".replace(";", sep)
    assert list(read(text.replace("987", "0"))["x"]) == [0, 1.234]
    with pytest.raises(InputError, match=f"'{cell}' in row 3.*--decimal"):
        numeric_column(read(text), "x")
    assert list(read(text, decimal=".")["x"]) == [987, point]
    assert list(read(text, decimal=",")["x"]) == [987, comma]


def test_iso_dates_and_truth_values_have_an_order(read):
    expected = {"day": [datetime.datetime(2024, 2, 1), None], "ok": [True, False]}
    assert values(read("day,ok\n2024-02-01,TRUE\nNA,FALSE\n")) == expected
    assert values(read(workbook(A=[list(expected), *zip(*expected.values(), strict=True)]))) == expected


def test_a_row_that_may_be_a_summary_is_kept_and_pointed_out(read):
    with pytest.warns(HHGWarning, match="row 6 is labelled 'Mean'.*--skip-rows 6"):
        assert len(read(CLEAN + "Mean,308.5,403\n")) == 5


def test_the_short_cuts_give_what_the_general_code_gives(read, monkeypatch):
    rng = np.random.default_rng(0)
    pool = [
        "1",
        "-7",
        "0",
        "01",
        "-0",
        "+2",
        "1.5",
        "1.50",
        "1.234",
        "0.234",
        "-.5",
        "2.",
        "1e3",
        "1.5e-400",
        "0.0",
    ]
    pool += [
        "NA",
        "",
        ".",
        "inf",
        "nAn",
        "a",
        "9007199254740993",
        "0.30000000000000004",
        "0.300000000000000041",
    ]
    columns = {f"c{j}": rng.choice(rng.choice(pool, rng.integers(1, 4)), 6) for j in range(600)}
    text = pd.DataFrame(columns).to_csv(index=False, sep=";")
    quick = read(text, header_row=1)
    monkeypatch.setattr("hhg._data.files.values.frame.plain_columns", lambda *_: ())
    pd.testing.assert_frame_equal(quick, read(text.replace("c0;", '"c0";'), header_row=1), check_exact=True)
