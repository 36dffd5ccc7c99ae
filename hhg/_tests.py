"""The two distribution-free tests."""

from typing import Any

import numpy as np

from hhg._sample import Sample, refuse_if_slow, score
from hhg._tables import IF_MISSING, check_table, find_table
from hhg_core.errors import warn
from hhg_core.options import check_choice
from hhg_core.result import Result
from hhg_core.table import COMBINATIONS, NullTable
from hhg_storage.repository import Location


def independence_test(
    x: Any,
    y: Any,
    *,
    table: NullTable | None = None,
    repository: Location = None,
    n_replicates: int | None = None,
    combine: str = "minp",
    partition: Any = None,
    if_missing: str = "build",
    nan_policy: str = "raise",
    rng: Any = None,
    force: bool = False,
    **spec_keywords: Any,
) -> Result:
    """Test whether two variables are related at all.

    Parameters
    ----------
    x, y : array_like
        Numbers, booleans, times or ordered categories, paired by position. Only their order matters.
    table : NullTable, optional
        The table to use; the test then takes its spec from it.
    repository : Repository, URL or folder, optional
        Where to look for a table: by default ``HHG_REPOSITORY``, else a folder in the user's cache.
    n_replicates : int, optional
        The fewest replicates that will do.
    combine : {"minp", "fisher"}
        How the partition sizes' p-values are combined.
    partition : int or (int, int), optional
        Test at this one partition size instead. Choose it before seeing the data.
    if_missing : {"build", "raise", "request"}
        Without a table: build one in the local cache (of 9,999 replicates by default), raise
        TableNotFound, or ask the repository's service for one (of 10^6 by default) and wait.
    nan_policy : {"raise", "omit"}
    rng : int or numpy.random.Generator, optional
        Changes the seed that breaks ties. A repeated call gives the same answer.
    force : bool
        Go ahead even if that takes hours or may exhaust memory.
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
    sample = Sample(x, y, grouped=False, nan_policy=nan_policy, rng=rng)
    return _test(
        sample, table, repository, n_replicates, combine, partition, if_missing, force, spec_keywords
    )


def ksample_test(
    values: Any,
    groups: Any,
    *,
    table: NullTable | None = None,
    repository: Location = None,
    n_replicates: int | None = None,
    combine: str = "minp",
    partition: Any = None,
    if_missing: str = "build",
    nan_policy: str = "raise",
    rng: Any = None,
    force: bool = False,
    **spec_keywords: Any,
) -> Result:
    """Test whether two or more groups differ at all in the distribution of `values`.

    `groups` holds each observation's label, of any type. `spec_keywords` are those of `KSampleSpec`,
    `prior` and `prior_parameter`, or `custom`. Everything else is as for `independence_test`.

    Examples
    --------
    >>> hhg.ksample_test([1, 2, 3, 4, 5, 6], list("aaabbb"), m_max=2).pvalue
    0.1
    """
    sample = Sample(values, groups, grouped=True, nan_policy=nan_policy, rng=rng)
    return _test(
        sample, table, repository, n_replicates, combine, partition, if_missing, force, spec_keywords
    )


def _test(
    sample: Sample,
    table: NullTable | None,
    repository: Location,
    n_replicates: int | None,
    combine: str,
    partition: Any,
    if_missing: str,
    force: bool,
    keywords: dict[str, Any],
) -> Result:
    check_choice("combine", combine, COMBINATIONS)
    check_choice("if_missing", if_missing, IF_MISSING)
    if table is not None:
        check_table(table, n_replicates)
        sample.check_fits(table.spec, keywords, "table")
    spec = sample.make_spec(keywords) if table is None else table.spec
    refuse_if_slow(spec, force)
    if partition is not None:
        spec._column_index(partition)  # A slip should not cost a build.
    if table is None:
        table = find_table(spec, repository, n_replicates, if_missing, force)
    codes = sample.encode(spec._resolution)
    if sample.constant:
        warn(f"{sample.constant[0]} is constant, so the p-value is 1")
        fields = table._lookup(table.values[:, -1], combine, partition)
        fields |= {"pvalue": 1.0, "marginal_pvalues": np.ones(len(spec.columns))}
        fields["statistics"] = np.full(len(spec.columns), np.nan)
        fields["statistic"] = {"minp": 1.0, "fisher": 0.0, None: np.nan}[fields["combine"]]
    else:
        fields = table._lookup(score(spec, codes), combine, partition)
        fields["cuts"] = sample.cuts(spec, codes, fields["best_column"])
    return Result(**fields, ties=sample.ties, n_dropped=sample.n_dropped)
