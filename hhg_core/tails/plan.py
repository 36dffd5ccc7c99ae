"""How deep a tail goes, and with how much effort."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

from hhg_core.cost import Cost
from hhg_core.errors import InputError
from hhg_core.options import check_int, check_seed
from hhg_core.spec import Spec

METHOD = "waste-free-splitting/1"
"""Any change to what a seed's ladder or islands are needs a new name."""
DEEPEST = 50
DEFAULT_ISLANDS = 20
FEWEST_ISLANDS, _MOST_ISLANDS = 8, 10_000
SURVIVING = 0.25
"""The share of a level that lies in the next."""
CHAIN_LENGTH = 20
_MARGIN = 10  # The pilot's own estimate is rough, so it climbs this much further.
_POPULATION_BYTES = 200 * 10**6


def check_depth(name: str, pvalue: Any) -> float:
    if not isinstance(pvalue, numbers.Real) or not 10.0**-DEEPEST <= float(pvalue) < 1:
        raise InputError(f"{name} must be below 1 and at least 1e-{DEEPEST}, as in 1e-12, not {pvalue!r}")
    return float(pvalue)


def check_islands(name: str, count: Any) -> int:
    return check_int(name, count, FEWEST_ISLANDS, _MOST_ISLANDS)


@dataclass(frozen=True)
class TailPlan:
    digits: int
    """The tail is to reach 10^-digits."""
    n_islands: int = DEFAULT_ISLANDS
    seed: int = 0

    @classmethod
    def reaching(cls, min_pvalue: Any, n_islands: Any = None, seed: Any = 0) -> "TailPlan":
        digits = math.ceil(-math.log10(check_depth("min_pvalue", min_pvalue)) - 1e-9)
        islands = DEFAULT_ISLANDS if n_islands is None else check_islands("n_islands", n_islands)
        return cls(max(digits, 1), islands, check_seed(seed))

    @classmethod
    def beyond(
        cls, n_replicates: int, min_pvalue: Any, n_islands: Any = None, seed: Any = 0
    ) -> "TailPlan | None":
        """The tail that a sampled table needs to reach `min_pvalue`, if any."""
        if min_pvalue is None:
            if n_islands is not None:
                raise InputError("n_islands is the effort of a tail; give min_pvalue too, or leave it out")
            return None
        plan = cls.reaching(min_pvalue, n_islands, seed)
        return plan if min_pvalue < 1 / (n_replicates + 1) else None

    @property
    def label(self) -> str:
        return f"t{self.digits}.k{self.n_islands}.s{self.seed}"

    @property
    def pilots_aim(self) -> float:
        return 10.0**-self.digits / _MARGIN

    @property
    def n_levels(self) -> int:
        """About how many the ladder will have."""
        return math.ceil(math.log(self.pilots_aim) / math.log(SURVIVING))

    def covers(self, wanted: "TailPlan") -> bool:
        return self.digits >= wanted.digits and self.n_islands >= wanted.n_islands

    def n_chains(self, spec: Spec, state_size: int = 1) -> int:
        """Errors add up over the levels, so a deeper tail has more chains; memory permitting.

        The far tail of a small count table is a few separate peaks, and each needs chains of its own.
        """
        is_peaked = self.digits >= 10 and math.prod(getattr(spec, "table_shape", [math.inf])) <= 64
        wanted = min(max(8 * self.digits, 24), 160) * (4 if is_peaked else 1)
        return max(4, min(wanted, _POPULATION_BYTES // (4 * state_size * CHAIN_LENGTH)))

    def statistics_each(self, spec: Spec) -> int:
        """What the pilot, or one island, computes."""
        return self.n_levels * self.n_chains(spec) * CHAIN_LENGTH

    def cost(self, spec: Spec) -> Cost:
        count = (self.n_islands + 1) * self.statistics_each(spec)
        return Cost(
            count * (spec.cost.seconds + 2e-6), spec.cost.memory + 2 * _POPULATION_BYTES * (spec.n > 10**4)
        )
