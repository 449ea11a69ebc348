"""A least-recently-used cache whose values are made only once, even if several threads ask.

`functools.lru_cache` would let every thread that misses trace or compile the same kernel.
"""

import collections
import threading
from collections.abc import Callable
from typing import Any


class Once:
    """One value, with a lock of its own, so that making it holds up only those who want it."""

    def __init__(self) -> None:
        self._lock, self._value = threading.Lock(), None

    def get(self, make: Callable[[], Any]) -> Any:
        """Return the value, which the first call makes."""
        with self._lock:
            self._value = self._value or make()
            return self._value


class Recent(collections.OrderedDict[Any, Once]):
    """Keeps the entries that were used last."""

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.Lock()

    def fetch(self, key: Any, make: Callable[[], Any], most: int) -> Any:
        """Return the key's value, making it if need be, and keep at `most` so many entries."""
        with self._lock:
            entry = self.setdefault(key, Once())
            self.move_to_end(key)
            while len(self) > most:
                self.popitem(last=False)
        return entry.get(make)
