"""The two vectors of a single test, estimate or plot: read, checked, and prepared."""

from typing import Any, NamedTuple

import numpy as np

from hhg._data.design import design_variables
from hhg._data.groups import TWO_SAMPLES, check_groups
from hhg._data.pairing import complete_rows
from hhg._data.variables import Variable, as_labels, as_variable, as_variable_or_labels
from hhg._engine.design_checks import check_design
from hhg._engine.pair import Shared, goes_second, on_equal_atoms, share
from hhg._engine.prepare import Prepared, Ties
from hhg._engine.preparer import Preparer
from hhg._engine.study import Study
from hhg._nulls.source import is_first_time
from hhg._options import RankOptions
from hhg_core.atoms import HEAVY_TIES
from hhg_core.cost import MAX_INCIDENTAL_SECONDS, admit
from hhg_core.designs.design import Design, Seen, sizes_of
from hhg_core.errors import InputError, warn
from hhg_core.pair import Paired
from hhg_core.spec import Spec
from hhg_core.wanted import Wanted


class Sample(NamedTuple):
    """Unless ties are broken at random, either variable may be labels; if just one is, it is y."""

    variables: tuple[Variable, Variable]
    """On the rows that are tested."""
    x: Prepared
    y: Prepared
    study: Study
    shared: Shared | None
    """None if ties are broken at random."""
    n_dropped: int

    @property
    def design(self) -> Design:
        return self.study.design if self.shared is None else self.shared.design

    @property
    def n(self) -> int:
        return self.design.n

    @property
    def sizes(self) -> tuple[int, ...] | None:
        if self.shared is None or self.y.is_ordered:
            return self.y.sizes
        return sizes_of(self.shared.y.codes)

    def paired(self, wanted: Wanted) -> Paired:
        """It refuses a statistic that would take too long."""
        if self.shared:
            paired = self.shared.paired(wanted)
        else:
            spec = wanted.ordinary_spec(self.n, self.sizes)
            paired = on_equal_atoms(spec, lambda count: np.array([self.x.atoms(count), self.y.atoms(count)]))
        spec, cost = paired.spec, paired.spec.cost
        if cost.seconds > 1 or cost.memory > 10**9:  # Spares quick statistics the message's cost.
            limits: dict[str, Any] = {"force": wanted.force, "max_seconds": MAX_INCIDENTAL_SECONDS}
            admit(cost, f"one statistic of {spec}", spec.cheaper_alternative, **limits)
        return paired

    def ties(self, paired: Paired) -> dict[str, Ties]:
        """Of each variable as it was given, by its name. Groups have none, unless ties are kept."""
        found = {}
        for variable, prepared in zip(self.variables, (self.x, self.y), strict=True):
            if self.study.subjects or prepared.notes.is_fine or prepared.notes.is_adjusted:
                found[variable.name] = Prepared.of(variable, None).ties()
            elif prepared.is_ordered or self.shared:
                found[variable.name] = prepared.ties(paired.spec.resolution)
        return found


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
    if goes_second(left, right):
        left, right = right, left
    if (
        not right.is_ordered
        and not (meant and meant == sizes_of(right.keys))
        and (grouped or np.ptp(right.keys))
    ):
        check_groups(right, options.force)
    if not left.is_ordered and np.ptp(left.keys):
        check_groups(left, options.force)
    study = (
        Study(design)
        if design
        else Study.of(stating, n, options.series, use, right.keys if grouped else None)
    )
    is_left_the_label = not grouped and study.subjects and study.subjects.stray(left.keys) is None
    preparer = Preparer(study, stating, options, [left if is_left_the_label else right])
    x, y = preparer.prepare(left, left.name), preparer.prepare(right, right.name)
    if options.ties == "random":
        return Sample((left, right), x, y, study, None, n_dropped)
    shared = share(x, y, study)
    if (rows := shared.layout.rows) is not None:
        left, right = left.take(rows), right.take(rows)
    if options.has_design and design is None:
        used = shared.layout.design
        other, label = Seen(left.title, shared.x, used), Seen(right.title, shared.y, used)
        in_every_pair = [label] if study.subjects else [label, other]
        check_design(used, stating, [label], [other], in_every_pair, is_grouped=grouped)
    return Sample((left, right), x, y, study, shared, n_dropped)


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
