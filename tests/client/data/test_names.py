"""Every option of a screen takes names alike, and no data of the wrong length for names."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import hhg
from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.prepare.choices import Choices

MATRIX = np.random.default_rng(0).poisson(1, (100, 6))
NAMED = pd.DataFrame(MATRIX, columns=["Body Mass", "größe", *"abcd"])
NESTED = pd.DataFrame(MATRIX, columns=pd.MultiIndex.from_product([list("uv"), list("abc")]))
ROLES = ["target", "groups", "strata", "against"]


def taken(data, **options):
    return Choices(data, ScreenOptions(**options)).taken


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize(
    ("data", "typed", "meant"),
    [
        (NAMED, " body  mass", "Body Mass"),
        (NAMED, "gro\u0308ße", "größe"),
        (MATRIX, 2, 2),
        (MATRIX, np.int64(2), 2),
        (MATRIX, "2", 2),
        (NESTED, ("u", "b"), ("u", "b")),
    ],
)
def test_every_role_takes_every_spelling(role, data, typed, meant):
    for choice in (typed, [typed], (typed,), pd.Index([typed]), np.fromiter([typed], object)):
        assert taken(data, **{role: choice}) == [meant]


@pytest.mark.parametrize("role", ROLES)
def test_every_role_suggests_the_nearest_name(role):
    for data, typed in ((NAMED, "Bdy Mass"), (NAMED, ["Bdy Mass"]), (NESTED, ("u", "bb"))):
        with pytest.raises(hhg.InputError, match="did you mean"):
            taken(data, **{role: typed})


def test_several_names_and_names_beside_vectors():
    assert taken(NESTED, against=(("u", "a"), ("v", "b"))) == [("u", "a"), ("v", "b")]
    assert taken(NAMED, strata=["a", np.arange(100) % 2, "b:2"]) == ["a", "b"]
    assert taken(NAMED, strata=["a", "a"]) == ["a", "a"]
    assert taken(NAMED[:8], strata=[f"{name}:2" for name in "abcd"]) == list("abcd")
    assert taken(NAMED[:4], against=list("abcd")) == list("abcd")


CONTAINERS = [list, tuple, np.array, pd.Index, pd.Series, pl.Series, pa.array]


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("length", [40, 99, 101])
def test_labels_of_the_wrong_length_are_refused_with_both_lengths(role, container, length):
    for data, pool in ((MATRIX, [0, 1]), (NAMED, ["a", "b"]), (NAMED, ["ill", "well"])):
        with pytest.raises(hhg.InputError, match=rf"(?=.*\b100 observations)(?=.*\b{length}\b)"):
            hhg.pairwise(data, **{role: container((pool * 60)[:length])})


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("values", [list(range(99)), np.linspace(0, 1, 99).tolist()])
def test_values_that_all_differ_are_no_names_either(role, values):
    with pytest.raises(hhg.InputError, match=r"(?=.*\b100 observations)(?=.*\b99\b)"):
        hhg.pairwise(MATRIX, **{role: values})


@pytest.mark.parametrize(
    "form", [np.asarray, np.transpose, np.ndarray.tolist, pd.DataFrame, lambda rows: list(rows.T)]
)
def test_several_strata_that_are_a_row_short(form):
    strata = form(MATRIX[:99, :2])
    with pytest.raises(hhg.InputError, match="100 observations and strata has 99"):
        hhg.pairwise(MATRIX, strata=strata)
    with pytest.raises(hhg.InputError, match="100 and 99"):
        hhg.independence_test(*MATRIX.T[:2], strata=strata)
