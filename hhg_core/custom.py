"""A lab's own rank statistics. A stored spec holds their name and labels, never their code."""

import functools
import importlib.metadata
import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.cost import Cost
from hhg_core.errors import InputError
from hhg_core.kernels.cells import in_rank_order
from hhg_core.options import check_choice, check_int
from hhg_core.partitions import AUTO, check_group_sizes, check_observations
from hhg_core.spec import Spec

ENTRY_POINT_GROUP = "hhg.statistics"
Statistic = Callable[[Array, Array], float]


@dataclass(frozen=True)
class _Registration:
    functions: Mapping[str, Statistic]
    test: str
    revision: int


_REGISTRY: dict[str, _Registration] = {}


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
    _check_labels(list(functions))
    _REGISTRY[_check_name(name)] = _Registration(
        dict(functions),
        check_choice("test", test, ("ksample", "independence")),
        check_int("revision", revision, 1),
    )


@dataclass(frozen=True)
class CustomSpec(Spec):
    """Registered rank statistics: give `sizes` for groups, or `n` for independence.

    Examples
    --------
    >>> hhg.CustomSpec("shift-scale", sizes=(30, 40)).columns
    ('shift', 'scale')
    """

    family = "custom"

    name: str
    _: KW_ONLY
    n: int = AUTO
    sizes: tuple[int, ...] | None = None
    labels: tuple[str, ...] = AUTO
    revision: int = AUTO
    # Carried along so that a build's own workers need not have registered it.
    _registration: _Registration | None = field(default=None, init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        _check_name(self.name)
        if self.sizes is not None:
            self._set(sizes=(sizes := check_group_sizes(self.sizes)))
            if self.n not in (None, sum(sizes)):
                raise InputError(f"n={self.n} is not the total of sizes={sizes}; leave n out")
            self._set(n=sum(sizes))
        self._set(n=check_observations(self.n), _registration=_REGISTRY.get(self.name))
        if self.labels is None or self.revision is None:
            registered = _registered(self.name)
            self._set(
                labels=self.labels or tuple(registered.functions),
                revision=self.revision or registered.revision,
            )
            self._set(_registration=registered)
            self._functions()
        self._set(labels=_check_labels(self.labels), revision=check_int("revision", self.revision, 1))

    @property
    def columns(self) -> tuple[str, ...]:
        return self.labels

    @property
    def cost(self) -> Cost:
        return Cost(len(self.labels) * (2e-5 + 2e-8 * self.n), 64 * self.n)

    @property
    def _group_sizes(self) -> tuple[int, ...] | None:
        return self.sizes

    def _functions(self) -> list[Statistic]:
        registered = self._registration or _registered(self.name)
        test = "independence" if self.sizes is None else "ksample"
        if registered.test != test:
            raise InputError(
                f"{self.name!r} is registered for the {registered.test} test, not the {test} test"
            )
        if (registered.revision, tuple(registered.functions)) != (self.revision, tuple(self.labels)):
            raise InputError(
                f"{self.name!r} is registered as revision {registered.revision} "
                f"with {tuple(registered.functions)}, "
                f"but this spec needs revision {self.revision} with {self.labels}; "
                "build a table of the current one"
            )
        return list(registered.functions.values())

    def _score_pairs(self, codes: Array, left: Array, right: Array) -> Floats:
        functions, ranks = self._functions(), np.arange(1, self.n + 1)
        others = in_rank_order(codes, left, right).astype(np.int64) + (self.sizes is None)
        ranks.flags.writeable = others.flags.writeable = False
        rows = np.empty((len(others), len(functions)))
        for row, other in zip(rows, others, strict=True):
            for column, function in enumerate(functions):
                value = function(ranks, other)
                if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
                    raise InputError(
                        f"{self.labels[column]!r} of {self.name!r} returned {value!r}; "
                        "a statistic must return one finite number"
                    )
                row[column] = value
        return rows


def _check_name(name: Any) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]*", name):
        raise InputError(
            f"the name of custom statistics takes letters, digits, '.', '_' and '-', not {name!r}"
        )
    return name


def _check_labels(labels: Any) -> tuple[str, ...]:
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


def _registered(name: str) -> _Registration:
    if name not in _REGISTRY:
        _load_plugins()
    if name not in _REGISTRY:
        raise InputError(
            f"no statistics are registered as {name!r} (there are: {', '.join(_REGISTRY)}); "
            "call hhg.register_statistics, or install the package that provides them"
        )
    return _REGISTRY[name]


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


register_statistics("shift-scale", {"shift": _kruskal_wallis, "scale": _ansari_bradley}, test="ksample")
