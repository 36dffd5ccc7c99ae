"""The statistic that a caller asks for: by keywords, or by giving a table or a spec."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

from hhg_core.conditional import ConditionalSpec
from hhg_core.cost import Cost, refuse_if_excessive
from hhg_core.errors import TableMismatch
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.registry import make_spec
from hhg_core.spec import Spec, check_fits
from hhg_core.support import check_keeps_ties

_BYTES_A_COUNT = 48  # A spec holds its margins as arrays, as tuples and in its key.


@dataclass(frozen=True)
class Wanted:
    keywords: Mapping[str, Any]
    given: Spec | None = None
    """The spec that the data must fit."""
    owner: str = "table"
    """What the caller gave: a "table", which serves either way round, or a "spec"."""
    force: bool = False

    def lowered_to(self, n: int) -> "Wanted":
        """For a pair that missing values have left with only n rows."""
        lower = {name: n for name in ("n_atoms", "m_max") if (self.keywords.get(name) or 0) > n}
        return replace(self, keywords={**self.keywords, **lower}) if lower else self

    def ordinary_spec(self, n: int, sizes: tuple[int, ...] | None) -> Spec:
        """That of untied, independent observations."""
        if self.given is None:
            return make_spec(n, sizes, **self.keywords)
        check_fits(self.given, n, sizes, self.keywords, self.owner)
        return self.given

    def base_spec(self, n: int, sizes: tuple[int, ...] | None) -> PartitionSpec:
        """The ordinary spec whose statistic is to be computed with the ties kept."""
        if self.given is None or isinstance(self.given, ConditionalSpec):
            spec = _against_any_labels(n, sizes, self.keywords)
        else:
            spec = self.ordinary_spec(n, sizes)
        check_keeps_ties(spec)
        return cast(PartitionSpec, spec)

    def check_is_given(self, spec: Spec) -> None:
        """Refuse a given spec other than the one that the data have led to."""
        if self.given is None or spec == self.given:
            return
        if isinstance(self.given, ConditionalSpec):
            raise TableMismatch(
                f"the {self.owner} is for other margins or strata than these data have, {self.given}; leave "
                "it out"
            )
        raise TableMismatch(
            f"the {self.owner} is for untied, independent observations, and these need a null of their own; "
            "leave it out"
        )

    def admit_margins(self, n_rows: int, n_atoms: int, rows_are: str) -> None:
        """Refuse, before they are laid out, margins that would exhaust the memory."""
        memory = _BYTES_A_COUNT * n_rows * n_atoms
        if memory > 10**8:  # Spares small ones the message's cost.
            job = f"counting {n_atoms:,} atoms or groups in each of {n_rows:,} {rows_are}"
            refuse_if_excessive(Cost(0, memory), job, "use fewer of either", force=self.force)


def _against_any_labels(n: int, sizes: tuple[int, ...] | None, keywords: Mapping[str, Any]) -> Spec:
    """The labels may be a test's categories, so the keywords of the plane are allowed, or a constant."""
    if sizes is None or len(sizes) < 2 or keywords.get("partitions") == "ddp" or keywords.get("neighbours"):
        return make_spec(n, None, **keywords)  # So that those two are refused by name.
    idle = ("square", "partitions") if keywords.get("partitions") == "adp" else ("square",)
    return make_spec(n, sizes, **{name: value for name, value in keywords.items() if name not in idle})
