"""The options that analyses share. Each is declared once, with its default, check, help and flag."""

import dataclasses
import functools
import inspect
import numbers
import os
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self, TypeVar

from hhg._data.design import ROLES
from hhg._data.pairing import NAN_POLICIES
from hhg._nulls.repositories import named_null
from hhg._questions import by_question
from hhg_core.borrowing.names import tables_in
from hhg_core.conditional import ConditionalSpec
from hhg_core.cost import Cost, admit
from hhg_core.errors import InputError
from hhg_core.options import check_choice, check_flag, check_int, seed_from_rng
from hhg_core.spec import Spec
from hhg_core.table.null import COMBINATIONS, Null
from hhg_core.tails.plan import TailPlan, check_depth, check_islands
from hhg_core.wanted import Wanted
from hhg_dask.executors import Cluster, Executor, Threads
from hhg_storage.queue.request import check_timeout

Function = TypeVar("Function", bound=Callable[..., Any])
Check = Callable[[str, Any], Any]
count = partial(check_int, minimum=1)
NOT_ADJUST = "to adjust for variables such as age, pass them as adjust_for= (--adjust-for)"
_REFERENCES = """References
----------
Heller, Heller, Kaufman, Brill and Gorfine (2016). Consistent distribution-free K-sample and independence
tests for univariate random variables. JMLR 17(29).

Brill, Heller and Heller (2018). Nonparametric independence tests and k-sample tests for large sample
sizes using package HHG. The R Journal 10(1)."""


@dataclass(frozen=True)
class Option:
    kind: str
    help: str
    check: Check | None
    choices: tuple[str, ...] | None
    flag: str | None
    """None where the flag is the option's own name; "" where commands supply the value in another way."""
    metavar: str | None
    variable: str | None
    """The environment variable that gives its value, where a caller gives none."""


def option(
    default: Any,
    kind: str | tuple[str, ...],
    help: str,
    check: Check | None = None,
    *,
    flag: str | None = None,
    metavar: str | None = None,
    variable: str | None = None,
) -> Any:
    """A field of an options class. `kind` is its type as a docstring gives it, or its choices."""
    choices = None
    if isinstance(kind, tuple):
        choices, check, kind = kind, partial(check_choice, choices=kind), f"{{{', '.join(map(repr, kind))}}}"
    check = check or (check_flag if kind == "bool" else None)
    declaration = Option(kind, help, check, choices, flag, metavar, variable)
    return field(default=default, metadata={"option": declaration})


def _declared(options: type) -> dict[str, tuple[Any, Option]]:
    """Each option's default and declaration."""
    fields = dataclasses.fields(options)
    return {each.name: (each.default, each.metadata["option"]) for each in fields if each.metadata}


declared: Callable[[type], dict[str, tuple[Any, Option]]] = functools.cache(_declared)


def _described(options: type) -> str:
    """A docstring's sections, one for each question."""
    lines = []
    for question, names in by_question(declared(options)).items():
        lines += ["", question, "-" * len(question)]
        for name in names:
            default, each = declared(options)[name]
            lines.append(f"{name} : {each.kind}, {'optional' if default is None else f'default {default!r}'}")
            lines.append(textwrap.indent(textwrap.fill(each.help, 100), "    "))
    return "\n".join(lines)


def takes(options: type["SampleOptions"]) -> Callable[[Function], Function]:
    """Show, in a function's signature and docstring, the options that its `**keywords` stand for."""

    def describe(function: Function) -> Function:
        signature = inspect.signature(function)
        *listed, rest = signature.parameters.values()
        own = [each for each in listed if each.kind != each.VAR_POSITIONAL]  # Those are there to be refused.
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=declared(options)[name][0])
            for names in by_question(declared(options)).values()
            for name in names
        ]
        rests = [rest.replace(name="spec_keywords")] if issubclass(options, TableOptions) else []
        function.__signature__ = signature.replace(parameters=[*own, *shared, *rests])  # type: ignore[attr-defined]
        text = inspect.cleandoc(function.__doc__ or "").replace("{references}", _REFERENCES)
        function.__doc__ = text.replace("{options}", _described(options))
        return function

    return describe


@dataclass(kw_only=True)
class SampleOptions:
    nan_policy: str = option("raise", NAN_POLICIES, "With omit, incomplete rows are dropped, pair by pair.")
    rng: Any = option(
        None,
        "int or numpy.random.Generator",
        "The seed of all that is random, such as the breaking of ties; 0 by default, so a call repeats its "
        "answer.",
        flag="seed",
    )
    force: bool = option(
        False,
        "bool",
        "Go ahead even if that takes very long or may exhaust memory.",
        lambda name, force: check_flag(name, bool(force) if force in (None, 0, 1) else force),
    )

    def __post_init__(self) -> None:
        values = vars(self)
        for name, (default, each) in declared(type(self)).items():
            if values[name] is not default and each.check:
                values[name] = each.check(name, values[name])
        self.seed = seed_from_rng(self.rng)

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        for name in keywords.keys() - declared(cls).keys():
            hint = f"; {NOT_ADJUST}" if name == "adjust" else ""
            raise TypeError(f"got an unexpected keyword argument {name!r}{hint}")
        return cls(**cls._from_environment(keywords), **keywords)

    @classmethod
    def _from_environment(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        found = {}
        for name, (_, each) in declared(cls).items():
            if each.variable and name not in given and (text := os.environ.get(each.variable)):
                found[name] = each.check(each.variable, text) if each.check else text
        return found


@dataclass(kw_only=True)
class DesignOptions(SampleOptions):
    adjust_for: Any = option(
        None,
        "vector, or several",
        "Numbers and categories, such as age, sex and smoking, whose effect is modelled and taken out. In a "
        "screen or a file they may be named, as may the next ones.",
        metavar="COLUMN",
    )
    subjects: Any = option(
        None,
        "vector, or several",
        "The patients, donors or animals, if each has several rows. The design follows from how the label "
        "lies among them, and the result says which it is.",
        metavar="COLUMN",
    )
    time: Any = option(
        None, "vector", "With subjects: the number or the date of each row's visit.", metavar="COLUMN"
    )
    strata: Any = option(
        None,
        "vector, or several",
        "Batches or sites: observations are compared only within these.",
        metavar="COLUMN",
    )
    covariate: Any = option(
        None,
        "vector, or up to three",
        "One number, such as depth: observations are compared only with their neighbours in it.",
        metavar="COLUMN",
    )
    clusters: Any = option(
        None,
        "vector, or several",
        "Donors, schools or cages, to which the groups or one variable belong: only whole clusters exchange "
        "them, and each counts once.",
        metavar="COLUMN",
    )
    series: bool = option(
        False, "bool", "The rows are in time order: one variable is only shifted round against the other."
    )

    @property
    def has_design(self) -> bool:
        return self.series or any(getattr(self, role) is not None for role in ROLES)


@dataclass(kw_only=True)
class RankOptions(DesignOptions):
    ties: str = option(
        "random",
        ("random", "exact", "auto"),
        "Break ties at random, or keep them and use the null given them, which is more powerful on counts, "
        "grades and flags and takes unordered categories too. auto breaks only those of a variable that has "
        "few, so that it can share a table. adjust_for and subjects imply auto, and other designs exact.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ties == "random" and (self.adjust_for is not None or self.subjects is not None):
            self.ties = "auto"
        elif self.ties == "random" and self.has_design:
            self.ties = "exact"


@dataclass(kw_only=True)
class WorkOptions(DesignOptions):
    threads: int | None = option(
        None,
        "int",
        "Threads of this process; by default one for each core. No result depends on it.",
        lambda _, threads: Threads(threads).cores,
        flag="",
    )
    client: Any = option(
        None,
        "distributed.Client",
        "Compute on this Dask cluster instead, missing tables too.",
        lambda _, client: Cluster(client) and client,
        flag="",
    )
    progress: bool | None = option(
        None, "bool", "Show a progress bar; by default in a terminal or a notebook, or for minutes of work."
    )

    @property
    def executor(self) -> Executor:
        return Threads(self.threads) if self.client is None else Cluster(self.client)

    def admit(self, cost: Cost, job: str, alternative: str, **limits: Any) -> float:
        """Refuse an excessive job and announce a long one. Returns its seconds where it will run."""
        executor = self.executor
        # Threads beyond the cores add nothing.
        cores = executor.most_cores if self.client else min(executor.cores, Threads().cores)
        return admit(
            cost, job, alternative, cores=cores, cores_note=executor.cores_note, force=self.force, **limits
        )


def _check_table(name: str, table: Any) -> Null | str:
    if not isinstance(table, Null | str):
        raise InputError(f"{name} must be a NullTable or its name, not {type(table).__name__}")
    if isinstance(table, str) and not all(re.fullmatch(r"[\w.+-]*", each) for each in tables_in(table)):
        raise InputError(f"{name} must be a NullTable or its name, not a path or URL; 'hhg list' shows names")
    return table


@dataclass(kw_only=True)
class TableOptions(WorkOptions, RankOptions):
    table: Null | None = option(
        None,
        "NullTable or str",
        "Use this table, and its spec. A name is looked for in the repository, and then in the user's cache.",
        _check_table,
        metavar="NAME",
    )
    repository: Any = option(
        None,
        "Repository, URL or folder",
        "Where to look for tables: by default HHG_REPOSITORY, else a folder in the user's cache.",
        flag="",
    )
    n_replicates: int | None = option(
        None,
        "int",
        "The fewest replicates that will do for a null. A screen that draws one for each pair stops sooner "
        "where the p-value is clearly large.",
        count,
        flag="replicates",
    )
    if_missing: str = option(
        "build",
        ("build", "raise", "request", "queue", "borrow"),
        "Without a table: make one here (of 9,999 replicates by default), raise an error, or "
        "ask the repository's service for one (of 10^6 by default) and wait. queue makes one here, and asks "
        "for one for next time without waiting. borrow takes the standard tables, at an approximate level, "
        "and makes one here only where they cannot answer. HHG_IF_MISSING sets the default.",
        variable="HHG_IF_MISSING",
    )
    timeout: float | None = option(
        None,
        "seconds",
        "How long to wait for requested tables, and then again for their tails; by default for ever. The "
        "requests stay filed.",
        check_timeout,
    )
    min_pvalue: float | None = option(
        None,
        "float",
        "Give the table a tail, so that p-values reach this far, as in 1e-12.",
        check_depth,
        metavar="P",
    )
    n_islands: int | None = option(
        None,
        "int",
        "The least effort of that tail, 20 by default. Four times as many halve its error.",
        check_islands,
        flag="islands",
    )
    combine: str = option("minp", COMBINATIONS, "How the partition sizes' p-values are combined.")
    spec_keywords: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.table, str):
            self.table = named_null(self.table, self.repository)
        if isinstance(self.given_spec, ConditionalSpec) and self.ties == "random":
            self.ties = "exact"
        if self.n_islands is not None:
            TailPlan.beyond(1, self.min_pvalue, self.n_islands)

    @property
    def may_build(self) -> bool:
        """Whether a missing table is looked for in the user's cache, and else built there."""
        return self.if_missing in ("build", "queue", "borrow")

    @property
    def given_spec(self) -> Spec | None:
        return self.table.spec if self.table else None

    @property
    def wanted(self) -> Wanted:
        return Wanted(self.spec_keywords, self.given_spec, force=self.force)

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """Any keyword that is no option chooses the statistic."""
        if "n" in keywords or "sizes" in keywords:
            raise InputError("n and sizes come from the data; leave them out")
        own = declared(cls)
        if "adjust" in keywords and "adjust" not in own:
            raise InputError(f"a single test has no adjust; {NOT_ADJUST}")
        return cls(
            **cls._from_environment(keywords),
            **{name: value for name, value in keywords.items() if name in own},
            spec_keywords={name: value for name, value in keywords.items() if name not in own},
        )


@dataclass(kw_only=True)
class OneTestOptions(TableOptions):
    partition: Any = option(
        None,
        "int or (int, int)",
        "Test at this one partition size, such as 3 or 3x4, instead of combining. Choose it before seeing "
        "the data.",
        metavar="SIZE",
    )


def check_alpha(name: str, alpha: Any) -> float:
    if not isinstance(alpha, numbers.Real) or not 1e-100 < float(alpha) < 1:
        raise InputError(f"{name} must lie between 0 and 1, as in 0.05, not {alpha!r}")
    return float(alpha)
