"""The decorators that every kernel uses: nogil, compiled on first call, cached on disk."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_KERNEL_IMPORT = re.compile(r"^from hhg_core\.kernels(?:\.(\w+) import| import ([\w, ]+))", re.MULTILINE)


@functools.cache
def _source_digest(path: Path) -> str:
    """A digest of a kernel file and of the kernel files it imports, directly or not."""
    source = path.read_text(encoding="utf-8")
    digest = hashlib.sha256(source.encode())
    for module, modules in _KERNEL_IMPORT.findall(source):
        for name in (module or modules).split(","):
            digest.update(_source_digest(Path(__file__).with_name(f"{name.strip()}.py")).encode())
    return digest.hexdigest()


class _KernelCache(FunctionCache):
    """Numba's cache, with one index file for each signature and CPU, stamped with the callees' source.

    Numba's own stamp misses edits to a callee in another file, and processes that add different
    entries to one index at the same moment can leave it pointing at the wrong code.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._stamp = _source_digest(Path(function.__code__.co_filename))

    def _select_index(self, signature: Any, codegen: Any) -> None:
        arguments = getattr(signature, "args", signature)
        variant = hashlib.sha256(repr((tuple(arguments), codegen.magic_tuple())).encode()).hexdigest()[:12]
        name = f"{self._impl.filename_base}.{variant}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, self._stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._select_index(sig, target_context.codegen())
        # Numba would first import its whole compiler and SciPy, for a second. Loading needs only this.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # A damaged cache file only costs a compilation.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        self._select_index(sig, data.codegen)
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any], *, allocates: bool = False) -> Any:
    """Compile a function that Python calls.

    Unless it `allocates` arrays, it counts no references: that takes an atomic instruction for each view.
    """
    compiled = numba.njit(nogil=True, error_model="numpy", _nrt=allocates)(function)
    with contextlib.suppress(RuntimeError, OSError):  # No writable folder: compile in each process.
        compiled._cache = _KernelCache(function)
    return compiled


def helper(function: Callable[..., Any], *, allocates: bool = False) -> Any:
    """Compile a function that only kernels call, and inline it there."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(nogil=True, error_model="numpy", _nrt=allocates, **options)(function)


# For files that allocate. Counted and uncounted functions must not return arrays to each other.
counted_kernel = functools.partial(kernel, allocates=True)
counted_helper = functools.partial(helper, allocates=True)
