"""Whether some work must wait for the compiler, and for how long on this machine."""

import copy
import threading
import timeit
from collections.abc import Callable
from typing import Any

from numba.core import event

_YARDSTICKS_TO_COMPILE = 1150  # A statistic's kernels and its sampler. Most of that is Numba's own Python.


class _MustCompile(BaseException):
    """Not an Exception, so that nothing on the way takes it for a fault."""


class _Refusal(event.Listener):
    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, _: Any) -> None:
        if threading.get_ident() == self._thread:
            raise _MustCompile

    def on_end(self, _: Any) -> None:
        """Nothing was begun."""


def compiling_seconds(sample: Callable[[], object]) -> float:
    """Do a small `sample` of the work, as far as the first kernel that is neither loaded nor cached."""
    try:
        with event.install_listener("numba:compile", _Refusal()):
            sample()
    except _MustCompile:
        nested = [{"number": [number, (number,)]} for number in range(1000)]
        return _YARDSTICKS_TO_COMPILE * min(timeit.repeat(lambda: copy.deepcopy(nested), number=1, repeat=3))
    return 0.0
