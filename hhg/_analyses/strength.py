"""The strength of a relation, for one pair or as a matrix."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.pairs.strengths import Strengths
from hhg._analyses.screen.prepare.choices import Choices
from hhg._analyses.screen.prepare.design import stated_design
from hhg._analyses.screen.prepare.usable import describe_skipped
from hhg._analyses.screen.prepare.variables import Variables
from hhg._data.containers import is_sequence
from hhg._engine.sample import read_sample
from hhg._engine.strength import measuring
from hhg._options import RankOptions, WorkOptions, declared, option, takes
from hhg_core.arrays import Floats
from hhg_core.cost import Cost
from hhg_core.display.progress import progress_bar
from hhg_core.errors import InputError, warn
from hhg_core.strength.value import Strength

_LESS = "keep only the strong pairs, with hhg.pairwise(min_strength=) or top= (hhg screen --top)"


@dataclass(kw_only=True)
class StrengthOptions(WorkOptions):
    groups: Any = option(
        None,
        "vector, or name",
        "Labels of any type, in place of y. Each variable of a table is measured against them.",
        metavar="NAME",
    )
    against: Any = option(
        None,
        "names, or data",
        "Of a table: the result's columns. They are some of its own variables, or other data on the same "
        "observations.",
        flag="",
    )
    layer: str | None = option(None, "str", "Of an AnnData: a layer, or raw, instead of X.", flag="")
    variables: str = option("columns", ("columns", "rows"), "Where a table's variables are.", flag="")

    def keeping_ties(self, options: Any) -> Any:
        """As options of another class."""
        shared = declared(options).keys() & declared(type(self)).keys()
        return options(ties="exact", **{name: getattr(self, name) for name in shared})


@takes(StrengthOptions)
def strength(x: Any, y: Any = None, **keywords: Any) -> Any:
    """How strong a relation of any shape is, from 0 to 1 on the scale of a correlation.

    It is the correlation of a normal pair that holds as much information as the data do, beyond chance.
    Ties are kept, text counts as categories, and no null table is needed.

    Parameters
    ----------
    x : array_like, DataFrame, mapping of vectors, matrix, DataArray or AnnData
        One variable, or a table of them with one observation a row.
    y : array_like, optional
        A second variable. One variable needs this or `groups`.
    {options}

    Returns
    -------
    Strength or DataFrame
        For one variable, the `value` and its 95% interval from `low` to `high`. For a table, a square frame
        like that of ``frame.corr()``, or a column for each of `against` or for the `groups`. Variables that
        are constant are left out, with a warning. A pair that does not vary on its shared rows has NaN.

    Examples
    --------
    >>> x, y = hhg.datasets.shape("circle", 300, noise=0.5)
    >>> hhg.strength(x, y).low > 0.5
    True
    >>> hhg.strength({"x": x, "y": y}).shape
    (2, 2)
    """
    options = StrengthOptions.of(keywords)
    if y is None and (_is_table(x) or options.against is not None):
        return strength_matrix(x, options)
    if y is None and options.groups is None:
        raise InputError("x is no table of several variables, so give y or groups too")
    if _is_table(x) or _is_table(y):
        raise InputError("x and y are one variable each; for a table against other variables, pass against=")
    return strength_of_pair(x, y, options)


def _is_table(data: Any) -> bool:
    """Whether it has rows and more than one column. A single column counts as a vector."""
    if isinstance(data, list | tuple):
        return bool(data) and is_sequence(data[0]) and len(data[0]) > 1
    shape = getattr(data, "shape", ())
    return isinstance(data, Mapping) or (len(shape) == 2 and min(shape) > 1)


def strength_of_pair(x: Any, y: Any, options: StrengthOptions) -> Strength:
    if y is not None and options.groups is not None:
        raise InputError("give either y, for two variables, or groups, for one variable against labels")
    if options.against is not None or options.layer is not None or options.variables != "columns":
        raise InputError("against, layer and variables are for a table of variables; leave them out")
    second = options.groups if y is None else y
    sample = read_sample(x, second, options.keeping_ties(RankOptions), grouped=y is None)
    for variable in sample.variables:
        if variable.keys.min() == variable.keys.max():
            warn(f"{variable.name} is constant, so the strength is 0")
    return measuring(sample)()


def strength_matrix(data: Any, options: StrengthOptions) -> pd.DataFrame:
    as_screen = options.keeping_ties(ScreenOptions)
    variables = Variables(Choices(data, as_screen), as_screen, None)
    stated_design(variables, as_screen)
    if variables.skipped:
        warn(f"some variables were left out. {describe_skipped(variables.skipped)}")
    pairs = variables.pairs
    matrix = _filled(Strengths(pairs, variables.study), options)
    names = pd.Index(pairs.panel.names, tupleize_cols=False)
    return pd.DataFrame(matrix, names[pairs.xs], names[pairs.ys], copy=False)


def _filled(strengths: Strengths, options: StrengthOptions) -> Floats:
    xs, ys = strengths.xs, strengths.ys
    cost = Cost(strengths.seconds, 8 * len(xs) * len(ys))
    seconds = options.admit(cost, f"a matrix of {len(xs):,} by {len(ys):,} strengths", _LESS)
    matrix = np.empty((len(xs), len(ys)))
    bands = list(strengths.bands(xs, options.executor))
    with (
        contextlib.closing(options.executor.map(strengths.band, bands)) as found,
        progress_bar(strengths.count, "measuring", options.progress, "pairs", seconds) as bar,
    ):
        for band, values in zip(bands, found, strict=True):
            rows = slice(band.start - xs.start, band.stop - xs.start)
            if xs == ys:
                corner = values[:, : len(band)]
                corner[:] = np.fmax(corner, corner.T)
                np.fill_diagonal(corner, 1)
                matrix[rows, rows.start :] = values
                matrix[rows.start :, rows] = values.T
            else:
                matrix[rows] = values
            bar.update(strengths.count_in(band))
    return matrix
