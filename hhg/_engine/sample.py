"""The two vectors of a single test, estimate or plot: read, checked, and prepared."""

from typing import Any, NamedTuple

from hhg._data.design import design_of, design_variables
from hhg._data.groups import TWO_SAMPLES, check_groups
from hhg._data.pairing import complete_rows
from hhg._data.variables import Variable, as_labels, as_variable, as_variable_or_labels
from hhg._engine.design_checks import check_design
from hhg._engine.pair import goes_second, pair_up
from hhg._engine.prepare import Prepared, Ties, TieSeed, prepare
from hhg._nulls.source import is_first_time
from hhg._options import RankOptions
from hhg_core.atoms import HEAVY_TIES
from hhg_core.designs.design import Design, Seen
from hhg_core.errors import InputError, warn
from hhg_core.pair import Paired
from hhg_core.spec import Spec
from hhg_core.wanted import Wanted


class Sample(NamedTuple):
    """Without incomplete rows. With exact ties either variable may be labels; if just one is, it is y."""

    variables: tuple[Variable, Variable]
    x: Prepared
    y: Prepared
    design: Design
    n_dropped: int

    @property
    def n(self) -> int:
        return self.design.n

    def paired(self, wanted: Wanted) -> Paired:
        return pair_up(self.x, self.y, self.design, wanted)

    def ties(self, paired: Paired) -> dict[str, Ties]:
        """Of each variable, by its name. Groups have none, unless the ties are kept."""
        both = zip(self.variables, (self.x, self.y), strict=True)
        return {
            variable.name: each.ties(paired.spec.resolution)
            for variable, each in both
            if each.is_ordered or paired.own
        }


def read_sample(
    first: Any,
    second: Any,
    options: RankOptions,
    *,
    grouped: bool,
    use: str = "ranks",
    meant: tuple[int, ...] | None = None,
    design: Design | None = None,
) -> Sample:
    """Groups of the `meant` sizes, as of the caller's own spec, and a given `design` go unquestioned."""
    read = as_variable if options.ties == "random" else as_variable_or_labels
    given = [read(first, "values"), as_labels(second)] if grouped else [read(first, "x"), read(second, "y")]
    if design is None:
        given += design_variables(options, len(given[0].keys))
    advice = f". {TWO_SAMPLES}" if grouped else ""
    (left, right, *stating), n_dropped = complete_rows(given, options.nan_policy, advice)
    if (n := len(left.keys)) < 2:
        dropped = f" after dropping {n_dropped:,} incomplete rows" if n_dropped else ""
        raise InputError(f"too few observations: a test needs at least 2, and there are {n}{dropped}")
    x, y = (prepare(each, options.ties, TieSeed(options.seed, each.name)) for each in (left, right))
    if goes_second(x, y):
        left, right, x, y = right, left, y, x
    if y.sizes and y.sizes != meant and (grouped or len(y.sizes) > 1):
        check_groups(right, options.force)
    if x.sizes and len(x.sizes) > 1:
        check_groups(left, options.force)
    if design is None:
        design = design_of(stating, n, options.series, use)
        if options.has_design:
            other, label = Seen(left.title, x.on(), design), Seen(right.title, y.on(), design)
            check_design(design, stating, [label], [other], [label, other], is_grouped=grouped)
    return Sample((left, right), x, y, design, n_dropped)


def first_constant(ties: dict[str, Ties], paired: Paired) -> str | None:
    """The name of a constant variable, if there is one. Otherwise it points out what else costs power."""
    signal_kept = 1.0
    for name, each in ties.items():
        if each.is_constant:
            return name
        signal_kept *= 1 - each.loss
    if paired.own is None and signal_kept < 1 - HEAVY_TIES:
        warn_of_heavy_ties(paired.spec, "the data have")
    if paired.own is not None and not paired.own.can_vary:
        warn("no stratum or run holds different atoms of both variables, so the p-value is 1")
    return None


def warn_of_heavy_ties(spec: Spec, who_has: str) -> None:
    if spec.can_keep_ties and is_first_time("heavy ties"):
        warn(
            f"{who_has} so many ties that breaking them at random costs power, and lets the seed sway the "
            "p-value; ties='exact' (--ties exact) keeps them"
        )
