"""The build of a tail: a pilot, then islands, each stored as soon as it is done."""

from dataclasses import dataclass
from typing import Any

from hhg_core.cost import MAX_SECONDS, Cost, refuse_if_excessive
from hhg_core.spec import Spec
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.splitting import STEPS_PER_LEVEL, Island, Ladder, climb, island
from hhg_core.tails.tail import Tail, assemble
from hhg_dask.builds.fitness import Requirements
from hhg_dask.executors.executor import Graph, task_adder
from hhg_storage.format import names
from hhg_storage.format.checkpoints import Checkpoints
from hhg_storage.stores.store import Store
from hhg_storage.tables import staging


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

    def refuse_if_excessive(self, cores: int, force: bool, max_seconds: float = MAX_SECONDS) -> None:
        job = f"a tail to 1e-{self.plan.digits} for {self.spec}"
        alternative = "raise min_pvalue, or use a cheaper statistic"
        useful = min(cores, self.plan.n_islands)
        refuse_if_excessive(self.cost, job, alternative, cores=useful, force=force, max_seconds=max_seconds)

    def checkpoints(self, store: Store) -> Checkpoints:
        return Checkpoints(store, staging.folder_of(self.name))

    def graph(self, requirements: Requirements) -> tuple[Graph, int]:
        """The tasks, and how much of the work the store holds already."""
        tasks: dict[str, Any] = {}
        add = task_adder(tasks)
        each = self.plan.statistics_each(self.spec)
        stored = self.checkpoints(requirements.store)
        known = stored.ladder()
        ladder = add(find_ladder, self, requirements)
        islands = [
            add(find_island, self, requirements, ladder, index) for index in range(self.plan.n_islands)
        ]
        is_done = [
            known,
            *requirements.store.map(lambda index: known and stored.island(index, known), range(len(islands))),
        ]
        rows = {task.key: 0 if done else each for task, done in zip([ladder, *islands], is_done, strict=True)}
        return Graph(tasks, add(assemble_tail, self, ladder, *islands).key, rows), self.n_replicates - sum(
            rows.values()
        )


def find_ladder(job: TailJob, requirements: Requirements) -> Ladder:
    requirements.insist()
    stored = job.checkpoints(requirements.store)
    if (ladder := stored.ladder()) is None:
        stored.keep_ladder(ladder := climb(job.spec, job.plan))
    return ladder


def find_island(job: TailJob, requirements: Requirements, ladder: Ladder, index: int) -> Island:
    requirements.insist()
    stored = job.checkpoints(requirements.store)
    if (found := stored.island(index, ladder)) is None:
        stored.keep_island(index, ladder, found := island(job.spec, job.plan, ladder, index))
    return found


def assemble_tail(job: TailJob, ladder: Ladder, *islands: Island) -> Tail:
    return assemble(job.spec, job.plan, ladder, islands)
