"""The package `particles`: its error against N, and the time that a smaller error would take."""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from benchmarks.trust.records import Array
from benchmarks.volatility.problem import Volatility

RATES = {"bootstrap": 0.5, "SQMC": 1.0}
"""Errors are taken to fall as N to the minus these powers. For SQMC that is its best case."""


class Trial(NamedTuple):
    size: int
    seconds: float
    error: float
    """The root mean square error of the log-likelihood."""


def trial(
    setting: Volatility, y: Array, loglik: float, method: str, count: int, runs: int
) -> Trial:
    """The package's own volatility model, asked for nothing but the log-likelihood."""
    import particles
    from particles import state_space_models

    model = state_space_models.StochVol(
        mu=setting.mean, rho=setting.persistence, sigma=setting.sigma
    )
    seconds, errors = [], []
    for _ in range(runs):
        start = perf_counter()
        sampler = particles.SMC(
            fk=state_space_models.Bootstrap(ssm=model, data=y[:, 0]),
            N=count,
            qmc=method == "SQMC",
            collect="off",
        )
        sampler.run()
        seconds.append(perf_counter() - start)
        errors.append(sampler.logLt - loglik)
    return Trial(count, min(seconds), float(np.sqrt(np.mean(np.square(errors)))))


def measured_rate(trials: list[Trial]) -> float:
    counts, _, errors = np.array(trials).T
    return float(-np.polyfit(np.log(counts), np.log(errors), 1)[0])


def extrapolate(trials: list[Trial], rate: float, error: float) -> tuple[float, float]:
    """The particles and seconds that `error` would take. A step's fixed cost is not scaled up."""
    counts, seconds, errors = np.array(trials).T
    constant = np.exp(np.mean(np.log(errors * counts**rate)))
    needed = (constant / error) ** (1 / rate)
    slope, fixed = np.polyfit(counts, seconds, 1)
    return float(needed), float(fixed + max(slope, 0.0) * needed)
