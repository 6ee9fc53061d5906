"""The predict–update loop, for any dimension and any model, with a new grid at every step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from zakai.distributions import Distribution, Gaussian
from zakai.errors import DataError
from zakai.filters.grid.engine import Block, Engine, GridExtent, Impossible, Posteriors
from zakai.filters.grid.regime_space import RegimeSpace
from zakai.filters.grid.space import Belief, Beta, LogLikelihood, SomeSpace, opaque
from zakai.filters.grid.summary import SAFETY, Summary
from zakai.model import Domain, Model, Series, Step
from zakai.schemes.adaptive.linear import is_linear_gaussian
from zakai.schemes.adaptive.path_weights import weighs_paths
from zakai_grids.arrays import Array
from zakai_grids.goal import EmptyError, Goal


def filter_step(
    space: SomeSpace, belief: Belief | Distribution, step: Step
) -> tuple[Belief, float]:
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


def _known_log_mass(law: Belief | Distribution, domain: Domain) -> float | None:
    """The log of the share of `law` that lies in `domain`, where that needs no table."""
    if domain.mask:
        return None
    if not domain.walled.any() or (
        isinstance(law, Distribution) and domain.contains(law._support()).all()
    ):
        return 0.0
    if not (isinstance(law, Gaussian) and law._has_density):
        return None
    gaps = np.array([domain.low - law.mean, law.mean - domain.high]) / law.sd
    outside = special.ndtr(gaps[:, domain.walled]).sum()
    # Tails of several axes overlap, and a small share would be lost in the subtraction.
    is_exact = outside < (0.5 if domain.walled.sum() == 1 else np.finfo(float).eps)
    return float(np.log1p(-outside)) if is_exact else None


def space_for(model: Model, goal: Goal) -> SomeSpace:
    return _general_space(model, goal, "exact" in model._traits and is_linear_gaussian(model))


@dataclass(frozen=True)
class _SliceSpaces:
    """Makes an `ExactSpace`'s spaces. It is an object, since a checkpoint holds no functions."""

    is_linear: bool

    def __call__(self, model: Model, goal: Goal) -> SomeSpace:
        return _general_space(model, goal, self.is_linear)


def _general_space(model: Model, goal: Goal, is_linear: bool = False) -> SomeSpace:
    """With `is_linear` it takes lattices even on a line, since their step is then exact."""
    if "switching" in model._traits:
        if model.signal._discrete:
            return opaque(RegimeSpace(model, goal, _general_space))
        from zakai.filters.grid.regime_flow import RegimeFlow

        return opaque(RegimeFlow(model, goal))
    if "exact" in model._traits:
        from zakai.filters.grid.exact_space import ExactSpace

        return opaque(ExactSpace(model, goal, _SliceSpaces(is_linear)))
    if model.dim == 1 and not is_linear:
        from zakai.filters.grid.line_space import LineSpace

        return opaque(LineSpace(model, goal))
    # Imported late, so that a run in one dimension never waits for numba.
    from zakai.filters.grid.lattice_space import LatticeSpace

    return opaque(LatticeSpace(model, goal))


Beliefs = tuple[Belief | Distribution, ...]
"""The answer's, and the check's. Before the first row they are the prior, not yet tabulated."""
Tables = tuple[Belief, ...]
Betas = Sequence[Beta | None]


class Stepwise(Engine[Beliefs, Betas]):
    def __init__(self, model: Model, goals: tuple[Goal, Goal]) -> None:
        self.model, self.goals = model, goals
        self.spaces = [space_for(model, goal) for goal in goals]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Its spaces hold nothing but caches, so a checkpoint need not know them."""
        return Stepwise, (self.model, self.goals)

    def advance(self, state: Beliefs, series: Series, limit: float, usual: int) -> "StepwiseBlock":
        first, tables, summaries = state, [], []
        for k in range(min(len(series), usual)):
            step = series.step(k)
            pair = [filter_step(*twin, step) for twin in zip(self.spaces, state, strict=True)]
            log_evidence = np.array([log_mass for _, log_mass in pair])
            if isinstance(state[0], Distribution) and not step.span:
                log_evidence -= self.log_mass_inside(state)
            tables.append(state := tuple(belief for belief, _ in pair))
            summaries.append(self.summarise(tables[-1], log_evidence))
            if SAFETY * summaries[-1].distance[0] > limit:
                break
        rows = series.part(0, len(summaries))
        return StepwiseBlock(self, rows, Summary.join(summaries), first, tables)

    def log_mass_inside(self, priors: Beliefs) -> Array:
        """The log of the share of a prior that lies in the domain, by each of the pair."""
        if (known := _known_log_mass(priors[0], self.model._domain)) is not None:
            return np.full(2, known)
        return np.array(
            [space.update(law, None)[1] for space, law in zip(self.spaces, priors, strict=True)]
        )

    def summarise(self, beliefs: Tables, log_evidence: Array) -> Summary:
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
    def __init__(self, space: SomeSpace, summary: Summary, beliefs: Sequence[Tables]) -> None:
        self._space, self.summary, self._beliefs = space, summary, beliefs

    def law(self, k: int) -> Distribution:
        mean, cov = self.summary.mean[0, k], self.summary.cov[0, k]
        return self._space.law_of(self._beliefs[k][0], mean, cov)


class StepwiseBlock(_Tables, Block[Beliefs, Betas]):
    """`first` is the pair before the first step, and `tables` has those after each."""

    engine: Stepwise

    def __init__(
        self,
        engine: Stepwise,
        series: Series,
        summary: Summary,
        first: Beliefs,
        tables: list[Tables],
    ) -> None:
        super().__init__(engine.spaces[0], summary, tables)
        self.engine, self._series, self._states = engine, series, [first, *tables]
        self.nbytes = sum(belief.nbytes for pair in tables for belief in pair)
        self.capped = any(self._space.is_capped(pair[0]) for pair in tables)

    def after(self, k: int) -> Beliefs:
        return self._beliefs[k]

    def extent(self, k: int) -> GridExtent | None:
        return self._space.extent_of(self._beliefs[k][0])

    def smoothed(self, message: Betas | None) -> tuple[Posteriors, Betas]:
        engine, states, betas = self.engine, self._states, list(message or [None, None])
        smoothed: list[Tables] = []
        for k in reversed(range(len(self._series))):
            step, pair = self._series.step(k), []
            for twin, space in enumerate(engine.spaces):
                earlier, filtered, beta = states[k][twin], self._beliefs[k][twin], betas[twin]
                try:
                    pair.append(space.weigh(filtered, beta)[0])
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
