"""Ordinary input that could be taken for something else."""

import io
import warnings

import matplotlib.figure
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import hhg
from hhg._cli.main import main

A, B = np.random.default_rng(0).normal(size=(2, 60))
HALVES = np.arange(60) % 2
QUICK = {"n_atoms": 6, "m_max": 3, "n_replicates": 99}
pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:.*so many ties", "ignore:.*building in the local cache", "ignore:.*limit the discov"
)


def axes():
    return matplotlib.figure.Figure().add_subplot()


WITH_GROUPS = {
    "ksample_test": lambda *data, **options: hhg.ksample_test(*data, **QUICK, **options).statistics.tolist(),
    "information": lambda x, groups, **options: hhg.mutual_information(x, groups=groups, **options),
    "distances": lambda *data, **options: hhg.multivariate_ksample_test(*data, 9, **options).statistic,
    "reference points": lambda *data, **options: (
        hhg.reference_point_ksample_test(*data, n_points=1, **QUICK, **options).pvalue
    ),
    "screen": lambda x, groups, **options: hhg.pairwise(
        {"x": x}, groups=groups, **QUICK, **options
    ).pvalue.item(),
}
PAIRED = {
    "independence_test": lambda *data: hhg.independence_test(*data, **QUICK).statistics.tolist(),
    "statistics": lambda *data: hhg.statistics(hhg.IndependenceSpec(60, n_atoms=4), *data).tolist(),
    "information of two": lambda *data: hhg.mutual_information(*data),
    "distances of two": lambda *data: hhg.multivariate_test(*data, 9).statistic,
    "reference points of two": lambda *data: hhg.reference_point_test(*data, n_points=1, **QUICK).pvalue,
    "plot": lambda *data: hhg.plot.dependence(*data, ax=axes()).collections[0].get_array().tolist(),
    "study": lambda *data: hhg.power_study(
        lambda x, y: float(y.flat[0]), lambda rng: data, n_datasets=1
    ).pvalues.item(),
    **{name: call for name, call in WITH_GROUPS.items() if name != "screen"},
}


@pytest.mark.parametrize("call", WITH_GROUPS)
@pytest.mark.parametrize("groups", [B, B.round(2), [f"id{i}" for i in range(60)], [0, *range(59)]])
def test_a_second_sample_or_identifiers_as_groups_are_refused_briefly_before_any_build(
    call, groups, private_cache
):
    with pytest.raises(hhg.InputError, match=r"label of (its|their) own.*np\.concatenate") as caught:
        WITH_GROUPS[call](A, groups)
    assert len(str(caught.value)) < 400
    assert not list(private_cache.iterdir())


@pytest.mark.parametrize("samples", [(A, B[:40]), (A, B, A), (A > 0, A)])
def test_other_calls_in_scipys_style_show_the_way(samples):
    with pytest.raises(hhg.InputError, match=r"np\.concatenate"):
        hhg.ksample_test(*samples)


@pytest.mark.parametrize("call", WITH_GROUPS)
def test_coarse_measurements_as_groups_are_doubted_and_real_groups_are_not(call):
    for measurements in ((B * 3).round() / 3, np.random.default_rng(0).poisson(20, 60)):
        with pytest.warns(hhg.HHGWarning, match="taken as the labels of"):
            WITH_GROUPS[call](A, measurements)
    for groups in (np.arange(60) // 2, HALVES + 0.5, [*"abc", *"d" * 57]):
        WITH_GROUPS[call](A, groups)
    WITH_GROUPS[call](A, [f"id{i}" for i in (0, *range(59))], force=True)


def test_groups_of_one_can_be_asked_for_by_their_spec_and_print_briefly():
    spec = hhg.KSampleSpec((1,) * 60, n_atoms=4)
    assert (
        hhg.ksample_test(A, B, table=hhg.NullTable.from_statistics(spec, hhg.simulate(spec, 9))).pvalue == 1
    )
    assert "sizes=(1, 1, 1, 1, ..., 1, 1, 1)" in str(spec)


LABELLED = {"series": lambda series: series, "frame": pd.Series.to_frame, "xarray": xr.DataArray}


@pytest.mark.parametrize("call", PAIRED)
@pytest.mark.parametrize("container", LABELLED)
def test_labels_in_another_order_give_the_same_numbers_and_a_warning(call, container):
    names, wrap = [f"s{i}" for i in range(60)], LABELLED[container]
    x, y, expected = pd.Series(A, names), pd.Series(HALVES, names), PAIRED[call](A, HALVES)
    for labels in (names[::-1], [*names[1:], "new"]):
        with pytest.warns(hhg.HHGWarning, match="another order, such as 's[01]'.*by position"):
            assert PAIRED[call](wrap(x), wrap(y.set_axis(labels))) == expected
    for labels in (names, range(60)):
        assert PAIRED[call](wrap(x), wrap(y.set_axis(labels))) == expected


@pytest.mark.parametrize("container", LABELLED)
def test_a_screen_aligns_whatever_has_labels(container):
    frame = pd.DataFrame({"a": A}, [f"s{i}" for i in range(60)])
    groups = LABELLED[container](pd.Series(A > 0, frame.index).sample(frac=1, random_state=0))
    assert hhg.pairwise(frame, groups=groups, **QUICK).equals(
        hhg.pairwise(frame, groups=list(A > 0), **QUICK)
    )
    with pytest.raises(hhg.InputError, match="index of groups does not match"):
        hhg.pairwise(frame.rename({"s3": "other"}), groups=groups, **QUICK)
    by_position = hhg.pairwise(A[:, None], groups=np.ravel(groups), **QUICK)
    assert hhg.pairwise(A[:, None], groups=groups, **QUICK).equals(by_position)


def test_a_frames_own_column_or_a_tuples_name_is_the_target_and_not_screened_against_itself():
    frame = pl.DataFrame({"a": A, "b": B})
    assert hhg.pairwise(frame, target=frame["a"], **QUICK)[["x", "y"]].values.tolist() == [["a", "b"]]
    nested = pd.DataFrame({("u", "a"): A, ("u", "b"): B})
    assert hhg.pairwise(nested, target=("u", "b"), **QUICK).x.tolist() == [("u", "b")]


INDEXES = {
    "integers": pd.Index([7003, 2, 1, *range(10, 19)], name="id"),
    "a range": pd.RangeIndex(100, 112, name="id"),
    "text": pd.Index(list("abcdefghijkl"), name="id"),
}


@pytest.fixture
def screen(tmp_path, capsys):
    def run(frame, kind, *flags):
        getattr(frame, f"to_{kind}")(path := tmp_path / f"data.{kind}")
        with warnings.catch_warnings(action="ignore"):  # Of what is left out.
            assert main(["screen", str(path), *flags, "--n-atoms=4", "--replicates=99", "--output=-"]) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    return run


@pytest.mark.parametrize("index", INDEXES)
def test_a_parquet_index_names_the_rows_and_is_no_variable(screen, index):
    frame = pd.DataFrame(A.reshape(12, 5), INDEXES[index]).add_prefix("s").assign(note="text")
    by_rows = screen(frame, "parquet", "--variables", "rows")
    assert by_rows.equals(screen(frame, "csv", "--variables", "rows"))
    assert by_rows.x[0] == frame.index[0]
    assert screen(frame, "parquet").equals(screen(frame, "csv", "--exclude", "id"))
    if index != "text":
        assert screen(frame, "parquet", "--target", "id").equals(screen(frame, "csv", "--target", "id"))


@pytest.mark.parametrize("names", [("id", "visit"), (None, None)])
def test_no_level_of_a_parquet_index_is_screened(screen, names):
    frame = pd.DataFrame({"a": A, "b": B}, pd.MultiIndex.from_product([range(20), range(3)], names=names))
    assert screen(frame, "parquet")[["x", "y"]].values.tolist() == [["a", "b"]]
