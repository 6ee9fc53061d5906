"""The scheme for a fixed grid, or for shared noise, where the user names none."""

from dataclasses import dataclass, field, replace

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import ModelError
from zakai.model import Map, Model
from zakai.schemes.adaptive.galerkin import Galerkin
from zakai.schemes.adaptive.kernels import kernel_of
from zakai.schemes.adaptive.linear import linear_step
from zakai.schemes.adaptive.path_weights import Coefficients
from zakai.schemes.base import Scheme
from zakai.schemes.composite import Composite
from zakai.schemes.equation import Equation
from zakai.schemes.finite_difference import FiniteDifference
from zakai.schemes.grid import Grid
from zakai.schemes.kernel_sums import noise_sum
from zakai.schemes.quadrature import Quadrature
from zakai.schemes.timing import widths_in_nodes
from zakai_grids.arrays import Array
from zakai_grids.cache import Cache
from zakai_grids.propagators import Operator, Pair

_NARROWEST = 0.55
"""The sd, in nodes, under which the trapezoid rule misses a Gaussian's mass by over 0.5%."""
_MOST_SOLVED = 5000
"""Nodes at which a transition density is solved for. Its matrix is dense."""
_SOLVED_DEPTH = 6.0
"""In logs, as for the adaptive filter: deeper tails of a solved density are rounding error."""
_SOLVED_MARGIN = 1e-2
"""On the accuracy, for a matrix that serves many rows: its elements are never refined."""


def default_scheme(model: Model, grid: Grid | None) -> Scheme:
    for signal in (regime.signal for regime in model._regimes()):
        if isinstance(signal, Map) and not (signal.noise and signal.noise._has_density):
            raise ModelError(
                "A fixed grid sums the transition density, and this map has none. Leave grid out, "
                "or name zakai.schemes.FrobeniusPerron() or Implicit()."
            )
    if model.signal._discrete:
        return Quadrature()
    if grid and not grid.stretch and model._traits <= {"exact"}:
        return TransitionSums()
    return FiniteDifference(order=8)


@dataclass(frozen=True)
class TransitionSums(Composite):
    """The trapezoid rule on a diffusion's exact transition density, a whole row at a time.

    That is Gaussian if the diffusion is linear, and in one dimension is solved for otherwise. A row
    that has neither, or whose density the nodes do not resolve, is left to `scheme`.
    """

    scheme: Scheme = field(default_factory=lambda: FiniteDifference(order=8))
    solves: bool = True
    """Whether to solve for a density that is not Gaussian."""

    space_order = np.inf
    conservative = False

    def is_exact(self, equation: Equation) -> bool:
        return self._sums(equation) is not None or self.scheme.is_exact(equation)

    def error_series(self, equation: Equation) -> tuple[float, int]:
        return self.scheme.error_series(equation)

    def step(self, equation: Equation) -> Operator:
        return self.steps(equation, 1)

    def steps(self, equation: Equation, count: int) -> Operator:
        sums = self._sums(equation)
        return self.scheme.steps(equation, count) if sums is None else sums

    def _sums(self, equation: Equation) -> Operator | None:
        return equation.cached_step(self, lambda: _exact_sums(equation, self.solves))


def _exact_sums(equation: Equation, solves: bool) -> Operator | None:
    model, mesh, goal = equation.model, equation.mesh, equation.goal
    domain, x = model._domain, mesh.points
    spacing = np.array([line.spacing for line in mesh.lines])
    scale = np.ptp(x, axis=1) / 16  # as if the grid held ±8 standard deviations
    linear = None
    if not equation.has_potential:
        linear = linear_step(model.signal, domain, x.mean(axis=1), scale, equation.row)
    if linear and linear.noise:
        narrowest = np.linalg.eigvalsh(linear.noise.cov / np.outer(spacing, spacing))[0]
        if narrowest < _NARROWEST**2:
            return None
        return noise_sum(mesh, linear(x), linear.noise, domain.periods, goal)
    typical = np.median(equation.diffusion()[0, 0]) * equation.span / spacing[0] ** 2
    if not solves or mesh.dim > 1 or mesh.size > _MOST_SOLVED or typical < _NARROWEST**2:
        return None
    matrix = _weighted(equation, _solver(equation).log_matrix(*[domain.wrap(x)] * 2))
    if not equation.counts.any():
        return matrix
    # The density already holds the counts, so it leads from the first rung to the last.
    return Pair(lambda rungs: matrix @ rungs[:, ::-1], lambda rungs: matrix.T @ rungs[:, ::-1])


def masses_from_points(equation: Equation, law: Distribution) -> Array | None:
    """A step from a law of a few points, which no nodes hold, by the transition density itself.

    None for any other law, and where there is no such density or the nodes do not resolve it.
    """
    model, mesh, parts = equation.model, equation.mesh, law._components()
    if model._traits - {"exact"} or any(part._frame()[1].any() for _, part in parts):
        return None
    domain, masses = model._domain, np.zeros(mesh.size)
    for share, part in parts:
        x, kernel = part.mean, None
        if not equation.has_potential:
            kernel = kernel_of(model.signal, domain, x, 0 * x, equation.row)
        density = kernel or (_solver(equation) if mesh.dim == 1 else None)
        if not (density and density.has_density and domain.contains(x[:, None])[0]):
            return None
        logs = density.log_matrix(domain.wrap(mesh.points), x[:, None])
        masses += share * _weighted(equation, logs)[:, 0]
    return masses if widths_in_nodes(mesh, masses).min() > _NARROWEST else None


def _solver(equation: Equation) -> Galerkin:
    row = equation.row if equation.has_potential else equation.row._replace(y=None)
    accuracy = equation.goal.accuracy * (1.0 if equation.has_potential else _SOLVED_MARGIN)
    goal = replace(equation.goal, accuracy=accuracy, depth=_SOLVED_DEPTH)
    return Galerkin(Coefficients(equation.model, row), goal, Cache(2))


def _weighted(equation: Equation, logs: Array) -> Array:
    """From log-densities at the nodes, in columns, to masses."""
    logs = np.where(logs < np.inf, logs - equation.level * equation.span, -np.inf)
    return np.exp(logs) * equation.mesh.weights[:, None]
