"""Move particles with the signal, weight them by the data, and resample when few carry weight."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from zakai.distributions import Distribution, Seed, generator
from zakai.errors import DataError, ModelError, SettingsError
from zakai.filters.base import Filter, Progress
from zakai.filters.loop import Recursion
from zakai.filters.particle import memory
from zakai.filters.particle.backward import best_path, redraw_parents, transition_density
from zakai.filters.particle.empirical import Empirical
from zakai.filters.particle.resampling import select, systematic
from zakai.filters.record import Record
from zakai.filters.stream import Tracker
from zakai.filters.window import Window
from zakai.model import Model, Series, Step, Transition
from zakai.model.functions import undefined
from zakai.model.simulation import draw_prior
from zakai.model.travel import log_likelihood_of_path, travel
from zakai.results import Result
from zakai_grids.arrays import Array

_PRIOR, _FORWARD, _BACKWARD, _SEARCH = range(4)
_CANDIDATES = 300


@dataclass(frozen=True)
class ParticleFilter(Filter):
    """The bootstrap filter with `n` particles.

    It resamples, systematically, when the effective sample size is under `threshold` × n.
    `substeps` divides each step of a diffusion; left out, it follows the drift's stiffness.
    """

    n: int
    seed: Seed = None
    threshold: float = 0.5
    substeps: int | None = None

    def __post_init__(self) -> None:
        for name, value in (("n", self.n), ("substeps", self.substeps)):
            whole = isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0
            if not whole and (name, value) != ("substeps", None):
                raise SettingsError(f"{name} is a positive integer; got {value!r}.")
        if not (isinstance(self.threshold, Real) and 0 <= float(self.threshold) <= 1):
            raise SettingsError(f"threshold is a share of n, from 0 to 1; got {self.threshold!r}.")
        generator(self.seed)

    def _run(self, model: Model, series: Series, smooth: bool, progress: Progress) -> Result:
        recursion = Bootstrap(model, self)
        stride = recursion.stride(len(series))
        memory.require_room(int(self.n), model.dim, (len(series) // stride + stride) * (1 + smooth))
        return Record(recursion, series, recursion.initial()).run(smooth, progress)

    def _tracker(self, model: Model, lag: int) -> Tracker:
        memory.require_room(int(self.n), model.dim, lag + 1)
        return Window(Bootstrap(model, self), lag)


class Cloud(NamedTuple):
    """Weighted particles. `parents` index the filtered cloud of the step before."""

    x: Array
    log_weights: Array
    weights: Array
    parents: Array
    steps: int = 0
    loglik: float = 0.0
    trouble: str | None = None


class Bootstrap(Recursion[Cloud]):
    def __init__(self, model: Model, settings: ParticleFilter) -> None:
        if isinstance(model.signal, Transition) and model.signal.sample is None:
            raise ModelError(
                "ParticleFilter draws from the Transition, so give it a sampler: "
                "Transition(logpdf, sample), with sample(x, rng). GridFilter needs none."
            )
        self.model, self._settings, self._n = model, settings, int(settings.n)
        self._entropy = generator(settings.seed).integers(2**32, size=4).tolist()
        self._too_few = min(10, 1 + self._n / 100)

    def initial(self) -> Cloud:
        x = draw_prior(self.model.prior, self.model._domain, self._n, self._rng(_PRIOR, 0))
        return Cloud(x, *_even(self._n), np.arange(self._n))

    def predict(self, state: Cloud, step: Step) -> Cloud:
        state = state._replace(parents=np.arange(self._n), steps=state.steps + 1)
        if step.span == 0:
            return state
        rng = self._rng(_FORWARD, state.steps)
        if self.effective_size(state) < self._settings.threshold * self._n:
            parents = systematic(state.weights, self._n, rng)
            x = state.x[:, parents]
            state = Cloud(x, *_even(self._n), parents, state.steps, state.loglik, state.trouble)
        accrues = self.model.observation._integrated and step.y is not None
        x, alive, total = travel(self.model, state.x, step, rng, accrues, self._settings.substeps)
        state = state._replace(x=x)
        if total is None and alive.all():
            return state
        if not state.weights[alive].any():
            raise ModelError(
                f"Every particle left the domain or was absorbed by {step.describe()}. Take more "
                "particles, add empty rows so that they resample on the way, or use GridFilter."
            )
        gain = 0.0 if total is None else log_likelihood_of_path(self.model, total, step)
        return self._weigh(state, np.where(alive, gain, -np.inf), step)

    def update(self, state: Cloud, step: Step) -> Cloud:
        if self.model.observation._integrated:
            return state
        with np.errstate(all="ignore"):
            gain = self.model.observation._log_likelihood(state.x, step)
        return self._weigh(state, gain, step)

    def look_back(self, later: Cloud, state: Cloud, step: Step) -> Cloud:
        chosen = self._parents(later, state, step, self._rng(_BACKWARD, state.steps))
        later = later._replace(x=state.x[:, chosen], parents=state.parents[chosen])
        shares = np.bincount(chosen, later.weights)
        if later.trouble or (size := 1 / float(shares @ shares)) >= self._too_few:
            return later
        return later._replace(
            trouble=f"The smoother's paths collapsed before {step.describe()}: in effect they pass "
            f"through {size:.1f} of {self._n:,} particles, so smoothed results up to there may be "
            "far off. Take more particles, or use GridFilter."
        )

    def sample_paths(
        self, last: Cloud, earlier: Iterable[tuple[Cloud, Step]], n: int, rng: np.random.Generator
    ) -> list[Array]:
        chosen = select(last.weights, rng.random(n))
        later = Cloud(last.x[:, chosen], *_even(n), last.parents[chosen])
        paths = [later.x]
        for state, step in earlier:
            chosen = self._parents(later, state, step, rng)
            later = later._replace(x=state.x[:, chosen], parents=state.parents[chosen])
            paths.append(later.x)
        return paths

    def most_probable_path(
        self, last: Cloud, earlier: Iterable[tuple[Cloud, Step]], steps: list[Step]
    ) -> Array:
        rng = self._rng(_SEARCH, 0)
        candidates = self.sample_paths(last, earlier, _CANDIDATES, rng)[::-1]
        origins = draw_prior(self.model.prior, self.model._domain, 10 * _CANDIDATES, rng)
        return best_path(self.model, origins, candidates, steps)

    def law(self, state: Cloud) -> Distribution:
        return Empirical(state.x, state.weights, self.model._domain)

    def moments(self, state: Cloud) -> tuple[Array, Array]:
        return self.model._domain.moments(state.x, state.weights)

    def stride(self, steps: int) -> int:
        return memory.stride(self._n, self.model.dim, steps)

    def effective_size(self, state: Cloud) -> float:
        return 1 / float(state.weights @ state.weights)

    def _rng(self, purpose: int, steps: int) -> np.random.Generator:
        """Each step has its own generator, so a replay draws what the first pass drew."""
        return np.random.default_rng([*self._entropy, purpose, steps])

    def _parents(self, later: Cloud, state: Cloud, step: Step, rng: np.random.Generator) -> Array:
        density = transition_density(self.model, step) if step.span > 0 else None
        if density is None:
            return later.parents
        return redraw_parents(density, later.x, later.parents, state.x, state.weights, rng)

    def _weigh(self, state: Cloud, gain: Array, step: Step) -> Cloud:
        live = state.log_weights > -np.inf
        log_weights = state.log_weights + np.where(live, gain, 0.0)
        best = int(np.argmax(log_weights))  # a NaN counts as the largest
        top = float(log_weights[best])
        if top == -np.inf:
            raise DataError(
                f"{step.describe()} reads {np.asarray(step.y).tolist()}, which is impossible for "
                "every particle. Check that value; if the model allows it, take more particles."
            )
        if not np.isfinite(top):
            raise undefined(self.model.observation._name, state.x[:, best], step)
        weights = np.exp(log_weights - top)
        total = float(weights.sum())
        log_total, x = top + np.log(total), state.x
        if (dead := log_weights == -np.inf).any():
            # The model need not be defined where the dead lie, so they follow a living particle.
            x = np.where(dead, x[:, [best]], x)
        state = state._replace(
            x=x,
            log_weights=log_weights - log_total,
            weights=weights / total,
            loglik=state.loglik + log_total,
        )
        if state.trouble or (size := self.effective_size(state)) >= self._too_few:
            return state
        return state._replace(
            trouble=f"The particles collapsed at {step.describe()}: in effect {size:.1f} of "
            f"{self._n:,} carry the weight, so results from there on may be far off. See "
            "result.ess; take more particles, or use GridFilter."
        )


def _even(n: int) -> tuple[Array, Array]:
    return np.full(n, -np.log(n)), np.full(n, 1 / n)
