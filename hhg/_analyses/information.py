"""Mutual information, estimated as the mean over partitions of the histogram estimate."""

from functools import partial
from typing import Any, cast

from hhg._analyses.sample import Sample, refuse_if_slow, score
from hhg._options import SampleOptions, takes
from hhg_core.errors import InputError, warn
from hhg_core.options import check_flag, check_int
from hhg_core.partitions.information import default_size, miller_madow as correction
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.registry import make_spec


@takes(SampleOptions)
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

    Examples
    --------
    >>> round(hhg.mutual_information(range(100), groups=[0] * 50 + [1] * 50, m=100), 3)
    0.693
    """
    if (y is None) == (groups is None):
        raise InputError("give either y, for two variables, or groups, for one variable against labels")
    options = SampleOptions.of(keywords)
    sample = Sample(x, groups if y is None else y, options, grouped=y is None)
    square = None if y is None else True
    spec_of = partial(
        make_spec, sample.n, sample.sizes, n_atoms=n_atoms, partitions=partitions, square=square
    )
    m = min(default_size(sample.n), spec_of(m_max=2).resolution) if m is None else check_int("m", m, 2)
    spec = cast(PartitionSpec, spec_of(m_min=m, m_max=m))
    if check_flag("miller_madow", miller_madow) and partitions == "ddp":
        raise InputError("the Miller-Madow correction is defined here for ADP only; use partitions='adp'")
    refuse_if_slow(spec, options.force)
    codes = sample.encode(spec.n_atoms)
    if sample.constant:
        warn(f"{sample.constant[0]} is constant, so it carries no information")
        return 0.0
    return float(score(spec, codes)[0]) + (correction(spec, codes) if miller_madow else 0.0)
