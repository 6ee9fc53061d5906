"""Where the nodes go at each step: where the user put them, or where the posterior is."""

from dataclasses import dataclass, replace
from math import ceil, floor

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import ModelError
from zakai.filters.grid.stepping.masses import RIM, EmptiedError, Masses
from zakai.filters.grid.stepping.solution import Belief, Solution, Unmeshed
from zakai.filters.grid.stepping.stepper import Stepper
from zakai.model import Map, Model, Step
from zakai.model.simulation import draw_prior
from zakai.model.travel import travel
from zakai.schemes.grid import ends_of
from zakai.schemes.timing import widths_in_nodes
from zakai_grids.arrays import Array
from zakai_grids.mesh import OPEN, PERIODIC, Line, Mesh

_MOST_TRIES = 40  # of one step; each widens the box by a fifth or more
_BLIND_WIDENINGS = 5  # in search of mass that has left no trace at the rim
_FEWEST_CELLS = 16  # two stencils of the eighth order
_MARGIN = 0.15  # of the live length, so that the same mesh serves for several steps
_HEADROOM = 0.8  # a new spacing over the widest allowed, for the same reason
_TOO_COARSE = 0.9  # the spacing wanted over that in use, under which a step is taken again
_LEAST_LIVE = 0.45  # of an axis; with less, fitting it anew halves the work
_MOST_REFINEMENT = 4.0  # in one try, since a density that is not resolved hides its width
_WIDENING, _BLIND_WIDENING = 0.2, 0.5  # of the length, at a crowded end and in a search
_FULL = 0.8  # of the most nodes, from which only a serious loss widens the box, and coarsens it
_SERIOUS = 1e-3  # of the mass, at the rim
_HIGHEST_THRESHOLD = 1e-4  # of the mass: more is never taken for noise


@dataclass(frozen=True)
class Fixed:
    mesh: Mesh

    def advance(self, stepper: Stepper, before: Belief, step: Step) -> Solution:
        return stepper.advance(before, self.mesh, step)[0]


@dataclass(frozen=True)
class Moving:
    """A box of even nodes round the posterior. A step that outgrows it is taken again."""

    fineness: float
    """Nodes to the width of the density's features."""
    depth: float
    """The box holds all but exp(−depth) of the mass."""
    most_nodes: int

    def advance(self, stepper: Stepper, before: Belief, step: Step) -> Solution:
        model = stepper.model
        if isinstance(before, Unmeshed):
            mesh = self.first_mesh(model, before.law, step)
        else:
            mesh = self._fitted(stepper, before.whole)
        for signal in (regime.signal for regime in model._regimes()):
            if step.span and isinstance(signal, Map):
                mesh = self._with_image(stepper, signal, before, mesh, step)
        is_whole = before.law._has_density if isinstance(before, Unmeshed) else not before.predicted
        if "exact" in model._traits and not (step.span or is_whole):
            return stepper.advance(before, mesh, step)[0]  # a slice has no width to resolve
        blind, fallback = 0, None
        for tries_left in range(_MOST_TRIES, -1, -1):
            try:
                found, predicted = stepper.advance(before, mesh, step)
            except EmptiedError:
                if fallback:
                    return fallback
                if blind >= _BLIND_WIDENINGS or not tries_left:
                    raise
                mesh = self._capped(widened(model, mesh, np.ones((mesh.dim, 2))).respaced(1.5))
                blind += 1
                continue
            if fallback and found.lost < fallback.lost / 2:
                blind, fallback = 0, None
            better = mesh if fallback else self._revised(stepper, found, predicted, step)
            if better == mesh and found.lost > max(stepper.tol / 100, 1e-9):
                # Mass can leap over the rim. If wider boxes do not find it, it is lost otherwise.
                fallback, blind = fallback or found, blind + 1
                better = widened(model, mesh, np.full((mesh.dim, 2), _BLIND_WIDENING))
                if blind > _BLIND_WIDENINGS or better.size > self.most_nodes:
                    break
            if better == mesh or not tries_left:
                break
            mesh = better
        return fallback or found

    def _is_full(self, mesh: Mesh) -> bool:
        return mesh.size > _FULL * self.most_nodes

    def first_mesh(self, model: Model, prior: Distribution, step: Step) -> Mesh:
        frames = [law._frame() for _, law in prior._components()]
        centres = np.array([centre for centre, _ in frames])
        scales = np.array([np.linalg.norm(scale, axis=1) for _, scale in frames])
        if not scales.all():
            if "exact" in model._traits and not step.span:  # any width will do for a slice
                step = step._replace(t=step.t + 1)
            scales = np.where(
                scales > 0, scales, _spread_after(model._regimes()[0], prior, step) / 2
            )
        reach = (2 * self.depth) ** 0.5 * scales
        low, high = (centres - reach).min(axis=0), (centres + reach).max(axis=0)
        spacing = _HEADROOM * scales.min(axis=0) / self.fineness
        lines = [
            line_over(model, i, low[i], high[i], spacing[i], centres[0, i])
            for i in range(model.dim)
        ]
        return self._capped(Mesh(tuple(lines)))

    def _threshold(self, stepper: Stepper, held: Masses) -> float:
        """The mass below which nothing matters, or nothing can be told from noise."""
        noise = (
            0.0
            if held.logarithmic
            else -3 * held.values.min() * held.mesh.size ** (1 - 1 / held.mesh.dim)
        )
        return min(max(np.exp(-self.depth), noise, stepper.scheme.noise_floor), _HIGHEST_THRESHOLD)

    def _wanted(self, stepper: Stepper, held: Masses) -> Array:
        """The spacing that each axis should have, in units of the one that it has."""
        kernel = stepper.scheme.narrowest(stepper.model) / [
            line.spacing for line in held.mesh.lines
        ]
        return np.minimum(widths_in_nodes(held.mesh, held.plain), 2 * kernel) / self.fineness

    def _fitted(self, stepper: Stepper, held: Masses) -> Mesh:
        """A mesh for `held`: its own while that will do, so that operators are used again."""
        mesh, lines = held.mesh, []
        sizes, threshold = np.abs(held.plain), self._threshold(stepper, held)
        wanted = self._wanted(stepper, held)
        for axis, line in enumerate(mesh.lines):
            marginal = mesh.marginal(sizes, axis)
            live = np.flatnonzero(marginal > threshold / RIM)
            first, last = live[0] - RIM - 1, live[-1] + RIM + 1
            resolved = 1 <= wanted[axis] < 2 or (wanted[axis] > 1 and line.cells <= _FEWEST_CELLS)
            if resolved and (line.periodic or last - first > _LEAST_LIVE * line.n):
                lines.append(line)
                continue
            spacing = line.spacing * (1.0 if resolved else max(0.75 * wanted[axis], 0.1))
            margin = _MARGIN * (last - first)
            low, high = line.position(np.array([first - margin, last + margin]))
            lines.append(line_over(stepper.model, axis, low, high, spacing, line.low))
        return self._capped(Mesh(tuple(lines)))

    def _revised(self, stepper: Stepper, found: Solution, predicted: Masses, step: Step) -> Mesh:
        """A mesh that mends what was wrong with the step's; the same one if nothing was."""
        mesh, both = found.mesh, (found.whole, predicted) if step.span else (found.whole,)
        wanted = np.min([self._wanted(stepper, held) for held in both], axis=0)
        crowded = np.any(
            [held.rim_shares() > self._threshold(stepper, held) for held in both], axis=0
        )
        if not step.span and not crowded.any() and wanted.min() < _TOO_COARSE:
            closer = self._fitted(stepper, found.whole)
            finer = [
                new.spacing < _TOO_COARSE * old.spacing
                for new, old in zip(closer.lines, mesh.lines, strict=True)
            ]
            return closer if any(finer) else mesh
        if self._is_full(mesh):
            serious = np.max([held.rim_shares() for held in both], axis=0) > _SERIOUS
            return self._capped(widened(stepper.model, mesh, 1.5 * _WIDENING * serious))
        if crowded.any():
            return self._capped(widened(stepper.model, mesh, _WIDENING * crowded))
        closer_by = np.minimum(1 / (_HEADROOM * wanted), _MOST_REFINEMENT)
        return self._capped(mesh.respaced(np.where(wanted < _TOO_COARSE, closer_by, 1)))

    def _with_image(
        self, stepper: Stepper, signal: Map, before: Belief, mesh: Mesh, step: Step
    ) -> Mesh:
        """Wide enough for wherever a map takes the mass."""
        model = stepper.model
        start = stepper.start(before, mesh) if isinstance(before, Unmeshed) else before
        held = start.held.total.lifted(start.mesh, start.known, 2)
        live = np.abs(held.plain) > self._threshold(stepper, held) / held.mesh.size ** (
            1 - 1 / mesh.dim
        )
        image = signal._f(model._domain.wrap(held.mesh.points[:, live]), step, model.dim)
        image = image[:, np.isfinite(image).all(axis=0)]
        if signal.noise is not None:
            image = image + signal.noise._frame()[0][:, None]
        bounds = np.array([(line.low, line.high) for line in mesh.lines])
        beyond = np.column_stack(
            [
                bounds[:, 0] - image.min(axis=1, initial=np.inf),
                image.max(axis=1, initial=-np.inf) - bounds[:, 1],
            ]
        )
        shares = np.where(beyond > 0, beyond / np.diff(bounds) + _MARGIN, 0.0)
        return self._capped(widened(model, mesh, np.minimum(shares, 1e6)))

    def _capped(self, mesh: Mesh) -> Mesh:
        if mesh.size <= self.most_nodes:
            return mesh
        return mesh.respaced(0.97 * (self.most_nodes / mesh.size) ** (1 / mesh.dim))


def line_over(
    model: Model, axis: int, low: float, high: float, spacing: float, anchor: float
) -> Line:
    """Nodes over [low, high] within the domain; through `anchor`, unless they end at a wall."""
    bottom, top = model._domain.low[axis], model._domain.high[axis]
    if model._domain.periodic[axis]:
        cells = max(ceil((top - bottom) / spacing), _FEWEST_CELLS)
        return Line(float(bottom), float(top), cells, (PERIODIC, PERIODIC))
    length = high - low
    low = anchor + spacing * floor((low - anchor) / spacing + 1e-6)
    high = anchor + spacing * ceil((high - anchor) / spacing - 1e-6)
    if high <= bottom or low >= top:
        low, high = (bottom, bottom + length) if high <= bottom else (top - length, top)
    low, high = float(max(low, bottom)), float(min(high, top))
    cells = max(ceil((high - low) / spacing - 1e-6), _FEWEST_CELLS)
    return Line(low, high, cells + 1, ends_of(model, axis, low, high))


def widened(model: Model, mesh: Mesh, shares: Array) -> Mesh:
    """With these `shares` of each axis's length, `(d, 2)`, added at its open ends."""
    lines = []
    for axis, line in enumerate(mesh.lines):
        added = np.ceil(shares[axis] * line.cells) * [end == OPEN for end in line.ends]
        period = model._domain.periods[axis]
        if not added.any():
            lines.append(line)
        elif period and line.spacing * (line.n + added.sum()) >= period:
            lines.append(line_over(model, axis, 0.0, 0.0, line.widths.min(), 0.0))
        else:
            room = np.array(
                [line.nodes[0] - model._domain.low[axis], model._domain.high[axis] - line.nodes[-1]]
            )
            room = (np.inf if period else room) / line.widths[[0, -1]]
            walls = line.position(
                np.array([-min(added[0], room[0]), line.cells + min(added[1], room[1])])
            )
            added = np.minimum(added, room)
            low, high = line.low - added[0] * line.spacing, line.high + added[1] * line.spacing
            n = line.n + ceil(added.sum() - 1e-6)
            lines.append(
                replace(
                    line, low=float(low), high=float(high), n=n, ends=ends_of(model, axis, *walls)
                )
            )
    return Mesh(tuple(lines))


def _spread_after(model: Model, prior: Distribution, step: Step) -> Array:
    """The sd of each component after `step`, for a prior that has none."""
    rng, spread = np.random.default_rng(0), np.zeros(model.dim)
    if step.span:
        x = draw_prior(prior, model._domain, 200, rng)
        spread = travel(model, x, step._replace(y=None), rng, gather=False)[0].std(axis=1)
    if not np.all(spread > 1e-12 * np.abs(prior.mean)):
        raise ModelError(
            f"A moving grid needs a density, and part of the state is still known exactly at "
            f"{step.describe()}. Give the prior some variance, or leave scheme out."
        )
    return spread
