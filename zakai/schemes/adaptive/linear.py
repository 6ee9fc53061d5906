"""Recognising a step that is linear, x′ = image + flow (x − centre) + noise.

A function given as a callable counts as linear only if it is so, to rounding, on a cloud of
points that reaches a thousand standard deviations beyond the state. That is asked at every step,
and a no only costs time; `KalmanFilter` asks once, of all states, and refuses the model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from zakai.distributions import Distribution, Gaussian
from zakai.model import Continuous, Diffusion, Domain, Map, Model, Signal, Step
from zakai.model.functions import Field
from zakai.model.signals import linear_flow
from zakai.schemes.adaptive.riccati import steady_kernel, varying_kernel
from zakai_grids.arrays import Array

_FARTHEST = 1e3
_WALL_CLEARANCE = 40  # in standard deviations, beyond which a Gaussian underflows
_ROUNDING = 4e-15  # some twenty roundings of the terms of an affine function


@dataclass(frozen=True)
class LinearStep:
    flow: Array
    centre: Array
    image: Array
    noise: Distribution | None

    def __call__(self, x: Array) -> Array:
        return self.image[:, None] + self.flow @ (x - self.centre[:, None])


@cache
def sentinels(dim: int) -> Array:
    """Points in all directions, at radii from a tenth to a thousand; dense where mass can be."""
    radii = np.concatenate([np.linspace(0.1, 12, 160), np.geomspace(12, _FARTHEST, 96)])
    directions = np.random.default_rng(dim).standard_normal((dim, len(radii)))
    if dim == 1:
        directions[0] = (-1) ** np.arange(len(radii))
    return directions * radii / np.linalg.norm(directions, axis=0)


def linear_step(
    signal: Signal, domain: Domain, centre: Array, scale: Array, step: Step
) -> LinearStep | None:
    """The step, if it is linear round a state at `centre` with components of size `scale`."""
    scale = _floored(scale, centre)
    if isinstance(signal, Map):
        found = _affine(signal._f, centre, scale, step)
        linear = found and LinearStep(found[0], centre, found[1], signal.noise)
    elif isinstance(signal, Diffusion) and not signal.jumps:
        linear = _diffusion_step(signal, domain, centre, scale, step)
    else:
        return None
    if linear is None or not any(domain.periods):
        return linear
    turns = np.eye(len(centre))[:, domain.periodic]  # a full turn must move nothing else
    return linear if np.allclose(linear.flow[:, domain.periodic], turns, 0, 1e-12) else None


def is_linear_gaussian(model: Model) -> bool:
    """Whether the state is Gaussian at all times, so long as no data come."""
    prior, signal, domain = model.prior, model.signal, model._domain
    if not isinstance(prior, Gaussian) or signal._uses or np.any(domain.walled | domain.periodic):
        return False
    with np.errstate(all="ignore"):
        linear = linear_step(signal, domain, prior.mean, prior.sd + 1e-9, Step(1.0, 1.0, 1.0))
    return linear is not None and isinstance(linear.noise, Gaussian)


def _floored(scale: Array, centre: Array) -> Array:
    """A known component is probed too."""
    return scale + 1e-9 * (np.abs(centre) + 1e-90)


def _stays_inside(domain: Domain, linear: LinearStep, scale: Array) -> bool:
    """An unstable flow may carry to a wall a state that began far from it."""
    assert linear.noise
    room = np.minimum(linear.image - domain.low, domain.high - linear.image)
    spread = np.abs(linear.flow) @ scale + linear.noise.sd
    return bool(np.all((room > _WALL_CLEARANCE * spread) | ~domain.walled))


def _affine(
    field: Field, centre: Array, scale: Array, step: Step, size: int | None = None
) -> tuple[Array, Array] | None:
    """The Jacobian and the value at `centre`, if the field is affine."""
    d = len(centre)
    size = size or d
    if field.user is None:
        slope = np.zeros((d, d)) if field.matrix is None else field.matrix
        return slope, field(centre[:, None], step, size)[:, 0]
    scale = np.maximum(scale, 1e-3 * np.abs(centre))
    offsets = np.hstack([_FARTHEST * np.eye(d, d + 1, 1), sentinels(d)])
    x = centre[:, None] + scale[:, None] * offsets
    values = field(x, step, size)
    gaps = x - centre[:, None]
    slope = (values[:, 1 : d + 1] - values[:, :1]) / np.diag(gaps, 1)[:d]
    residual = np.abs(values - values[:, :1] - slope @ gaps)
    magnitude = np.abs(values) + np.abs(values[:, :1]) + np.abs(slope) @ (np.abs(x) + np.abs(gaps))
    return (
        (slope, values[:, 0])
        if np.all(residual <= _ROUNDING * magnitude) and np.isfinite(magnitude.sum())
        else None
    )


def _variance(signal: Diffusion, centre: Array, scale: Array, step: Step) -> Array | None:
    """σσᵀ, if it does not depend on the state."""
    x = centre[:, None]
    if signal._sigma_function:
        x = x + scale[:, None] * sentinels(len(centre))
    sigma = signal._sigma(x, step)
    return sigma[..., 0] @ sigma[..., 0].T if np.all(sigma == sigma[..., :1]) else None


def _reach(
    signal: Diffusion, domain: Domain, centre: Array, scale: Array, step: Step
) -> Array | None:
    """The state's scale over the whole step; None if a wall is within the sentinels' range."""
    x, now = centre[:, None], step.at(step.start + step.span / 2)
    spread = np.sqrt((signal._sigma(x, now)[..., 0] ** 2).sum(axis=1) * step.span)
    travel = np.abs(signal._drift(x, now, len(x))[:, 0]) * step.span
    scale = np.maximum(scale + spread, travel / 50)
    scale[scale == 0] = scale.max() or 1.0
    room = np.minimum(centre - domain.low, domain.high - centre)
    return scale if np.all((room > _FARTHEST * scale) | ~domain.walled) else None


def weighted_linear_step(
    model: Model, centre: Array, scale: Array, step: Step
) -> tuple[Callable[[Array], Array], LinearStep] | None:
    """A linear diffusion under linear continuous observation, as a log-weight and then a step.

    The weight exp ∫ V dt of the paths from x leaves a Gaussian kernel times exp(a quadratic in x).
    """
    signal, observation, d = model.signal, model.observation, len(centre)
    if (
        not (isinstance(signal, Diffusion) and isinstance(observation, Continuous))
        or step.y is None
    ):
        return None
    if (
        "t" in signal._uses + observation._uses
        or any(model._domain.periods)
        or model._traits - {"mask"}
    ):
        return None
    if (reach := _reach(signal, model._domain, centre, _floored(scale, centre), step)) is None:
        return None
    drift, variance = (
        _affine(signal._drift, centre, reach, step),
        _variance(signal, centre, reach, step),
    )
    h = _affine(observation._h, centre, reach, step, len(step.y))
    if drift is None or variance is None or h is None:
        return None
    seen = ~np.isnan(step.y)
    root, rate = observation._root(len(seen))[seen], step.y[seen] / step.span
    precision = np.linalg.inv(root @ root.T)
    gap = np.column_stack([h[0][seen], h[1][seen] - rate])  # h − ẏ, on (x − centre, 1)
    padded = np.pad(np.column_stack(drift), ((0, 1), (0, 0))), np.pad(variance, (0, 1))
    flow, noise, form, constant = steady_kernel((*padded, gap.T @ precision @ gap), step.span)
    constant += float(rate @ precision @ rate) * step.span / 2

    def log_weight(x: Array) -> Array:
        z = np.vstack([x - centre[:, None], np.ones(x.shape[1])])
        return constant - 0.5 * np.einsum("in,in->n", z, form @ z)

    law = Gaussian(np.zeros(d), (noise + noise.T)[:d, :d] / 2)
    linear = LinearStep(flow[:d, :d], centre, centre + flow[:d, d], law)
    return (log_weight, linear) if _stays_inside(model._domain, linear, reach) else None


def _diffusion_step(
    signal: Diffusion, domain: Domain, centre: Array, scale: Array, step: Step
) -> LinearStep | None:
    if (reach := _reach(signal, domain, centre, scale, step)) is None:
        return None
    scale = reach

    def coefficients(t: float) -> tuple[Array, Array, Array]:
        drift = _affine(signal._drift, centre, scale, step.at(t))
        variance = _variance(signal, centre, scale, step.at(t))
        if drift is None or variance is None:
            raise _NotLinear
        return *drift, variance

    try:
        if "t" in signal._uses:
            flow, shift, noise = _varying_flow(coefficients, step)
        else:
            flow, shift, noise = linear_flow(*coefficients(step.t), step.span)
    except _NotLinear:
        return None
    linear = LinearStep(flow, centre, centre + shift, Gaussian(np.zeros(len(centre)), noise))
    return linear if _stays_inside(domain, linear, scale) else None


class _NotLinear(Exception):
    pass


def _varying_flow(
    coefficients: Callable[[float], tuple[Array, Array, Array]], step: Step
) -> tuple[Array, Array, Array]:
    """F, c and Q for coefficients that change with time."""

    def padded(t: float) -> tuple[Array, Array, Array]:
        matrix, offset, variance = coefficients(t)
        noise = np.pad(variance, (0, 1))
        return np.pad(np.column_stack([matrix, offset]), ((0, 1), (0, 0))), noise, 0 * noise

    flow, noise, _, _ = varying_kernel(padded, step)
    return flow[:-1, :-1], flow[:-1, -1], (noise + noise.T)[:-1, :-1] / 2
