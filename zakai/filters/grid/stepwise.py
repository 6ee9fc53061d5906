"""The predict–update loop, for any dimension and any model, with a new grid at every step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import DataError
from zakai.filters.grid.engine import Block, Engine, Impossible, Posteriors
from zakai.filters.grid.regime_space import RegimeSpace
from zakai.filters.grid.space import Belief, Density, LogLikelihood, Space
from zakai.filters.grid.summary import SAFETY, Summary
from zakai.model import Model, Series, Step
from zakai.schemes.adaptive.linear import is_linear_gaussian
from zakai.schemes.adaptive.path_weights import weighs_paths
from zakai.schemes.grid import Grid
from zakai_grids.arrays import Array
from zakai_grids.atom import Atom
from zakai_grids.goal import EmptyError, Goal


def filter_step(space: Space, belief: Belief, step: Step) -> tuple[Belief, float]:
    """One step of the Zakai recursion: the new posterior, and log p(y | earlier data)."""
    try:
        predicted = space.predict(space.settled(belief), step) if step.span else belief
        return space.update(predicted, _likelihood(space.model, step))
    except EmptyError:
        raise Impossible(step) from None


def _likelihood(model: Model, step: Step) -> LogLikelihood | None:
    if step.y is None or weighs_paths(model, step):
        return LogLikelihood(model, step._replace(y=None)) if model.mask else None
    return LogLikelihood(model, step)


def space_for(model: Model, goal: Goal) -> Space:
    return _general_space(model, goal, "exact" in model._traits and is_linear_gaussian(model))


@dataclass(frozen=True)
class _SliceSpaces:
    """Makes an `ExactSpace`'s spaces. It is an object, since a checkpoint holds no functions."""

    is_linear: bool

    def __call__(self, model: Model, goal: Goal) -> Space:
        return _general_space(model, goal, self.is_linear)


def _general_space(model: Model, goal: Goal, is_linear: bool = False) -> Space:
    """With `is_linear` it takes lattices even on a line, since their step is then exact."""
    if "switching" in model._traits:
        if model.signal._discrete:
            return RegimeSpace(model, goal, _general_space)
        from zakai.filters.grid.regime_flow import RegimeFlow

        return RegimeFlow(model, goal)
    if "exact" in model._traits:
        from zakai.filters.grid.exact_space import ExactSpace

        return ExactSpace(model, goal, _SliceSpaces(is_linear))
    if model.dim == 1 and not is_linear:
        from zakai.filters.grid.line_space import LineSpace

        return LineSpace(model, goal)
    # Imported late, so that a run in one dimension never waits for numba.
    from zakai.filters.grid.lattice_space import LatticeSpace

    return LatticeSpace(model, goal)


Beliefs = tuple[Belief, ...]
"""The answer's, and the check's."""
Betas = Sequence[Density | None]


class Stepwise(Engine[Beliefs, Betas]):
    def __init__(self, model: Model, goals: tuple[Goal, Goal], grid: Grid | None = None) -> None:
        self.model, self.goals, self._grid = model, goals, grid
        self.spaces = [space_for(model, goal) for goal in goals]
        if grid:
            from zakai.filters.grid.fixed_space import FixedSpace

            self.spaces[0] = FixedSpace(self.spaces[0], grid)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Its spaces hold nothing but caches, so a checkpoint need not know them."""
        return Stepwise, (self.model, self.goals, self._grid)

    def advance(self, state: Beliefs, series: Series, limit: float, usual: int) -> "StepwiseBlock":
        states, summaries = [state], []
        for k in range(min(len(series), usual)):
            step = series.step(k)
            pair = [filter_step(*twin, step) for twin in zip(self.spaces, states[-1], strict=True)]
            log_evidence = np.array([log_mass for _, log_mass in pair])
            if isinstance(states[-1][0], Distribution) and not step.span:
                log_evidence -= self.log_mass_inside(states[-1])
            states.append(tuple(belief for belief, _ in pair))
            summaries.append(self.summarise(states[-1], log_evidence))
            if SAFETY * summaries[-1].distance[0] > limit:
                break
        return StepwiseBlock(self, series.part(0, len(summaries)), Summary.join(summaries), states)

    def log_mass_inside(self, priors: Beliefs) -> Array:
        """The log of the share of a prior that lies in the domain, by each of the pair."""
        if not (self.model._domain.walled.any() or self.model.mask):
            return np.zeros(2)
        return np.array(
            [space.update(law, None)[1] for space, law in zip(self.spaces, priors, strict=True)]
        )

    def summarise(self, beliefs: Beliefs, log_evidence: Array) -> Summary:
        moments = [space.moments_of(b) for space, b in zip(self.spaces, beliefs, strict=True)]
        mean, cov = (np.array(pair) for pair in zip(*moments, strict=True))
        return Summary(
            mean[:, None],
            cov[:, None],
            log_evidence[:, None],
            np.array([self.spaces[0].distance_of(*beliefs)]),
            self.spaces[0].regimes(beliefs[0])[None],
        )


class _Tables(Posteriors):
    def __init__(self, space: Space, summary: Summary, beliefs: Sequence[Beliefs]) -> None:
        self._space, self.summary, self._beliefs = space, summary, beliefs

    def law(self, k: int) -> Distribution:
        mean, cov = self.summary.mean[0, k], self.summary.cov[0, k]
        return self._space.law_of(self._beliefs[k][0], mean, cov)


class StepwiseBlock(_Tables, Block[Beliefs, Betas]):
    """`states` has the pair before the first step, and after each."""

    engine: Stepwise

    def __init__(
        self, engine: Stepwise, series: Series, summary: Summary, states: list[Beliefs]
    ) -> None:
        super().__init__(engine.spaces[0], summary, states[1:])
        self.engine, self._series, self._states = engine, series, states
        self.nbytes = sum(belief.nbytes for pair in states[1:] for belief in pair)
        self.capped = any(self._space.is_capped(pair[0]) for pair in states[1:])

    def after(self, k: int) -> Beliefs:
        return self._beliefs[k]

    def smoothed(self, message: Betas | None) -> tuple[Posteriors, Betas]:
        engine, states, betas = self.engine, self._states, list(message or [None, None])
        smoothed: list[Beliefs] = []
        for k in reversed(range(len(self._series))):
            step, pair = self._series.step(k), []
            for twin, space in enumerate(engine.spaces):
                earlier, filtered, beta = states[k][twin], states[k + 1][twin], betas[twin]
                try:
                    known = beta is None or isinstance(filtered, Atom)
                    pair.append(filtered if known else space.smooth(filtered, beta))
                    likelihood = _likelihood(engine.model, step)
                    betas[twin] = space.carry_back(beta, likelihood, pair[-1], earlier, step)
                except EmptyError:
                    raise DataError(
                        f"The smoother lost the state at {step.describe()}: later data put it "
                        "where the filter has no mass. Use run, or a smaller tol."
                    ) from None
            smoothed.insert(0, tuple(pair))
        evidence = self.summary.log_evidence.T
        summaries = [engine.summarise(*both) for both in zip(smoothed, evidence, strict=True)]
        return _Tables(self._space, Summary.join(summaries), smoothed), betas
