"""Properties of the data layer, over generated values in generated containers."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from hypothesis import given, settings, strategies as st

from hhg._data.frames import as_frame
from hhg._data.matching import along_rows
from hhg._data.pairing import complete_rows
from hhg._data.variables import as_labels, as_variable

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def masked(values):
    fill = next(value for value in values if value is not None)
    return np.ma.array(
        [fill if value is None else value for value in values], mask=[value is None for value in values]
    )


def chunked(values):
    array = pa.array(values)
    return pa.chunked_array([array[:1], array[1:]])


CONTAINERS = [
    list,
    iter,
    masked,
    pd.array,
    pa.array,
    chunked,
    pl.Series,
    lambda values: np.array(values, object),
    lambda values: list(masked(values)),
    lambda values: pd.Categorical(pd.array(values)),
    lambda values: pa.array(values).dictionary_encode(),
    lambda values: pl.DataFrame({"a": values}),
]
R_NA = -(2**31)  # It is a gap, and has tests of its own.
INTEGERS = st.integers(-(2**63), 2**63 - 1) | st.integers(2**53 - 2, 2**53 + 2) | st.integers(0, 3)
INTEGERS = INTEGERS.filter(lambda value: value != R_NA)
ORDERED = [INTEGERS, st.floats(allow_nan=False).map(lambda value: value + 0.0), st.booleans()]
TEXT = st.sampled_from(["", "nan", "None", "NA", "a", "A", "1", "é"])


def gappy(*kinds):
    lists = st.one_of([st.lists(kind | st.none(), min_size=1, max_size=12) for kind in kinds])
    return lists.filter(lambda values: R_NA not in values and any(value is not None for value in values))


def compare(values):
    return [[int(a > b) - int(a < b) for b in values] for a in values]


def assert_reads(variable, values, order=lambda value: value):
    gaps = [value is None for value in values]
    assert (variable.missing is None and not any(gaps)) or variable.missing.tolist() == gaps
    assert compare(variable.present.tolist()) == compare(
        [order(value) for value in values if value is not None]
    )


@seeded
@given(gappy(*ORDERED), st.sampled_from(CONTAINERS))
def test_a_variable_keeps_every_gap_tie_and_inequality_alone_and_in_a_frame(values, container):
    assert_reads(as_variable(container(values), "x"), values)
    assert_reads(as_variable(as_frame({"x": container(values)})["x"], "x"), values)


@seeded
@given(gappy(INTEGERS | st.floats(allow_nan=False) | st.integers() | st.decimals(-9, 9)))
def test_a_list_of_mixed_numbers_is_compared_exactly(values):
    assert_reads(as_variable(values, "x"), values)


@seeded
@given(gappy(*ORDERED, TEXT), st.sampled_from(CONTAINERS))
def test_labels_are_numbered_in_their_order_and_never_merged(values, container):
    assert_reads(as_labels(container(values)), values)


@seeded
@given(
    gappy(st.sampled_from("abcde")), st.permutations("abcde"), st.sampled_from(["pandas", "arrow", "polars"])
)
def test_an_order_of_its_own_is_kept(values, order, library):
    categories = pd.Categorical(values, order, ordered=True)
    data = {
        "pandas": categories,
        "arrow": pa.array(categories),
        "polars": pl.Series(values, dtype=pl.Enum(order)),
    }[library]
    assert_reads(as_variable(data, "x"), values, order.index)
    assert_reads(as_variable(as_frame({"x": data})["x"], "x"), values, order.index)


@seeded
@given(st.lists(st.tuples(st.none() | INTEGERS, st.none() | INTEGERS)))
def test_omitting_keeps_just_the_complete_rows(rows):
    x, y = (as_variable([row[side] for row in rows], "x") for side in (0, 1))
    (x, y), n_dropped = complete_rows([x, y], "omit")
    complete = [row for row in rows if None not in row]
    assert (list(zip(x.values, y.values, strict=True)), n_dropped) == (complete, len(rows) - len(complete))


@seeded
@given(
    st.lists(TEXT | st.integers(), min_size=1, unique=True).flatmap(
        lambda labels: st.tuples(st.just(labels), st.permutations(labels))
    )
)
def test_reordered_labels_are_aligned_in_a_screen_and_pointed_out_in_a_test(both):
    first = pd.Series(range(len(both[0])), pd.Index(both[0], dtype=object))
    second = first.iloc[[both[0].index(label) for label in both[1]]]
    assert along_rows(second, first.index, "target", True).tolist() == first.tolist()
    with warnings.catch_warnings(record=True, action="always") as caught:
        (_, paired), _ = complete_rows([as_variable(first, "x"), as_variable(second, "y")], "raise")
    assert (len(caught), paired.keys.tolist()) == (both[0] != both[1], second.tolist())
