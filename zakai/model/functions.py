"""Users' functions: what they ask for, and the shape of what they return."""

import inspect
from collections.abc import Callable, Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from zakai.errors import ModelError, ZakaiError
from zakai.model.step import Step
from zakai_grids.arrays import Array

if TYPE_CHECKING:
    from zakai.model.series import Series

_EXTRAS = ("t", "dt", "u")


class UserFunction:
    """A callable whose leading arguments are positional, and which may name `t`, `dt` and `u`."""

    def __init__(self, function: Callable[..., Any], name: str, leading: tuple[str, ...]) -> None:
        if not callable(function):
            raise ModelError(
                f"{name} must be a function of ({', '.join(leading)}); got {function!r}."
            )
        self.function, self.name = function, name
        self.uses = _extras_named(function, name, leading)

    def __call__(self, step: Step, *arguments: Any) -> Any:
        # Copies, so that `x += ...` in a user's function cannot move a filter's own points.
        copies = [a.copy() if isinstance(a, np.ndarray) else a for a in arguments]
        try:
            return self.function(*copies, **{name: getattr(step, name) for name in self.uses})
        except ZakaiError:
            raise
        except Exception as error:
            shapes = ", ".join(str(a.shape) for a in arguments if isinstance(a, np.ndarray))
            raise ModelError(
                f"{self.name} raised {type(error).__name__} at {step.describe()}: {error}. It was "
                f"given arrays of shape {shapes}; states are columns, (d, n), many at a time, so "
                "use numpy's functions, and np.where in place of `if`."
            ) from error

    def scalars(self, step: Step, *arguments: Array) -> Array:
        """Call it for one number per state."""
        n = arguments[-1].shape[1]
        return as_components(self(step, *arguments), 1, n, self.name)[0]

    def at_steps(self, x: Array, series: "Series", size: int, with_data: bool = False) -> Array:
        """Its `size` components at `x` for every step, `(steps, size, n)`, with few checks."""
        values, function = np.empty((len(series), size, x.shape[1])), self.function
        named = {
            "t": series.times.tolist(),
            "dt": series.gaps.tolist(),
            "u": _frozen(series.inputs),
        }
        extras = [
            {name: named[name][k] for name in self.uses}
            for k in range(len(series) * bool(self.uses))
        ]
        frozen, data = _frozen(x), _frozen(series.y)
        try:
            if with_data and not self.uses:
                for value, y in zip(values, data, strict=True):
                    value[:] = function(y, frozen)
            else:
                for value, y, extra in zip(values, data, extras, strict=True):
                    value[:] = (
                        function(y, frozen, **extra) if with_data else function(frozen, **extra)
                    )
        except Exception:  # the checked call copes with a shape or with writing, or explains
            for k, value in enumerate(values):
                arguments = (series.y[k], x) if with_data else (x,)
                value[:] = as_components(
                    self(series.step(k), *arguments), size, x.shape[1], self.name
                )
        return values


def _frozen(values: Array | None) -> Array:
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


class Field:
    """A vector function of the state: a callable, a matrix (linear) or a constant."""

    def __init__(self, spec: Any, name: str, constant_allowed: bool = False) -> None:
        self.name = name
        self.user = UserFunction(spec, name, ("x",)) if callable(spec) else None
        self.uses = self.user.uses if self.user else ()
        self.matrix: Array | None = None
        self.constant: Array | None = None
        if self.user:
            return
        array = as_numbers(spec, name)
        if array.ndim == 2:
            self.matrix = array
        elif array.ndim < 2 and constant_allowed:
            self.constant = array
        else:
            raise ModelError(
                f"{name} is a function of x, or a 2-D array for a linear one; got shape "
                f"{array.shape}. To multiply by a number a, write [[a]]."
            )

    def __call__(self, x: Array, step: Step, size: int | None = None) -> Array:
        """The value at points `(d, n)`, shape `(size, n)`. It may be read-only."""
        if self.user:
            value = self.user(step, x)
        elif self.matrix is None:
            value = np.asarray(self.constant).reshape(-1, 1)
            value = np.repeat(value, size, axis=0) if size and len(value) == 1 else value
        elif self.matrix.shape[1] == len(x):
            value = self.matrix * x if len(x) == 1 else self.matrix @ x
        else:
            raise ModelError(
                f"{self.name} has shape {self.matrix.shape}, but needs one column for each of "
                f"the state's {len(x)} components."
            )
        return as_components(value, size, x.shape[1], self.name)

    def at_steps(self, x: Array, series: "Series", size: int) -> Array:
        """The value for every step, `(steps, size, n)`. It may be read-only."""
        if self.user and self.uses:
            return self.user.at_steps(x, series, size)
        return np.broadcast_to(self(x, series.step(0), size), (len(series), size, x.shape[1]))


def as_numbers(spec: Any, name: str) -> Array:
    """A constant of the model, as a finite float array."""
    try:
        array = np.array(spec, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} must be a function or numbers; got {spec!r}.") from error
    if not np.isfinite(array).all():
        raise ModelError(f"{name} must be finite; got {spec!r}.")
    return array


def stack(value: Any, n: int, name: str) -> Array:
    """A returned array, or nested list of parts, as floats whose last axis has length `n`."""
    if isinstance(value, list | tuple):
        parts = [stack(part, n, name) for part in value]
        parts = [p[0] if p.shape == (1, n) and not isinstance(v, list | tuple) else p
                 for p, v in zip(parts, value, strict=True)]  # fmt: skip
        if len({part.shape for part in parts}) != 1:
            raise ModelError(f"{name} returned parts of unlike shapes: {[p.shape for p in parts]}.")
        return np.array(parts)
    array = np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise ModelError(f"{name} must return real numbers; got {value!r:.80}.")
    array = array.astype(float, copy=False)
    if array.ndim == 0 or array.shape[-1] == 1:
        return np.broadcast_to(array, (*array.shape[:-1], n))
    return array


def as_components(value: Any, size: int | None, n: int, name: str) -> Array:
    """What a function returned for `n` states, as `(size, n)`."""
    array = stack(value, n, name)
    if array.shape == (n,):
        array = array[None]
    elif array.shape == (size,):
        array = np.broadcast_to(array[:, None], (len(array), n))
    if array.ndim != 2 or array.shape[1] != n or size not in (None, len(array)):
        wanted = f"({n},)" if size == 1 else f"({size or 'm'}, {n})"
        raise ModelError(
            f"{name} returned shape {array.shape} for {n} states; expected {wanted}: "
            "one row per component, one column per state."
        )
    return array


def dependence(uses: tuple[str, ...], step: Step) -> Hashable:
    """All that functions naming `uses` can see of a step: equal keys mean equal functions."""
    return tuple(
        np.asarray(step.u).tobytes() if name == "u" else getattr(step, name) for name in uses
    )


def undefined(name: str, state: Array, step: Step) -> ModelError:
    """The error for a function that gave NaN or infinity where the state can be."""
    return ModelError(
        f"{name} is NaN or infinite at x = {np.ravel(state).tolist()}, {step.describe()}, and the "
        "state can be there. Define it there, or keep the state out with Model(..., domain=...)."
    )


def _extras_named(function: Any, name: str, leading: tuple[str, ...]) -> tuple[str, ...]:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # built-ins have no signature
        return ()
    if isinstance(function, partial):  # the user's own values stand
        parameters = [p for p in parameters if p.name not in function.keywords]
    if any(p.kind is p.VAR_POSITIONAL for p in parameters[: len(leading)]):
        return tuple(p.name for p in parameters if p.name in _EXTRAS)
    rest = parameters[len(leading) :]
    unknown = [
        p.name
        for p in rest
        if p.name not in _EXTRAS
        and p.default is p.empty
        and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    if len(parameters) < len(leading) or unknown:
        raise ModelError(
            f"{name} takes ({', '.join(leading)}) and then any of t, dt and u; "
            f"this one takes ({', '.join(p.name for p in parameters)})."
        )
    return tuple(p.name for p in rest if p.name in _EXTRAS)
