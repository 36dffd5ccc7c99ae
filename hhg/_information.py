"""Mutual information, estimated as the mean over partitions of the histogram estimate."""

from typing import Any, cast

from hhg._sample import Sample, refuse_if_slow, score
from hhg_core.errors import InputError, warn
from hhg_core.information import miller_madow as correction
from hhg_core.options import check_flag, check_int
from hhg_core.partitions import PartitionSpec


def mutual_information(
    x: Any,
    y: Any = None,
    *,
    groups: Any = None,
    m: int | None = None,
    miller_madow: bool = False,
    n_atoms: int | None = None,
    partitions: str | None = None,
    nan_policy: str = "raise",
    rng: Any = None,
    force: bool = False,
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
    nan_policy, rng, force
        As for `independence_test`.

    Examples
    --------
    >>> round(hhg.mutual_information(range(100), groups=[0] * 50 + [1] * 50, m=100), 3)
    0.693
    """
    if (y is None) == (groups is None):
        raise InputError("give either y, for two variables, or groups, for one variable against labels")
    sample = Sample(x, groups if y is None else y, grouped=y is None, nan_policy=nan_policy, rng=rng)
    keywords: dict[str, Any] = {
        "n_atoms": n_atoms,
        "partitions": partitions,
        "square": None if y is None else True,
    }
    if m is None:
        m = min(max(2, round(sample.n ** (1 / 3))), sample.make_spec({**keywords, "m_max": 2})._resolution)
    spec = cast(PartitionSpec, sample.make_spec({**keywords, "m_min": check_int("m", m, 2), "m_max": m}))
    if check_flag("miller_madow", miller_madow) and partitions == "ddp":
        raise InputError("the Miller-Madow correction is defined here for ADP only; use partitions='adp'")
    refuse_if_slow(spec, force)
    codes = sample.encode(spec.n_atoms)
    if sample.constant:
        warn(f"{sample.constant[0]} is constant, so it carries no information")
        return 0.0
    return float(score(spec, codes)[0]) + (correction(spec, codes) if miller_madow else 0.0)
