"""Going back through the clouds: transition densities, ancestors and the most probable path."""

from collections.abc import Callable

import numpy as np

from zakai.distributions import wrap_law
from zakai.errors import ModelError
from zakai.filters.particle.resampling import select
from zakai.model import Diffusion, Map, Model, Step, Transition
from zakai.model.simulation import exact_step, has_exact_steps
from zakai_grids.arrays import Array, log_sum

Density = Callable[[Array, Array], Array]
"""log p(x_new | x), on paired columns."""

_PROPOSALS = 4


def transition_density(model: Model, step: Step) -> Density | None:
    """The density of a step, if it has one in closed form that the data on the way do not bend."""
    signal, periods = model.signal, model._domain.periods
    if isinstance(signal, Transition):
        return lambda new, x: signal._logpdf.scalars(step, new, x)
    if isinstance(signal, Map):
        if signal.noise is None or not signal.noise._has_density:
            return None
        noise = wrap_law(signal.noise, periods)
        return lambda new, x: noise._logpdf(new - signal._f(x, step, model.dim))
    assert isinstance(signal, Diffusion)
    accrues = model.observation._integrated and step.y is not None
    if accrues or not has_exact_steps(signal, model._domain):
        return None
    flow, kick = exact_step(signal, model.dim, step.span)
    if not kick._has_density:
        return None
    noise = wrap_law(kick, periods)
    return lambda new, x: noise._logpdf(new - flow @ x)


def redraw_parents(
    density: Density, new: Array, parents: Array, x: Array, weights: Array, rng: np.random.Generator
) -> Array:
    """Backward simulation: draw each parent in proportion to weight × transition density.

    The true parent is already such a draw, so a few Metropolis moves from it stay on target and
    part the paths, at a cost that is linear in the number of particles.
    """
    n = len(parents)
    with np.errstate(all="ignore"):
        current = density(new, x[:, parents])
        for _ in range(_PROPOSALS):
            proposed = rng.permutation(select(weights, np.sort(rng.random(n))))
            rival = density(new, x[:, proposed])
            accept = rival - current > -rng.standard_exponential(n)
            parents, current = np.where(accept, proposed, parents), np.where(accept, rival, current)
    return parents


def best_path(model: Model, origins: Array, candidates: list[Array], steps: list[Step]) -> Array:
    """Viterbi's algorithm through `candidates`, `(d, n)` per step. `origins` sample the prior."""
    n = candidates[0].shape[1]
    score, choices = np.zeros(n), []
    with np.errstate(all="ignore"):
        for k, (x, step) in enumerate(zip(candidates, steps, strict=True)):
            choice = np.arange(n)
            if step.span > 0 and k:
                table = _table(model, step, x, candidates[k - 1]) + score
                choice, score = table.argmax(axis=1), table.max(axis=1)
            elif step.span > 0:
                score = log_sum(_table(model, step, x, origins), axis=1)
            elif not k and model.prior._has_density:
                score = wrap_law(model.prior, model._domain.periods)._logpdf(x)
            if step.y is not None:
                score = score + model.observation._log_likelihood(x, step)
            choices.append(choice)
    index, path = int(np.argmax(score)), []
    for x, choice in zip(reversed(candidates), reversed(choices), strict=True):
        path.append(x[:, index])
        index = choice[index]
    return np.array(path[::-1])


def _table(model: Model, step: Step, new: Array, x: Array) -> Array:
    density = transition_density(model, step)
    if density is None:
        raise ModelError(
            f"The most probable path needs the transition's density, and at {step.describe()} "
            "ParticleFilter can only sample it. Use GridFilter, or take sample_paths."
        )
    values = density(np.repeat(new, x.shape[1], axis=1), np.tile(x, new.shape[1]))
    return np.where(np.isnan(values), -np.inf, values).reshape(new.shape[1], -1)
