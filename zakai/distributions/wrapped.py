"""Distributions of angles."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from zakai.distributions.base import Distribution
from zakai.distributions.independent import Independent
from zakai.distributions.scipy_laws import Univariate
from zakai_grids.arrays import Array, log, log_sum

_MOST_TURNS = 64


def wrap_law(law: Distribution, periods: Sequence[float | None]) -> Distribution:
    """`law` with each component that has a period wound round its circle."""
    if not any(periods):
        return law
    if isinstance(law, Independent):
        blocks = zip(law.parts, law._starts, strict=False)
        return Independent([wrap_law(part, periods[i : i + part.dim]) for part, i in blocks])
    return Wrapped(law, periods)


class Wrapped(Distribution):
    """The density Σₖ p(x + k period). Draws and moments are those of the law before winding."""

    def __init__(self, law: Distribution, periods: Sequence[float | None]) -> None:
        self.law, self.dim = law, law.dim
        self.periods = np.array([period or 0.0 for period in periods])
        self._angles = np.flatnonzero(self.periods)
        self._centre = law._frame()[0]
        self._is_von_mises = (
            isinstance(law, Univariate)
            and law.family == "vonmises"
            and abs(2 * np.pi * law.scale / self.periods[0] - 1) < 1e-12
        )
        self._turns = [self._turns_needed(axis) for axis in range(self.dim)]

    def __repr__(self) -> str:
        return f"{self.law!r} wrapped"

    def _turns_needed(self, axis: int) -> int:
        """Turns each way until the next adds under e⁻⁴⁰ of the density opposite the centre."""
        if not self.periods[axis] or not self.law._has_density:
            return 0
        marginal = self.law.marginal(axis)
        reach = (np.arange(_MOST_TURNS + 1) + 0.5) * self.periods[axis]
        centre = self._centre[axis]
        levels = np.maximum(marginal.logpdf(centre + reach), marginal.logpdf(centre - reach))
        heavy = np.flatnonzero(levels > levels.max() - 40)
        span = np.abs(marginal._landmarks() - centre).max() / self.periods[axis]
        return int(min(_MOST_TURNS, max(heavy[-1] + 1 if len(heavy) else 1, np.ceil(span))))

    @property
    def mean(self) -> Array:
        return self.law.mean

    @property
    def cov(self) -> Array:
        return self.law.cov

    @property
    def _has_density(self) -> bool:
        return self.law._has_density

    def _logpdf(self, x: Array) -> Array:
        if self._is_von_mises:
            assert isinstance(self.law, Univariate)
            return self.law.periodic_logpdf(x)
        near = x.copy()
        for axis in self._angles:
            period = self.periods[axis]
            near[axis] -= period * np.round((x[axis] - self._centre[axis]) / period)
        shifts = product(*(range(-turns, turns + 1) for turns in self._turns))
        terms = [self.law._logpdf(near + (self.periods * shift)[:, None]) for shift in shifts]
        if self._turns == [_MOST_TURNS]:
            terms.append(log(self._remainder(near[0])))
        return log_sum(np.array(terms), axis=0)

    def _remainder(self, x: Array) -> Array:
        """The turns left out of a heavy tail, by the Euler–Maclaurin formula."""
        period = self.periods[0]
        reach = (_MOST_TURNS + 0.5) * period
        total = (self.law._cdf(x - reach) + 1 - self.law._cdf(x + reach)) / period
        for side in (-1, 1):
            edge, half = x + side * reach, side * period / 2
            total += (self.law.pdf(edge + half) - self.law.pdf(edge - half)) / 24
        return total

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.law._sample(n, rng)

    def _nodes(self) -> tuple[Array, Array]:
        return self.law._nodes()

    def _marginal(self, axes: list[int]) -> Distribution:
        return wrap_law(self.law.marginal(axes), self.periods[axes].tolist())

    def _frame(self) -> tuple[Array, Array]:
        return self.law._frame()

    def _landmarks(self) -> Array:
        return self.law._landmarks()

    def _components(self) -> list[tuple[float, Distribution]]:
        return [(w, wrap_law(part, self.periods.tolist())) for w, part in self.law._components()]
