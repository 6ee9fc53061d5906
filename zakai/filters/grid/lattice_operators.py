"""The operators that move a density on a lattice, and the one table that chooses among them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from zakai.distributions import Gaussian
from zakai.errors import ModelError
from zakai.model import Model, Step
from zakai.schemes.adaptive import gaussian_step
from zakai.schemes.adaptive.kernels import AdditiveKernel, Kernel
from zakai.schemes.adaptive.linear import weighted_linear_step
from zakai.schemes.adaptive.lines import Lines
from zakai.schemes.adaptive.path_weights import Coefficients, weighs_paths
from zakai.schemes.adaptive.pushforward import push
from zakai.schemes.adaptive.scatter import Scatter
from zakai.schemes.adaptive.slices import sum_over_slices
from zakai_grids.arrays import Array
from zakai_grids.atom import Atom
from zakai_grids.goal import Goal
from zakai_grids.lattice import Region
from zakai_grids.lattice_fit import fit_lattice
from zakai_grids.lattice_table import LatticeTable
from zakai_grids.rough_table import RoughTable, on_lattice
from zakai_grids.source import Factor, Source, as_source

_BLUR = 0.15
"""Noise for a state too thin for any lattice, in standard deviations: it adds 2% of variance."""
_MOST_OF_A_TURN = 0.9
"""A density that spans more of a circle may meet its own tail. Empirical: it is a safety margin."""
_CHEAP_SOURCES, _CHEAP_PAIRS, _TARGETS_PER_AXIS = 300_000, 4e9, 30.0
"""Empirical: within these, summing over sources and targets is quicker than inverting the map."""


class Operator(NamedTuple):
    forward: Callable[[], Source | LatticeTable]
    """The prediction."""
    adjoint: Callable[[Factor, LatticeTable], Factor]
    """β before the step, from the log of a message after it and the smoothed density there."""


@dataclass(frozen=True)
class Move:
    """One step from `belief`, to be taken forward or, given `smoothed`, backward."""

    model: Model
    goal: Goal
    region: Region
    step: Step
    kernel: Kernel | None
    belief: LatticeTable | Atom
    smoothed: LatticeTable | None
    spread: Callable[[LatticeTable | Atom, Coefficients], LatticeTable]
    """Gives a known state a density."""

    @cached_property
    def source(self) -> LatticeTable | Atom:
        """`belief`, for the kernels that cannot sum over a cubature."""
        if isinstance(self.belief, RoughTable) and self.kernel and self.smoothed is None:
            return on_lattice(self.belief, self.goal)
        return self.belief

    @cached_property
    def in_open_space(self) -> LatticeTable | None:
        """`source`, if the noise is Gaussian and the state meets no wall and fills no circle."""
        table, kernel, region = self.source, self.kernel, self.region
        if isinstance(table, Atom) or not (kernel and isinstance(kernel.noise, Gaussian)):
            return None
        if not (table.lattice.is_open and (self.smoothed or table).lattice.is_open):
            return None
        if not region.periodic.any():
            return table
        root = table.frame[1] if kernel.linear is None else kernel.linear.flow @ table.frame[1]
        width = 2 * (self.goal.reach + 1) * np.hypot(np.linalg.norm(root, axis=1), kernel.noise.sd)
        return (
            table if np.all((width < _MOST_OF_A_TURN * region.periods)[region.periodic]) else None
        )

    def scatter(self, kernel: Kernel, source: LatticeTable | Atom) -> Scatter:
        return Scatter(kernel, source, self.goal, self.region)

    def convolve_back(
        self, kernel: Kernel, earlier: LatticeTable, message: Factor, smoothed: LatticeTable
    ) -> Factor:
        return gaussian_step.backward(message, kernel, earlier, smoothed, self.goal, self.region)


def _blurred_scatter(move: Move) -> Operator | None:
    """A curved map with singular noise, once the state has proved too thin for a lattice."""
    kernel, table = move.kernel, move.belief
    if not move.goal.blurs or not kernel or kernel.has_density or kernel.linear:
        return None
    if isinstance(table, Atom) or kernel.noise is None:
        return None
    # The check adds half as much again, so that the harm is seen.
    widths = np.linalg.norm(move.scatter(kernel, table).image_root, axis=1)
    widths = widths * _BLUR * (1 + move.goal.staggered / 2)
    noise = Gaussian(kernel.noise.mean, kernel.noise.cov + np.diag(widths**2))
    scatter = move.scatter(
        AdditiveKernel(kernel.image, noise, move.model._domain, move.step), table
    )
    return Operator(scatter.forward, scatter.backward)


def _cubature_scatter(move: Move) -> Operator | None:
    """The density that is summed over has jumps or ridges, and a cubature resolves the kernel."""
    if not (move.kernel and isinstance(move.smoothed or move.belief, RoughTable)):
        return None
    scatter = move.scatter(move.kernel, move.belief)
    return Operator(scatter.forward, scatter.backward) if scatter.suits_cells() else None


def _weighted_convolution(move: Move) -> Operator | None:
    """A linear diffusion under linear continuous data: a Gaussian weight, then a linear step."""
    model, table, goal = move.model, move.belief, move.goal
    if isinstance(table, Atom) or not (table.lattice.is_open and weighs_paths(model, move.step)):
        return None
    if not (found := weighted_linear_step(model, *centre_and_scale(table), move.step)):
        return None
    log_weight, linear = found

    def forward() -> LatticeTable:
        weighted = fit_lattice(as_source(table), goal, table.region, log_weight)
        weighted.jitter = table.jitter
        return gaussian_step.forward(weighted, linear, goal, move.region)

    def adjoint(message: Factor, smoothed: LatticeTable) -> Factor:
        kernel = AdditiveKernel(linear, linear.noise, model._domain, move.step)
        moved = move.convolve_back(kernel, table, message, smoothed)
        return lambda x: moved(x) + log_weight(x)

    return Operator(forward, adjoint)


def _convolution(move: Move) -> Operator | None:
    """A linear step with Gaussian noise, in open space."""
    if not (move.kernel and move.kernel.linear and (table := move.in_open_space)):
        return None
    forward = partial(gaussian_step.forward, table, move.kernel.linear, move.goal, move.region)
    return Operator(forward, partial(move.convolve_back, move.kernel, table))


def _method_of_lines(move: Move) -> Operator | None:
    """Any other diffusion, unless it starts at a point and its kernel is known."""
    kernel = move.kernel
    if kernel and (
        move.model.signal._discrete or (kernel.has_density and isinstance(move.belief, Atom))
    ):
        return None
    coefficients = Coefficients(move.model, move.step)
    lines = Lines(coefficients, move.goal, move.region)
    return Operator(lambda: lines.forward(move.spread(move.source, coefficients)), lines.backward)


def _map_then_convolution(move: Move) -> Operator | None:
    """A curved map with Gaussian noise, in open space."""
    kernel, table, goal, region = move.kernel, move.in_open_space, move.goal, move.region
    if not (kernel and table):
        return None

    def forward() -> Source | LatticeTable:
        scatter = move.scatter(kernel, table)
        if kernel.has_density and _is_cheap(scatter):
            return scatter.forward()
        if pushed := push(kernel, table, scatter, goal, region):
            return gaussian_step.add_noise(pushed, kernel.noise, goal, region)
        if source := scatter.forward() if kernel.has_density else sum_over_slices(scatter):
            return source
        raise _no_density(move.step)

    return Operator(forward, partial(move.convolve_back, kernel, table))


def _scatter(move: Move) -> Operator | None:
    """Any kernel that has a density."""
    if not (move.kernel and move.kernel.has_density):
        return None
    scatter = move.scatter(move.kernel, move.source)
    return Operator(scatter.forward, scatter.backward)


_OPERATORS: tuple[Callable[[Move], Operator | None], ...] = (
    _blurred_scatter,
    _cubature_scatter,
    _weighted_convolution,
    _convolution,
    _method_of_lines,
    _map_then_convolution,
    _scatter,
)


def operator_for(move: Move) -> Operator:
    """The first that suits `move`."""
    for build in _OPERATORS:
        if operator := build(move):
            return operator
    raise _no_density(move.step)


def centre_and_scale(belief: LatticeTable | Atom) -> tuple[Array, Array]:
    if isinstance(belief, Atom):
        return belief.x, np.zeros(len(belief.x))
    return belief.frame[0], np.linalg.norm(belief.frame[1], axis=1)


def _is_cheap(scatter: Scatter) -> bool:
    sources = scatter.source_lattice().size
    return sources < _CHEAP_SOURCES and sources * _TARGETS_PER_AXIS**scatter.dim < _CHEAP_PAIRS


def _no_density(step: Step) -> ModelError:
    return ModelError(
        f"At {step.describe()} the map folds the state onto itself, or meets a wall or a "
        "full circle, and its noise is singular, so the state has no bounded density. "
        "Add some noise to every component, or use ParticleFilter."
    )
