"""The decorators that every kernel uses: nogil, compiled on first call, cached on disk."""

import contextlib
import functools
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

_SECONDS_A_STEP, _STEPS_A_CALL = 1e-6, 300


def kernel(function: Callable[..., Any], *, allocates: bool = False) -> Any:
    """Compile a function that Python calls.

    Unless it `allocates` arrays, it counts no references: that takes an atomic instruction for each view.
    """
    compiled = numba.njit(nogil=True, error_model="numpy", _nrt=allocates, no_cfunc_wrapper=True)(function)
    # Without a writable folder, or with a Numba whose private cache has changed, each process compiles.
    with contextlib.suppress(Exception):
        from hhg_core.kernels.cache import attach_cache

        attach_cache(compiled, function)
    return compiled


def helper(function: Callable[..., Any], *, allocates: bool = False) -> Any:
    """Compile a function that only kernels call, and inline it there."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(nogil=True, error_model="numpy", _nrt=allocates, **options)(function)


# For files that allocate. Counted and uncounted functions must not return arrays to each other.
counted_kernel = functools.partial(kernel, allocates=True)
counted_helper = functools.partial(helper, allocates=True)


def is_ready(compiled: Any) -> bool:
    """Whether a kernel has been compiled, in this process or for the disk cache."""
    return bool(compiled.signatures) or getattr(vars(compiled).get("_cache"), "has_entries", False)


class Deferred:
    """A faster kernel for work that another can do too. It is slow to compile, so a process turns to it only
    after as many seconds' work without it, unless the disk cache has it."""

    def __init__(self, compiled: Any, seconds_to_compile: float) -> None:
        self._compiled, self.seconds_left = compiled, seconds_to_compile

    def is_due(self, seconds: float) -> bool:
        """Whether to use it for work that takes so long without it."""
        if self.seconds_left > 0:
            self.seconds_left = 0 if is_ready(self._compiled) else self.seconds_left - seconds
        return self.seconds_left <= 0


class Brief:
    """A kernel that often has far less to do than compiling it takes, as for one small sample.

    Until it is compiled, Python runs its source, if that fits in what is left of one allowance for the
    process. So it must mean the same on NumPy's scalars. `steps` gives the work of a call.
    """

    seconds_left = 0.25

    def __init__(self, steps: Callable[..., float], function: Callable[..., Any]) -> None:
        self.compiled, self._steps, self._is_ready = kernel(function), steps, False

    def __call__(self, *arguments: Any) -> Any:
        if not self._is_ready:
            seconds = _SECONDS_A_STEP * (_STEPS_A_CALL + self._steps(*arguments))
            if seconds < Brief.seconds_left and not is_ready(self.compiled):
                Brief.seconds_left -= seconds
                return self.interpreted(*arguments)
            self._is_ready = True
        return self.compiled(*arguments)

    def interpreted(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # Integers wrap around, as compiled ones do.
            return _as_compiled_returns(_uncompiled(self.compiled)(*arguments))


def _as_compiled_returns(value: Any) -> Any:
    """Python's numbers, where the source gives NumPy's."""
    if isinstance(value, tuple):
        return tuple(map(_as_compiled_returns, value))
    return value.item() if isinstance(value, np.generic) else value


def brief_kernel(steps: Callable[..., float]) -> Callable[[Callable[..., Any]], Brief]:
    return functools.partial(Brief, steps)


@functools.cache
def _uncompiled(compiled: Any) -> Callable[..., Any]:
    """Its source, calling its helpers' source."""
    source = compiled.py_func
    used = {name: source.__globals__.get(name) for name in source.__code__.co_names}
    helpers = {name: _uncompiled(each) for name, each in used.items() if is_jitted(each)}
    return types.FunctionType(source.__code__, source.__globals__ | helpers)
