"""The built-in custom statistics: Kruskal-Wallis for a shift, and Ansari-Bradley for a change of scale."""

import numpy as np

from hhg_core.arrays import Array, Floats


def _between_groups(scores: Floats, groups: Array) -> float:
    """The scores' sum of squares between groups, over their variance."""
    centred = scores - scores.mean()
    between = (np.bincount(groups, centred) ** 2 / np.bincount(groups)).sum()
    total = (centred**2).sum()
    return float((len(scores) - 1) * between / total) if total else 0.0


def _kruskal_wallis(ranks: Array, groups: Array) -> float:
    return _between_groups(ranks, groups)


def _ansari_bradley(ranks: Array, groups: Array) -> float:
    return _between_groups(np.minimum(ranks, len(ranks) + 1 - ranks), groups)


FUNCTIONS = {"shift": _kruskal_wallis, "scale": _ansari_bradley}
