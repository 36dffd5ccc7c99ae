"""The partition statistics for the independence of two variables."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from hhg_core.errors import InputError
from hhg_core.independence import adp_max, ddp_small
from hhg_core.keywords import Keyword
from hhg_core.options import check_choice, check_flag, check_observations
from hhg_core.partitions.spec import KEYWORDS, PartitionSpec
from hhg_core.partitions.statistic import Statistic
from hhg_core.spec import AUTO

_DEFAULT_ATOMS = 40
_DEFAULT_M_MAX = 10
_LARGEST_FOR_MAX = {"adp": adp_max.MAX_SIZE, "ddp": ddp_small.MAX_SIZE}


@dataclass(frozen=True)
class IndependenceSpec(PartitionSpec):
    """Scores of partitions of the rank plane: one column for each partition size.

    Parameters
    ----------
    n : int
        Number of observations.
    n_atoms : int, default min(n, 40)
        Cuts fall only between this many equal runs of ranks; n gives the full statistic.
    m_min, m_max : int, default 2 and min(10, n_atoms)
        Partition sizes. With `max`, `m_max` defaults to the largest supported: 3 (ADP) or 4 (DDP).
    partitions : {"adp", "ddp"}
        All derived partitions, which is every grid; or data derived partitions, whose cuts pass through
        observations. DDP is square and has no atoms.
    square : bool, default False for ADP
        Only m x m, rather than every m x l. Columns run over (m, l) with l fastest; m cuts x.
    score : {"lr", "pearson"}
    aggregation : {"sum", "max"}
        The mean score divided by n, or the largest score.

    References
    ----------
    Heller, Heller, Kaufman, Brill and Gorfine (2016). Consistent distribution-free K-sample and independence
    tests for univariate random variables. JMLR 17(29).

    Brill, Heller and Heller (2018). Nonparametric independence tests and k-sample tests for large sample
    sizes using package HHG. The R Journal 10(1).

    Examples
    --------
    >>> hhg.IndependenceSpec(n=100, m_max=3).columns
    ('2x2', '2x3', '3x2', '3x3')
    """

    family = "independence"
    title = "a partition test of independence"
    keywords = (
        *KEYWORDS,
        Keyword("partitions", "independence only (default adp)", choices=tuple(_LARGEST_FOR_MAX)),
        Keyword("square", "independence only: m x m, not m x l", bool),
    )

    n: int
    _: KW_ONLY
    n_atoms: int = AUTO
    m_min: int = 2
    m_max: int = AUTO
    partitions: str = "adp"
    square: bool = AUTO
    score: str = "lr"
    aggregation: str = "sum"

    def __post_init__(self) -> None:
        partitions = check_choice("partitions", self.partitions, _LARGEST_FOR_MAX)
        is_ddp = partitions == "ddp"
        square = is_ddp if self.square is None else check_flag("square", self.square)
        self.set_fields(n=check_observations(self.n), partitions=partitions, square=square)
        self._settle_atoms(self.n if is_ddp else min(self.n, _DEFAULT_ATOMS))
        if is_ddp and (self.n_atoms != self.n or not square):
            raise InputError("DDP is square and has no atoms; leave out n_atoms and square, or use ADP")
        largest = _LARGEST_FOR_MAX[partitions]
        self._settle_sizes(largest if self.aggregation == "max" else _DEFAULT_M_MAX)
        if self.aggregation == "max" and self.m_max > largest:
            raise InputError(
                f"aggregation='max' supports m_max up to {largest} for {partitions.upper()}, "
                f"not {self.m_max}; lower m_max or use aggregation='sum'"
            )

    @cached_property
    def _statistic(self) -> Statistic:
        kind = self.score, self.aggregation, self.square, self.partitions == "ddp"
        return Statistic(self.n, (self.n_atoms, self.n_atoms), "both", self.partition_sizes, *kind)

    @property
    def can_keep_ties(self) -> bool:
        return self.partitions == "adp"

    @property
    def cheaper_alternative(self) -> str:
        if self.partitions == "ddp":
            return "use ADP on atoms (partitions='adp'), whose cost does not grow with n"
        if self.n_atoms > _DEFAULT_ATOMS:
            return f"use fewer atoms (n_atoms={_DEFAULT_ATOMS}), whose cost does not grow with n"
        return super().cheaper_alternative
