"""Statistics without a p-value: of data, and of the null."""

from dataclasses import replace
from typing import Any

from hhg._engine.sample import Sample, read_sample
from hhg._options import RankOptions, takes
from hhg_core.arrays import Floats
from hhg_core.conditional import ConditionalSpec
from hhg_core.cost import Cost, admit, refuse_if_excessive
from hhg_core.errors import InputError
from hhg_core.margins.spec import MarginSpec
from hhg_core.options import check_int, check_seed
from hhg_core.spec import Spec, check_fits, check_spec
from hhg_core.table.ranking import MAX_REPLICATES
from hhg_core.wanted import Wanted


@takes(RankOptions)
def statistics(spec: Spec, x: Any, y: Any, **keywords: Any) -> Floats:
    """One value for each of ``spec.columns``. For a spec that compares groups, `y` holds the labels.

    The spec of a test with a study design needs that design here too.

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
    options = RankOptions.of(keywords)
    sizes = check_spec(spec).group_sizes
    if isinstance(spec, ConditionalSpec) and options.ties == "random":
        options.ties = "exact"
    if isinstance(spec, MarginSpec) and not spec.within_strata:
        options.strata = None  # Its statistic pools them.
    sample = read_sample(x, y, options, grouped=sizes is not None, meant=sizes)
    check_fits(spec, sample.n, sample.sizes, {}, "spec")
    fitted = spec if options.has_design else _without_design(spec, sample)
    return sample.paired(Wanted({}, fitted, "spec", options.force)).statistics(spec)[0]


def _without_design(spec: Spec, sample: Sample) -> Spec:
    """What data must fit that come without the design of the spec's test."""
    if isinstance(spec, MarginSpec):  # It has what the statistics need of the strata, apart from the ranks.
        shape = tuple(each.grades.max() + 1 for each in (sample.x, sample.y))
        if spec.within_strata and shape != spec.table_shape:
            raise InputError(
                "this spec's atoms may follow the ranks within its strata; pass the test's strata too"
            )
        return replace(spec, x_counts=spec.totals[0].tolist(), y_counts=spec.totals[1].tolist())
    if isinstance(spec, ConditionalSpec):
        raise InputError(f"{spec} is the spec of a test with a study design; pass that design here too")
    return spec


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
