"""Operators that are built once and reused."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class Cache:
    """Keeps the `size` most recently used values. It is left behind when its owner is pickled."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Cache, (self._size,)

    def get(self, key: Hashable, build: Callable[[], _Value]) -> _Value:
        value = self._values.pop(key) if key in self._values else build()
        self._values[key] = value
        if len(self._values) > self._size:
            del self._values[next(iter(self._values))]
        return value
