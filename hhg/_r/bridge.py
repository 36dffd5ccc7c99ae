"""The Python half of the client for R; client.R is the other.

reticulate's own conversions turn a logical NA into a value and a factor's into a label, lose an order, and
fail on a missing date. So data cross as the bytes of R's `serialize`, and reticulate carries only those,
lists of them, and handles to Python's objects.
"""

import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hhg._r.from_r import from_r
from hhg._r.to_r import as_r, is_r_data, write_rds
from hhg_storage.r_import.tree import parse


def r_client() -> str:
    """The path of the R script that makes this library an R object called `hhg`.

    In R, run ``source(reticulate::import("hhg")$r_client())``, and then ``hhg$independence_test(x, y)``.
    Missing values, factors, dates and sparse matrices arrive as what they are, and results come back as R's
    vectors and data frames.
    """
    return str(Path(__file__).with_name("client.R"))


@dataclass(frozen=True)
class Handle:
    """An object that stays in Python, such as a result or a function."""

    value: Any
    warned: list[str] = field(default_factory=list)

    def member(self, name: str) -> Any:
        return _encoded(getattr(self.value, name))

    def call(self, arguments: list[Any], keywords: dict[str, Any] | None) -> Any:
        """Its warnings are kept for R to raise, also if it fails."""
        self.warned.clear()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: self.warned.append(str(message))
            return _encoded(self.value(*_decoded(arguments), **_decoded(keywords or {})))

    def names(self) -> Any:
        return _encoded([name for name in dir(self.value) if not name.startswith("_")])

    def text(self) -> str:
        """What R prints: for a function, its help."""
        return self.value.__doc__ if callable(self.value) and self.value.__doc__ else str(self.value)


def client() -> Handle:
    import hhg

    return Handle(hhg)


def _decoded(value: Any) -> Any:
    if isinstance(value, Handle):
        return value.value
    if isinstance(value, bytearray):
        return from_r(parse(bytes(value))[""])
    if isinstance(value, dict):
        return {name: _decoded(each) for name, each in value.items()}
    return [_decoded(each) for each in value] if isinstance(value, list) else value


def _encoded(value: Any) -> Any:
    if is_r_data(value):
        write_rds(stream := io.BytesIO(), as_r(value))
        return bytearray(stream.getbuffer())
    if isinstance(value, Mapping):
        return {str(name): _encoded(each) for name, each in value.items()}
    if type(value) in (list, tuple):
        return [_encoded(each) for each in value]
    return None if value is None else Handle(value)
