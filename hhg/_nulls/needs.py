"""The tables that analyses need and a repository lacks, and the plan file that asks for them."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hhg._nulls.repositories import is_own_cache
from hhg_core.display.text import grid_text
from hhg_core.errors import InputError, warn
from hhg_core.spec import Spec
from hhg_core.tails.plan import TailPlan
from hhg_storage.errors import StoreUnreachable
from hhg_storage.format import names
from hhg_storage.repository import DEFAULT_REPLICATES, Repository, catalogue_of, reader_of

_FIRST_LINE = "# Tables to make, for 'hhg build --plan' or 'hhg request --plan'."


class Need(NamedTuple):
    """A spec, with what an analysis asked of its table. None is for what it left open."""

    spec: Spec
    n_replicates: int | None = None
    min_pvalue: float | None = None
    n_islands: int | None = None

    @property
    def replicates_to_share(self) -> int:
        """The table will serve everyone, so a quick trial does not make it small."""
        return max(self.n_replicates or 0, DEFAULT_REPLICATES)

    def joined(self, other: "Need") -> "Need":
        """What satisfies both."""
        return Need(
            self.spec,
            max(filter(None, [self.n_replicates, other.n_replicates]), default=None),
            min(filter(None, [self.min_pvalue, other.min_pvalue]), default=None),
            max(filter(None, [self.n_islands, other.n_islands]), default=None),
        )

    def is_met_by(self, repository: Repository) -> bool:
        """By the names alone, so that nothing is fetched."""
        for way in self.spec.ways_round:
            entries = catalogue_of(repository).entries(way.key)
            tables = names.ranked(way, entries)
            if not tables or not names.suffices(tables[0], self.n_replicates or 1):
                continue
            tail = TailPlan.beyond(names.replicates_of(tables[0]), self.min_pvalue, self.n_islands)
            if tail is None or names.is_exact(tables[0]) or names.ranked_tails(entries, tail):
                return True
        return False

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"spec": self.spec.to_dict()}


def shareable(needs: Iterable[Need]) -> list[Need]:
    """Those that hold only sizes and settings. Any other spec holds a pair's data, and serves no one else."""
    return [need for need in needs if need.spec.is_shared]


def lacking(needs: Iterable[Need], repository: Repository) -> list[Need]:
    """The shareable ones that the repository does not meet, each spec once.

    One's own cache meets none, since it serves no one else; nor does a repository that may not be asked.
    """
    by_spec: dict[Spec, Need] = {}
    for need in shareable(needs):
        by_spec[need.spec] = need.joined(by_spec.get(need.spec, need))
    joined = sorted(by_spec.values(), key=lambda need: (need.spec.family, need.spec.n, need.spec.key))
    if is_own_cache(repository) or reader_of(repository).is_offline:
        return joined
    try:
        are_met = catalogue_of(repository).store.map(lambda need: need.is_met_by(repository), joined)
    except StoreUnreachable as error:
        warn(f"{error}. So every table counts as missing")
        return joined
    return [need for need, is_met in zip(joined, are_met, strict=True) if not is_met]


class TablePlan:
    """Tables that a repository lacks. It holds sizes and settings, and never data.

    `hhg.misses` and ``hhg.pairwise(data, dry_run=True)`` make one.
    """

    def __init__(self, needs: list[Need], description: str | None = None) -> None:
        self._needs, self._description = needs, description

    @property
    def specs(self) -> list[Spec]:
        """Those of the tables, as `hhg.build_tables` takes them."""
        return [need.spec for need in self._needs]

    def to_list(self) -> list[dict[str, Any]]:
        """Each table's `spec` as JSON values; and any `n_replicates`, `min_pvalue` and `n_islands` asked."""
        return [need.to_dict() for need in self._needs]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan file that ``hhg build --plan`` and ``hhg request --plan`` take.

        Parameters
        ----------
        path : path
            It must end in .toml. Only a file that this method wrote is replaced.
        """
        tables = [_as_toml(need) for need in self._needs] or ["table = []"]
        plan_path(path).write_text("\n\n".join([_FIRST_LINE, *tables]) + "\n", encoding="utf-8")

    def __repr__(self) -> str:
        if self._description is not None:
            return self._description
        rows = [
            (need.spec, f"{need.n_replicates:,}" if need.n_replicates else "", f"{need.min_pvalue or ''}")
            for need in self._needs
        ]
        return grid_text(("spec", "replicates", "min p-value"), rows) if rows else "no tables are missing"


def plan_path(path: Any) -> Path:
    """Where a plan may be saved without loss."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path).lower().endswith(".toml"):
        raise InputError(f"a plan is saved to a file whose name ends in .toml, not to {path!r}")
    file = Path(path).expanduser()
    if not file.parent.is_dir():
        raise InputError(f"the folder of the plan {path} does not exist; make it first")
    if file.exists() and not (file.is_file() and file.read_bytes().startswith(_FIRST_LINE.encode())):
        raise InputError(f"{path} exists, and is not a saved plan; remove it, or choose another name")
    return file


def _as_toml(need: Need) -> str:
    keys = {"spec": need.spec.to_dict(), "min_pvalue": need.min_pvalue, "n_islands": need.n_islands}
    if need.replicates_to_share > DEFAULT_REPLICATES:  # Otherwise the command's --replicates decides.
        keys["replicates"] = need.replicates_to_share
    return "\n".join(["[[table]]", *_assignments(keys)])


def _assignments(fields: Mapping[str, Any]) -> list[str]:
    """TOML has no null. A field that is left out takes its default."""
    return [f"{name} = {_value(value)}" for name, value in fields.items() if value is not None]


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignments(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else repr(value)
