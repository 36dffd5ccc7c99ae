"""The two distribution-free tests."""

from typing import Any

from hhg._data.groups import TWO_SAMPLES
from hhg._engine.judge import constant_fields, found_fields, sample_fields
from hhg._engine.sample import first_constant, read_sample
from hhg._nulls.source import NullSource
from hhg._options import OneTestOptions, takes
from hhg_core.designs.design import Design
from hhg_core.errors import InputError, warn
from hhg_core.result import Result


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
    source, wanted = NullSource(options), options.wanted
    if meant is None and wanted.given:
        meant = wanted.given.group_sizes
    sample = read_sample(first, second, options, grouped=grouped, meant=meant, design=design)
    paired = sample.paired(wanted)
    ties = sample.ties(paired)
    constant = first_constant(ties, paired)
    partition = None if constant and paired.own else options.partition  # Its atoms have no partitions.
    if partition is not None:
        paired.spec.column_index(partition)  # A slip should not cost a build.
    null = source.null_of(paired.spec)
    if constant:
        warn(f"{constant} is constant, so the p-value is 1")
        found = constant_fields(null, options.combine, partition)
    else:
        found = found_fields(sample, paired, null, options.combine, partition)
    return Result(
        **(sample_fields(sample) | found),  # A null may make the design's level approximate.
        ties={each.name: ties[each.name].n_tied for each in sample.variables if each.is_ordered},
        tie_rule=options.ties if sample.design.keeps_counts else "exact",
        seed=options.seed,
    )
