"""The functions behind the names of custom statistics."""

import functools
import importlib.metadata
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from hhg_core.arrays import Array
from hhg_core.custom import shift_scale
from hhg_core.errors import InputError
from hhg_core.options import check_choice, check_int

ENTRY_POINT_GROUP = "hhg.statistics"
Statistic = Callable[[Array, Array], float]


@dataclass(frozen=True)
class Registration:
    functions: Mapping[str, Statistic]
    test: str
    revision: int


_Registration = Registration  # Its name in earlier pickles.
REGISTRY: dict[str, Registration] = {}


def register_statistics(
    name: str, functions: Mapping[str, Statistic], *, test: str, revision: int = 1
) -> None:
    """Make rank statistics available under `name`, for `CustomSpec` and the tests' `custom` keyword.

    Parameters
    ----------
    name : str
        Letters, digits, ".", "_" and "-".
    functions : mapping of column label to ``function(ranks, other)``
        `ranks` is 1..n. `other` holds, in that order, the group numbers (0 for the smallest group) or
        the ranks of y. A function returns one finite number, larger when the null is less believable.
    test : {"ksample", "independence"}
    revision : int
        Raise it whenever a function's results change, so that tables of the old ones are not used.
    """
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise InputError("functions must map each column's label to a function(ranks, other)")
    check_labels(list(functions))
    REGISTRY[check_name(name)] = Registration(
        dict(functions),
        check_choice("test", test, ("ksample", "independence")),
        check_int("revision", revision, 1),
    )


def check_name(name: Any) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]*", name):
        raise InputError(
            f"the name of custom statistics takes letters, digits, '.', '_' and '-', not {name!r}"
        )
    return name


def check_labels(labels: Any) -> tuple[str, ...]:
    if not (isinstance(labels, list | tuple) and labels and all(isinstance(label, str) for label in labels)):
        raise InputError(
            f"custom statistics need at least one column, each labelled with text, not {labels!r}"
        )
    return tuple(labels)


@functools.cache
def _load_plugins() -> None:
    """Run every installed plugin. The name being looked for has no say in what is run."""
    for entry_point in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP):
        entry_point.load()()


def registration_of(name: str) -> Registration:
    if name not in REGISTRY:
        _load_plugins()
    if name not in REGISTRY:
        raise InputError(
            f"no statistics are registered as {name!r} (there are: {', '.join(REGISTRY)}); "
            "call hhg.register_statistics, or install the package that provides them"
        )
    return REGISTRY[name]


register_statistics("shift-scale", shift_scale.FUNCTIONS, test="ksample")
