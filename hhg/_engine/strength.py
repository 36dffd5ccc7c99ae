"""The strength of pairs as they are tested, and whether their design allows an interval."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hhg._engine.pair import Shared, share
from hhg._engine.prepare import Prepared
from hhg._engine.sample import Sample
from hhg._engine.study import Study
from hhg_core.arrays import Array
from hhg_core.strength.designs import estimates_under
from hhg_core.strength.value import Strength


def estimates_of_shared(pairs: Sequence[Shared], study: Study) -> Array:
    estimates = estimates_under((pair.x, pair.y, pair.design) for pair in pairs)
    estimates["n"][[not _allows_interval(pair, study) for pair in pairs]] = np.nan
    return estimates


def _allows_interval(pair: Shared, study: Study) -> bool:
    """The rows must be independent. Runs of a covariate or a score also leave some of its effect in."""
    return (
        study.subjects is None
        and pair.design is pair.layout.design
        and pair.design.name in ("free", "strata")
    )


def measuring(sample: Sample) -> Callable[[], Strength]:
    """What works out its strength, even if the caller's arrays have changed by then."""
    if sample.shared:
        return partial(_strength_of, sample.shared, sample.study)
    x, y = (Prepared(each.keys.copy(), each.is_ordered, None) for each in sample.variables)
    return partial(_with_ties_kept, x, y, sample.study)


def _with_ties_kept(x: Prepared, y: Prepared, study: Study) -> Strength:
    return _strength_of(share(x, y, study), study)


def _strength_of(shared: Shared, study: Study) -> Strength:
    """0 if nothing varies."""
    estimates = estimates_of_shared([shared], study)
    if np.isnan(estimates["information"][0]):
        return Strength(0.0, None, None, shared.design.n)
    return Strength.of(estimates, shared.design.n)
