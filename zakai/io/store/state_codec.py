"""A filter's working state as a record, so that a stream resumes to the last bit.

Only data are written: numbers, text, containers, and the fields of classes that have a tag.
Whatever belongs to the model or the filter is written as its place there, and is taken on loading
from those that the user gives. No function is ever written or looked up.
"""

import copyreg
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from zakai.io.store.records import Record
from zakai.io.store.state_tags import UnknownState, tag_of

Place = list[str | int]
"""The name of a given object, and then the attributes and indices that lead to a part of it."""
_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}


class Packer:
    """`given` names the objects that will be at hand again on loading."""

    def __init__(self, given: Mapping[str, object]) -> None:
        self._places = {id(part): place for place, part in reversed(list(_parts(given)))}
        self._seen: dict[int, tuple[int, Any]] = {}  # the value is held, so its id is not reused

    def pack(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return {"scalar": np.array(value)}
        if value is None or type(value) in (bool, int, float, str, np.ndarray):
            return value
        if id(value) in self._places:
            return {"given": self._places[id(value)]}
        if id(value) in self._seen:
            return {"same": self._seen[id(value)][0]}
        self._seen[id(value)] = (number := len(self._seen)), value
        return {"id": number} | self._contents(value)

    def _contents(self, value: Any) -> Record:
        kind = type(value)
        if kind in _CONTAINERS.values():
            return {"kind": kind.__name__, "items": [self.pack(item) for item in value]}
        if kind is deque:
            return {"kind": "deque", "items": list(map(self.pack, value)), "most": value.maxlen}
        if kind is dict:
            return {"kind": "dict", "items": [list(map(self.pack, pair)) for pair in value.items()]}
        tag = tag_of(kind)
        # As for pickle, a class leaves out caches by __getstate__, or is rebuilt by __reduce__.
        maker, arguments, *rest = value.__reduce_ex__(2)
        fields = rest[0] if rest else None
        is_blank = maker is copyreg.__newobj__  # type: ignore[attr-defined]
        if not is_blank and (maker is not kind or "__reduce__" not in vars(kind)):
            raise UnknownState(kind.__qualname__)
        if isinstance(fields, tuple):  # those in a dictionary, and those in slots
            fields = (fields[0] or {}) | fields[1]
        return {
            "kind": tag,
            "items": [self.pack(argument) for argument in arguments[is_blank:]],
            "fields": {field: self.pack(entry) for field, entry in (fields or {}).items()},
        }


class Unpacker:
    def __init__(self, class_of: Callable[[str], Any], given_at: Callable[[Place], object]) -> None:
        self._class_of, self._given_at = class_of, given_at
        self._made: dict[int, Any] = {}

    def unpack(self, packed: Any) -> Any:
        if not isinstance(packed, dict):
            return packed
        if "scalar" in packed:
            return packed["scalar"][()]
        if "given" in packed:
            return self._given_at(packed["given"])
        if "same" in packed:
            return self._made[packed["same"]]
        value = self._made[packed["id"]] = self._blank(packed)
        for field, entry in packed.get("fields", {}).items():
            object.__setattr__(value, _plain_name(field), self.unpack(entry))
        return value

    def _blank(self, packed: Record) -> Any:
        kind = packed["kind"]
        if kind == "dict":
            return {self.unpack(key): self.unpack(entry) for key, entry in packed["items"]}
        items = [self.unpack(item) for item in packed["items"]]
        if kind == "deque":
            return deque(items, packed["most"])
        if kind in _CONTAINERS:
            return _CONTAINERS[kind](items)
        maker = self._class_of(kind)
        return maker(*items) if "__reduce__" in vars(maker) else maker.__new__(maker, *items)


def _parts(given: Mapping[str, object]) -> Iterator[tuple[Place, object]]:
    """The objects and functions within `given`, each with the way to it, nearest first."""
    queue: deque[tuple[Place, object]] = deque(([name], root) for name, root in given.items())
    seen = set()
    while queue:
        place, part = queue.popleft()
        if id(part) in seen:
            continue
        seen.add(id(part))
        if isinstance(part, list | tuple):
            queue.extend(([*place, index], entry) for index, entry in enumerate(part))
        elif not isinstance(part, dict | set | frozenset | np.ndarray):
            yield place, part
            fields = getattr(part, "__dict__", {}) if _is_ours(part) else {}
            queue.extend(([*place, field], entry) for field, entry in fields.items())


def part_at(given: Any, place: Place) -> object:
    part = given[place[0]]
    for turn in place[1:]:
        if isinstance(turn, int):
            part = part[turn]
        elif _is_ours(part) and hasattr(part, _plain_name(turn)):
            part = getattr(part, turn)
        else:
            raise UnknownState(f"the place {place}")
    return part


def _plain_name(field: str) -> str:
    if field.startswith("__"):
        raise ValueError(f"{field} is no field")
    return field


def _is_ours(part: object) -> bool:
    return type(part).__module__.startswith(("zakai.", "zakai_grids."))
