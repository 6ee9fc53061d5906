"""Which models the quick path takes, and by which nodes and operator.

| signal                                   | nodes                 | operator                     |
|------------------------------------------|-----------------------|------------------------------|
| Map with a density; Transition           | even in a warp        | KernelSums                   |
| linear Diffusion, no walls               | even in a warp        | KernelSums                   |
| other smooth Diffusion; data that accrue | even in a warp        | Exponentials, DifferenceAxis |
| Diffusion at a wall, with kinks or jumps | spectral elements     | Exponentials, ElementAxis    |
| Switching                                | shared by the regimes | as for its signals           |
| in the plane, components that move apart | a rule on each axis   | one along each axis          |
"""

import numpy as np

from zakai.filters.grid.quick.layout import Span, Unsuitable
from zakai.filters.grid.quick.linear_diffusion import linear_steps
from zakai.filters.grid.quick.operator import alike
from zakai.filters.grid.quick.separable import axis_models, may_separate
from zakai.model import Diffusion, Map, Model, Series, Step
from zakai.schemes.adaptive.kernels import kernel_of
from zakai_grids.arrays import Array
from zakai_grids.rules import lobatto, tail
from zakai_grids.warp import Warp

_NEAR_WALL = 1e-6  # of the way from a wall to the state
_NARROWEST = 1e-3  # a kernel's variance, beside the usual: nodes that resolve it would be too many
_LOOKAHEAD = 256
_FEW_KINDS = 16  # a linear diffusion's kernel costs ten steps of its generator to work out


def may_be_quick(model: Model) -> bool:
    """By its form alone."""
    signal = model.signal
    if model.dim > 2 or model._traits - {"switching", "jumps"}:
        return False
    signals = model._signals
    for one in signals:
        if isinstance(one, Map) and not (one.noise and one.noise._has_density):
            return False
        if isinstance(one, Diffusion) and one.jumps and one.jumps._field.uses:
            return False
    is_coupled = not signal._discrete and (len(signals) > 1 or model.observation._integrated)
    return model.dim == 1 or (not is_coupled and all(map(may_separate, signals)))


def has_kernel(model: Model, centre: Array, sd: Array, series: Series) -> bool:
    """Whether the coming steps, from a state round `centre`, are best taken by their density."""
    signal = model.signal
    if signal._discrete or not isinstance(signal, Diffusion) or model.observation._integrated:
        return signal._discrete
    steps = series.part(0, _LOOKAHEAD)
    is_varied = len(alike(steps, signal._uses)[0]) > _FEW_KINDS
    if is_varied and not signal._uses:  # the generator is then factored once for all gaps
        return False
    for axis, part in enumerate(axis_models(model, signal, centre)):
        assert isinstance(part.signal, Diffusion)
        kernel = kernel_of(part.signal, part._domain, centre[[axis]], sd[[axis]], series.step(0))
        if not (kernel and kernel.has_density):
            return False
        if signal._uses:
            span = Span(Warp(1.0), centre[axis] - 8 * sd[axis], centre[axis] + 8 * sd[axis])
            try:
                variances = linear_steps(
                    part.signal, span, centre[[axis]], steps.part(0, _LOOKAHEAD // 4)
                )[1]
            except Unsuitable:
                return False
            if variances.min() < _NARROWEST * variances.mean():
                return False
    return True


def noise_at_walls(model: Model, centre: Array, axis: int, step: Step) -> dict[float, float]:
    """For each wall, the power of the distance at which a diffusion's noise vanishes there.

    At the power one the wall is never met, and at one half the density may be singular.
    """
    domain = model._domain
    walls = np.array([wall for wall in (domain.low[axis], domain.high[axis]) if np.isfinite(wall)])
    x, powers = walls + (centre[axis] - walls) * np.array([[_NEAR_WALL], [_NEAR_WALL**0.5]]), []
    for signal in model._signals if len(walls) else ():
        part = axis_models(model, signal, centre)[axis].signal
        assert isinstance(part, Diffusion)
        noise = np.linalg.norm(part._sigma(x.reshape(1, -1), step)[0], axis=0) * np.ones(x.size)
        near, far = np.log(noise).reshape(x.shape)
        powers.append(np.nan_to_num(2 * (near - far) / np.log(_NEAR_WALL)) * (not part.jumps))
    return dict(zip(walls.tolist(), np.min(powers, axis=0).tolist(), strict=True)) if powers else {}


def is_singular_at_walls(model: Model, centre: Array, steps: Series) -> bool:
    """Whether some of these steps' likelihoods are nothing like a polynomial beside a wall."""
    domain, rule = model._domain, lobatto(16)
    for axis in np.flatnonzero(domain.walled & (not model.observation._integrated)):
        for wall in filter(np.isfinite, (domain.low[axis], domain.high[axis])):
            x = np.repeat(centre[:, None], len(rule.nodes), axis=1)
            x[axis] = wall + (centre[axis] - wall) / 8 * np.maximum(rule.nodes, _NEAR_WALL**2)
            logs = model.observation._log_likelihoods(x, steps.part(0, _LOOKAHEAD // 4))
            values = np.exp(logs - logs.max(axis=1, keepdims=True))
            if (tail(values @ rule.analysis) > 1e-3).mean() > 0.1 or not (logs < np.inf).all():
                return True
    return False
