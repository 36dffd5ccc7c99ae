"""Every form of input, through every entry point, gives what plain lists give."""

import functools
import io
from decimal import Decimal

import dask.array
import matplotlib.figure
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import xarray as xr

import hhg
from hhg._cli.main import main

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*so many ties")

# Grades 0..5 with gaps. Whatever a container hides in the gaps, or its words' spelling, must not matter.
N = 42
GAPS = np.arange(N) % 7 == 3
FILLED = np.where(GAPS, 5, np.arange(N) * 5 // 3 % 6)
PLAIN = [None if gap else int(grade) for gap, grade in zip(GAPS, FILLED, strict=True)]
WORDS = ["none", "trace", "mild", "fair", "severe", "dire"]
SPELT = [None if grade is None else WORDS[grade] for grade in PLAIN]
CODES = np.where(GAPS, -1, FILLED)
OTHER = np.sin(np.arange(N)) + FILLED / 4
MASKED = np.ma.array(FILLED, mask=GAPS)
CATEGORIES = pd.Categorical.from_codes(CODES, WORDS, ordered=True)
DICTIONARY = pa.DictionaryArray.from_arrays(pa.array(PLAIN, pa.int8()), WORDS, ordered=True)


def shifted(origin):
    return [None if grade is None else origin + grade for grade in PLAIN]


NUMBERS = {
    "tuple": tuple(PLAIN),
    "floats": np.array(PLAIN, float),
    "objects": np.array(PLAIN, object),
    "column": np.array(PLAIN, float)[:, None],
    "decimals": [Decimal("NaN" if grade is None else grade) for grade in PLAIN],
    "masked": MASKED,
    "masked column": MASKED[:, None],
    "masked big-endian": MASKED.astype(">i4"),
    "list of a masked array": list(MASKED),
    "Dask array of masked chunks": dask.array.from_array(MASKED, 10),
    "pandas floats": pd.Series(PLAIN, dtype=float),
    "pandas nullable": pd.Series(PLAIN, dtype="Int64"),
    "pandas nullable array": pd.array(PLAIN, "UInt8"),
    "pandas index": pd.Index(PLAIN, dtype="Int64"),
    "pandas on Arrow": pd.Series(PLAIN, dtype="int32[pyarrow]"),
    "pandas sparse": pd.Series(pd.arrays.SparseArray(np.array(PLAIN, float))),
    "pandas categories of numbers": pd.Series(PLAIN, dtype="category"),
    "pandas frame": pd.DataFrame({"a": pd.array(PLAIN, "Int64")}),
    "xarray": xr.DataArray(np.array(PLAIN, float)),
    "xarray with a fill value": xr.DataArray(np.where(GAPS, -999, FILLED), attrs={"_FillValue": -999}),
    "Arrow": pa.array(PLAIN),
    "Arrow chunks": pa.chunked_array([PLAIN[:9], PLAIN[9:]]),
    "Arrow slice": pa.array([None, 9, *PLAIN])[2:],
    "Arrow dictionary": pa.chunked_array([pa.array(PLAIN).dictionary_encode()]),
    "Arrow dictionary that holds null": pa.array(PLAIN).dictionary_encode("encode"),
    "Arrow runs": pc.run_end_encode(pa.array(PLAIN)),
    "Arrow table": pa.table({"a": PLAIN}),
    "list of Arrow scalars": list(pa.array(PLAIN)),
    "Polars": pl.Series("a", PLAIN),
    "Polars 128 bits": pl.Series(PLAIN, dtype=pl.Int128),
    "Polars frame": pl.DataFrame({"a": PLAIN}),
    "Polars lazy frame": pl.LazyFrame({"a": PLAIN}),
}
ORDERED = {
    "pandas ordered": CATEGORIES,
    "pandas ordered series": pd.Series(CATEGORIES),
    "pandas ordered index": pd.CategoricalIndex(CATEGORIES),
    "pandas ordered frame": pd.DataFrame({"a": CATEGORIES}),
    "pandas numbers in an order of their own": CATEGORIES.rename_categories([7, 1, 9, 3, 0, 4]),
    "pandas ordered on Arrow": pd.Series(DICTIONARY, dtype=pd.ArrowDtype(DICTIONARY.type)),
    "pandas periods": pd.Series(pd.PeriodIndex(shifted(pd.Period("2020-01", "M")), freq="M")),
    "xarray ordered": xr.DataArray(CATEGORIES),
    "Arrow ordered": DICTIONARY,
    "Arrow ordered chunks": pa.chunked_array(
        [pa.DictionaryArray.from_arrays(pa.array([0, 1], pa.int8()), WORDS[:2], ordered=True), DICTIONARY[2:]]
    ),
    "Polars enum": pl.Series(SPELT, dtype=pl.Enum(WORDS)),
    "Polars enum frame": pl.DataFrame({"a": pl.Series(SPELT, dtype=pl.Enum(WORDS))}),
}
WITHOUT_DISTANCES = {
    "large integers": shifted(2**60),
    "Arrow large integers": pa.array(shifted(2**60)),
    "Polars large integers": pl.Series(shifted(2**60)),
    "list of dates": shifted(np.datetime64("2020-01-01")),
    "Polars dates": pl.Series(PLAIN).cast(pl.Date),
    "Arrow times": pa.array(PLAIN, pa.timestamp("s", "UTC")),
}
LABELS = {
    "words": SPELT,
    "masked words": np.ma.array(np.array(WORDS)[FILLED], mask=GAPS),
    "NumPy strings": np.array(SPELT, np.dtypes.StringDType(na_object=None)),
    "pandas strings": pd.Series(SPELT, dtype="string"),
    "pandas categories": pd.Series(SPELT, dtype="category"),
    "xarray words": xr.DataArray(np.array(SPELT, object)),
    "Arrow words": pa.array(SPELT),
    "Arrow categories": pq.read_table(io.BytesIO(pd.DataFrame({"g": pd.Categorical(SPELT)}).to_parquet()))[
        "g"
    ],
    "Polars words": pl.Series(SPELT),
    "Polars categories": pl.Series(SPELT, dtype=pl.Categorical),
}
FORMS = NUMBERS | ORDERED | WITHOUT_DISTANCES | LABELS
OMIT = {"nan_policy": "omit"}


@functools.cache
def table(grouped=False, n=36):
    sizes = np.bincount(FILLED[~GAPS])
    spec = (
        hhg.KSampleSpec(sizes, n_atoms=6, m_max=3) if grouped else hhg.IndependenceSpec(n, n_atoms=6, m_max=3)
    )
    return hhg.NullTable.from_statistics(spec, hhg.simulate(spec, 99))


def screened(data, **options):
    pairs = hhg.pairwise(data, table=table("groups" in options), alpha=0.99, **options, **OMIT)
    return pairs[["n", "pvalue", "mutual_information"]].to_numpy()


def drawn(plot, *data):
    ax = plot(*data, ax=matplotlib.figure.Figure().add_subplot(), **OMIT)
    return sorted(tuple(line.get_ydata()) for line in ax.lines[1:]) or ax.collections[0].get_array()


def studied(test, *sample):
    study = hhg.power_study(functools.partial(test, **OMIT), lambda rng: sample, n_datasets=1)
    return study.pvalues, study.null_pvalues


HALVES = np.arange(N) % 2
AS_VALUES = {
    "independence_test": lambda x: hhg.independence_test(x, OTHER, table=table(), **OMIT).statistics,
    "independence_test, y": lambda y: hhg.independence_test(OTHER, y, table=table(), **OMIT).statistics,
    "ksample_test": lambda x: hhg.ksample_test(x, FILLED, table=table(True), **OMIT).statistics,
    "statistics": lambda x: hhg.statistics(table().spec, x, OTHER, **OMIT),
    "mutual_information": lambda x: hhg.mutual_information(x, OTHER, n_atoms=6, **OMIT),
    "pairwise": lambda x: screened({"x": x, "other": OTHER}),
    "pairwise, target": lambda x: screened({"other": OTHER}, target=x),
    "power_study": lambda y: studied(functools.partial(hhg.independence_test, table=table()), OTHER, y),
    "plot.dependence": lambda x: drawn(hhg.plot.dependence, x, OTHER),
}
AS_POINTS = {
    "multivariate_test": lambda x: tuple(hhg.multivariate_test(x, OTHER, 9, **OMIT)),
    "multivariate_ksample_test": lambda x: tuple(hhg.multivariate_ksample_test(x, HALVES, 9, **OMIT)),
    "reference_point_test": lambda y: (
        hhg.reference_point_test(OTHER, y, n_points=2, table=table(n=34), **OMIT).results[0].statistics
    ),
    "reference_point_ksample_test": lambda x: (
        hhg.reference_point_ksample_test(x, FILLED, n_points=2, table=table(True), **OMIT)
        .results[0]
        .statistics
    ),
}
AS_GROUPS = {
    "ksample_test, groups": lambda g: hhg.ksample_test(OTHER, g, table=table(True), **OMIT).statistics,
    "statistics, groups": lambda g: hhg.statistics(table(True).spec, OTHER, g, **OMIT),
    "mutual_information, groups": lambda g: hhg.mutual_information(OTHER, groups=g, **OMIT),
    "pairwise, groups": lambda g: screened({"other": OTHER}, groups=g),
    "multivariate_ksample_test, groups": lambda g: tuple(hhg.multivariate_ksample_test(OTHER, g, 9, **OMIT)),
    "reference_point_ksample_test, groups": lambda g: (
        hhg.reference_point_ksample_test(OTHER, g, n_points=2, table=table(True), **OMIT)
        .results[0]
        .statistics
    ),
    "power_study, groups": lambda g: studied(
        functools.partial(hhg.ksample_test, table=table(True)), OTHER, g
    ),
    "mutual_information, strata": lambda s: hhg.mutual_information(OTHER, HALVES, strata=s, **OMIT),
    "multivariate_test, strata": lambda s: tuple(
        hhg.multivariate_test(OTHER, OTHER[::-1], 19, strata=s, **OMIT)
    ),
    "pairwise, strata": lambda s: hhg.pairwise({"a": OTHER > 0.5, "b": HALVES}, strata=s, **OMIT).pvalue,
    "plot.groups": lambda g: drawn(hhg.plot.groups, OTHER, g),
}
ENTRY_POINTS = AS_VALUES | AS_POINTS | AS_GROUPS


@pytest.mark.parametrize("form", FORMS)
def test_every_form_through_every_entry_point(form):
    usable = (
        AS_GROUPS if form in LABELS else AS_VALUES | AS_GROUPS if form in WITHOUT_DISTANCES else ENTRY_POINTS
    )
    for name, call in usable.items():
        np.testing.assert_allclose(call(FORMS[form]), expected(name), rtol=1e-12, err_msg=name)
    with pytest.raises(hhg.InputError, match="6 missing values"):
        hhg.ksample_test(OTHER, FORMS[form])
    if form in LABELS:
        with pytest.raises(hhg.InputError, match="must hold numbers"):
            hhg.independence_test(FORMS[form], OTHER, **OMIT)


@functools.cache
def expected(entry_point):
    return ENTRY_POINTS[entry_point](PLAIN)


MATRIX = np.ma.column_stack([MASKED, OTHER])
TABLES = {
    "masked matrix": MATRIX,
    "masked rows": list(MATRIX),
    "rows with None": MATRIX.tolist(),
    "pandas nullable": pd.DataFrame({0: pd.array(PLAIN, "Int64"), 1: OTHER}),
    "pandas ordered": pd.DataFrame({0: CATEGORIES, 1: OTHER}),
    "xarray with a fill value": xr.DataArray(MATRIX.filled(-9), attrs={"missing_value": -9}),
    "Arrow table": pa.table({"0": DICTIONARY, "1": OTHER}),
    "Arrow batch": pa.record_batch({"0": PLAIN, "1": OTHER}),
    "Arrow with pandas' index": pa.table(
        pd.DataFrame({"0": PLAIN, "1": OTHER}, pd.Index(np.arange(N) ** 2, name="id"))
    ),
    "Polars": pl.DataFrame({"0": ORDERED["Polars enum"], "1": OTHER}),
    "Polars lazy": pl.LazyFrame({"0": PLAIN, "1": OTHER}),
}


@pytest.mark.parametrize("form", TABLES)
def test_every_table_of_variables_through_every_entry_point(form):
    def in_a_study(x):
        return studied(functools.partial(hhg.multivariate_test, n_resamples=9), x, OTHER)

    for name, call in {"pairwise": screened, "power_study": in_a_study, **AS_POINTS}.items():
        np.testing.assert_allclose(call(TABLES[form]), call(MATRIX.filled(np.nan)), rtol=1e-12, err_msg=name)


def test_masked_records_and_distances_keep_their_masks():
    records = np.ma.array(
        np.rec.fromarrays([FILLED, OTHER], names="0,1"), mask=[(gap, False) for gap in GAPS]
    )
    np.testing.assert_array_equal(screened(records), screened(MATRIX))
    distances = np.ma.masked_equal(abs(FILLED[:, None] - FILLED), 5)
    with pytest.raises(hhg.InputError, match="has NaN"):
        hhg.multivariate_ksample_test(distances, HALVES, metric="precomputed")
    with pytest.raises(hhg.InputError, match="masked"):
        table().lookup(np.ma.array(np.ones(4), mask=[0, 1, 0, 0]))


@pytest.mark.parametrize(
    "form", ["Arrow", "Arrow large integers", "Arrow ordered", "Arrow times", "Polars enum"]
)
def test_parquet_columns_through_the_commands(form, tmp_path, capsys):
    data, path = FORMS[form], str(tmp_path / "data.parquet")
    if isinstance(data, pl.Series):
        pl.DataFrame({"x": data, "other": OTHER}).write_parquet(path)
    else:
        pq.write_table(pa.table({"x": data, "other": OTHER}), path, row_group_size=5)

    def printed(*command, grouped=False):
        name = hhg.Repository().put(table(grouped)).name
        assert main([*command, path, "--table", name, "--nan-policy", "omit"]) == 0
        return io.StringIO(capsys.readouterr().out)

    for flags, entry_point in (
        ("--x x --y other", "independence_test"),
        ("--x other --groups x", "ksample_test, groups"),
    ):
        result = pd.read_json(
            printed("test", "--json", *flags.split(), grouped="groups" in flags),
            typ="series",
            precise_float=True,
        )
        np.testing.assert_allclose(result.statistics, expected(entry_point), rtol=1e-12)
    pairs = pd.read_csv(printed("screen", "--output", "-", "--alpha", "0.99"))
    np.testing.assert_allclose(pairs[["n", "pvalue", "mutual_information"]], expected("pairwise"))


def test_chunks_that_disagree_on_the_order_are_refused():
    backwards = pa.DictionaryArray.from_arrays(pa.array([0], pa.int8()), WORDS[::-1], ordered=True)
    with pytest.raises(hhg.InputError, match="order its categories differently"):
        hhg.mutual_information(pa.chunked_array([DICTIONARY[1:], backwards]), OTHER, **OMIT)


def test_ordered_groups_keep_their_order_in_a_legend():
    ax = hhg.plot.groups(OTHER, CATEGORIES, ax=matplotlib.figure.Figure().add_subplot(), **OMIT)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == WORDS
