"""What is to be built, and how the work divides into tasks."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hhg_core.arrays import Floats
from hhg_core.cost import MAX_SECONDS, Cost, refuse_if_excessive
from hhg_core.errors import InputError
from hhg_core.options import check_flag, check_int, check_seed
from hhg_core.spec import Spec, check_spec
from hhg_core.table.compression import Layout, check_compression, layout, layout_size
from hhg_core.table.ranking import MAX_REPLICATES
from hhg_storage.format import names
from hhg_storage.format.blocks import Block, Blocks, cover
from hhg_storage.stores.store import Store
from hhg_storage.tables import staging

_TASK_SECONDS = (0.25, 4.0)
_FEWEST_TASKS, _TASKS_PER_CORE = 32, 4  # Where the job is long enough: keeps the cores evenly busy.
_MOST_TASKS = 20_000
_MOST_PIECES = 1000  # Each is a task, and a scheduler handles about so many a second.
_ONE_TASK_BYTES = 128 * 10**6
_BLOCK_BYTES = 32 * 10**6
_COLUMN_GROUP_BYTES = 48 * 10**6
_MOST_ROWS_IN_PAIRS = 10**7  # Each group costs a task a block, and two such tasks still fit in a process.
_RANKING_BYTES_PER_ROW = 50  # Joining and sorting one column, and two sets of row totals.
_RANKING_SECONDS_PER_VALUE = 7e-8


@dataclass(frozen=True)
class Job:
    """One table. Make it with `Job.create`, which checks the arguments."""

    spec: Spec
    n_replicates: int
    seed: int | None
    """None for an exact table."""
    compression: str
    keep_replicates: bool
    task_size: int | None

    @classmethod
    def create(
        cls,
        spec: Spec,
        n_replicates: Any,
        *,
        seed: Any = 0,
        compression: Any = "default",
        exact: Any = None,
        keep_replicates: Any = False,
        task_size: Any = None,
    ) -> "Job":
        count, seed = check_int("n_replicates", n_replicates, 1, MAX_REPLICATES), check_seed(seed)
        may_list = exact is None or check_flag("exact", exact)
        arrangements = check_spec(spec).count_arrangements(count) if may_list else None
        if exact and not arrangements:
            raise InputError(
                f"an exact table of {spec} has more than {count:,} arrangements; "
                "raise n_replicates, or leave exact out"
            )
        return cls(
            check_spec(spec),
            arrangements or count,
            None if arrangements else seed,
            check_compression(compression),
            check_flag("keep_replicates", keep_replicates),
            None if task_size is None else check_int("task_size", task_size, 1),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "layout"}

    @property
    def exact(self) -> bool:
        return self.seed is None

    @property
    def origin(self) -> str:
        return "exact" if self.exact else f"s{self.seed}"

    @property
    def name(self) -> str:
        return names.table_name(self.spec, self.n_replicates, self.origin, self.compression)

    @cached_property
    def layout(self) -> Layout:
        return layout(self.n_replicates, len(self.spec.columns), self.compression, exact=self.exact)

    @property
    def row_bytes(self) -> int:
        return 8 * len(self.spec.columns)

    @property
    def table_bytes(self) -> int:
        """The table in memory; stored, it is a little smaller."""
        ranks, tail = layout_size(
            self.n_replicates, len(self.spec.columns), self.compression, exact=self.exact
        )
        return ranks * (self.row_bytes + 24) + tail * self.row_bytes // 2

    @property
    def cost(self) -> Cost:
        """Of simulating."""
        return self.spec.cost.times(self.n_replicates)

    @property
    def staging_bytes(self) -> int:
        """The raw rows, wherever they wait to be ranked."""
        return self.n_replicates * self.row_bytes

    @property
    def ranking_seconds(self) -> float:
        return self.n_replicates * len(self.spec.columns) * _RANKING_SECONDS_PER_VALUE

    @property
    def ranking_bytes(self) -> int:
        """The memory of one ranking task."""
        return self.n_replicates * (_RANKING_BYTES_PER_ROW + 8 * len(self.column_groups[0]))

    @property
    def column_groups(self) -> list[range]:
        count, fewest = len(self.spec.columns), 2 if self.n_replicates <= _MOST_ROWS_IN_PAIRS else 1
        size = max(fewest, _COLUMN_GROUP_BYTES // (8 * self.n_replicates))
        return [range(start, min(start + size, count)) for start in range(0, count, size)]

    @property
    def bundle_rows(self) -> int:
        """Blocks are joined up to this size before they are cut into a piece for each group of columns."""
        few_pieces = self.n_replicates * len(self.column_groups) // _MOST_PIECES
        return min(few_pieces, _BLOCK_BYTES // self.row_bytes)

    def fits_one_task(self, seconds: float) -> bool:
        is_free = not (self.task_size or self.keep_replicates)
        is_quick = self.cost.seconds + self.ranking_seconds <= seconds
        return is_free and is_quick and self.staging_bytes <= _ONE_TASK_BYTES

    def rows(self, start: int, stop: int) -> Floats:
        if self.seed is None:
            return self.spec.listed_rows(start, stop)
        return self.spec.sampled_rows(self.seed, start, stop)

    def refuse_if_excessive(
        self, cores: int, force: bool, max_seconds: float = MAX_SECONDS, cores_note: str = ""
    ) -> None:
        job = f"a table of {self.n_replicates:,} replicates for {self.spec}"
        # Step by step, since merely laying out an absurd job would exhaust memory.
        refuse_if_excessive(
            self.cost,
            job,
            self.spec.cheaper_alternative,
            cores=cores,
            cores_note=cores_note,
            force=force,
            max_seconds=max_seconds,
        )
        refuse_if_excessive(Cost(0, self.ranking_bytes), job, "use fewer replicates", force=force)
        refuse_if_excessive(Cost(0, 3 * self.table_bytes), job, "use the default compression", force=force)

    def _rows_per_task(self, cores: int) -> int:
        if self.task_size:
            return self.task_size
        each = self.spec.cost.seconds
        seconds = min(
            max(self.n_replicates * each / max(_FEWEST_TASKS, _TASKS_PER_CORE * cores), _TASK_SECONDS[0]),
            _TASK_SECONDS[1],
        )
        rows = max(seconds / each, self.n_replicates / _MOST_TASKS)
        return max(1, min(math.ceil(rows), _BLOCK_BYTES // self.row_bytes))

    def survey(self, store: Store) -> tuple[list[Block], list[range]]:
        """The blocks that the store has, from any build of this spec and seed, and the gaps between them."""
        blocks = Blocks(store, self.spec, self.origin)
        places = [blocks.kept_folder, *map(staging.folder_of, staging.builds_of_series(store, self.name))]
        return cover([block for place in places for block in blocks.listed(place)], self.n_replicates)

    def blocks(self, store: Store, cores: int = 1) -> tuple[list[Block], list[Block]]:
        """The blocks that the store has already, and those still to simulate."""
        kept_folder = Blocks(store, self.spec, self.origin).kept_folder
        folder = kept_folder if self.keep_replicates else staging.folder_of(self.name)
        (finished, gaps), size = self.survey(store), self._rows_per_task(cores)
        missing = []
        for gap in gaps:
            # Cut at multiples of the size, so that racing builders want the same blocks and share them.
            cuts = [gap.start, *range((gap.start // size + 1) * size, gap.stop, size), gap.stop]
            missing += [Block.at(folder, start, stop) for start, stop in zip(cuts, cuts[1:], strict=False)]
        return finished, missing


def count_rows(blocks: list[Block]) -> int:
    return sum(block.stop - block.start for block in blocks)
