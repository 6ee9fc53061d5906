"""A filter's settings as JSON, under the public names that users write."""

import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

import zakai
import zakai.schemes
from zakai.filters.base import Filter


def settings_text(settings: Any) -> str:
    return json.dumps(_plain(settings))


def filter_from(text: str) -> Filter | None:
    """The filter, unless it is not one of ours or a setting was a function or the like."""
    try:
        found = _built(json.loads(text))
    except (AttributeError, LookupError, TypeError, ValueError):
        return None
    return found if isinstance(found, Filter) else None


def has_settings(settings: Filter, text: str) -> bool:
    """Those that a later version adds do not count, nor do the names of the user's own classes."""

    def holds(now: Any, then: Any) -> bool:
        if not isinstance(now, dict) or not isinstance(then, dict):
            return bool(now == then)
        unnamed = {"omitted", "name"} if "own" in then else {"omitted"}
        return all(k in now and (k in unnamed or holds(now[k], v)) for k, v in then.items())

    return holds(_plain(settings), json.loads(text))


def settings_call(text: str) -> str:
    """As a person would write it: `GridFilter(tol=1e-06)`. Settings that are None are left out."""

    def spelt(value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(spelt, value))}]"
        if not isinstance(value, dict):
            return repr(value)
        if "omitted" in value:
            return f"<{value['omitted']}>"
        given = (f"{k}={spelt(v)}" for k, v in value["settings"].items() if v is not None)
        return f"{value['name']}({', '.join(given)})"

    return spelt(json.loads(text))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, np.random.Generator | np.random.SeedSequence):
        return None  # its draws are spent, so a new run could not repeat them anyway
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if is_dataclass(value) and not isinstance(value, type):
        names = [f.name for f in fields(value) if f.init]
        plain = {"name": type(value).__name__}
        plain |= {"settings": {name: _plain(getattr(value, name)) for name in names}}  # type: ignore[dict-item]
        return plain if _public(type(value).__name__) is type(value) else plain | {"own": True}
    return {"omitted": type(value).__name__}


def _built(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_built, value))
    if not isinstance(value, dict):
        return value
    maker = _public(value["name"])
    if value.get("own") or not is_dataclass(maker):
        raise LookupError(value["name"])
    return maker(**{name: _built(entry) for name, entry in value["settings"].items()})  # type: ignore[operator]


def _public(name: str) -> Any:
    return getattr(zakai, name, None) or getattr(zakai.schemes, name, None)
