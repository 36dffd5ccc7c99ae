"""R's saved objects as plain Python values. Nothing in the file is evaluated.

rdata's own converter fails on the promises inside ECDF closures, so its parsed tree is walked here.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.errors import InputError

_NUMBERS = ("REAL", "INT", "LGL")
_LATIN1 = 1 << 2  # Among the flags of a text.


@dataclass(frozen=True)
class RValue:
    """One R object, or the absence of one."""

    node: Any = None

    def __post_init__(self) -> None:
        node = self.node
        while node is not None and node.referenced_object is not None:
            node = node.referenced_object
        object.__setattr__(self, "node", node)

    def __bool__(self) -> bool:
        return self.kind not in ("NIL", "NILVALUE")

    @property
    def kind(self) -> str:
        return "NIL" if self.node is None else self.node.info.type.name

    def attribute(self, name: str) -> "RValue":
        return RValue(self.node.attributes)[name] if self else RValue()

    def items(self) -> Iterator[tuple[str, "RValue"]]:
        """The members of a list, or the variables of a workspace or of a function's environment."""
        if self.kind == "VEC":
            names = self.attribute("names").texts() or [""] * len(self.node.value)
            yield from zip(names, map(RValue, self.node.value), strict=False)
        elif self.kind == "CLO":
            yield from RValue(self.node.tag).items()
        elif self.kind == "ENV":
            yield from RValue(self.node.value.frame).items()
            for _, bucket in RValue(self.node.value.hash_table).items():
                yield from bucket.items()
        link = self
        while link.kind == "LIST":
            symbol = RValue(link.node.tag)
            name = _text(symbol.node.value) if symbol.kind == "SYM" else None
            yield name or "", RValue(link.node.value[0])
            link = RValue(link.node.value[1])

    def values(self) -> list["RValue"]:
        return [value for _, value in self.items()]

    def __getitem__(self, name: str) -> "RValue":
        return next((value for key, value in self.items() if key == name), RValue())

    def texts(self) -> list[str]:
        return [text or "" for text in self.labels()]

    def labels(self) -> list[str | None]:
        """The texts, with None for NA; none if this is not a character vector."""
        return [_text(item) for item in self.node.value] if self.kind == "STR" else []

    def numbers(self) -> Floats:
        """The values in R's order, with NaN for NA; none if this is not a numeric vector."""
        if self.kind not in _NUMBERS:
            return np.empty(0)
        return np.ma.filled(np.ma.asarray(self.node.value, np.float64), np.nan)

    @property
    def is_matrix(self) -> bool:
        if "data.frame" in self.attribute("class").texts():
            return {column.kind for column in self.values()} == {"REAL"}
        return self.kind == "REAL" and len(self.attribute("dim").numbers()) == 2

    def matrix(self) -> tuple[Floats, list[str]]:
        """The rows and the column names, if any, of a matrix, a data frame or one column as a vector."""
        if self.kind == "VEC":
            return np.array([column.numbers() for column in self.values()]).T, self.attribute("names").texts()
        shape = self.attribute("dim").numbers().astype(int) if self.is_matrix else (-1, 1)
        names = self.attribute("dimnames").values()
        return self.numbers().reshape(shape, order="F"), names[-1].texts() if names else []


def _text(node: Any) -> str | None:
    node = RValue(node).node
    if node.value is None:
        return None
    # An escape, unlike a replacement character, keeps two labels apart.
    return node.value.decode("latin-1" if node.info.gp & _LATIN1 else "utf-8", "backslashreplace")


def parse(content: bytes) -> dict[str, RValue]:
    """The objects of an .RData file by name, or the one object of an .rds file under the name ""."""
    from rdata.parser import parse_data

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About the extension, which says nothing of the content.
            top = RValue(parse_data(content).object)
    except MemoryError:
        raise
    except Exception as error:  # The parser has no error class of its own.
        raise InputError(
            f"this is not a whole .RData or .rds file ({error or type(error).__name__}); "
            "save the table alone in R with saveRDS(table, file)"
        ) from None
    return dict(top.items()) if top.kind == "LIST" else {"": top}
