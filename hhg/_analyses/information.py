"""Mutual information, estimated as the mean over partitions of the histogram estimate."""

from typing import Any

from hhg._analyses.sample import Sample, refuse_if_slow
from hhg._options import RankOptions, takes
from hhg_core.errors import InputError, warn
from hhg_core.margins.information import information_given_ties
from hhg_core.options import check_flag, check_int
from hhg_core.pair import base_spec
from hhg_core.partitions.cells import count_tables
from hhg_core.partitions.information import default_size, miller_madow as correction
from hhg_core.registry import make_spec
from hhg_core.spec import FIRST_PAIR


@takes(RankOptions)
def mutual_information(
    x: Any,
    y: Any = None,
    *,
    groups: Any = None,
    m: int | None = None,
    miller_madow: bool = False,
    n_atoms: int | None = None,
    partitions: str | None = None,
    **keywords: Any,
) -> float:
    """The mutual information of `x` and `y`, or of `x` and `groups`, in nats.

    With `strata` or a `covariate`, it is the information given those. It takes no `clusters` or `series`.

    Parameters
    ----------
    x, y, groups : array_like
        Give `y` or `groups`.
    m : int, optional
        Intervals on each axis; by default the cube root of n, within 2 and `n_atoms`. A larger m sees
        finer structure, and adds about (m - 1)^2 / 2n to the estimate of independent data.
    miller_madow : bool
        Subtract that bias, going by the cells that are occupied. The result may then be negative.
    n_atoms, partitions
        As for `IndependenceSpec` and `KSampleSpec`.
    {options}

    {references}

    Examples
    --------
    >>> round(hhg.mutual_information(range(100), groups=[0] * 50 + [1] * 50, m=100), 3)
    0.693
    """
    if (y is None) == (groups is None):
        raise InputError("give either y, for two variables, or groups, for one variable against labels")
    options = RankOptions.of(keywords)
    if options.series or options.clusters is not None:
        raise InputError("clusters and series say how to test, and an estimate has no test; leave them out")
    sample = Sample(x, groups if y is None else y, options, grouped=y is None)
    if check_flag("miller_madow", miller_madow) and partitions == "ddp":
        raise InputError("the Miller-Madow correction is defined here for ADP only; use partitions='adp'")
    asked = {"n_atoms": n_atoms, "partitions": partitions, "square": None if y is None else True}

    def spec_of(**sizes: int) -> Any:
        if sample.keeps_ties:
            return base_spec(sample.n, sample.sizes, asked | sizes)
        return make_spec(sample.n, sample.sizes, **asked, **sizes)

    size = (
        min(int(default_size(sample.n)), spec_of(m_max=2).resolution) if m is None else check_int("m", m, 2)
    )
    spec = spec_of(m_min=size, m_max=size)
    if sample.keeps_ties:
        refuse_if_slow(sample.tied(spec.to_keywords()).spec, options.force)
    else:
        refuse_if_slow(spec, options.force)
        codes = sample.encode(spec.n_atoms)
        sample.warn_of_ties(spec)
    if sample.constant:
        warn(f"{sample.constant[0]} is constant, so it carries no information")
        return 0.0
    if sample.keeps_ties:
        return information_given_ties(
            *sample.grades, sample.design.strata, spec.n_atoms, m and size, miller_madow
        )
    estimate = float(spec.score_pairs(codes, *FIRST_PAIR)[0, 0])
    if miller_madow:
        table = count_tables(codes, *FIRST_PAIR, spec.table_shape)[0]
        estimate += correction(table, size, len(sample.sizes) if sample.sizes else size)
    return estimate
