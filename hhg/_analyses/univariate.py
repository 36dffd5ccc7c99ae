"""The two distribution-free tests."""

from typing import Any

import numpy as np

from hhg._analyses.sample import Sample, refuse_if_slow, score
from hhg._data.groups import TWO_SAMPLES
from hhg._options import OneTestOptions, takes
from hhg._tables import TableSource
from hhg_core.errors import InputError, warn
from hhg_core.result import Result
from hhg_core.table.null_table import NullTable, result_fields


@takes(OneTestOptions)
def independence_test(x: Any, y: Any, **keywords: Any) -> Result[NullTable]:
    """Test whether two variables are related at all.

    Parameters
    ----------
    x, y : array_like
        Numbers, booleans, times or ordered categories, paired by position. Only their order matters.
    {options}
    **spec_keywords
        Those of `IndependenceSpec`; `prior` and `prior_parameter` for a penalised statistic;
        `neighbours` ("distributional" or "extreme") and `n_neighbours` for a nearest-neighbour
        statistic; or `custom`, the name of registered statistics.

    Returns
    -------
    Result
        Unpacks as ``statistic, pvalue``.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 30)
    >>> hhg.independence_test(x, x**2, n_replicates=999).pvalue < 0.05
    True
    """
    return run_test(x, y, OneTestOptions.of(keywords), grouped=False)


@takes(OneTestOptions)
def ksample_test(values: Any, groups: Any, *more_samples: Any, **keywords: Any) -> Result[NullTable]:
    """Test whether two or more groups differ at all in the distribution of `values`.

    Parameters
    ----------
    values : array_like
        The observations of all groups together: numbers, booleans, times or ordered categories.
    groups : array_like
        Each observation's label, of any type. For two samples a and b, the values are
        ``np.concatenate([a, b])`` and the groups ``["a"] * len(a) + ["b"] * len(b)``.
    {options}
    **spec_keywords
        Those of `KSampleSpec`; `prior` and `prior_parameter`; or `custom`.

    Returns
    -------
    Result

    Examples
    --------
    >>> hhg.ksample_test([1, 2, 3, 4, 5, 6], list("aaabbb"), m_max=2).pvalue
    0.1
    """
    if more_samples:
        raise InputError(
            f"ksample_test takes all the values, then their labels, then keywords. {TWO_SAMPLES}"
        )
    return run_test(values, groups, OneTestOptions.of(keywords), grouped=True)


def run_test(
    first: Any, second: Any, options: OneTestOptions, *, grouped: bool, meant: tuple[int, ...] | None = None
) -> Result[NullTable]:
    source, partition = TableSource(options), options.partition
    meant = meant or (options.table.spec.group_sizes if options.table else None)
    sample = Sample(first, second, options, grouped=grouped, meant=meant)
    spec = source.spec_for(sample.n, sample.sizes)
    refuse_if_slow(spec, options.force)
    if partition is not None:
        spec.column_index(partition)  # A slip should not cost a build.
    (table,) = source.tables([spec])
    codes = sample.encode(spec.resolution)
    details: dict[str, Any] = {"ties": sample.ties, "n_dropped": sample.n_dropped, "seed": options.seed}
    if sample.constant:
        warn(f"{sample.constant[0]} is constant, so the p-value is 1")
        details |= result_fields(table, table.values[:, -1], options.combine, partition)
        details |= {"pvalue": 1.0, "marginal_pvalues": np.ones(len(spec.columns))}
        details["statistics"] = np.full(len(spec.columns), np.nan)
        details["statistic"] = {"minp": 1.0, "fisher": 0.0, None: np.nan}[details["combine"]]
    else:
        details |= result_fields(table, score(spec, codes), options.combine, partition)
        details["cuts"] = sample.cuts(spec, codes, details["best_column"])
    return Result(**details)
