"""The second step, once for each pair: its shared rows, its design, its spec and its codes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hhg._adjusting import normal_scores
from hhg._data.variables import Variable
from hhg._engine.adjusting import in_fifths
from hhg._engine.prepare import Prepared
from hhg._engine.study import Layout, Study
from hhg_core.arrays import Array, Floats
from hhg_core.atoms import Grades, grades_of
from hhg_core.designs.aligned import AlignedPairs
from hhg_core.designs.design import Design
from hhg_core.designs.runs import Runs
from hhg_core.designs.strata import Strata
from hhg_core.pair import Paired
from hhg_core.spec import FIRST_PAIR, Spec
from hhg_core.trajectories.design import Trajectories
from hhg_core.wanted import Wanted


class Shared(NamedTuple):
    """Two variables as they are tested, on the rows that the pair uses."""

    x: Grades
    y: Grades
    design: Design
    """That of the layout, or with the strata that a coarse variable's score adds."""
    layout: Layout

    def paired(self, wanted: Wanted) -> Paired:
        return self.design.pair(self.x, self.y, wanted)


def goes_second(x: Prepared | Variable, y: Prepared | Variable) -> bool:
    """Whether x and y must change places: if just one of them is labels, it is y."""
    return y.is_ordered and not x.is_ordered


def common_rows(x: Prepared, y: Prepared) -> Array | None:
    """Those that both have; None for all."""
    masks = [each.present for each in (x, y) if each.present is not None]
    return np.flatnonzero(np.logical_and.reduce(masks)) if masks else None


def share(x: Prepared, y: Prepared, study: Study, rows: Array | None = None) -> Shared:
    """On their `common_rows`."""
    first, second = x.on(rows), y.on(rows)
    layout = study.layout(rows, first, second, is_modelled=x.notes.is_fine and x.notes.is_adjusted)
    if study.subjects:
        return Shared(_within_subjects(x, layout), _within_subjects(y, layout), layout.design, layout)
    if not study.adjusts_rows or (x.notes.is_adjusted and y.notes.is_adjusted):
        return Shared(first, second, layout.design, layout)
    # What a variable keeps of its atoms is for one design.
    return Shared(first._replace(known=None), second._replace(known=None), _by_scores(x, y, layout), layout)


def _by_scores(x: Prepared, y: Prepared, layout: Layout) -> Design:
    """A coarse variable has no residuals worth testing, so it is compared among rows that score alike."""
    coarse = [each for each in (x, y) if not each.notes.is_adjusted]

    def kept(variable: Prepared, name: str, make: Callable[[], Design]) -> Design:
        return variable.on().kept(name, make) if layout.rows is None else make()

    if len(coarse) == 1:
        return kept(coarse[0], "fifths", lambda: in_fifths(layout.design, _score(coarse[0], layout)))
    if x.is_ordered and y.sizes and len(y.sizes) == 2:  # Their score is all that tells two groups apart.
        return kept(y, "runs", lambda: in_runs(layout, [y]))
    return in_runs(layout, sorted(coarse, key=lambda each: -(each.notes.explained or 0)))


def in_runs(layout: Layout, coarse: list[Prepared]) -> Design:
    """Neighbours in the scores of one or two variables, within any strata."""
    scores = [_score(each, layout) for each in coarse]
    return Runs(scores[:1] if np.array_equal(scores[0], scores[-1]) else scores, layout.design.strata)


def _score(variable: Prepared, layout: Layout) -> Array:
    assert variable.notes.score is not None
    return variable.notes.score[slice(None) if layout.rows is None else layout.rows].astype(np.int64)


def _within_subjects(variable: Prepared, layout: Layout) -> Grades:
    """What the subjects' design tests of it."""
    own, design, notes = variable.on(layout.rows), layout.design, variable.notes
    if not own.is_ordered or not isinstance(design, Strata | Trajectories):
        return own
    values = tested_values(variable, layout)
    if isinstance(design, Trajectories):
        return grades_of(values, True)
    if not isinstance(design, AlignedPairs):
        return Prepared(values, True, None).with_fine_ties_broken(notes.seed).on()
    # A change and its mirror image must stay that, so it is their one size whose ties are broken.
    sizes = Prepared(np.abs(values[design.firsts]), True, None).with_fine_ties_broken(notes.seed)
    if notes.seed is None or not sizes.notes.is_fine:
        return grades_of(values, True)
    signs = np.sign(values[design.firsts])
    by_lot = np.where(Prepared(np.zeros(len(signs)), True, notes.seed).ranks() % 2, 1, -1)
    return grades_of(design.mirrored(np.where(signs, signs, by_lot) * (1 + sizes.grades)), True)


def tested_values(variable: Prepared, layout: Layout) -> Floats:
    """Of an ordered variable of subjects, before they are ranked."""
    design, notes = layout.design, variable.notes
    grades = variable.on(layout.rows).codes
    values = grades.astype(float) if notes.values is None else notes.values[layout.rows]
    if isinstance(design, Trajectories):
        return design.centred(values if notes.is_adjusted else normal_scores(grades))
    return design.changes(values) if isinstance(design, AlignedPairs) else values


def on_equal_atoms(
    spec: Spec, codes: Callable[[int], Array], left: Array = FIRST_PAIR[0], right: Array = FIRST_PAIR[1]
) -> Paired:
    """Pairs without ties or a design. `codes` cuts their variables into any number of atoms."""
    return Paired(spec, codes(spec.resolution), left, right, recoded=codes)
