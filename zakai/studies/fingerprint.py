"""A digest of a study's data, laws and settings, the same in every process and version.

It reads values, under the public names of arguments, and no code. Laws and a model's functions
count by their values at fixed points. What that misses is told by repeating a run.
"""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from zakai.distributions import Distribution
from zakai.model import Model, Step
from zakai_grids.arrays import Array

_PLAIN = bool | int | float | str | None
_PLACES = np.sinh(np.linspace(-4.1, 4.3, 24))
"""In a law's own scale: its bulk, and its tails to about 30 on both sides, at no round number."""


def fingerprint(*values: object) -> str:
    return hashlib.sha256(repr(list(_leaves(values, ""))).encode()).hexdigest()


def loosest_tol(study: object) -> float:
    """The largest `tol` that was given to a filter within `study`, or zero."""
    tols = (value for name, value in _leaves(study, "") if name == "tol")
    return max((tol for tol in tols if isinstance(tol, float)), default=0.0)


def _leaves(value: object, name: str) -> Iterator[tuple[str, object]]:
    """Each number, text and array, with the name of the argument that it came in."""
    if isinstance(value, _PLAIN | np.generic):
        yield name, value.item() if isinstance(value, np.generic) else value
    elif isinstance(value, Mapping | list | tuple):
        yield name, [len(value)]
        for part in value.items() if isinstance(value, Mapping) else value:
            yield from _leaves(part, name)
    elif isinstance(value, Distribution):
        with np.errstate(all="ignore"):
            density = [value.logpdf(_points(value))] if value._has_density else []
        yield name, _rounded([*value._frame(), *density])
    elif hasattr(value, "__array__") and (array := np.asarray(value)).dtype != object:
        yield name, (array.shape, hashlib.sha256(array.tobytes()).hexdigest())
    elif type(value).__module__.startswith("zakai."):
        if isinstance(value, Model):
            yield name, _rounded(_function_values(value))
        # Defaults are left out, so that a later version may add settings.
        for argument, parameter in inspect.signature(type(value)).parameters.items():
            part = getattr(value, argument, None)
            if not (isinstance(part, _PLAIN) and part == parameter.default):
                yield from _leaves(part, argument)


def _points(law: Distribution) -> Array:
    centre, scale = law._frame()
    return centre[:, None] + scale @ [np.roll(_PLACES, 7 * axis) for axis in range(law.dim)]


def _function_values(model: Model) -> list[Array]:
    """They reach far into the tails, where a repeated run may never go."""
    values: list[Array] = []
    step = Step(0.0, 1.0, 1.0, np.ones(1), np.ones(1))
    for part in (model.signal, model.observation):
        with suppress(Exception), np.errstate(all="ignore"):  # the step may not suit a function
            values += part._probe(_points(model.prior), step).values()
    return values


def _rounded(arrays: list[Array]) -> list[str]:
    """To six digits, so that the arithmetic of another machine does not count."""
    return [f"{number:.6g}" for array in arrays for number in np.ravel(array) + 0.0]
