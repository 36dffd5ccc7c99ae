"""Which source files a kernel's compiled code depends on."""

import functools
import hashlib
import importlib.util
import re
import sys
from pathlib import Path

# A kernel can only use what is imported at the top level. Parsing each file would slow every start.
_IMPORT = re.compile(r"^(?:from\s+(\S+)\s+)?import\s+(\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _read(module: str, loading: int) -> tuple[str, list[tuple[str, str]]]:
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    return hashlib.sha256(source).hexdigest(), _IMPORT.findall(source.decode(errors="replace"))


def _digest_and_imports(module: str) -> tuple[str, list[tuple[str, str]]]:
    return _read(module, id(sys.modules[module].__spec__))  # A reloaded module is read again.


def _imports(module: str) -> list[str]:
    found = []
    for origin, names in _digest_and_imports(module)[1]:
        listed = [name.split()[0] for name in re.sub(r"#.*|[()]", "", names).split(",") if name.strip()]
        if origin:
            origin = importlib.util.resolve_name(origin, sys.modules[module].__package__)
            listed = [name if (name := f"{origin}.{each}") in sys.modules else origin for each in listed]
        found += listed
    return found


def sources_of(module: str) -> set[str]:
    """The module and those that it imports, directly or not, from the core or from its own package."""
    followed, found, waiting = ("hhg_core", module.partition(".")[0]), set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found and name.partition(".")[0] in followed:
            found.add(name)
            waiting += _imports(name)
    return found


def stamp_of(module: str) -> str:
    digests = (_digest_and_imports(name)[0] for name in sorted(sources_of(module)))
    return hashlib.sha256("".join(digests).encode()).hexdigest()
