"""The checkpoints of a tail's build: its ladder and each island, as sealed JSON."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from hhg_core.sampling.streams import GENERATOR
from hhg_core.tails.plan import METHOD
from hhg_core.tails.splitting import Island, Ladder
from hhg_storage.errors import DamagedTable, UnsupportedFormat
from hhg_storage.format.sealed import digest_of, seal, unseal
from hhg_storage.stores.store import Store


@dataclass(frozen=True)
class Checkpoints:
    """One that is damaged, misplaced, or of another ladder or method counts as absent."""

    store: Store
    folder: str

    def ladder(self) -> Ladder | None:
        fields = self._read("ladder", "")
        return (
            Ladder(np.array(fields["thresholds"]), np.array(fields["swaps"]), fields["is_complete"])
            if fields
            else None
        )

    def keep_ladder(self, ladder: Ladder) -> None:
        self._write("ladder", "", ladder)

    def island(self, index: int, ladder: Ladder) -> Island | None:
        fields = self._read(f"island-{index}", digest_of(_as_json(ladder)))
        return Island(np.array(fields["estimates"]), np.array(fields["peaks"])) if fields else None

    def keep_island(self, index: int, ladder: Ladder, island: Island) -> None:
        self._write(f"island-{index}", digest_of(_as_json(ladder)), island)

    def count(self) -> int:
        """How many there are, sound or not."""
        return sum(entry.path.endswith(".json") for entry in self.store.walk(self.folder))

    def _identity(self, name: str, basis: str) -> str:
        return f"{self.folder} {name} {GENERATOR} {METHOD} {basis}"

    def _read(self, name: str, basis: str) -> dict[str, Any] | None:
        with contextlib.suppress(DamagedTable, UnsupportedFormat):
            fields = unseal(self.store.read(f"{self.folder}/{name}.json") or b"", name, "")
            return fields if fields.get("identity") == self._identity(name, basis) else None
        return None

    def _write(self, name: str, basis: str, content: Ladder | Island) -> None:
        document = seal({"identity": self._identity(name, basis), **_as_json(content)})
        self.store.write(f"{self.folder}/{name}.json", document, durable=False)


def _as_json(content: Ladder | Island) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in content._asdict().items()}
