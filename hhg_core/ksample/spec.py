"""The partition statistics for the equality of K distributions."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from hhg_core.options import check_group_sizes
from hhg_core.partitions.spec import KEYWORDS, PartitionSpec
from hhg_core.partitions.statistic import Statistic
from hhg_core.spec import AUTO

_DEFAULT_ATOMS = 100


def default_m_max(smallest_group: int) -> int:
    return min(30, max(4, round(smallest_group / 3)))


@dataclass(frozen=True)
class KSampleSpec(PartitionSpec):
    """Scores of partitions of the pooled ranks into m intervals: one column for each m.

    Parameters
    ----------
    sizes : sequence of int
        The groups' sizes. Their order does not matter, and they are kept ascending.
    n_atoms : int, default min(n, 100)
        Cuts fall only between this many equal runs of ranks; n gives the full statistic.
    m_min, m_max : int, default 2 and min(n_atoms, 30, max(4, round(smallest group / 3)))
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
    >>> hhg.KSampleSpec(sizes=(15, 12)).columns
    ('2', '3', '4')
    """

    family = "ksample"
    title = "a K-sample test"
    tests = ("ksample",)
    keywords = KEYWORDS
    can_keep_ties = True

    sizes: tuple[int, ...]
    _: KW_ONLY
    n_atoms: int = AUTO
    m_min: int = 2
    m_max: int = AUTO
    score: str = "lr"
    aggregation: str = "sum"

    def __post_init__(self) -> None:
        self.set_fields(sizes=check_group_sizes(self.sizes))
        self._settle_atoms(min(self.n, _DEFAULT_ATOMS))
        self._settle_sizes(default_m_max(self.sizes[0]))

    @cached_property
    def n(self) -> int:  # type: ignore[override]
        return sum(self.sizes)

    @property
    def group_sizes(self) -> tuple[int, ...]:
        return self.sizes

    @cached_property
    def _statistic(self) -> Statistic:
        axes = self.n_atoms, self.sizes
        return Statistic(self.n, axes, "x", self.partition_sizes, self.score, self.aggregation)

    @property
    def cheaper_alternative(self) -> str:
        if self.n_atoms > _DEFAULT_ATOMS:
            return f"use fewer atoms (n_atoms={_DEFAULT_ATOMS}), whose cost does not grow with n"
        return super().cheaper_alternative
