"""A small in-memory cache of results."""

from collections.abc import Callable, Hashable
from typing import TypeVar, cast

Result = TypeVar("Result")

_SIZE = 80  # room for the moved markets of two expiries' greeks, with their tables


class Memo:
    """A bounded cache. It forgets everything when it is full, so that threads can share it without a lock."""

    def __init__(self, size: int = _SIZE) -> None:
        self._size = size
        self._kept: dict[Hashable, object] = {}

    def get(self, key: Hashable, make: Callable[[], Result]) -> Result:
        """The cached result for `key`, or else the result of `make`, which is then cached."""
        result = self._kept.get(key)
        if result is None:
            result = make()
            if len(self._kept) >= self._size:
                self._kept.clear()
            self._kept[key] = result
        return cast(Result, result)
