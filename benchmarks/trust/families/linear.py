"""A linear Gaussian system, from which come a model, simulated data and Kalman's answer."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

import zakai
from benchmarks.trust.families.draws import coin, spans_of
from benchmarks.trust.records import Array, Problem, Truth
from benchmarks.trust.truths.blends import Blend, blend, blend_truth
from benchmarks.trust.truths.extended import extended, linear_flow
from benchmarks.trust.truths.kalman import Move, Reading, kalman


@dataclass(frozen=True)
class Linear:
    """x′ = matrix x + push + root ε, or the SDE with that drift and sigma; y = sensor x + noise.

    The prior holds at time zero.
    """

    prior: Blend
    matrix: Array
    root: Array
    sensor: Array
    noise: Array
    times: Array
    discrete: bool = True
    push: Array | None = None
    """A vector, or a row for each component of the prior."""

    def moves(self) -> list[Move]:
        dim, root = len(self.matrix), extended(self.root)
        push = np.zeros(dim) if self.push is None else self.push

        @cache
        def move(span: float) -> Move:
            if not self.discrete:
                flow, gain, noise = linear_flow(self.matrix, root, span)
                return Move(flow, push @ gain.T, noise)
            flow, shift, noise = extended(np.eye(dim)), extended(0 * push), np.zeros((dim, dim))
            for _ in range(round(span)):
                flow, shift = self.matrix @ flow, shift @ self.matrix.T + push
                noise = self.matrix @ noise @ self.matrix.T + root @ root.T
            return Move(flow, shift, noise)

        return [move(span) for span in spans_of(self.times)]

    def states(self, rng: Generator, component: int | None = None) -> Array:
        """A path `(T, d)` from the given component of the prior, or from a random one."""
        weights, means, covs = self.prior
        if component is None:
            component = rng.choice(len(weights), p=weights.astype(float))
        x, states = means[component] + _gaussian_draw(rng, covs[component]), []
        for flow, shift, noise in self.moves():
            x = flow @ x + np.broadcast_to(shift, means.shape)[component]
            x = x + _gaussian_draw(rng, noise)
            states.append(x)
        return np.array(states, dtype=float)

    def read(self, rng: Generator, states: Array) -> Array:
        return states @ self.sensor.T + [_gaussian_draw(rng, self.noise) for _ in states]

    def simulate(self, rng: Generator, component: int | None = None) -> Array:
        return self.read(rng, self.states(rng, component))

    def readings(self, y: Array) -> list[Reading]:
        return [Reading(row, self.sensor, self.noise) for row in y]

    def posteriors(self, y: Array, smooth: bool) -> tuple[list[Blend], float]:
        return kalman(self.prior, self.moves(), self.readings(y), smooth)

    def signal(self, rng: Generator) -> Any:
        f = disguised(rng, self.matrix, self.push)
        if self.discrete:
            return zakai.Map(f, gaussian(rng, np.zeros(len(self.root)), self.root @ self.root.T))
        root = self.root
        return zakai.Diffusion(
            f, (lambda x: root[:, :, None] + 0 * x[0]) if coin(rng, 0.2) else root
        )

    def observation(self, rng: Generator) -> Any:
        noise = gaussian(rng, np.zeros(len(self.noise)), self.noise)
        return zakai.Sensor(disguised(rng, self.sensor), noise)

    def problem(self, rng: Generator, y: Array | None = None, **changed: Any) -> Problem:
        """`changed` replaces arguments of the model by equivalent ones."""
        data = self.simulate(rng) if y is None else y
        parts = {
            "prior": law_of(rng, self.prior),
            "signal": changed.get("signal") or self.signal(rng),
            "observation": self.observation(rng),
        }

        def solve(smooth: bool, refinement: float) -> Truth:
            return blend_truth(*self.posteriors(data, smooth))

        return Problem(zakai.Model(**parts | changed), data, solve, self.times, 0.0)


def scalar(
    rng: Generator, rows: int, step: float, noise: float, spread: float, slope: float = 1.0
) -> Linear:
    """One axis read once per unit of time, as a map or as much the same diffusion."""
    discrete = coin(rng, 0.6)
    return Linear(
        prior=blend([1.0], np.zeros(1), np.array(spread**2)),
        matrix=np.array([[slope if discrete else np.log(slope)]]),
        root=np.array([[step]]),
        sensor=np.eye(1),
        noise=np.array([[noise**2]]),
        times=np.arange(rows, dtype=float),
        discrete=discrete,
    )


def disguised(rng: Generator, matrix: Array, offset: Array | None = None) -> Any:
    """The matrix, or half of the time a function that hides its linearity."""
    if offset is not None:
        return lambda x: matrix @ x + offset[:, None]
    return (lambda x: matrix @ x) if coin(rng) else matrix


def gaussian(rng: Generator, mean: Array, cov: Array) -> Any:
    if not cov.any():
        return zakai.Point(mean)
    if len(mean) == 1 and coin(rng):
        return stats.norm(mean[0], np.sqrt(cov[0, 0]))
    return zakai.Gaussian(mean, cov)


def law_of(rng: Generator, mixture: Blend) -> Any:
    weights, means, covs = (part.astype(float) for part in mixture)
    parts = [gaussian(rng, mean, cov) for mean, cov in zip(means, covs, strict=True)]
    return parts[0] if len(parts) == 1 else zakai.Mixture(weights, parts)


def random_cov(rng: Generator, dim: int, low: float, high: float) -> Array:
    """A covariance in a random orientation, with principal sds between `low` and `high`."""
    root = np.linalg.qr(rng.normal(size=(dim, dim)))[0] * low * (high / low) ** rng.random(dim)
    return root @ root.T


def _gaussian_draw(rng: Generator, cov: Array) -> Array:
    # Cholesky's factor, unlike eigenvectors, has the same signs on every machine.
    cov = cov.astype(float)
    return np.linalg.cholesky(cov + np.diag(1e-12 * np.diag(cov) + 1e-300)) @ rng.normal(
        size=len(cov)
    )
