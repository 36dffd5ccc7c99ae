"""The two distribution-free tests."""

from typing import Any

import numpy as np

from hhg._analyses.sample import Sample, groups_of, refuse_if_slow
from hhg._data.groups import TWO_SAMPLES
from hhg._nulls.source import NullSource
from hhg._options import OneTestOptions, takes
from hhg_core.designs.design import Design
from hhg_core.designs.stated import stated
from hhg_core.errors import InputError, warn
from hhg_core.result import Result
from hhg_core.spec import FIRST_PAIR
from hhg_core.table.null import result_fields
from hhg_core.table.null_table import NullTable


@takes(OneTestOptions)
def independence_test(x: Any, y: Any, **keywords: Any) -> Result[Any]:
    """Test whether two variables are related at all.

    Parameters
    ----------
    x, y : array_like
        Numbers, booleans, times or ordered categories, paired by position. Only their order matters.
        With ``ties="exact"``, also text or unordered categories.
    {options}
    **spec_keywords
        Those of `IndependenceSpec`; `prior` and `prior_parameter` for a penalised statistic;
        `neighbours` ("distributional" or "extreme") and `n_neighbours` for a nearest-neighbour
        statistic; or `custom`, the name of registered statistics.

    Returns
    -------
    Result
        Unpacks as ``statistic, pvalue``.

    {references}

    Examples
    --------
    >>> x = np.linspace(-1, 1, 30)
    >>> hhg.independence_test(x, x**2, n_replicates=999).pvalue < 0.05
    True
    """
    return run_test(x, y, OneTestOptions.of(keywords), grouped=False)


@takes(OneTestOptions)
def ksample_test(values: Any, groups: Any, *more_samples: Any, **keywords: Any) -> Result[Any]:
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

    {references}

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
    first: Any,
    second: Any,
    options: OneTestOptions,
    *,
    grouped: bool,
    meant: tuple[int, ...] | None = None,
    design: Design | None = None,
) -> Result[Any]:
    source, partition, given = NullSource(options), options.partition, options.given_spec
    sample = Sample(
        first,
        second,
        options,
        grouped=grouped,
        meant=meant or (given.group_sizes if given else None),
        design=design,
    )
    if sample.keeps_ties:
        _, codes, spec, _ = sample.tied(options.spec_keywords, given)
        refuse_if_slow(spec, options.force)
    else:
        refuse_if_slow(spec := source.spec_for(sample.n, sample.sizes), options.force)
        codes = sample.encode(spec.resolution)
        sample.warn_of_ties(spec)
    if sample.keeps_ties and sample.constant:
        partition = None
    if partition is not None:
        spec.column_index(partition)  # A slip should not cost a build.
    table = source.null_of(spec)
    details: dict[str, Any] = {"ties": sample.ties, "n_dropped": sample.n_dropped}
    details |= {
        "seed": options.seed,
        "tie_rule": options.ties,
        "groups": sample.labels and groups_of(sample.labels),
    }
    details |= stated(sample.design, *(sample.grades if options.has_design else ()))
    if sample.constant:
        warn(f"{sample.constant[0]} is constant, so the p-value is 1")
        lowest = table.values[:, -1] if isinstance(table, NullTable) else np.zeros(len(spec.columns))
        details |= result_fields(table, lowest, options.combine, partition)
        details |= {"pvalue": 1.0, "marginal_pvalues": np.ones(len(spec.columns))}
        details["statistics"] = np.full(len(spec.columns), np.nan)
        details["statistic"] = {"minp": 1.0, "fisher": 0.0, None: np.nan}[details["combine"]]
    else:
        details |= result_fields(table, spec.score_pairs(codes, *FIRST_PAIR)[0], options.combine, partition)
        details["cuts"] = sample.cuts(spec, codes, details["best_column"])
    return Result(**details)
