"""The model, the series, and how far one answer is from another."""

from typing import Any, NamedTuple

import numpy as np

import zakai
from benchmarks.trust.records import Array


def log_likelihood(y: Array, x: Array) -> Array:
    """The one function that both `GridFilter` and the bare loop call."""
    return -0.5 * (np.log(2 * np.pi) + x + y**2 * np.exp(-x))


class Volatility(NamedTuple):
    """x′ = mean + persistence (x − mean) + sigma ε, and y ~ N(0, exp x)."""

    mean: float
    persistence: float
    sigma: float

    @property
    def spread(self) -> float:
        """The stationary standard deviation."""
        return self.sigma / np.sqrt(1 - self.persistence**2)

    def pull(self, x: Array) -> Array:
        return self.mean + self.persistence * (x - self.mean)

    def model(self) -> zakai.Model:
        return zakai.Model(
            zakai.Gaussian(self.mean, self.spread**2),
            zakai.Map(self.pull, zakai.Gaussian(0.0, self.sigma**2)),
            zakai.Likelihood(log_likelihood),
        )

    def simulate(self, steps: int, seed: int) -> Array:
        rng = np.random.default_rng(seed)
        x = rng.normal(self.mean, self.spread, steps)
        for k in range(1, steps):
            x[k] = self.pull(x[k - 1]) + self.sigma * rng.standard_normal()
        return (np.exp(x / 2) * rng.standard_normal(steps))[:, None]


EXCHANGE_RATE = Volatility(-1.02, 0.9702, 0.178)
OIL = Volatility(1.4, 0.98, 0.15)


def distance(answer: Any, truth: Any) -> float:
    """The error of the log-likelihood, or of the worst mean in sds, whichever is larger."""
    means = np.abs(np.ravel(answer.mean) - truth.mean) / truth.sd
    return float(np.nan_to_num(np.max([abs(answer.loglik - truth.loglik), *means]), nan=np.inf))
