"""Pickles name the module that a class was in. This lets those of earlier releases find it again."""

import importlib
import importlib.machinery
import importlib.util
import sys
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any


def formerly_here(*homes: str) -> Callable[[str], Any]:
    """A module's `__getattr__` that finds the classes and functions which have moved to these modules."""

    def find(name: str) -> Any:
        # The import system asks a package for each submodule before it loads it.
        is_submodule = any(
            importlib.util.find_spec(f"{home.rpartition('.')[0]}.{name}") for home in homes if "." in home
        )
        for home in () if is_submodule or name.startswith("__") else homes:
            if hasattr(module := importlib.import_module(home), name):
                return getattr(module, name)
        raise AttributeError(f"there is no {name!r} in {' or '.join(homes)}")

    return find


class _Finder:
    def __init__(self) -> None:
        self.homes: dict[str, str] = {}

    def find_spec(self, name: str, path: Any, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        loader: Any = self
        return importlib.machinery.ModuleSpec(name, loader, is_package=True) if name in self.homes else None

    def create_module(self, spec: Any) -> None:
        """An ordinary module will do."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = formerly_here(self.homes[module.__name__])


_FINDER = _Finder()
sys.meta_path.append(_FINDER)


def keep_importable(homes: Mapping[str, str]) -> None:
    """Let each module that is gone stand for the one that has its contents now."""
    _FINDER.homes.update(homes)
