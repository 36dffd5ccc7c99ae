"""Statistics without a p-value: of data, and of the null."""

from dataclasses import replace
from typing import Any

from hhg._analyses.sample import Sample, refuse_if_slow
from hhg._options import RankOptions, takes
from hhg_core.arrays import Floats
from hhg_core.cost import Cost, admit, refuse_if_excessive
from hhg_core.errors import InputError
from hhg_core.margins.spec import MarginSpec
from hhg_core.options import check_int, check_seed
from hhg_core.spec import FIRST_PAIR, Spec, check_fits, check_spec
from hhg_core.table.ranking import MAX_REPLICATES


@takes(RankOptions)
def statistics(spec: Spec, x: Any, y: Any, **keywords: Any) -> Floats:
    """One value for each of ``spec.columns``. For a spec that compares groups, `y` holds the labels.

    Parameters
    ----------
    spec : Spec
    x, y : array_like
    {options}

    {references}

    Examples
    --------
    >>> hhg.statistics(hhg.KSampleSpec((2, 2), m_max=2), [1, 2, 3, 4], list("aabb")).round(3)
    array([0.375])
    """
    options, sizes = RankOptions.of(keywords), check_spec(spec).group_sizes
    fitted, ranked_shape = spec, None
    if isinstance(spec, MarginSpec):
        options.ties, options.strata = "exact", options.strata if spec.within_strata else None
        if (
            not options.has_design
        ):  # The spec has what the statistics need of the strata, apart from the ranks.
            fitted = replace(spec, x_counts=spec.totals[0].tolist(), y_counts=spec.totals[1].tolist())
            ranked_shape = spec.table_shape if spec.within_strata else None
    sample = Sample(x, y, options, grouped=sizes is not None, meant=sizes)
    check_fits(spec, sample.n, sample.sizes, {}, "spec")
    if ranked_shape and tuple(each.codes.max() + 1 for each in sample.grades) != ranked_shape:
        raise InputError(
            "this spec's atoms may follow the ranks within its strata; pass the test's strata too"
        )
    refuse_if_slow(spec, options.force)
    codes = sample.tied({}, fitted, "spec").codes if sample.keeps_ties else sample.encode(spec.resolution)
    return spec.score_pairs(codes, *FIRST_PAIR)[0]


def simulate(spec: Spec, n_replicates: int, seed: int = 0, *, force: bool = False) -> Floats:
    """Null rows, computed on the calling thread: the very rows that `build_table` uses for this seed.

    Parameters
    ----------
    spec : Spec
    n_replicates : int
        One row each.
    seed : int
    force : bool
        Go ahead even if that takes very long or may exhaust memory.

    Examples
    --------
    >>> hhg.simulate(hhg.IndependenceSpec(n=30, m_max=3), 5).shape
    (5, 4)
    """
    count, seed = check_int("n_replicates", n_replicates, 1, MAX_REPLICATES), check_seed(seed)
    job = f"simulating {count:,} replicates of {check_spec(spec)}"
    admit(spec.cost.times(count), job, spec.cheaper_alternative, force=force)
    matrix = Cost(0, 8 * count * len(spec.columns))
    refuse_if_excessive(matrix, job, "use hhg.build_table, which never holds them all", force=force)
    return spec.sampled_rows(seed, 0, count)
