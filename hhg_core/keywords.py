"""How a family declares the keywords that choose its statistic."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Keyword:
    """A keyword of the tests. It is also a flag of the commands, and a key of build plans."""

    name: str
    help: str
    type: Callable[[str], Any] | None = None
    """What reads the flag's text, unless it stays text. With `bool`, the flag takes none."""
    choices: tuple[str, ...] | None = None
    field: str | None = None
    """The spec's field, if that has another name."""
    selects: bool = False
    """Whether giving this keyword chooses the family."""
