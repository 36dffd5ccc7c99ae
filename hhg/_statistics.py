"""Statistics without a p-value: of data, and of the null."""

from typing import Any

from hhg._sample import Sample, refuse_if_slow, score
from hhg_core.arrays import Floats
from hhg_core.cost import Cost, refuse_if_excessive
from hhg_core.families import check_spec
from hhg_core.options import check_int, check_seed
from hhg_core.ranking import MAX_REPLICATES
from hhg_core.spec import Spec


def statistics(
    spec: Spec, x: Any, y: Any, *, nan_policy: str = "raise", rng: Any = None, force: bool = False
) -> Floats:
    """One value for each of ``spec.columns``. For a spec that compares groups, `y` holds the labels.

    `nan_policy`, `rng` and `force` are as for `independence_test`.

    Examples
    --------
    >>> hhg.statistics(hhg.KSampleSpec((2, 2), m_max=2), [1, 2, 3, 4], list("aabb")).round(3)
    array([0.375])
    """
    sample = Sample(x, y, grouped=check_spec(spec)._group_sizes is not None, nan_policy=nan_policy, rng=rng)
    sample.check_fits(spec, {}, "spec")
    refuse_if_slow(spec, force)
    return score(spec, sample.encode(spec._resolution))


def simulate(spec: Spec, n_replicates: int, seed: int = 0, *, force: bool = False) -> Floats:
    """Null rows, computed on the calling thread: the very rows that `build_table` uses for this seed.

    Examples
    --------
    >>> hhg.simulate(hhg.IndependenceSpec(n=30, m_max=3), 5).shape
    (5, 4)
    """
    count, seed = check_int("n_replicates", n_replicates, 1, MAX_REPLICATES), check_seed(seed)
    job = f"simulating {count:,} replicates of {check_spec(spec)}"
    refuse_if_excessive(spec.cost.times(count), job, spec._cheaper_alternative, force=force)
    matrix = Cost(0, 8 * count * len(spec.columns))
    refuse_if_excessive(matrix, job, "use hhg.build_table, which never holds them all", force=force)
    return spec._simulate(seed, 0, count)
