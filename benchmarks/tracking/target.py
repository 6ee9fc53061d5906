"""A target of nearly constant velocity from a mixture prior, with its exact posterior."""

from dataclasses import dataclass
from itertools import product

import numpy as np

import zakai
from benchmarks.trust.records import Array
from benchmarks.trust.truths.blends import Blend, blend
from benchmarks.trust.truths.kalman import Move, Reading, kalman

_GLINT_CHANCE, _GLINT_VARIANCE = 0.1, 9.0


@dataclass(frozen=True)
class Target:
    """The state is (position, velocity) on each of `axes`. The prior holds one step before y[0].

    Positions are read with unit noise. With `glint`, one reading in ten has three times as much.
    """

    axes: int
    steps: int
    glint: bool = False

    @property
    def flow(self) -> Array:
        return np.kron(np.eye(self.axes), [[1.0, 1.0], [0.0, 1.0]])

    @property
    def noise(self) -> Array:
        return np.kron(np.eye(self.axes), [[1 / 3, 1 / 2], [1 / 2, 1.0]])

    @property
    def sensor(self) -> Array:
        return np.eye(2 * self.axes)[::2]

    @property
    def prior(self) -> tuple[Array, Array, Array]:
        """Weights, means and covariances. The modes are close enough for one grid to hold both."""
        means = np.tile([[-1.5, 1.0], [1.5, -0.5]], self.axes)
        covs = [np.diag(np.tile(variances, self.axes)) for variances in ([1, 0.5], [1.5, 0.8])]
        return np.array([0.6, 0.4]), means, np.array(covs)

    def log_likelihood(self, y: Array, x: Array) -> Array:
        square = sum((x[2 * axis] - y[axis]) ** 2 for axis in range(self.axes))
        constant = -self.axes / 2 * np.log(2 * np.pi)
        if not self.glint:
            return constant - square / 2
        constant += np.log(_GLINT_CHANCE) - self.axes / 2 * np.log(_GLINT_VARIANCE)
        odds = (1 / _GLINT_CHANCE - 1) * _GLINT_VARIANCE ** (self.axes / 2)
        wide = square / (2 * _GLINT_VARIANCE)
        return constant - wide + np.log1p(odds * np.exp(wide - square / 2))

    def model(self) -> zakai.Model:
        weights, means, covs = self.prior
        return zakai.Model(
            zakai.Mixture(weights, list(map(zakai.Gaussian, means, covs))),
            zakai.Map(self.flow, zakai.Gaussian(np.zeros(2 * self.axes), self.noise)),
            # As a bare function, glint has no structure for a filter to exploit.
            zakai.Likelihood(self.log_likelihood)
            if self.glint
            else zakai.Sensor(self.sensor, zakai.Gaussian(np.zeros(self.axes), 1.0)),
        )

    def simulate(self, seed: int = 1) -> Array:
        rng, (weights, means, covs) = np.random.default_rng(seed), self.prior
        mode = rng.choice(len(weights), p=weights)
        x, y = rng.multivariate_normal(means[mode], covs[mode], method="cholesky"), []
        for _ in range(self.steps):
            x = rng.multivariate_normal(self.flow @ x, self.noise, method="cholesky")
            variance = _GLINT_VARIANCE if self.glint and rng.random() < _GLINT_CHANCE else 1.0
            y.append(rng.normal(self.sensor @ x, np.sqrt(variance)))
        return np.array(y)

    def truth(self, y: Array) -> tuple[Array, Array]:
        """Means and sds, from a Kalman filter for each mode and each history of glints."""
        weights, means, covs = self.prior
        kinds = [False, True] if self.glint else [False]
        glints = np.array(list(product(kinds, repeat=len(y))))
        chances = np.where(glints, _GLINT_CHANCE, 1 - _GLINT_CHANCE).prod(axis=1)
        modes, histories = np.indices((len(weights), len(glints))).reshape(2, -1)
        prior: Blend = blend(weights[modes] * chances[histories], means[modes], covs[modes])
        variances = np.where(glints[histories], _GLINT_VARIANCE, 1.0).T
        readings = [
            Reading(row, self.sensor, variance[:, None, None] * np.eye(self.axes))
            for row, variance in zip(y, variances, strict=True)
        ]
        moves = [Move(self.flow, np.zeros(2 * self.axes), self.noise)] * len(y)
        posteriors, _ = kalman(prior, moves, readings, smooth=False)
        mean, sd = np.array([law.moments() for law in posteriors], dtype=float).swapaxes(0, 1)
        return mean, sd


def mean_error(mean: Array, truth: tuple[Array, Array]) -> float:
    """The worst error of any mean at any step, in posterior standard deviations."""
    return float(np.max(np.abs(mean - truth[0]) / truth[1]))
