"""One-dimensional diffusions with no known kernel, by Fourier or sinc collocation.

Errors are about 1e-15 of the density's peak everywhere, so these suit data without surprises.
A count is carried by the ladder qₙ′ = (L − λ) qₙ + λ qₙ₋₁, and a continuous path by its potential.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.trust.records import Array, Table, Truth
from benchmarks.trust.truths.sweep import Stage, sweep, tabled_truth

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Collocation:
    """A filtering problem on [low, high]. Give one of `log_likelihood`, `rate` and `potential`."""

    low: float
    high: float
    spacing: float
    prior: Function
    drift: Function
    sigma: Function
    spans: Array
    y: Array
    periodic: bool = False
    log_likelihood: Callable[[float, Array], Array] | None = None
    rate: Function | None = None
    potential: Callable[[float, Array], Array] | None = None
    """A function of the path's slope and the state."""

    def __call__(self, smooth: bool, refinement: float) -> Truth:
        margin = 0.0 if self.periodic else (self.high - self.low) * (refinement - 1) / 10
        length = self.high - self.low + 2 * margin
        count = int(length * refinement / self.spacing) | 1
        spacing = length / count
        x = self.low - margin + spacing * np.arange(count)
        first, second = _derivatives(count, spacing, self.periodic)
        generator = second * self.sigma(x) ** 2 / 2 - first * self.drift(x)
        stages = [
            self._stage(x, spacing, generator, span, reading)
            for span, reading in zip(self.spans, self.y, strict=True)
        ]
        tables, loglik = sweep(self.prior(x), stages, smooth)
        truth = tabled_truth(tables, loglik, length if self.periodic else None)
        return replace(truth, table=lambda k: _interpolated(tables[k]))

    def _stage(self, x: Array, spacing: float, generator: Array, span: float, y: float) -> Stage:
        rate, rungs, log_likelihood = 0 * x, 1, 0 * x
        if not np.isnan(y):
            if self.rate:
                rate, rungs = self.rate(x), int(y) + 1
                generator = generator - np.diag(rate)
            if self.potential:
                generator = generator + np.diag(self.potential(y / span, x))
            if self.log_likelihood:
                log_likelihood = self.log_likelihood(y, x)
        moves = [partial(_evolve, g * span, rate * span, rungs) for g in (generator, generator.T)]
        return Stage(x[None], np.full(len(x), spacing), moves[0], moves[1], log_likelihood)


def _derivatives(count: int, spacing: float, periodic: bool) -> tuple[Array, Array]:
    """First and second derivatives of the trigonometric (odd `count`) or sinc interpolant."""
    lag = np.subtract.outer(np.arange(count), np.arange(count))
    sign, apart = 1 - 2 * (lag % 2), np.where(lag == 0, 1, lag)
    if periodic:
        first = np.where(lag == 0, 0, sign * np.pi / (count * np.sin(np.pi * apart / count)))
        return first / spacing, first @ first / spacing**2
    second = np.where(lag == 0, -(np.pi**2) / 3, -2 * sign / apart**2)
    return np.where(lag == 0, 0, sign / apart) / spacing, second / spacing**2


def _evolve(generator: Array, rate: Array, rungs: int, density: Array) -> Array:
    """The ladder's top rung after unit time, by Taylor steps too short to cancel much."""
    steps = int((np.abs(generator).sum(axis=0).max() + rate.max()) / 6) + 1
    ladder = np.zeros((rungs, len(density)))
    ladder[0] = density
    for _ in range(steps):
        term, order = ladder, 0
        while np.abs(term).max() > 1e-18 * np.abs(ladder).max() or order < rungs:
            order += 1
            change = term @ generator.T
            change[1:] += rate * term[:-1]
            term = change / (order * steps)
            ladder = ladder + term
    return ladder[-1]


def _interpolated(table: Table, factor: int = 5) -> Table:
    """More points than integrating the density needs, because an error has finer detail."""
    count, spacing = factor * len(table.pdf), table.weights[0] / factor
    pdf = factor * np.fft.irfft(np.fft.rfft(table.pdf), count)
    return Table(table.points[:, :1] + spacing * np.arange(count), np.full(count, spacing), pdf)
