"""Values that threads share: made once, and kept while they are in use."""

import collections
import threading
from collections.abc import Callable
from typing import Any


class Once:
    """Threads that want the same value make it once, and hold up no others."""

    def __init__(self) -> None:
        self._lock, self._value = threading.Lock(), None

    def get(self, make: Callable[[], Any]) -> Any:
        with self._lock:
            self._value = self._value or make()
            return self._value


class Recent(collections.OrderedDict[Any, Once]):
    """Keeps the entries that were used last."""

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.Lock()

    def fetch(self, key: Any, make: Callable[[], Any], most: int) -> Any:
        with self._lock:
            entry = self.setdefault(key, Once())
            self.move_to_end(key)
            while len(self) > most:
                self.popitem(last=False)
        return entry.get(make)
