"""What every result says of its design."""

from dataclasses import dataclass
from typing import Any

from hhg_core.display.text import Fields

_UNITS = {"clusters": "clusters", "series": "rows in time order, shifted round"}
FIELDS = ("design", "n_units", "n_strata", "level", "least_pvalue")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StatesDesign:
    design: str | None = None
    n_units: int | None = None
    n_strata: int | None = None
    level: str | None = None
    least_pvalue: float | None = None

    def design_as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in FIELDS}

    def design_lines(self) -> Fields:
        """Nothing for a bare lookup, which knows no data."""
        if self.design is None:
            return []
        units = _UNITS.get(self.design, "observations" if self.n_strata else "independent observations")
        strata = "runs of like covariates" if self.design == "covariate" else "strata"
        within = f" within {self.n_strata:,} {strata}" if self.n_strata else ""
        least = f"; no p-value is below {self.least_pvalue:.3g}" if self.least_pvalue else ""
        return [("design", f"{self.n_units:,} {units}{within} ({self.level} level{least})")]
