"""The bare loop, the grids that it may be handed, and the search for the smallest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import zakai
from benchmarks.trust.records import Array


class Answer(NamedTuple):
    mean: Array
    sd: Array
    loglik: float


@dataclass
class Race:
    model: zakai.Model
    y: Array
    tol: float
    loop: Callable[[int], Answer]
    """The rival at a resolution, which is most often its number of nodes along an axis."""
    finest: int
    """A resolution at which the loop is the truth."""
    times: Array | None = None
    inputs: Array | None = None

    def ours(self, verb: str = "run") -> Any:
        method = getattr(zakai.GridFilter(self.tol), verb)
        return method(self.model, self.y, self.times, inputs=self.inputs)

    @cached_property
    def truth(self) -> Answer:
        return self.loop(self.finest)

    def error(self, found: Any) -> float:
        """Of the worst mean or sd, in posterior sd, or of the log-likelihood."""
        truth = self.truth
        gaps = np.abs([found.mean - truth.mean, found.sd - truth.sd]) / truth.sd
        return float(np.nan_to_num(max(gaps.max(), abs(found.loglik - truth.loglik)), nan=np.inf))

    def coarsest(self) -> int:
        """About the least resolution that meets the tolerance, found with hindsight."""
        with np.errstate(all="ignore"):
            sizes = np.unique(np.geomspace(12, 0.8 * self.finest, 24).astype(int)).tolist()
            return next(n for n in sizes if self.error(self.loop(n)) <= self.tol)


def forward(
    x: Array,
    prior: Array,
    move: Callable[[Array, int], Array],
    log_likelihood: Callable[[int], Array] | None,
    rows: int,
) -> Answer:
    """On the nodes `x`, `(d, n)`. With no likelihood the data act in the move, from row 0."""
    powers = np.vstack([np.ones(x.shape[1]), x, x * x])
    sums, masses = np.empty((rows, len(powers))), prior
    for k, found in enumerate(sums):
        if k or log_likelihood is None:
            masses = move(masses, k)
        if log_likelihood:
            masses = masses * np.exp(log_likelihood(k))
        powers.dot(masses, out=found)
        masses = masses / found[0]
    mean, square = np.split(sums[:, 1:] / sums[:, :1], 2, axis=1)
    return Answer(mean, np.sqrt(square - mean**2), float(np.log(sums[:, 0]).sum()))


def even_rule(low: float, high: float, n: int) -> tuple[Array, Array]:
    x, spacing = np.linspace(low, high, n, retstep=True)
    return x, np.full(n, spacing)


def gauss_rule(low: float, high: float, n: int) -> tuple[Array, Array]:
    t, weights = np.polynomial.legendre.leggauss(n)
    return low + (high - low) * (t + 1) / 2, weights * (high - low) / 2


def log_gaussian(gap: Array, sd: Array | float) -> Array:
    return -0.5 * (gap / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def gaussian(gap: Array, sd: Array | float) -> Array:
    return np.exp(-0.5 * (gap / sd) ** 2) / (sd * np.sqrt(2 * np.pi))


def sinc_derivatives(n: int, spacing: float) -> tuple[Array, Array]:
    """The first and second derivative of the band-limited interpolant on even nodes."""
    apart = np.subtract.outer(np.arange(n), np.arange(n))
    signs, safe = (-1.0) ** apart, np.where(apart, apart, 1)
    first = np.where(apart, signs / safe, 0.0)
    second = np.where(apart, -2 * signs / safe**2, -(np.pi**2) / 3)
    return first / spacing, second / spacing**2


def path(start: Any, move: Callable[[Any, int], Any], rows: int) -> Array:
    states = [start]
    for k in range(1, rows):
        states.append(move(states[-1], k))
    return np.array(states)
