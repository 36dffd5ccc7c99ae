"""Penalised statistics: the best partition size after a prior on sizes has had its say."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.cost import Cost
from hhg_core.errors import InputError
from hhg_core.independence.spec import IndependenceSpec
from hhg_core.keywords import Keyword
from hhg_core.options import check_choice
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.registry import family_named, make_spec, spec_from_dict
from hhg_core.sampling.walks import Walk
from hhg_core.spec import FIRST_PAIR, Spec

PRIORS = ("poisson", "binomial", "uniform", "ds")
_AKAIKE_PROBABILITY = 0.119


@dataclass(frozen=True)
class PenalisedSpec(Spec):
    """The largest, over m, of the likelihood-ratio score plus the logarithm of a prior: one column.

    Parameters
    ----------
    base : KSampleSpec, or a square IndependenceSpec with `sum`
        Its score must be "lr".
    prior : {"poisson", "binomial", "uniform", "ds"}
        "ds" is the dynamic-slicing penalty, ``parameter * ln(n) * (m - 1)``.
    parameter : float, optional
        The Poisson rate (default sqrt(n)), the binomial probability (0.119) or the "ds" factor (1).

    References
    ----------
    Heller, Heller, Kaufman, Brill and Gorfine (2016). Consistent distribution-free K-sample and independence
    tests for univariate random variables. JMLR 17(29).

    Examples
    --------
    >>> hhg.PenalisedSpec(hhg.KSampleSpec((50, 50)), "poisson").parameter
    10.0
    """

    family = "penalised"
    title = "a penalised statistic"
    tests = ("independence", "ksample")
    keywords = (
        Keyword("prior", "use the penalised statistic", choices=PRIORS, selects=True),
        Keyword("prior_parameter", "the prior's rate, probability or lambda", float, field="parameter"),
    )

    base: PartitionSpec
    prior: str = "poisson"
    parameter: float | None = None

    def __post_init__(self) -> None:
        base = self.base
        if not isinstance(base, PartitionSpec) or base.score != "lr":
            raise InputError("a prior needs an IndependenceSpec or KSampleSpec with score='lr'")
        if isinstance(base, IndependenceSpec) and not (base.square and base.aggregation == "sum"):
            raise InputError("for independence, a prior needs square=True and aggregation='sum'")
        defaults = {"poisson": math.sqrt(base.n), "binomial": _AKAIKE_PROBABILITY, "ds": 1.0}
        parameter = self.parameter
        if check_choice("prior", self.prior, PRIORS) == "uniform":
            if parameter is not None:
                raise InputError("the uniform prior has no parameter; leave it out")
            return
        parameter = defaults[self.prior] if parameter is None else parameter
        limit = 1 if self.prior == "binomial" else math.inf
        if not isinstance(parameter, numbers.Real) or not 0 < float(parameter) < limit:
            raise InputError(
                f"the {self.prior} prior's parameter must lie in (0, {limit}), not {parameter!r}"
            )
        self.set_fields(parameter=float(parameter))

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        return cls(**{**fields, "base": spec_from_dict(fields.get("base", {}))})

    @classmethod
    def keywords_for(cls, test: str) -> tuple[Keyword, ...]:
        return *family_named(test).keywords, *cls.keywords

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        base = {"square": True, **keywords} if "n" in keywords else dict(keywords)
        own = {keyword.name: base.pop(keyword.name, None) for keyword in cls.keywords}
        return super().from_keywords({**own, "base": make_spec(**base)})

    def to_keywords(self) -> dict[str, Any]:
        return self.base.to_keywords() | super().to_keywords()

    @property
    def n(self) -> int:  # type: ignore[override]
        return self.base.n

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.prior,)

    @property
    def cost(self) -> Cost:
        return self.base.cost

    @property
    def group_sizes(self) -> tuple[int, ...] | None:
        return self.base.group_sizes

    @property
    def resolution(self) -> int:
        return self.base.resolution

    @property
    def is_scalar(self) -> bool:
        return True

    @property
    def cheaper_alternative(self) -> str:
        return self.base.cheaper_alternative

    def _penalty(self, m: int) -> float:
        atoms, parameter = self.base.n_atoms, self.parameter or 0.0
        if self.prior == "ds":
            return -parameter * math.log(self.n) * (m - 1)
        log_partitions = math.log(math.comb(atoms - 1, m - 1))
        if self.prior == "poisson":
            log_prior = m * math.log(parameter) - parameter - math.lgamma(m + 1)
        elif self.prior == "binomial":
            log_prior = log_partitions + m * math.log(parameter) + (atoms - m) * math.log1p(-parameter)
        else:
            log_prior = -math.log(len(self.base.columns))
        return log_prior - log_partitions if self.base.aggregation == "max" else log_prior

    @cached_property
    def _penalties(self) -> Floats:
        return np.array([self._penalty(m) for m in self.base.partition_sizes])

    def _penalise(self, rows: Floats) -> Floats:
        return rows * (self.n if self.base.aggregation == "sum" else 1) + self._penalties

    def score_pairs(self, codes: Array, left: Array, right: Array) -> Floats:
        return self._penalise(self.base.score_pairs(codes, left, right)).max(axis=1, keepdims=True)

    def sampled_rows(self, seed: int, start: int, stop: int) -> Floats:
        return self._penalise(self.base.sampled_rows(seed, start, stop)).max(axis=1, keepdims=True)

    def walk(self) -> Walk:
        base = self.base.walk()
        return replace(
            base, score=lambda states: self._penalise(base.score(states)).max(axis=1, keepdims=True)
        )

    def cut_ranks(self, codes: Array, column: int) -> tuple[Array, ...] | None:
        if self.base.aggregation != "max":
            return None
        scores = self._penalise(self.base.score_pairs(codes, *FIRST_PAIR))
        return self.base.cut_ranks(codes, int(scores.argmax()))
