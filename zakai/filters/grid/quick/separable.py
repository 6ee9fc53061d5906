"""A signal in the plane whose components move independently, as one signal for each axis."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from zakai.distributions import Distribution, Gaussian, Independent
from zakai.model import Diffusion, Map, Model, Sensor, Signal, Step, Transition
from zakai_grids.arrays import Array

_UNIT = Gaussian(0.0, 1.0)
_UNUSED = Sensor([[1.0]], _UNIT)
_ROUNDING = 1e-13  # relative; a coupling that is smaller is taken to be none
Function = Callable[[Array, Step], Array]


def may_separate(signal: Signal) -> bool:
    """By its form alone. Its functions are tried by `separates`."""
    if isinstance(signal, Map):
        return signal.noise is not None and _is_product(signal.noise)
    return isinstance(signal, Transition) or (isinstance(signal, Diffusion) and not signal.jumps)


def _is_product(law: Distribution) -> bool:
    return isinstance(law, Independent) or (isinstance(law, Gaussian) and not law.cov[0, 1])


def separates(signal: Signal, x: Array, centre: Array, step: Step) -> bool:
    """Whether at the points `x` each component moves as it would with the other at `centre`."""
    if isinstance(signal, Transition):
        new = np.roll(x, 1, axis=1)
        whole = signal._logpdf.scalars(step, new, x)
        total = sum(
            _log_factor(new[[i]], x[[i]], signal, i, centre, step.t, step.dt, step.u)
            for i in (0, 1)
        )
        return bool(np.isfinite(whole).any() and np.allclose(whole, total, _ROUNDING, _ROUNDING))
    if isinstance(signal, Diffusion) and np.prod(signal._sigma(x, step), axis=0).sum(axis=0).any():
        return False
    for function in _functions(signal):
        whole = function(x, step)
        parts = [function(_embedded(x[[i]], i, centre), step)[i] for i in (0, 1)]
        if not np.allclose(whole, parts, _ROUNDING, 0.0, equal_nan=True):
            return False
    return True


def axis_models(model: Model, signal: Signal, centre: Array) -> list[Model]:
    """For each axis, a model of that component alone under `signal`."""
    if model.dim == 1:
        return [model if signal is model.signal else model._with(signal=signal)]
    return [
        Model(_UNIT, _axis_signal(signal, i, centre), _UNUSED, [model._domain._axes[i]])
        for i in range(model.dim)
    ]


def _axis_signal(signal: Signal, axis: int, centre: Array) -> Signal:
    # An argument that is bound here is not named, so the parts name what the whole does.
    unused: dict[str, Any] = {name: None for name in ("t", "dt", "u") if name not in signal._uses}
    if isinstance(signal, Transition):
        return Transition(partial(_log_factor, signal=signal, axis=axis, centre=centre, **unused))
    parts = [
        partial(_component, function=function, axis=axis, centre=centre, **unused)
        for function in _functions(signal)
    ]
    if isinstance(signal, Map):
        assert signal.noise is not None
        return Map(parts[0], signal.noise.marginal(axis))
    return Diffusion(parts[0], parts[1])


def _functions(signal: Signal) -> list[Function]:
    if isinstance(signal, Map):
        return [partial(signal._f, size=2)]
    assert isinstance(signal, Diffusion)
    return [partial(signal._drift, size=2), partial(_noise_scales, signal)]


def _noise_scales(signal: Diffusion, x: Array, step: Step) -> Array:
    return np.broadcast_to(np.linalg.norm(signal._sigma(x, step), axis=1), x.shape)


def _embedded(x: Array, axis: int, centre: Array) -> Array:
    points = np.repeat(centre[:, None], x.shape[1], axis=1)
    points[axis] = x[0]
    return points


def _step(t: float | None, dt: float | None, u: Array | None) -> Step:
    return Step(t or 0.0, t or 0.0, dt or 0.0, u)


def _component(
    x: Array,
    function: Function,
    axis: int,
    centre: Array,
    t: float | None,
    dt: float | None,
    u: Array | None,
) -> Array:
    return function(_embedded(x, axis, centre), _step(t, dt, u))[axis]


def _log_factor(
    new: Array,
    x: Array,
    signal: Transition,
    axis: int,
    centre: Array,
    t: float | None,
    dt: float | None,
    u: Array | None,
) -> Array:
    """The log-density with the other component held at `centre`, less half that of both."""
    logpdf = partial(signal._logpdf.scalars, _step(t, dt, u))
    staying = logpdf(centre[:, None], centre[:, None])
    return logpdf(_embedded(new, axis, centre), _embedded(x, axis, centre)) - staying / 2
