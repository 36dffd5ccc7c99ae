"""Heller-Heller-Gorfine tests of independence and of equal distributions, on shared null tables.

The names in ``__all__`` are the public interface. Each is imported on first use, so that
``import hhg`` and ``hhg --help`` stay instant.
"""

import importlib
from typing import Any

from hhg_core.version import __version__

_MODULES = {
    "hhg_core.errors": ["HHGError", "HHGWarning", "InputError", "TableMismatch", "TooExpensive"],
    "hhg_core.families": ["spec_from_dict"],
    "hhg_core.independence": ["IndependenceSpec"],
    "hhg_core.ksample": ["KSampleSpec"],
    "hhg_core.result": ["Result"],
    "hhg_core.spec": ["Spec"],
    "hhg_core.table": ["NullTable"],
}
_SUBMODULES: list[str] = []
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"hhg.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'hhg' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES])
