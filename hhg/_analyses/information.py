"""Mutual information, estimated as the mean over partitions of the histogram estimate."""

from typing import Any

from hhg._engine.sample import first_constant, read_sample
from hhg._options import RankOptions, takes
from hhg_core.errors import InputError, warn
from hhg_core.information.bias import default_size, most_information
from hhg_core.information.estimate import information
from hhg_core.options import check_flag, check_int
from hhg_core.wanted import Wanted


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

    With `strata`, a `covariate` or `adjust_for`, it is the information given those, without the bias that
    strata add. It takes no `clusters`, `subjects` or `series`; `hhg.strength` does.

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
    sample = read_sample(x, groups if y is None else y, options, grouped=y is None, use="information")
    if check_flag("miller_madow", miller_madow) and partitions == "ddp":
        raise InputError("the Miller-Madow correction is defined here for ADP only; use partitions='adp'")
    asked = {"n_atoms": n_atoms, "partitions": partitions, "square": None if y is None else True}
    if m is None:
        coarsest = Wanted(asked | {"m_max": 2})
        spec_for = coarsest.ordinary_spec if options.ties == "random" else coarsest.base_spec
        size = min(int(default_size(sample.n)), spec_for(sample.n, sample.sizes).resolution)
    else:
        size = m = check_int("m", m, 2)
    paired = sample.paired(Wanted(asked | {"m_min": size, "m_max": size}, force=options.force))
    if constant := first_constant(sample.ties(paired), paired):
        warn(f"{constant} is constant, so it carries no information")
        return 0.0
    shared = sample.shared
    estimate = float(information(paired, m=m, corrected=miller_madow)[0])
    return estimate if shared is None else min(estimate, most_information(shared.x.codes, shared.y.codes))
