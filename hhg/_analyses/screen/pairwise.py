"""The public face of screening."""

import os
from typing import Any

import pandas as pd

from hhg._analyses.screen.options import ScreenOptions
from hhg._analyses.screen.report.output import Output
from hhg._analyses.screen.screen import Screen
from hhg._nulls.needs import TablePlan
from hhg._options import takes
from hhg_core.options import check_flag


@takes(ScreenOptions)
def pairwise(
    data: Any, *, output: str | os.PathLike[str] | None = None, dry_run: bool = False, **keywords: Any
) -> pd.DataFrame | TablePlan | None:
    """Test every pair of variables, or each against a target, a second set or a grouping.

    With `min_strength` or `top`, only the strong pairs are tested and returned.

    Constant and non-numeric variables are left out, with a warning. Unless it lies at the floor, a pair's
    p-value depends on its two variables and their names, not on the others or on their order.

    Parameters
    ----------
    data : DataFrame, mapping of vectors, matrix, DataArray or AnnData
        One observation a row. A sparse matrix is never made dense as a whole. The columns of an AnnData's
        `obs`, and a DataArray's other coordinates, can be named as `groups`, `strata` or `target`.
    output : path, optional
        Stream the results to this .csv, .tsv, .csv.gz, .tsv.gz or .parquet file, and return None. A
        Parquet file holds the ``attrs``; for the others they go to ``OUTPUT.record.json``.
    dry_run : bool, default False
        Test nothing, and return a `TablePlan` of the tables that the repository lacks. It prints the costs.
    {options}
    **spec_keywords
        The statistic, such as ``n_atoms=20`` or ``score="pearson"``; see `hhg.IndependenceSpec`.

    Returns
    -------
    DataFrame
        One row a pair, in the variables' order: `x`, `y`, `n`, `statistic`, `pvalue`, `qvalue`, the best
        partition's size `m` (on x) and `l` (on y; not with groups), `mutual_information` in nats, and
        `at_floor`, true where more replicates might lower the p-value. Then comes `spearman`, the rank
        correlation; or with groups the `group` that stands out, its `direction` (higher, lower, wider,
        narrower or other), its `effect_size`, Cliff's delta against the rest in that direction, and its
        `auc`, the chance that a member exceeds another observation. `strength` is as in `hhg.strength`,
        with its interval from `strength_low` to `strength_high`, or NaN where none is valid.
        A pair that cannot be tested has NaN.
        ``attrs`` names the tables, the seed and the variables left out, and holds the `record` that `repeat`
        takes back.

    {references}

    Examples
    --------
    >>> x = np.linspace(-1, 1, 30)
    >>> pairs = hhg.pairwise({"x": x, "square": x**2, "wave": np.cos(5 * x)}, m_max=4)
    >>> pairs[["x", "y", "n"]].values.tolist()
    [['x', 'square', 30], ['x', 'wave', 30], ['square', 'wave', 30]]
    """
    destination = None if output is None else Output(output)
    screen = Screen(data, ScreenOptions.of(keywords))
    if check_flag("dry_run", dry_run):
        return screen.dry_run()
    if destination is None:
        return screen.to_frame()
    screen.to_file(destination)
    return None
