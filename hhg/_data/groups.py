"""Telling group labels from a second sample, or from identifiers, that were passed in their place."""

import re
from typing import Any

import numpy as np

from hhg._data.spelling import warn_of_mistyped
from hhg._data.variables import Variable
from hhg_core.errors import InputError, warn

TWO_SAMPLES = (
    "To compare two samples a and b, pass the values np.concatenate([a, b]) and the groups "
    "['a'] * len(a) + ['b'] * len(b)"
)
_MANY_GROUPS = 10
_IDENTIFIERS_NAME = re.compile(r"(?i:(.*[\W_])?id)|.*[a-z](Id|ID)")


def is_named_as_identifier(name: object) -> bool:
    return bool(_IDENTIFIERS_NAME.fullmatch(str(name)))


def is_identifier(labels: Variable) -> bool:
    """Whether all labels, or most of many, occur once."""
    sizes = np.bincount(labels.present)
    n, n_alone = sizes.sum(), np.count_nonzero(sizes == 1)
    return bool(n_alone == n or (np.count_nonzero(sizes) >= _MANY_GROUPS and 2 * n_alone > n))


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
    warn_of_mistyped(labels, "groups")
    if n_groups < _MANY_GROUPS:
        return
    if is_identifier(labels) and not force:
        raise InputError(
            f"{n_alone:,} of {n:,} observations have a label of their own in {labels.title}. {advice}; if "
            "these are the groups, pass force=True (--force)"
        )
    kind = labels.values.dtype.kind
    if (kind in "iuf" and n_alone > 1) or (kind == "f" and (labels.values % 1 != 0).any()):
        warn(f"the numbers in {labels.title} were taken as the labels of {n_groups:,} groups. {advice}")


def groups_of(labels: Variable) -> tuple[tuple[Any, int], ...]:
    """Each group's label and size."""
    sizes, members = np.bincount(labels.keys), np.empty(labels.keys.max() + 1, np.int64)
    members[labels.keys] = np.arange(len(labels.keys))
    named = labels.values[members[sizes > 0]]
    return tuple(
        zip(named if named.dtype.kind in "mM" else named.tolist(), sizes[sizes > 0].tolist(), strict=True)
    )
