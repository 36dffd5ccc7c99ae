"""The build of a tail: a pilot, then islands, which the driver stores as soon as they are done."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hhg_core.cost import MAX_SECONDS, Cost, refuse_if_excessive
from hhg_core.spec import Spec
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.splitting import STEPS_PER_LEVEL, Island, Ladder, climb, island
from hhg_core.tails.tail import Tail, assemble
from hhg_dask.executors.executor import Graph, task_adder
from hhg_storage.format import names
from hhg_storage.format.checkpoints import Checkpoints
from hhg_storage.stores.store import Store
from hhg_storage.tables import staging

_Found = tuple[int, Ladder, Island]


@dataclass(frozen=True)
class TailJob:
    spec: Spec
    plan: TailPlan
    keep_replicates = False

    @property
    def name(self) -> str:
        return names.tail_name(self.spec, self.plan)

    @property
    def n_replicates(self) -> int:
        """About how many statistics it computes."""
        return (self.plan.n_islands + 1) * self.plan.statistics_each(self.spec)

    @property
    def cost(self) -> Cost:
        return self.plan.cost(self.spec)

    @property
    def table_bytes(self) -> int:
        return 32 * self.plan.n_levels * STEPS_PER_LEVEL * (len(self.spec.columns) + 1)

    @property
    def staging_bytes(self) -> int:
        return self.plan.n_islands * self.table_bytes * 3 // 4

    def refuse_if_excessive(
        self, cores: int, force: bool, max_seconds: float = MAX_SECONDS, cores_note: str = ""
    ) -> None:
        job = f"a tail to 1e-{self.plan.digits} for {self.spec}"
        alternative = "raise min_pvalue, or use a cheaper statistic"
        useful = min(cores, self.plan.n_islands)
        note = cores_note if useful < self.plan.n_islands else ""  # More cores than islands would not help.
        refuse_if_excessive(
            self.cost, job, alternative, cores=useful, cores_note=note, force=force, max_seconds=max_seconds
        )

    def checkpoints(self, store: Store) -> Checkpoints:
        return Checkpoints(store, staging.folder_of(self.name))

    def graph(self, store: Store, advance: Callable[[int], None]) -> tuple[Graph, int]:
        """The tasks, and how much of the work the store holds already."""
        tasks, watched = dict[str, Any](), dict[str, Any]()
        add, stored, each = task_adder(tasks), self.checkpoints(store), self.plan.statistics_each(self.spec)

        def keep_ladder(ladder: Ladder) -> None:
            stored.keep_ladder(ladder)
            advance(each)

        def keep_island(found: _Found) -> None:
            stored.keep_island(*found)
            advance(each)

        def make(keep: Callable[[Any], None], *call: Any) -> Any:
            result = add(*call)
            watched[result.key] = keep
            return result

        def stored_island(index: int) -> _Found | None:
            found = known and stored.island(index, known)
            return (index, known, found) if known and found else None

        known = stored.ladder()
        ladder = known or make(keep_ladder, find_ladder, self)
        islands = [
            found or make(keep_island, find_island, self, ladder, index)
            for index, found in enumerate(store.map(stored_island, range(self.plan.n_islands)))
        ]
        result = add(assemble_tail, self, ladder, *islands).key
        return Graph(tasks, result, watched), self.n_replicates - each * len(watched)


def find_ladder(job: TailJob) -> Ladder:
    return climb(job.spec, job.plan)


def find_island(job: TailJob, ladder: Ladder, index: int) -> _Found:
    return index, ladder, island(job.spec, job.plan, ladder, index)


def assemble_tail(job: TailJob, ladder: Ladder, *islands: _Found) -> Tail:
    return assemble(job.spec, job.plan, ladder, [found for _, _, found in islands])
