"""One scheme's predict–update step on a given mesh, and the adjoint of that step."""

from dataclasses import replace

import numpy as np

from zakai.distributions import Distribution, Mixture
from zakai.errors import DataError, ModelError
from zakai.filters.grid.slice_posterior import filled
from zakai.filters.grid.space import on_domain
from zakai.filters.grid.stepping.losses import lost_in_step, share_on_grid, weight_outside
from zakai.filters.grid.stepping.masses import BreakdownError, EmptiedError, Masses
from zakai.filters.grid.stepping.posterior import MeshPosterior
from zakai.filters.grid.stepping.solution import Belief, Solution, Unmeshed
from zakai.model import Exact, Model, Step, Switching
from zakai.model.functions import undefined
from zakai.schemes.base import Scheme
from zakai.schemes.default import masses_from_points
from zakai.schemes.equation import Equation
from zakai.schemes.jumps import stencil_size
from zakai.schemes.sampling import masses_on
from zakai.schemes.timing import ONE_STEP, Interval, Plan
from zakai_grids.arrays import Array, log
from zakai_grids.cache import Cache
from zakai_grids.goal import Goal
from zakai_grids.mesh import Mesh

_NEGLIGIBLE = 1e-9  # a mass at which the model may be undefined
_ROW_SHARE = 1e-4  # of the tolerance: under it, one row's error or loss is not pursued
_MOST_GROWTH = 500.0  # of the log of a mass in one row, short of overflow
_MOST_NEGATIVE = 10.0  # times the whole mass; from there a scheme is unstable, not just inaccurate


class Stepper:
    """With `trapezoid` the scheme stands for that rule over just the mesh's box.

    Then the outer half of each end cell is lost, and so is any mass that a step fails to keep.
    """

    def __init__(
        self, model: Model, scheme: Scheme, tol: float, goal: Goal, trapezoid: bool
    ) -> None:
        self.model, self.scheme, self.tol, self.goal = model, scheme, tol, goal
        self.domain, self._trapezoid = model._domain, trapezoid
        self._cache = Cache(24 * len(model._regimes()))

    def equation(self, mesh: Mesh, step: Step) -> Equation:
        return Equation(self.model, mesh, step, step.start, step.span, self._cache, goal=self.goal)

    def at_point(self, before: Belief, step: Step) -> Unmeshed | None:
        """The step, if the state is known and does not move in it."""
        if step.span or not isinstance(before, Unmeshed) or (point := before.point) is None:
            return None
        gain = float(self._log_weights(point[:, None], step, np.ones(1))[0])
        if gain == -np.inf or np.any(np.abs(self.domain.offset(self._reading(step), point)) > 0):
            raise DataError(f"{step.describe()} is impossible at the state's known start.")
        signal, law = self.model.signal, before.law
        if isinstance(signal, Switching) and not before.by_regime:
            law = Mixture(signal.initial, [law] * len(signal.initial))
        return Unmeshed(law, gain, isinstance(signal, Switching))

    def advance(
        self, before: Belief, mesh: Mesh, step: Step, plan: Plan | None = None
    ) -> tuple[Solution, Masses]:
        """The solution after `step`, and the masses before any data at its end."""
        prior = None
        if isinstance(before, Unmeshed):
            prior, before = before.law, self.start(before, mesh)
            log_evidence, lost = before.log_evidence, before.lost
        else:
            log_evidence = lost = 0.0
        known, level, reading = before.known, 0.0, self._reading(step)
        held = before.held.on(mesh.part(np.isnan(known)))
        held = predicted = (
            held.lifted(mesh, known, stencil_size(self.scheme)) if step.span else held
        )
        if step.span:
            equation = self._levelled(self.equation(mesh, step), held)
            self._require_defined(equation, held)
            interval, level = Interval(self.scheme, equation), equation.level
            if plan is None:
                values, plan = interval.cross(held.values.ravel(), _ROW_SHARE * self.tol)
            else:
                values = interval.forward(held.values.ravel(), plan)
            direct = masses_from_points(equation, prior) if prior and self._trapezoid else None
            if direct is not None:  # it holds the whole prior, wherever that is
                values, log_evidence, lost = direct, 0.0, 0.0
            moved = replace(held, values=values.reshape(held.values.shape))
            predicted, gain = self._sound(*moved.times(0.0), step)
            if not self.model.signal._discrete:
                self._require_defined(equation, predicted)
            small = _ROW_SHARE * self.tol
            share = lost_in_step(interval, plan, held, predicted, gain, small, self._trapezoid)
            lost += (1 - lost) * share
            held, known = predicted, np.full(mesh.dim, np.nan)
            log_evidence += gain + level * step.span
        elif before.predicted:
            predicted = before.predicted.on(mesh)
        held, known, gain, outside = self._update(held, known, reading, step, lost)
        unseen, log_evidence = before.unseen + outside, log_evidence + gain
        if self._trapezoid and (step.span or lost):
            beyond = min(float(held.rim_shares(1).sum()) / 2, 0.5)
            lost, log_evidence = lost + (1 - lost) * beyond, log_evidence + np.log1p(-beyond)
        whole = None if np.isnan(known).all() else predicted
        found = Solution(held, known, whole, log_evidence, lost, unseen, plan or ONE_STEP, level)
        return found, predicted.total

    def _update(
        self, held: Masses, known: Array, reading: Array, step: Step, lost: float
    ) -> tuple[Masses, Array, float, float]:
        """The posterior, what is then known, the log-evidence, and what `lost` amounts to."""
        gain, free = 0.0, np.isnan(known)
        if np.any(np.abs(self.domain.offset(reading, known)) > 0):
            raise _impossible(step)
        if is_read := not np.isnan(reading[free]).all():
            held, gain = held.cut(reading[free]).times(0.0)
            if not np.isfinite(gain):
                raise _impossible(step)
            known = np.where(free, reading, known)
        logs = self._log_weights(_points(held, known), step, held.total.plain)
        if logs.any():
            if logs.max() == -np.inf or not held.values[..., logs > -np.inf].any():
                raise _impossible(step)
            held, more = self._sound(*held.times(logs), step)
            gain += more
        if held.logarithmic and held.values.min() == -np.inf:
            raise self._needs_density(f"the posterior at {step.describe()}")
        if is_read:  # what left along an axis that is now known has been ruled out
            lost = min(lost, float(held.rim_shares().sum()))
        elif lost > _ROW_SHARE * self.tol and free.all() and self._weighs_at_end(step):
            lost *= weight_outside(self.model, held.mesh, step, gain)
        return held, known, gain, lost

    def look_back(
        self, beta: Masses | None, later: Belief, before: Belief, step: Step
    ) -> Masses | None:
        """The backward function before `step`, on the nodes of `before`, from that after it."""
        if isinstance(later, Unmeshed):
            return beta
        if isinstance(before, Unmeshed) and (not before.by_regime or before.point is None):
            return None  # nothing earlier is left to learn about
        if isinstance(before, Unmeshed):  # but for the regime at a known start
            start = self.start(replace(before, by_regime=False), later.mesh)
            beta = self.look_back(beta, later, start, step)
            return beta and Masses(Mesh(()), beta.values @ start.held.total.values[:, None], False)
        held, mesh, known = later.held, later.mesh, later.known
        beta = beta or replace(held, values=np.full(held.values.shape, float(not held.logarithmic)))
        logs = self._log_weights(_points(held, known), step, np.zeros(held.mesh.size))
        beta = _rescaled(beta, logs)
        if step.span:
            beta = beta.lifted(mesh, known, stencil_size(self.scheme), adjoint=True)
            equation = replace(self.equation(mesh, step), level=later.level)
            values = Interval(self.scheme, equation).backward(beta.values.ravel(), later.plan)
            beta = replace(beta, values=values.reshape(beta.values.shape)).read_at(before.known)
        elif np.any(np.isnan(known) != np.isnan(before.known)):
            raise ModelError(
                f"{step.describe()} repeats a time with other components read exactly. To smooth, "
                "merge the rows of that time."
            )
        return beta.read_on(before.held.mesh)

    def smoothed(self, filtered: Belief, beta: Masses | None, step: Step) -> Belief:
        if beta is None:
            return filtered
        if isinstance(filtered, Unmeshed):
            chances = filtered.regimes * np.maximum(beta.values[:, 0], 0)
            point = filtered.law._components()[0][1]
            return replace(filtered, law=Mixture(chances, [point] * len(chances)))
        held = filtered.held.weighted(beta)
        self._sound(held, 0.0 if np.isfinite(held.plain.sum()) else np.nan, step)
        return replace(filtered, held=held)

    def start(self, prior: Unmeshed, mesh: Mesh) -> Solution:
        """`prior` on the mesh, conditioned on the domain."""
        law, signal, known = prior.law, self.model.signal, np.full(mesh.dim, np.nan)
        if isinstance(self.model.observation, Exact) and not law._has_density:
            centre, scale = law._frame()
            sure = [axis for axis in self.model.observation.axes if not scale[axis].any()]
            known[sure] = self.domain.wrap(centre[:, None])[sure, 0]
        if prior.by_regime and isinstance(law, Mixture):
            layers = [self._masses(part, mesh, known) for part in law.components]
            values = law.weights[:, None] * [layer.values for layer in layers]
            held = replace(layers[0], values=values)
        else:
            held = self._masses(law, mesh, known)
            if isinstance(signal, Switching):
                held = replace(held, values=np.outer(signal.initial, held.values))
        held, total = held.times(0.0)
        kept, log_mass = share_on_grid(law, self.domain, mesh, total)
        if not (total > -np.inf and 1 - kept < 1):
            raise EmptiedError("The prior has no mass on the grid. Move or widen the grid.")
        whole = None if np.isnan(known).all() else held.lifted(mesh, known, 2)
        return Solution(held, known, whole, log_mass, 1 - kept)

    def _masses(self, law: Distribution, mesh: Mesh, known: Array) -> Masses:
        """Those of the components that are not `known`."""
        free = np.isnan(known)
        if not (mesh := mesh.part(free)).dim:
            return Masses(mesh, np.ones(1), False)
        law = law.marginal(np.flatnonzero(free).tolist())
        if isinstance(law, MeshPosterior) and law._held.logarithmic == self.scheme.logarithmic:
            return law._held.on(mesh)  # which is better than any sampling of its density
        if self.scheme.logarithmic:
            return Masses(mesh, self._log_prior(law, mesh) + np.log(mesh.weights), True)
        held = Masses(mesh, masses_on(mesh, law, stencil_size(self.scheme)), False)
        if not self.domain.mask:
            return held
        return replace(held, values=held.values * self.domain.allows(_points(held, known)))

    def _reading(self, step: Step) -> Array:
        """The components that `step` reads exactly, with NaN for the others."""
        values = np.full(self.model.dim, np.nan)
        if isinstance(self.model.observation, Exact) and step.y is not None:
            values[list(self.model.observation.axes)] = step.y
        return self.domain.wrap(values[:, None])[:, 0]

    def _weighs_at_end(self, step: Step) -> bool:
        accrues = self.model.observation._integrated and not self.model.signal._discrete
        return step.y is not None and not accrues and "exact" not in self.model._traits

    def _log_prior(self, prior: Distribution, mesh: Mesh) -> Array:
        x = self.domain.wrap(mesh.points)
        logs = on_domain(prior, self.domain)._logpdf(x) if prior._has_density else np.nan * x[0]
        if not np.isfinite(logs).all():
            raise self._needs_density("the prior")
        return logs

    def _needs_density(self, what: str) -> ModelError:
        return self.scheme._unfit(
            f"needs a finite, positive density at every node, and {what} has none", "MarkovChain"
        )

    def _levelled(self, equation: Equation, held: Masses) -> Equation:
        if not equation.has_potential or equation.counts.any():
            return equation
        potential = equation.potential()
        level = max(potential @ held.total.plain, potential.max() - _MOST_GROWTH / equation.span)
        return replace(equation, level=float(level))

    def _log_weights(self, x: Array, step: Step, masses: Array) -> Array:
        """The log of all that multiplies the density at the end of `step`."""
        observation, logs = self.model.observation, np.zeros(x.shape[1])
        if self._weighs_at_end(step):
            logs = observation._log_likelihood(self.domain.wrap(x), step)
            broken = ~(logs < np.inf)
            if (doubtful := np.abs(masses) * broken).sum() > _NEGLIGIBLE:
                raise undefined(observation._name, x[:, np.argmax(doubtful)], step)
            logs = np.where(broken, -np.inf, logs)
        return np.where(self.domain.allows(x), logs, -np.inf) if self.domain.mask else logs

    def _require_defined(self, equation: Equation, held: Masses) -> None:
        for name, nodes in equation.cached("undefined", equation.undefined).items():
            if (doubtful := np.abs(held.total.plain) * nodes).sum() > _NEGLIGIBLE:
                state = equation.mesh.points[:, np.argmax(doubtful)]
                raise undefined(name, state, equation.row)

    def _sound(self, held: Masses, gain: float, step: Step) -> tuple[Masses, float]:
        if np.isfinite(gain) and held.negative_share < _MOST_NEGATIVE:
            return held, gain
        if gain == -np.inf and not np.isinf(held.values).any() and np.isnan(held.values).all():
            raise EmptiedError(f"All the mass left the grid by {step.describe()}. Widen it.")
        raise BreakdownError(
            f"{self.scheme} is unstable at {step.describe()}: its masses overflowed, or the "
            "negative ones outweigh the density. Take a shorter dt or a finer and wider grid, or "
            "use MarkovChain(), which stays positive."
        )


def _points(held: Masses, known: Array) -> Array:
    """The nodes as whole states."""
    return held.mesh.points if held.mesh.dim == len(known) else filled(known, held.mesh.points)


def _impossible(step: Step) -> EmptiedError:
    return EmptiedError(
        f"{step.describe()} is impossible at every node that has mass: y is "
        f"{None if step.y is None else step.y.tolist()}. Check that row, or widen or refine the "
        "grid."
    )


def _rescaled(beta: Masses, logs: Array) -> Masses:
    """β × exp(`logs`), with a largest size of one."""
    if beta.logarithmic:
        return replace(beta, values=beta.values + logs - np.max(beta.values + logs))
    sizes = log(np.abs(beta.values)) + logs
    return replace(beta, values=np.sign(beta.values) * np.exp(sizes - sizes.max()))
