"""The strength of pairs as they are tested, and whether their design allows an interval."""

from collections.abc import Sequence

import numpy as np

from hhg._engine.pair import Shared, share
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


def strength_of(sample: Sample) -> Strength:
    """Ties are kept, even if the test breaks them. A constant variable has none."""
    shared = sample.shared or share(sample.x, sample.y, sample.study)
    estimates = estimates_of_shared([shared], sample.study)
    if np.isnan(estimates["information"][0]):
        return Strength(0.0, None, None, sample.n)
    return Strength.of(estimates, sample.n)
