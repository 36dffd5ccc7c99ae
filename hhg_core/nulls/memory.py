"""The bounded memory of the nulls that are made on the spot, which pairs with equal margins share."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

CACHE_BYTES = 128 * 10**6
_ENTRY_BYTES = 2000
_kept: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_lock, _total = threading.Lock(), 0


def remembered(key: Hashable, make: Callable[[], Any]) -> Any:
    """What `make` returns: None, or something with `nbytes`. The least recently used go first."""
    global _total
    with _lock:
        if key in _kept:
            _kept.move_to_end(key)
            return _kept[key][0]
    value = make()
    size = _ENTRY_BYTES + getattr(value, "nbytes", 0)
    with _lock:
        if key not in _kept:
            _kept[key], _total = (value, size), _total + size
        while _total > CACHE_BYTES:
            _total -= _kept.popitem(last=False)[1][1]
    return value
