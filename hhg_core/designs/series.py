"""Rows in time order: one variable is shifted round against the other, in each stratum by itself."""

from collections.abc import Iterator, Sequence

from hhg_core.arrays import Array
from hhg_core.atoms import Grades
from hhg_core.designs.design import MOST_COUNTED, Design, Seen
from hhg_core.designs.units import NO_ESTIMATE, paired_by_unit, unit_fields
from hhg_core.designs.waves import Waves
from hhg_core.display.text import listing
from hhg_core.pair import Paired
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.shuffles.shifts import Shifts
from hhg_core.strata import numbered
from hhg_core.support import Support
from hhg_core.wanted import Wanted

_KEEPS_ITS_ORDER = (
    "it keeps the rows in their order, so it goes with neither covariate nor clusters; for the visits of "
    "several subjects, pass subjects and time instead, and for a label of each whole series, subjects alone"
)
_FALSE_SEASONS = 0.01


class Series(Design):
    name = "series"
    support = Support(
        not_with={"covariate": _KEEPS_ITS_ORDER, "clusters": _KEEPS_ITS_ORDER},
        not_in={"information": NO_ESTIMATE},
    )
    is_exact = False
    keeps_counts = False

    def __init__(self, strata: Array | None, n: int) -> None:
        sizes, strata = numbered(strata, n)
        super().__init__(Shifts(sizes, strata), strata)

    def take(self, rows: Array) -> Design:
        return Series(None if self.strata is None else self.strata[rows], len(rows))

    def _paired(self, x: Grades, y: Grades, base: PartitionSpec, wanted: Wanted) -> Paired:
        fields = unit_fields(x, y, base, wanted) | {"labels_are_x": False}
        values, labels = (self.atoms(each, fields["n_atoms"]) for each in (x, y))
        return paired_by_unit(self, values, labels, fields, wanted)

    def least_pvalue(self, label: Grades) -> float | None:
        count = self.shuffle.count((), MOST_COUNTED)
        return 1 / count if count else None

    def doubts(self, xs: Sequence[Seen], ys: Sequence[Seen]) -> Iterator[str]:
        drifting: dict[str, None] = {}
        seasons: list[dict[str, float]] = [{}, {}]
        for side, periods in zip((xs, ys), seasons, strict=True):
            for seen in side:
                waves = Waves(seen.order or seen.grades, seen.design.shuffle.members)
                if waves.has_long_memory():
                    drifting[seen.title] = None
                elif period := waves.season(_FALSE_SEASONS / len(side)):
                    periods[seen.title] = period
        if drifting:
            yield (
                f"the memory of {listing(list(drifting), str, 3)} is too long for the series' length, as "
                "with a trend or a random walk. Against another such series, shifts give too small p-values; "
                "test their differences, or remove the trend first"
            )
        periods = seasons[0] | seasons[1]
        if all(seasons) and len(periods) > 1:
            named = listing(list(periods), lambda title: f"{title} (about {periods[title]:.3g} rows)", 3)
            yield (
                f"{named} repeat in cycles. Series that share a season get too small p-values, however "
                "unrelated they otherwise are; first subtract from each its mean for each time of the cycle, "
                "such as the month"
            )
