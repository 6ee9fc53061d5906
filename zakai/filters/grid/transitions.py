"""A step's transition density between any points, which is all that paths need of the signal.

It is in closed form for a map, a `Transition` or a linear diffusion. Any other diffusion's is
solved for, on a mesh round the points.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from zakai.errors import ModelError
from zakai.filters.grid.stepping.placement import line_over
from zakai.model import Diffusion, Map, Model, Step, Switching
from zakai.schemes import Equation, FiniteDifference
from zakai.schemes.adaptive.galerkin import Galerkin
from zakai.schemes.adaptive.kernels import AdditiveKernel, Kernel, kernel_of
from zakai.schemes.adaptive.path_weights import Coefficients, weighs_paths
from zakai.schemes.switched import Switched
from zakai.schemes.timing import Interval
from zakai_grids.arrays import Array, log
from zakai_grids.cache import Cache
from zakai_grids.goal import Goal
from zakai_grids.mesh import Mesh
from zakai_grids.resampling import inner_taps, interpolation

_GOAL = Goal(1e-8, 6.0)  # far finer than any number of paths could show
_ORDER = 8
_NODES_PER_SD = {1: 6.0, 2: 2.0}
"""At the least, by dimension. Differences of that order then err by 1e-6, and by 1e-3."""
_MARGIN = 4.0  # sd of the noise: a path seldom strays so far and comes back
_PLACES = np.linspace(-2, 2, 9)  # sd from the centre, at which the noise and drift are looked at
_SLACK = 0.08  # by which a line is wider and finer than asked, so that it serves later steps
_MOST_KEPT = 600  # nodes, beyond which such a line starts afresh
_COLUMNS = 16  # moved at once, which keeps them in the processor's cache
_MOST_NODES = 60_000
_MOST_TABULATED = 1500  # nodes, up to which the whole matrix may be worth writing out

LogMatrix = Callable[[Array, Array], Array]
"""From new and old points, log K(new[:, i] | old[:, j])."""
LogMove = Callable[[Array, Array, Array], Array]
"""From new points, their regimes and old points, log K as `(new, old regime, old)`.

It holds the weight of any data that accrue on the way, and may be off by a constant.
"""


class Transitions:
    def __init__(self, model: Model) -> None:
        self._model, self._regimes, self._cache = model, model._regimes(), Cache(60)
        self._kept: tuple[Array, Array, Array, Mesh] | None = None

    def over(self, step: Step, centre: Array, scale: Array) -> LogMove:
        """For old states round `centre`, whose components are of the size `scale`."""
        signal = self._model.signal
        if not isinstance(signal, Switching):
            if matrix := self._matrix(self._model, step, centre, scale):
                return lambda new, regimes, old: matrix(new, old)[:, None]
        elif signal._discrete:
            matrices = [self._matrix(model, step, centre, scale) for model in self._regimes]
            return partial(_switched, log(signal.transition), [*filter(None, matrices)])
        if self._model.dim not in _NODES_PER_SD:
            raise _no_density(step, "is a diffusion in over two dimensions that is not linear")
        x = centre[:, None] + np.outer(scale, _PLACES)
        x = self._model._domain.reflect(x)
        narrow, wide = zip(*(_widths(one, step, x) for one in self._regimes), strict=True)
        least, margin = np.min(narrow, axis=0), _MARGIN * np.max(wide, axis=0)
        if "jumps" in self._model._traits or not np.all(least > 1e-6 * margin):
            raise _no_density(step, "has singular noise, or jumps as well as regimes or two axes")
        # A matrix costs the cube of its size, so regimes share the nodes of a line.
        fineness = max(_NODES_PER_SD[len(x)] / len(self._regimes), _NODES_PER_SD[2])
        return partial(self._by_differences, step, least / fineness, margin)

    def _matrix(self, model: Model, step: Step, centre: Array, scale: Array) -> LogMatrix | None:
        """None if it is to be found by differences."""
        signal, domain = model.signal, model._domain
        kernel: Kernel | None = None
        if isinstance(signal, Map):
            image = partial(_image, model, signal, step)
            kernel = AdditiveKernel(image, signal.noise, domain, step)
        elif not weighs_paths(model, step):
            kernel = kernel_of(signal, domain, centre, scale, step)
        if kernel and not kernel.has_density:
            raise _no_density(step, "has singular noise")
        if kernel:
            return kernel.log_matrix
        assert isinstance(signal, Diffusion)
        # Even nodes suit neither walls nor noise that varies, and elements do.
        is_plain = not (signal.jumps or callable(signal.sigma) or domain.walled.any())
        if is_plain or model.dim > 1 or "correlation" in model._traits:
            return None
        return Galerkin(Coefficients(model, step), _GOAL, self._cache).log_matrix

    def _by_differences(
        self, step: Step, spacing: Array, margin: Array, new: Array, regimes: Array, old: Array
    ) -> Array:
        x, count = np.hstack([new, old]), len(self._regimes)
        mesh = self._mesh_over(x.min(axis=1) - margin, x.max(axis=1) + margin, spacing)
        if mesh.size > _MOST_NODES:
            raise too_narrow(step)
        equation = Equation(self._model, mesh, step, step.start, step.span, self._cache)
        equation = replace(equation, level=float(equation.potential().max()))
        scheme = FiniteDifference(order=_ORDER)
        interval = Interval(Switched(scheme) if count > 1 else scheme, equation)
        plan = equation.cached_step("plan", interval.plan_for_any_density)
        ends: Array = np.zeros((count, mesh.size, len(regimes)))
        shares = interpolation(mesh, new, _ORDER, inner_taps).toarray() / mesh.weights
        ends[regimes, :, np.arange(len(regimes))] = shares
        ends = ends.reshape(-1, len(regimes))
        if equation.counts.any():
            pulled = np.column_stack([interval.backward(end, plan) for end in ends.T])
        elif len(ends) <= (len(regimes) if equation.has_potential else _MOST_TABULATED):
            whole = equation.cached_step("K", lambda: interval.backward(np.eye(len(ends)), plan))
            pulled = whole @ ends
        else:
            groups = np.array_split(ends, len(regimes) // _COLUMNS + 1, axis=1)
            pulled = np.hstack([interval.backward(group.copy(), plan) for group in groups])
        reading = interpolation(mesh, old, _ORDER, inner_taps)
        return log(np.stack([(reading @ layer).T for layer in np.split(pulled, count)], axis=1))

    def _mesh_over(self, low: Array, high: Array, spacing: Array) -> Mesh:
        """On a line one mesh grows to serve many steps, so that its matrix is used again."""
        if self._kept:
            kept_low, kept_high, kept_spacing, mesh = self._kept
            if kept_low <= low and high <= kept_high and kept_spacing <= spacing:
                return mesh
            union = np.minimum(low, kept_low), np.maximum(high, kept_high)
            if (union[1] - union[0]) / np.minimum(spacing, kept_spacing) < _MOST_KEPT:
                (low, high), spacing = union, np.minimum(spacing, kept_spacing)
        if len(low) == 1:
            low, high = low - _SLACK * (high - low), high + _SLACK * (high - low)
            spacing = spacing * (1 - _SLACK)
        ranges = enumerate(zip(low, high, spacing, strict=True))
        mesh = Mesh(tuple(line_over(self._model, axis, *each, 0.0) for axis, each in ranges))
        self._kept = (low, high, spacing, mesh) if len(low) == 1 else None
        return mesh


def _widths(model: Model, step: Step, x: Array) -> tuple[Array, Array]:
    """Along each axis, the typical sd of a step's noise given the other axes, and its largest."""
    signal = model.signal
    assert isinstance(signal, Diffusion)
    sigma = signal._sigma(x, step)
    covs = np.einsum("irn,jrn->nij", sigma, sigma) * step.span
    cov, wide = np.nanmedian(covs, axis=0), np.nanmax(np.einsum("nii->ni", covs), axis=0) ** 0.5
    if not np.linalg.det(cov) > 1e-12 * np.prod(np.diag(cov)):
        return 0 * wide, wide
    # A drift that pulls inwards stops the spread, as for Ornstein–Uhlenbeck.
    sides = [signal._drift(x + way * wide[:, None] / 2, step, len(x)) for way in (-1, 1)]
    pull = np.nan_to_num(np.nanmedian(np.abs(sides[1] - sides[0]), axis=1) / wide) * step.span
    return np.diag(np.linalg.inv(cov)) ** -0.5 / np.sqrt(1 + 2 * pull), wide


def _image(model: Model, signal: Map, step: Step, x: Array) -> Array:
    return signal._f(model._domain.wrap(x), step, len(x))


def _switched(
    log_chances: Array, matrices: list[LogMatrix], new: Array, regimes: Array, old: Array
) -> Array:
    """The regime changes first, and the new one moves the state."""
    logs = np.empty((len(regimes), 1, old.shape[1]))
    for regime in np.unique(regimes):
        logs[regimes == regime, 0] = matrices[regime](new[:, regimes == regime], old)
    return logs + log_chances.T[regimes, :, None]


def _no_density(step: Step, reason: str) -> ModelError:
    return ModelError(
        f"Paths need a transition density, and the step to {step.describe()} {reason}. Use "
        "KalmanFilter or ParticleFilter for paths."
    )


def too_narrow(step: Step) -> ModelError:
    return ModelError(
        f"The signal's noise at {step.describe()} is too narrow beside the posterior for paths to "
        "be drawn on a grid. Use KalmanFilter or ParticleFilter for paths."
    )
