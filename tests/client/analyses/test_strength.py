"""`hhg.strength`, and the strength that tests and screens report."""

import io
import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import hhg
from hhg._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::hhg.HHGWarning")

N = 120
ROWS = np.arange(N)
AGE, X, NOISE, OTHER = np.random.default_rng(0).normal(size=(4, N))
Y = X**2 + 0.5 * NOISE
MIXED = pd.DataFrame(
    {
        "x": X,
        "y": Y,
        "other": OTHER + AGE,
        "zeros": np.maximum(X + NOISE, 0.5),
        "flag": X > 0.2,
        "kind": np.array(list("abc"))[np.digitize(Y, [0.3, 1])],
        "site": [f"site {each}" for each in np.argsort(X) % 12],
    }
)
QUICK = {"n_atoms": 4, "n_replicates": 19}
COLUMNS = ["strength", "strength_low", "strength_high"]


@pytest.mark.parametrize("correlation", [0, 0.3, -0.6, 0.9])
def test_it_is_the_size_of_a_normal_pairs_correlation(correlation):
    x, noise = np.random.default_rng(0).normal(size=(2, 50_000))
    found = hhg.strength(x, correlation * x + (1 - correlation**2) ** 0.5 * noise)
    assert float(found) == pytest.approx(abs(correlation), abs=0.015)
    assert found.low <= abs(correlation) <= found.high < found.low + 0.04


def test_groups_are_categories_in_any_order():
    codes = np.digitize(Y, [0.3, 1])
    expected = hhg.strength(X, MIXED["kind"])
    assert hhg.strength(X, groups=(codes + 1) % 3) == expected == hhg.strength(MIXED["kind"], X)
    assert hhg.strength(MIXED, groups="kind").loc["x", "kind"] == pytest.approx(expected.value, abs=1e-5)


def test_thousands_of_groups_bring_no_bias():
    groups = np.arange(12_000) // 4
    rng = np.random.default_rng(0)
    data = {
        "noise": rng.normal(size=12_000),
        "related": rng.normal(size=3000)[groups] + rng.normal(size=12_000),
    }
    found = hhg.strength(data, groups=groups, force=True)["groups"]
    assert found["noise"] < 0.15 and found["related"] > 0.5


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize(
    "design", [{}, {"strata": ROWS % 3}, {"adjust_for": AGE}, {"covariate": AGE}], ids=lambda each: str(*each)
)
def test_a_matrix_holds_the_single_calls(design, has_gaps):
    data = (
        MIXED.assign(y=MIXED["y"].mask(ROWS % 7 == 0), kind=MIXED["kind"].mask(ROWS < 9))
        if has_gaps
        else MIXED
    )
    matrix = hhg.strength(data, nan_policy="omit", **design)
    assert list(matrix) == list(matrix.index) == list(data)
    assert matrix.equals(matrix.T) and (np.diag(matrix) == 1).all()
    # A screen adjusts each variable on its own rows, and a single call on the shared ones.
    complete = [name for name in data if "adjust_for" not in design or data[name].notna().all()]
    for x, y in itertools.combinations(complete, 2):
        single = hhg.strength(data[x], data[y], nan_policy="omit", **design)
        assert matrix.loc[x, y] == pytest.approx(single.value, abs=1e-4), (x, y)
    rectangle = hhg.strength(data, against=["y", "kind"], nan_policy="omit", **design)
    pd.testing.assert_frame_equal(rectangle, matrix.drop(index=["y", "kind"])[["y", "kind"]])


def test_long_variables_against_few_have_the_values_of_the_whole_matrix():
    rng = np.random.default_rng(0)
    depth = rng.normal(size=5000)
    data = pd.DataFrame(rng.poisson(np.exp(depth[:, None] * np.linspace(0, 2, 6))), columns=list("abcdef"))
    data["kind"] = np.where(abs(depth) > 1, "far", "near")
    whole = hhg.strength(data)
    for found in (hhg.strength(data, groups="kind"), hhg.strength(data, against=["e", "f"])):
        assert_allclose(found, whole.loc[found.index, found.columns], atol=1e-4)
        assert found.max(axis=None) > 0.5


def test_containers_threads_and_order_change_nothing():
    counts = np.random.default_rng(0).poisson(np.exp(X[:, None] * np.linspace(0, 2, 150)))
    expected = hhg.strength(pd.DataFrame(counts), threads=1).to_numpy()
    assert (hhg.strength(sparse.csr_matrix(counts), threads=3).to_numpy() == expected).all()
    assert (hhg.strength(counts.T[::-1], variables="rows").to_numpy() == expected[::-1, ::-1]).all()
    assert (hhg.strength(counts[:, :70], against=counts[:, 70:]).to_numpy() == expected[:70, 70:]).all()
    anndata = pytest.importorskip("anndata")
    cells = anndata.AnnData(0 * counts, layers={"counts": counts})
    assert (hhg.strength(cells, layer="counts").to_numpy() == expected).all()


@pytest.mark.parametrize("role", ["strata", "adjust_for"])
def test_a_confounder_is_taken_out(role):
    x, y, other = np.random.default_rng(0).normal(size=(3, 2000))
    other = np.sign(other) if role == "strata" else other
    assert hhg.strength(x + other, y + other).low > 0.4
    assert hhg.strength(x + other, y + other, **{role: other}).low == 0


IS_ILL = ROWS // 4 % 2
DESIGNS = {
    "free": (Y, {}, True),
    "exact ties": (Y.round(), {"ties": "exact"}, True),
    "strata": (Y, {"strata": ROWS % 3}, True),
    "adjusted": (Y, {"adjust_for": AGE}, True),
    "adjusted flag": (Y > 1, {"adjust_for": AGE}, False),
    "covariate": (Y, {"covariate": AGE}, False),
    "series": (Y, {"series": True}, False),
    "clusters": (IS_ILL, {"clusters": ROWS // 4}, False),
    "adjusted clusters": (IS_ILL, {"clusters": ROWS // 4, "adjust_for": AGE[ROWS // 4]}, False),
    "trajectories": (X + NOISE, {"subjects": ROWS // 4, "time": ROWS % 4}, False),
    "pairs": (np.array(["before", "after"])[ROWS % 2], {"subjects": ROWS // 2}, False),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_tests_and_screens_report_it_with_an_interval_only_where_rows_are_independent(name):
    y, options, has_interval = DESIGNS[name]
    x = X + 2 * IS_ILL * ("clusters" in name) + ROWS % 2 * (name == "pairs")
    expected = hhg.strength(x, y, **{key: each for key, each in options.items() if key != "ties"})
    assert expected.value > 0.25 and (expected.low is not None) == has_interval
    assert hhg.independence_test(x, y, **options, **QUICK).strength == expected
    row = hhg.pairwise({"x": x, "y": y}, **options, **QUICK)[COLUMNS].iloc[0]
    assert_allclose(row, np.array([expected.value, expected.low, expected.high], float), atol=1e-5)


def test_a_result_keeps_its_strength_but_not_the_data():
    x = np.random.default_rng(0).normal(size=20_000)
    groups = x + x[::-1] > 0
    expected, result = hhg.strength(x, groups=groups), hhg.ksample_test(x, groups, **QUICK)
    x[:] = 0
    stored = pickle.dumps(result)
    assert len(stored) < 20_000 and pickle.loads(stored).strength == result.strength == expected
    assert str(expected) in repr(result)
    assert json.loads(json.dumps(result.to_dict()))["strength"]["low"] == expected.low


def test_what_does_not_vary():
    with pytest.warns(hhg.HHGWarning, match="y is constant"):
        assert hhg.strength(X, np.ones(N)) == hhg.Strength(0, None, None, N)
    data = {
        "early": np.where(ROWS < 60, X, np.nan),
        "late": np.where(ROWS < 60, np.nan, X),
        "one": np.ones(N),
    }
    with pytest.warns(hhg.HHGWarning, match="constant: 'one'"):
        assert_allclose(hhg.strength(data, nan_policy="omit"), [[1, np.nan], [np.nan, 1]])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((X,), {}, "give y or groups"),
        ((MIXED, X), {}, "pass against="),
        ((X, Y), {"groups": IS_ILL}, "either y"),
        ((X, Y), {"layer": "counts"}, "for a table"),
        ((MIXED,), {"groups": "kind", "against": "x"}, "leave one out"),
        ((MIXED.mask(X[0] == MIXED),), {}, "nan_policy"),
        ((MIXED,), {"clusters": ROWS // 4}, "subjects="),
    ],
)
def test_bad_input_names_the_way_out(arguments, options, message):
    with pytest.raises(hhg.InputError, match=message):
        hhg.strength(*arguments, **options)


def test_the_command(tmp_path, capsys):
    data = MIXED.rename(columns={"y": '=A1,"b"'}).assign(batch=ROWS % 3)
    data.to_csv(file := str(tmp_path / "data.csv"), index=False)
    expected = hhg.strength(data, strata="batch")
    assert main(["strength", file, "--strata", "batch"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0)
    assert list(printed)[1] == printed.index[1] == "'" + list(data)[1]
    assert_allclose(printed, expected)
    output = tmp_path / "matrix.parquet"
    assert main(["strength", file, "--strata", "batch", "--against", "x", "-o", str(output)]) == 0
    assert_allclose(pd.read_parquet(output)["x"], expected["x"][1:])
    assert main(["strength", file, "--x", "x", "--groups", "kind", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == hhg.strength(X, groups=MIXED["kind"]).to_dict()
    for wrong in (["--y", "x"], ["--x", "x"], ["--json"], ["--x", "x", "--y", "flag", "-o", "-"]):
        assert main(["strength", file, *wrong]) == 1
        assert "--x" in capsys.readouterr().err


def test_strata_add_no_bias_to_the_mutual_information():
    rng = np.random.default_rng(0)
    x, covariate, *noises = rng.normal(size=(22, 600))
    for design in ({"covariate": covariate}, {"strata": np.arange(600) % 20}):
        assert np.mean([hhg.mutual_information(x, noise, **design) for noise in noises]) < 0.01
        assert hhg.mutual_information(x, x + noises[0], **design) > 0.03
