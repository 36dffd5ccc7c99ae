"""Telling group labels from a second sample, or from identifiers, that were passed in their place."""

from typing import Any

import numpy as np

from hhg._data.pairing import complete_rows
from hhg._data.variables import Variable, as_labels
from hhg_core.errors import InputError, warn

TWO_SAMPLES = (
    "To compare two samples a and b, pass the values np.concatenate([a, b]) and the groups "
    "['a'] * len(a) + ['b'] * len(b)"
)
_MANY_GROUPS = 10


def with_groups(values: Variable, groups: Any, nan_policy: str) -> tuple[Variable, Variable, int]:
    """`complete_rows` of a variable and its labels."""
    return complete_rows(values, as_labels(groups), nan_policy, f". {TWO_SAMPLES}")


def check_groups(labels: Variable, force: bool) -> None:
    """Refuse complete labels that make no groups, and doubt those that look like measurements."""
    sizes = np.bincount(labels.keys)
    n, n_groups, n_alone = len(labels.keys), np.count_nonzero(sizes), np.count_nonzero(sizes == 1)
    if n_groups < 2:
        found = f"a single group, {labels.values[:1].tolist()[0]!r}" if n else "no label"
        raise InputError(f"{labels.title} has {found}; a K-sample test needs at least two different labels")
    advice = f"{TWO_SAMPLES}. If it is a measurement of the same observations, test independence instead"
    if n_alone == n:
        raise InputError(f"every observation has a label of its own in {labels.title}. {advice}")
    if n_groups < _MANY_GROUPS:
        return
    if 2 * n_alone > n and not force:
        raise InputError(
            f"{n_alone:,} of {n:,} observations have a label of their own in {labels.title}. {advice}; if "
            "these are the groups, pass force=True (--force)"
        )
    kind = labels.values.dtype.kind
    if (kind in "iuf" and n_alone > 1) or (kind == "f" and (labels.values % 1 != 0).any()):
        warn(f"the numbers in {labels.title} were taken as the labels of {n_groups:,} groups. {advice}")
