"""The seam between statistics and everything else: storage, Dask and lookup know only `Spec`."""

import dataclasses
import hashlib
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.atoms import atom_edges
from hhg_core.cost import Cost
from hhg_core.display.text import shortened_tuples
from hhg_core.errors import InputError, TableMismatch
from hhg_core.keywords import Keyword
from hhg_core.sampling.walks import Walk
from hhg_core.shuffles.permutations import FreePermutations
from hhg_core.shuffles.shuffle import Shuffle

AUTO: Any = None
"""The default of a field that is worked out from the others."""
FAMILY_NAME = r"[a-z][a-z0-9_]*"
BUILT_IN = (
    "independence",
    "ksample",
    "penalised",
    "neighbours",
    "custom",
    "margins",
    "units",
    "adjusted",
    "trajectories",
)
"""Each is the folder whose `spec` module defines it."""
FAMILIES: dict[str, type["Spec"]] = {}
FIRST_PAIR = np.array([0]), np.array([1])
"""`left` and `right` for the codes of two variables."""
_BATCH_VALUES = 2**17


class Outcomes(NamedTuple):
    """All that a null can give."""

    weights: Floats
    """Their probabilities."""
    rows: Callable[[int, int], Floats]
    """Scores those from start to stop-1."""

    def weighted_rows(self) -> tuple[Floats, Floats]:
        return self.rows(0, len(self.weights)), self.weights


class Spec(ABC):
    """A rank statistic at one sample size. Storage, Dask and lookup know it only through these members.

    A family of statistics is a frozen dataclass with JSON fields that derives from this class. It must give
    `family`, `n`, `columns`, `cost` and `score_pairs`; the rest has defaults that suit a test of
    independence on ranks. Defining the class is enough to build, store and open its tables.

    The methods that take codes or row numbers check nothing: to score data or to simulate, call
    `hhg.statistics` or `hhg.simulate`.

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
    """The name in keys and stored tables: lower-case letters, digits and underscores."""
    title: ClassVar[str] = "this statistic"
    """What messages call the family."""
    tests: ClassVar[tuple[str, ...]] = ("independence",)
    """Those that it serves: "independence", with the field `n`, and "ksample", with the field `sizes`."""
    keywords: ClassVar[tuple[Keyword, ...]] = ()
    """Its keywords in the tests, from which flags, their help and the keys of plans follow."""
    is_reusable: ClassVar[bool] = True
    """Whether equal keywords always give equal specs, so that one may serve many calls."""
    n: int

    def __init_subclass__(cls) -> None:
        if "family" not in vars(cls):
            return
        if not isinstance(cls.family, str) or not re.fullmatch(FAMILY_NAME, cls.family):
            raise InputError(
                f"the family {cls.family!r} cannot name tables; begin with a lower-case letter, and use "
                "only those, digits and underscores"
            )
        # The same class may be defined again, as by a notebook's cell or on a worker.
        is_taken = FAMILIES.get(cls.family, cls).__name__ != cls.__name__
        if is_taken or (cls.family in BUILT_IN and cls.__module__ != f"hhg_core.{cls.family}.spec"):
            raise InputError(f"another class has the family {cls.family!r}; choose another name")
        FAMILIES[cls.family] = cls

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """One label for each statistic of a row."""

    @property
    @abstractmethod
    def cost(self) -> Cost:
        """Estimated core-seconds and memory of one replicate."""

    @abstractmethod
    def score_pairs(self, codes: Array, left: Array, right: Array) -> Floats:
        """One row of statistics for each pair of variables (codes[left[i]], codes[right[i]]).

        `codes` is C-ordered int32, one variable a row; `left` and `right` are int64. A left variable
        holds each observation's atom, from 0 and below `resolution`. So does a right one, unless the spec
        compares groups: then it holds the group's position in `group_sizes`. A statistic is finite, and
        larger when the null is less believable.
        """

    @property
    def group_sizes(self) -> tuple[int, ...] | None:
        """The ascending sizes of the groups compared; None for a test of independence."""
        return None

    @property
    def resolution(self) -> int:
        """How many atoms a variable is reduced to. With n of them, an atom is a rank."""
        return self.n

    @property
    def is_scalar(self) -> bool:
        """Whether the one column is itself the test statistic, rather than something to combine."""
        return False

    @property
    def cheaper_alternative(self) -> str:
        """What to suggest when a job on this spec is refused."""
        return "use fewer replicates, or more cores"

    @property
    def is_shared(self) -> bool:
        """Whether its null follows from sizes alone, so that its table is worth keeping."""
        return True

    @property
    def can_keep_ties(self) -> bool:
        """Whether it takes ``ties="exact"``, categories and study designs, as ADP and K-sample specs do."""
        return False

    @property
    def ways_round(self) -> list[Any]:
        """The specs under which a table of this null may have been stored."""
        return [self]

    def partition_of(self, column: int) -> Any:
        """What a result reports as the partition size of a column."""
        return None

    def column_index(self, partition: Any) -> int:
        """The column for a label, a size m, or sizes (m, l). A lone m also stands for (m, m)."""
        label = "x".join(map(str, partition)) if isinstance(partition, tuple | list) else str(partition)
        for candidate in (label, f"{label}x{label}"):
            if candidate in self.columns:
                return self.columns.index(candidate)
        raise InputError(
            f"there is no partition size {label} in {self}: its columns run from "
            f"{self.columns[0]} to {self.columns[-1]}"
        )

    def cut_ranks(self, codes: Array, column: int) -> tuple[Array, ...] | None:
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
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        """The spec of the fields that `to_dict` gave, less the family."""
        return cls(**fields)

    @classmethod
    def keywords_for(cls, test: str) -> tuple[Keyword, ...]:
        """The keywords that it takes in one of its `tests`."""
        return cls.keywords

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """The spec of the keywords that were given, with `n` or `sizes`."""
        fields = {keyword.name: keyword.field for keyword in cls.keywords}
        return cls(**{fields.get(name) or name: value for name, value in keywords.items()})

    def to_keywords(self) -> dict[str, Any]:
        """The keywords that ask for this spec."""
        return {keyword.name: getattr(self, keyword.field or keyword.name) for keyword in self.keywords}

    @cached_property
    def key(self) -> str:
        """Canonical name, safe in paths. Equal specs have equal keys."""
        canonical = json.dumps(self.to_dict(), sort_keys=True, separators=(",", ":"))
        return f"{self.family}-n{self.n}-{hashlib.sha256(canonical.encode()).hexdigest()[:16]}"

    @property
    def identity(self) -> Hashable:
        """Tells specs apart in memory as `key` does, and may be quicker to make."""
        return self.key

    def __str__(self) -> str:
        return shortened_tuples(repr(self))

    def __getstate__(self) -> dict[str, Any]:
        """Leave cached weights and tables behind when a spec travels to a worker."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    def set_fields(self, **fields: Any) -> None:
        """Store normalised fields; for `__post_init__` only."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @cached_property
    def _shuffle(self) -> Shuffle:
        return FreePermutations(self.n)

    def sampled_rows(self, seed: int, start: int, stop: int) -> Floats:
        """Null replicates start..stop-1. Replicate b depends on (spec, seed, b) alone."""
        return self._score_arrangements(
            start, stop, lambda labels, *span: self._shuffle.drawn(labels, seed, *span)
        )

    def count_arrangements(self, limit: int) -> int | None:
        """How many equally likely arrangements the null has; None if more than `limit`."""
        return self._shuffle.count([self.group_sizes or self.n], limit)

    def weighted_rows(self, limit: int) -> tuple[Floats, Floats] | None:
        """Where the null has at most `limit` outcomes of unequal probability: their rows, and those."""
        return None

    def outcomes(self, limit: int) -> Outcomes | None:
        """The same before they are scored, so that listing them can be priced and shared out."""
        listed = self.weighted_rows(limit)
        return None if listed is None else Outcomes(listed[1], lambda start, stop: listed[0][start:stop])

    def listed_rows(self, start: int, stop: int) -> Floats:
        """The rows of arrangements start..stop-1, for an exact table."""
        return self._score_arrangements(start, stop, self._listed)

    def _listed(self, labels: Array, start: int, stop: int) -> Array:
        if self.group_sizes:
            return self._shuffle.listed(labels, start, stop)
        return labels[self._shuffle.listed(np.arange(self.n), start, stop)]  # Even where two share an atom.

    def walk(self) -> Walk:
        """How to move among the null's arrangements, in search of its deep tail."""
        atoms, labels = self._sorted_codes()
        shuffle = self._shuffle
        score = partial(self._against, atoms)
        return Walk(
            len(labels), lambda seed, count: shuffle.drawn(labels, seed, 0, count), shuffle.moved, score
        )

    def _sorted_codes(self) -> tuple[Array, Array]:
        atoms = np.repeat(np.arange(self.resolution), np.diff(atom_edges(self.n, self.resolution)))
        sizes = self.group_sizes
        return atoms, atoms if sizes is None else np.repeat(np.arange(len(sizes)), sizes)

    def _against(self, atoms: Array, partners: Array) -> Floats:
        """The statistics of one variable against each row of `partners`."""
        right = np.arange(1, len(partners) + 1)
        return self.score_pairs(np.vstack([atoms, partners], dtype=np.int32), np.zeros_like(right), right)

    def _score_arrangements(self, start: int, stop: int, arrange: Callable[..., Array]) -> Floats:
        atoms, labels = self._sorted_codes()

        def score(first: int, last: int) -> Floats:
            return self._against(atoms, arrange(labels, first, last))

        return self._in_batches(start, stop, len(labels), score)

    def _in_batches(
        self, start: int, stop: int, values_each: int, score: Callable[[int, int], Floats]
    ) -> Floats:
        """Rows start..stop-1 from `score`, in batches whose inputs stay in the processor's cache."""
        step = max(1, _BATCH_VALUES // values_each)
        step -= step % 16 * (step > 16)  # Some kernels take sixteen at a time.
        if 0 < stop - start <= step:
            return np.asarray(score(start, stop), np.float64)
        rows = np.empty((stop - start, len(self.columns)))
        for first in range(start, stop, step):
            last = min(first + step, stop)
            rows[first - start : last - start] = score(first, last)
        return rows


def check_spec(spec: Any) -> Spec:
    if not isinstance(spec, Spec):
        raise InputError(f"expected a spec such as hhg.IndependenceSpec(n=100), not {type(spec).__name__}")
    return spec


def check_fits(
    spec: Spec, n: int, sizes: tuple[int, ...] | None, keywords: Mapping[str, Any], owner: str
) -> None:
    """Refuse a spec (that of the `owner`) made for other data, or at odds with the keywords."""
    if spec.n != n or spec.group_sizes != sizes:
        have, wanted = _describe(spec.n, spec.group_sizes), _describe(n, sizes)
        raise TableMismatch(
            f"the {owner} is for {have}, but the data are {wanted}; use a {owner} made for them"
        )
    actual = spec.to_keywords() if keywords else {}
    for name, value in keywords.items():
        if value is not None and actual.get(name) != value:
            have = f"{name}={actual[name]!r}" if name in actual else f"no {name}"
            raise TableMismatch(
                f"{name}={value!r} was asked for, but the {owner} has {have}; "
                f"leave the keyword out, or use another {owner}"
            )


def _describe(n: int, sizes: tuple[int, ...] | None) -> str:
    return f"n={n} pairs" if sizes is None else f"groups of sizes {shortened_tuples(str(sizes))}"
