"""The public face of screening."""

import os
from typing import Any

import pandas as pd

from hhg._screen.output import Output
from hhg._screen.plan import TableOptions
from hhg._screen.screen import Options, Screen
from hhg_core.table import NullTable


def pairwise(
    data: Any,
    *,
    target: Any = None,
    groups: Any = None,
    variables: str = "columns",
    adjust: str = "bh",
    alpha: float = 0.05,
    combine: str = "minp",
    nan_policy: str = "raise",
    table: NullTable | None = None,
    repository: Any = None,
    n_replicates: int | None = None,
    if_missing: str = "build",
    rng: Any = None,
    output: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    force: bool = False,
    **spec_keywords: Any,
) -> pd.DataFrame | None:
    """Test every pair of variables, one target against the rest, or every variable against a grouping.

    Constant and non-numeric variables are left out, with a warning. A pair's p-value depends on its two
    variables and their names, not on the others or on their order.

    Parameters
    ----------
    data : DataFrame, mapping of vectors, or matrix
    target : name or vector, optional
        Test only this variable against each of the others.
    groups : name or vector, optional
        Test whether each variable has the same distribution in all of these groups.
    variables : {"columns", "rows"}
        Where the variables are. In rows, the index names them.
    adjust : {"bh", "by", "holm"}
        What `qvalue` is: the false discovery rate by Benjamini-Hochberg, the same under any dependence
        by Benjamini-Yekutieli, or the family-wise error rate by Holm.
    alpha : float
        The level at which to warn if the table has too few replicates. It changes no result.
    combine : {"minp", "fisher"}
    nan_policy : {"raise", "omit"}
        "omit" drops missing values pair by pair, and needs a table for each sample size.
    table, repository, n_replicates, if_missing
        Where the null tables come from, as for `hhg.independence_test`.
    rng : int or Generator, optional
        Changes the seed that breaks ties.
    output : path, optional
        Stream the results to this .csv, .tsv, .csv.gz, .tsv.gz or .parquet file, and return None.
    threads : int, optional
        Threads to score, and to build missing tables, with; by default one for each core.
    client : distributed.Client, optional
        Score on this Dask cluster instead. Missing tables are still built on this machine.
    progress : bool, optional
        Show a progress bar; by default only on a terminal or in a notebook.
    force : bool
        Run even a screen that would take more than a day.
    **spec_keywords
        The statistic, such as ``n_atoms=20`` or ``score="pearson"``; see `hhg.IndependenceSpec`.

    Returns
    -------
    DataFrame
        One row a pair, in the variables' order: `x`, `y`, `n`, `statistic`, `pvalue`, `qvalue`, the best
        partition's size `m` (on x) and `l` (on y; not with groups), `mutual_information` in nats, and
        `at_floor`, true where more replicates might lower the p-value. A pair that cannot be tested has
        NaN. ``attrs`` names the tables, the seed and the variables left out.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 30)
    >>> pairs = hhg.pairwise({"x": x, "square": x**2, "wave": np.cos(5 * x)}, m_max=4)
    >>> pairs[["x", "y", "n"]].values.tolist()
    [['x', 'square', 30], ['x', 'wave', 30], ['square', 'wave', 30]]
    """
    destination = None if output is None else Output(output)
    options = Options(
        tables=TableOptions(table, repository, n_replicates, if_missing, spec_keywords),
        target=target,
        groups=groups,
        variables=variables,
        combine=combine,
        adjust=adjust,
        alpha=alpha,
        nan_policy=nan_policy,
        rng=rng,
        threads=threads,
        client=client,
        progress=progress,
        force=force,
    )
    screen = Screen(data, options)
    if destination is None:
        return screen.to_frame()
    screen.to_file(destination)
    return None
