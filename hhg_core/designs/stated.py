"""What every result says of its design."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from hhg_core.display.text import Fields, listing, printable

_UNITS = {
    "clusters": "clusters",
    "series": "rows in time order, shifted round",
    "trajectories": "subjects' courses",
}
_STRATA = {"covariate": "runs of like covariates", "pairs": "pairs", "trajectories": "sets of like visits"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StatesDesign:
    design: str | None = None
    n_units: int | None = None
    n_strata: int | None = None
    level: str | None = None
    least_pvalue: float | None = None
    subjects: str | None = None
    n_subjects: int | None = None
    n_subjects_unused: int | None = None
    adjusted_for: tuple[str, ...] | None = None
    explained: Mapping[str, float] | None = None

    def design_as_dict(self) -> dict[str, Any]:
        found = {each.name: getattr(self, each.name) for each in fields(StatesDesign)}
        return found | {"adjusted_for": self.adjusted_for and list(self.adjusted_for)}

    def design_lines(self) -> Fields:
        """Nothing for a bare lookup, which knows no data."""
        if self.design is None:
            return []
        units = _UNITS.get(self.design, "observations" if self.n_strata else "independent observations")
        within = f" within {self.n_strata:,} {_STRATA.get(self.design, 'strata')}" if self.n_strata else ""
        least = f"; no p-value is below {self.least_pvalue:.3g}" if self.least_pvalue else ""
        lines: list[tuple[str, object]] = [
            ("design", f"{self.n_units:,} {units}{within} ({self.level} level{least})")
        ]
        if self.subjects:
            unused = f" ({self.n_subjects_unused:,} more could not be used)" if self.n_subjects_unused else ""
            lines.append(("subjects", f"{self.n_subjects:,}{unused}: {self.subjects}"))
        if self.adjusted_for:
            lines.append(("adjusted for", listing(self.adjusted_for, lambda name: printable(name, "?"))))
        if self.explained:
            lines.append(
                (
                    "they explain",
                    ", ".join(f"{share:.0%} of {name}" for name, share in self.explained.items()),
                )
            )
        return lines
