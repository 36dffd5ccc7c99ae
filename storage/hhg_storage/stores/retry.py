"""The one retry policy. The drivers' own retries are switched off, so that no waiting multiplies.

Each request is tried again for a few seconds, which hides a burst of errors but lets a notebook hear of an
outage soon. Work that runs unattended then tries its whole step again, for minutes.
"""

import random
import threading
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from hhg_storage.errors import StoreUnreachable

T = TypeVar("T")
SILENCE_SECONDS = 10
"""A store that sends nothing for so long is taken to be frozen."""


class Patience(NamedTuple):
    pauses: tuple[float, ...]
    """Seconds before each further try, give or take a fifth."""
    seconds: float = float("inf")
    """No try starts later than this after the first."""


BRIEF = Patience((0.1, 0.5, 1, 2), SILENCE_SECONDS + 2)
LONG = Patience((0, 1, 2, 4, 8, 15, 30, 60))


def retrying(
    step: Callable[[], T],
    patience: Patience,
    *,
    also: tuple[type[Exception], ...] = (),
    has_advanced: Callable[[Exception], bool] = lambda _: False,
    before_pause: Callable[[Exception, float], None] = lambda *_: None,
    stop: threading.Event | None = None,
) -> T:
    """`step()`, again while the store is unreachable or it raises one of `also`, unless `stop` is set.

    The pauses start afresh whenever a failed try `has_advanced`.
    """
    start, failures = time.monotonic(), 0
    passing: tuple[type[Exception], ...] = (StoreUnreachable, *also)
    while True:
        try:
            return step()
        except passing as error:
            if has_advanced(error):
                start, failures = time.monotonic(), 0
            if failures == len(patience.pauses):
                raise
            pause, failures = patience.pauses[failures] * random.uniform(0.8, 1.2), failures + 1
            if time.monotonic() + pause - start > patience.seconds:
                raise
            before_pause(error, pause)
            if (stop or threading.Event()).wait(pause):
                raise
