"""The kernels' disk cache. It rests on Numba's private classes, so any failure only costs a compilation."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from hhg_core.kernels.stamp import stamp_of


class _KernelCache(FunctionCache):
    """Numba's cache, with one index file for each signature and CPU, stamped with the callees' source.

    Numba's own stamp misses edits to a callee in another file, and processes that add different
    entries to one index at the same moment can leave it pointing at the wrong code.
    """

    _cache_file: Any

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if not isinstance(self._cache_file, IndexDataCacheFile):  # Or our stamp would go unused.
            raise TypeError("Numba keeps its index elsewhere")
        self._stamp = stamp_of(function.__module__)

    @property
    def has_entries(self) -> bool:
        return any(Path(self._cache_path).glob(f"{self._impl.filename_base}.*.nbi"))

    def _select_index(self, signature: Any, codegen: Any) -> None:
        arguments = getattr(signature, "args", signature)
        variant = hashlib.sha256(repr((tuple(arguments), codegen.magic_tuple())).encode()).hexdigest()[:12]
        name = f"{self._impl.filename_base}.{variant}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, self._stamp)

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        try:
            signature, context = arguments
            self._select_index(signature, context.codegen())
            # Numba would first import its whole compiler and SciPy, for a second. Loading needs only this.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            with contextlib.suppress(Exception):  # A damaged index would also stop the next save.
                self.flush()
            return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        with contextlib.suppress(Exception):
            signature, compiled = arguments
            self._select_index(signature, compiled.codegen)
            super().save_overload(signature, compiled)


def attach_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    dispatcher._cache = _KernelCache(function)
