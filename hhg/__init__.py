"""Heller-Heller-Gorfine tests of independence and of equal distributions, on shared null tables.

The names in ``__init__.pyi`` are the public interface. Each is imported on first use, so that
``import hhg`` and ``hhg --help`` stay instant.
"""

import ast
import importlib
from pathlib import Path
from typing import Any

from hhg_core.moved import keep_importable
from hhg_core.version import __version__ as __version__

# The lazy_loader package reads such a stub too, but only for names from within one package.
_STUB = ast.parse(Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
_HOMES = {alias.name: line.module for line in _STUB.body for alias in line.names}

__all__ = [name for name, home in _HOMES.items() if home != __name__]

_FORMER_MODULES = [
    "information",
    "multivariate",
    "power",
    "reference_point_result",
    "reference_points",
    "screen",
    "screen.pairwise",
    "statistics",
    "tests",
]
keep_importable({f"hhg._{name}": "hhg" for name in _FORMER_MODULES})


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hhg' has no attribute {name!r}")
    if _HOMES[name] == __name__:
        return importlib.import_module(f"hhg.{name}")
    value = globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted(_HOMES)
