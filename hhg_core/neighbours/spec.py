"""The nearest-neighbour tests of Dümcke, Mansmann and Tresch (2014), and the law they rest on."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.cost import Cost
from hhg_core.errors import InputError
from hhg_core.keywords import Keyword
from hhg_core.neighbours import statistics
from hhg_core.neighbours.law import fill_law
from hhg_core.options import MAX_N, check_choice, check_int
from hhg_core.spec import AUTO, Spec

STATISTICS = ("distributional", "extreme")


class _Law(NamedTuple):
    """The arrays that `fill_law` describes."""

    mass: Floats
    stay: Floats
    leave: Floats
    skip: Floats


def _law(n: int, first: int, count: int, *, with_mass: bool = False) -> _Law:
    shape = (count, n // 2 + 1)
    law = _Law(np.zeros(shape if with_mass else (0, 0)), np.zeros(shape), np.zeros(shape), np.zeros(shape))
    fill_law(n, first, *law)
    return law


@dataclass(frozen=True)
class NeighbourSpec(Spec):
    """A test of independence on the distances from each point to its nearest neighbours.

    The ranks are laid on a torus with the maximum metric, and each distance D_i is compared with its
    exact law given D_{i-1}.

    Parameters
    ----------
    n : int
        Number of observations, at least 4.
    statistic : {"distributional", "extreme"}
        The chi-squared distance of all points' D_i from that law, or -2 ln of their least two-sided
        p-value; either is summed over i.
    n_neighbours : int, optional
        The largest i, at most n - 1. The default is n // 2.

    References
    ----------
    Dümcke, Mansmann and Tresch (2014). A novel test for independence derived from an exact distribution of
    ith nearest neighbours. PLoS ONE 9(10).

    Examples
    --------
    >>> hhg.NeighbourSpec(100, "extreme").n_neighbours
    50
    """

    family = "neighbours"
    title = "a nearest-neighbour test"
    keywords = (
        Keyword(
            "neighbours",
            "use a nearest-neighbour statistic",
            choices=STATISTICS,
            field="statistic",
            selects=True,
        ),
        Keyword("n_neighbours", "neighbours to follow (default n/2)", int),
    )

    n: int
    statistic: str = "distributional"
    n_neighbours: int = AUTO

    def __post_init__(self) -> None:
        n = check_int("n", self.n, 4, MAX_N)
        wanted = n // 2 if self.n_neighbours is None else self.n_neighbours
        self.set_fields(
            n=n,
            statistic=check_choice("neighbour statistic", self.statistic, STATISTICS),
            n_neighbours=check_int(f"n_neighbours, for {n:,} observations,", wanted, 1, n - 1),
        )

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.statistic,)

    @property
    def cost(self) -> Cost:
        radius = math.sqrt(self.n_neighbours * self.n) / 2  # Where a square is expected to hold that many.
        cells = self.n_neighbours * (self.n // 2 + 2)
        return Cost(1e-6 + self.n * (7e-9 * radius + 6e-9 * self.n_neighbours), 48 * cells + 32 * self.n)

    @property
    def is_scalar(self) -> bool:
        return True

    @property
    def cheaper_alternative(self) -> str:
        return "lower n_neighbours, or use the default partition test, whose cost does not grow with n"

    @cached_property
    def _transitions(self) -> _Law:
        return _law(self.n, 0, self.n_neighbours)

    @cached_property
    def _log_tail(self) -> Floats:
        """The two terms of ln P(D_{i+1} >= c | D_i = a): one depends on a, the other on c."""
        _, stay, leave, skip = _law(self.n, 0, self.n_neighbours)
        # Up to distance (i + 1) / 2 there is no room for i closer points, so nothing is skipped.
        skip[2 * np.arange(skip.shape[1]) - 2 < np.arange(len(skip))[:, None]] = 1
        terms = np.zeros((len(skip), skip.shape[1] + 1, 2))
        with np.errstate(divide="ignore", invalid="ignore"):
            np.cumsum(np.log(skip, out=skip), axis=1, out=terms[:, 1:, 1])
            terms[:, :-1, 0] = np.where(stay < 0.5, np.log1p(-stay), np.log(leave)) - terms[:, 1:, 1]
        terms[:, :-1, 0][leave == 0] = -np.inf
        return terms

    def score_pairs(self, codes: Array, left: Array, right: Array) -> Floats:
        out = np.empty(len(left))
        if self.statistic == "extreme":
            statistics.extreme(codes, left, right, self._log_tail, out)
        else:
            _, stay, leave, skip = self._transitions
            statistics.distributional(codes, left, right, stay, leave, skip, out)
        return out[:, None]


def neighbour_distance_pmf(n: int, i: int, *, given: int | None = None) -> Floats:
    """The exact law of D_i, the distance from a point to its i-th nearest neighbour, under independence.

    The n points are pairs of ranks on an n x n torus with the maximum metric.

    Parameters
    ----------
    n : int
        Number of points.
    i : int
        Which neighbour, from 1 to n - 1.
    given : int, optional
        Condition on D_{i-1} having this value. D_0 is 0.

    Returns
    -------
    (n // 2 + 1,) array
        Element c is the probability that D_i = c.

    References
    ----------
    Dümcke, Mansmann and Tresch (2014). A novel test for independence derived from an exact distribution of
    ith nearest neighbours. PLoS ONE 9(10).

    Examples
    --------
    >>> hhg.neighbour_distance_pmf(7, 1).round(3).tolist()
    [0.0, 0.6, 0.4, 0.0]
    >>> hhg.neighbour_distance_pmf(7, 3, given=2).round(3).tolist()
    [0.0, 0.0, 0.583, 0.417]
    """
    n = check_int("n", n, 2, MAX_N)
    i = check_int(f"i, among {n:,} points,", i, 1, n - 1)
    if given is None:
        return _law(n, i, 1, with_mass=True).mass[0]
    given = check_int("given", given, 0, n // 2)
    stay, leave, skip = (rows[0] for rows in _law(n, i - 1, 1)[1:])
    if stay[given] + leave[given] == 0:
        possible = np.flatnonzero(stay + leave)
        raise InputError(
            f"among {n:,} points, neighbour {i - 1} cannot lie at distance {given}; "
            f"choose given from {possible[0]} to {possible[-1]}"
        )
    pmf = np.zeros(len(stay))
    reaching = leave[given] * np.cumprod(np.append(1.0, skip[given + 1 :]))[:-1]
    pmf[given], pmf[given + 1 :] = stay[given], reaching * (1 - skip[given + 1 :])
    return pmf
