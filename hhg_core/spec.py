"""The seam between statistics and everything else: storage, Dask and lookup know only `Spec`."""

import dataclasses
import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from hhg_core import arrangements
from hhg_core.arrays import Array, Floats
from hhg_core.cost import Cost
from hhg_core.errors import InputError
from hhg_core.kernels.streams import shuffled

MAX_N = 2**31 - 1  # Counts are int32, and the product of two of them fits int64.
_BATCH_VALUES = 2**17


class Spec(ABC):
    """A rank statistic at one sample size. Subclasses are frozen dataclasses with JSON fields.

    Attributes
    ----------
    n : int
        Number of observations.
    key : str
        Canonical name, safe in paths. Equal specs have equal keys.
    columns : tuple of str
        One label for each statistic of a row.
    cost : Cost
        Estimated core-seconds and memory of one replicate.
    """

    family: ClassVar[str]
    """The name under which `hhg_core.families` knows the class."""

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def cost(self) -> Cost: ...

    @abstractmethod
    def _score_pairs(self, codes: Array, left: Array, right: Array) -> Floats:
        """One row of statistics for each pair of variables (codes[left[i]], codes[right[i]]).

        `codes` is C-ordered int32, one variable a row; `left` and `right` are int64. A left variable
        holds each observation's atom, 0.._resolution-1. So does a right one, unless the spec
        compares groups: then it holds the group's position in `_group_sizes`.
        """

    n: int

    @property
    def _group_sizes(self) -> tuple[int, ...] | None:
        """The ascending sizes of the groups compared; None for a test of independence."""
        return None

    @property
    def _resolution(self) -> int:
        """How many atoms a variable is reduced to. With n of them, an atom is a rank."""
        return self.n

    @property
    def _is_scalar(self) -> bool:
        """Whether the one column is itself the test statistic, rather than something to combine."""
        return False

    @property
    def _cheaper_alternative(self) -> str:
        """What to suggest when a job on this spec is refused."""
        return "use fewer replicates, or more cores"

    def _partition(self, column: int) -> Any:
        """What a result reports as the partition size of a column."""
        return None

    def _column_index(self, partition: Any) -> int:
        """The column for a label, a size m, or sizes (m, l). A lone m also stands for (m, m)."""
        label = "x".join(map(str, partition)) if isinstance(partition, tuple | list) else str(partition)
        for candidate in (label, f"{label}x{label}"):
            if candidate in self.columns:
                return self.columns.index(candidate)
        raise InputError(
            f"there is no partition size {label} in {self}: its columns run from "
            f"{self.columns[0]} to {self.columns[-1]}"
        )

    def _cut_ranks(self, codes: Array, column: int) -> tuple[Array, ...] | None:
        """For a best partition of the pair (codes[0], codes[1]): per axis, the rank at each cut.

        A cut between ranks 10 and 11 is at 10.5.
        """
        return None

    def to_dict(self) -> dict[str, Any]:
        """The spec as JSON values, from which `hhg.spec_from_dict` makes it again."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        values = {field.name: getattr(self, field.name) for field in fields if field.compare}
        return json.loads(json.dumps({"family": self.family, **values}, default=Spec.to_dict))

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        return cls(**fields)

    @cached_property
    def key(self) -> str:
        canonical = json.dumps(self.to_dict(), sort_keys=True, separators=(",", ":"))
        return f"{self.family}-n{self.n}-{hashlib.sha256(canonical.encode()).hexdigest()[:16]}"

    def __getstate__(self) -> dict[str, Any]:
        """Leave cached weights and tables behind when a spec travels to a worker."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    def _set(self, **fields: Any) -> None:
        """Store normalised fields; for `__post_init__` only."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _simulate(self, seed: int, start: int, stop: int) -> Floats:
        """Null replicates start..stop-1. Replicate b depends on (spec, seed, b) alone."""
        return self._score_arrangements(start, stop, lambda labels, a, b: shuffled(labels, seed, a, b))

    def _count_arrangements(self, limit: int) -> int | None:
        """How many equally likely arrangements the null has; None if more than `limit`."""
        return arrangements.count(self._group_sizes or self.n, limit)

    def _enumerate(self, start: int, stop: int) -> Floats:
        """The rows of arrangements start..stop-1, for an exact table."""
        return self._score_arrangements(start, stop, self._listed_arrangements)

    def _listed_arrangements(self, labels: Array, start: int, stop: int) -> Array:
        sizes = self._group_sizes
        if sizes is None:
            return labels[arrangements.listed((1,) * self.n, start, stop)]
        return arrangements.listed(sizes, start, stop)

    def _score_arrangements(
        self, start: int, stop: int, arrange: Callable[[Array, int, int], Array]
    ) -> Floats:
        atoms = np.repeat(np.arange(self._resolution), np.diff(atom_edges(self.n, self._resolution)))
        sizes = self._group_sizes
        labels = atoms if sizes is None else np.repeat(np.arange(len(sizes)), sizes)

        def score(first: int, last: int) -> Floats:
            codes = np.vstack([atoms, arrange(labels, first, last)], dtype=np.int32)
            right = np.arange(1, len(codes))
            return self._score_pairs(codes, np.zeros_like(right), right)

        return self._in_batches(start, stop, self.n, score)

    def _in_batches(
        self, start: int, stop: int, values_each: int, score: Callable[[int, int], Floats]
    ) -> Floats:
        """Rows start..stop-1 from `score`, in batches whose inputs stay in the processor's cache."""
        rows = np.empty((stop - start, len(self.columns)))
        step = max(1, _BATCH_VALUES // values_each)
        for first in range(start, stop, step):
            last = min(first + step, stop)
            rows[first - start : last - start] = score(first, last)
        return rows


def atom_edges(n: int, n_atoms: int) -> Array:
    """Atom i holds the ranks above edge i, up to and including edge i + 1."""
    return np.arange(n_atoms + 1, dtype=np.int64) * n // n_atoms
