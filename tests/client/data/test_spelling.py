"""A mistyped label is pointed out once, and ordinary labels never are."""

import string
import warnings

import numpy as np
import pandas as pd
import pytest

import hhg
from hhg._cli.main import main
from hhg._data.spelling import warn_of_mistyped
from hhg._data.variables import as_labels

X, Y = np.random.default_rng(0).normal(size=(2, 24))
CLEAN, STRAY = ["ill"] * 12 + ["well"] * 12, ["control.", *(["drug", "control"] * 12)[1:]]
QUICK = {"n_atoms": 4, "m_max": 3, "n_replicates": 99}


def doubts(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return [str(each.message) for each in caught if "spell them alike" in str(each.message)]


@pytest.mark.parametrize("container", [list, np.array, pd.Categorical])
@pytest.mark.parametrize(
    ("usual", "stray"),
    [
        *(("control", stray) for stray in ("control.", "Control", " control", "control\xa0", '"control"')),
        *(("control", stray) for stray in ("contorl", "contrl", "controls", "kontrol")),
        *(("wild type", stray) for stray in ("wild  type", "wild_type", "wild-type", "WildType")),
        *[
            ("donor1", "donor 1"),
            ("M", "m"),
            ("1", "01"),
            ("CD4+", "cd4+"),
            ("é", "e\u0301"),
            (b"ab", b"ab."),
        ],
    ],
)
def test_a_slip_is_named(container, usual, stray):
    (message,) = doubts(warn_of_mistyped, as_labels(container([usual] * 5 + [stray])), "groups")
    assert f"{stray!r} (1) beside {usual!r} (5)" in message


@pytest.mark.parametrize(
    "labels",
    [
        ["donor1", "donor2", "donor10", "donor11"],
        ["CD4+", "CD8+", "CD4-", "CD4"],
        ["day-1", "day1", "day+1"],
        ["AA", "Aa", "aa"],
        ["AaBb", "AABB", "aabb"],
        ["groupA", "groupB", "group C", "group D"],
        ["stage I", "stage II", "stage III", "stage IV"],
        ["male", "female", "treated", "untreated"],
        ["1_11", "11_1", "1.11", "11.1", "111"],
        ["AAACCTGA-1", "AAACCTGC-1", "AAACCTGA-2"],
        ["-", "+", "", "+/-", "-/-"],
        [(1, 11), (11, 1), -1, 1, 0.5, 5],
    ],
    ids=str,
)
def test_ordinary_labels_raise_no_alarm_even_if_some_are_rare(labels):
    for common in labels:
        given = np.fromiter(labels + [common] * 9, object)
        assert doubts(warn_of_mistyped, as_labels(given), "groups") == []


@pytest.mark.parametrize(
    "ids", [list(string.ascii_letters), [f"pair{i}" for i in range(200)], [f"1.{i}" for i in range(1, 30)]]
)
def test_pairs_raise_no_alarm(ids):
    assert doubts(warn_of_mistyped, as_labels(ids * 2), "strata") == []


ENTRY_POINTS = {
    "test": lambda groups, **options: hhg.ksample_test(X, groups, **QUICK, **options),
    "information": lambda groups, **options: hhg.mutual_information(X, groups=groups, **options),
    "screen": lambda groups, **options: hhg.pairwise({"x": X, "y": Y}, groups=groups, **QUICK, **options),
    "distances": lambda groups, **options: hhg.multivariate_ksample_test(X, groups, 9, **options),
    "points": lambda groups, **options: hhg.reference_point_ksample_test(
        X, groups, n_points=3, **QUICK, **options
    ),
}


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_every_entry_point_warns_once(name):
    for kinds, groups, strata in (("groups", STRAY, None), ("strata", CLEAN, STRAY)):
        (message,) = doubts(ENTRY_POINTS[name], groups, strata=strata)
        assert f"'control.' (1) beside 'control' (12), which count as different {kinds}" in message


@pytest.mark.parametrize("command", ["test --x x", "screen --output -"])
@pytest.mark.parametrize("roles", ["--groups stray", "--groups clean --strata stray"])
def test_the_commands_warn_once(tmp_path, capsys, command, roles):
    stray = ["Control", *STRAY[1:]]
    pd.DataFrame({"x": X, "clean": CLEAN, "stray": stray}).to_csv(path := tmp_path / "data.csv", index=False)
    with warnings.catch_warnings(action="always"):
        assert main([*f"{command} {roles} --n-atoms 4 --m-max 3 --replicates 99".split(), str(path)]) == 0
    assert capsys.readouterr().err.count("column 'stray' has 'Control' (1) beside 'control' (12)") == 1
