"""Adapters for `scipy.stats` distributions."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special, stats

from zakai.distributions.base import Distribution, covariance_root, invert_cdf
from zakai.errors import ModelError
from zakai_grids.arrays import Array


def _student(z: Array, df: float) -> Array:
    return -(df + 1) / 2 * np.log1p(z * z / df) - special.betaln(0.5, df / 2) - np.log(df) / 2


def _laplace(z: Array) -> Array:
    return -np.abs(z) - np.log(2)


def _uniform(z: Array) -> Array:
    return np.where((z >= 0) & (z <= 1), 0.0, -np.inf)


def _logistic(z: Array) -> Array:
    return -np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))


def _von_mises(z: Array, kappa: float) -> Array:
    return -2 * kappa * np.sin(z / 2) ** 2 - np.log(2 * np.pi * special.i0e(kappa))


# A frozen distribution's own logpdf costs tens of microseconds a call, and some underflow.
_STANDARD_LOGPDF: dict[str, Callable[..., Array]] = {
    "t": _student,
    "cauchy": partial(_student, df=1.0),
    "laplace": _laplace,
    "uniform": _uniform,
    "logistic": _logistic,
    "vonmises": _von_mises,
}


def frozen_parameters(frozen: Any) -> dict[str, Any]:
    """The shapes, `loc` and `scale` of a frozen distribution, by name."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds


class Univariate(Distribution):
    """A continuous scipy law of one variable: frozen, or of the newer `stats.Normal` kind."""

    dim = 1

    def __init__(self, law: Any) -> None:
        self._law = law
        self._is_frozen = hasattr(law, "ppf")
        self.family: str = law.dist.name if hasattr(law, "dist") else type(law).__name__
        self._shapes = frozen_parameters(law) if hasattr(law, "dist") else {}
        self.loc = float(self._shapes.pop("loc", 0.0))
        self.scale = float(self._shapes.pop("scale", 1.0))
        if np.isnan(self._support()).any():
            raise ModelError(f"The parameters of {self!r} are out of range for that family.")

    def __repr__(self) -> str:
        settings = self._shapes | {"loc": self.loc, "scale": self.scale}
        return f"{self.family}({', '.join(f'{k}={v}' for k, v in settings.items())})"

    @property
    def mean(self) -> Array:
        return np.array([float(self._law.mean())])

    @property
    def cov(self) -> Array:
        return np.array([[float(self._law.var() if self._is_frozen else self._law.variance())]])

    def _logpdf(self, x: Array) -> Array:
        if self.family not in _STANDARD_LOGPDF:
            return np.asarray(self._law.logpdf(x[0]), dtype=float)
        z = (x[0] - self.loc) / self.scale
        values = _STANDARD_LOGPDF[self.family](z, **self._shapes) - np.log(self.scale)
        if self.family == "vonmises":  # scipy repeats it for ever; on a line one turn is the law
            return np.where(np.abs(z) <= np.pi, values, -np.inf)
        return values

    def periodic_logpdf(self, x: Array) -> Array:
        """The von Mises density, repeated round its circle."""
        return _von_mises((x[0] - self.loc) / self.scale, **self._shapes) - np.log(self.scale)

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        if self.family == "vonmises":
            return self.loc + self.scale * rng.vonmises(0.0, self._shapes["kappa"], (1, n))
        if self._is_frozen:
            return np.asarray(self._law.rvs(size=n, random_state=rng), dtype=float)[None]
        return self._quantile(rng.random(n))[None]

    def _cdf(self, x: Array) -> Array:
        return np.clip(self._law.cdf(x), 0.0, 1.0)

    def _quantile(self, q: Array) -> Array:
        if self.family == "vonmises":  # scipy searches the whole line, one level at a time
            low, high = (np.full_like(q, end) for end in self._bounds[0])
            return invert_cdf(self._cdf, q, low, high)
        return np.asarray(self._law.ppf(q) if self._is_frozen else self._law.icdf(q), dtype=float)

    def _nodes(self) -> tuple[Array, Array]:
        s = np.linspace(-3.1, 3.1, 201)  # tanh-sinh in the probability
        levels = special.expit(np.pi * np.sinh(s))
        weights = np.cosh(s) * levels * levels[::-1]
        return self._quantile(levels)[None], weights / weights.sum()

    @cached_property
    def _quantiles(self) -> Array:
        return self._quantile(np.array([1e-6, 0.01, 0.16, 0.5, 0.84, 0.99, 1 - 1e-6]))

    def _frame(self) -> tuple[Array, Array]:
        low, median, high = self._quantiles[2:5]
        return np.array([median]), np.array([[(high - low) / 2]])

    @cached_property
    def _bounds(self) -> Array:
        if self.family == "vonmises":
            return self.loc + self.scale * np.array([[-np.pi, np.pi]])
        return np.array([self._law.support()], dtype=float)

    def _support(self) -> Array:
        return self._bounds

    def _landmarks(self) -> Array:
        low, high = self._bounds[0]
        # Near an edge the far quantile would only cut off a sliver.
        outer = [
            edge if np.isfinite(edge) else far
            for edge, far in zip((low, high), self._quantiles[[0, -1]], strict=True)
        ]
        return np.unique([*outer, *self._quantiles[[1, 3, 5]]])


class Multivariate(Distribution):
    """A frozen scipy law of several variables."""

    def __init__(self, law: Any) -> None:
        self._law = law
        draws = np.asarray(law.rvs(size=4096, random_state=np.random.default_rng(0)), dtype=float)
        self._draws = draws.reshape(4096, -1).T
        self.dim = len(self._draws)
        self._is_student = all(hasattr(law, name) for name in ("loc", "shape", "df"))

    def __repr__(self) -> str:
        return type(self._law).__name__

    @property
    def mean(self) -> Array:
        return np.asarray(self._law.loc if self._is_student else self._law.mean())

    @property
    def cov(self) -> Array:
        if not self._is_student:
            return np.asarray(self._law.cov())
        df = self._law.df
        return self._law.shape * df / (df - 2) if df > 2 else np.full_like(self._law.shape, np.inf)

    def _logpdf(self, x: Array) -> Array:
        return np.atleast_1d(self._law.logpdf(x.T))

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return np.reshape(self._law.rvs(size=n, random_state=rng), (n, self.dim)).T

    def _nodes(self) -> tuple[Array, Array]:
        return self._draws, np.full(4096, 1 / 4096)

    def _marginal(self, axes: list[int]) -> Distribution:
        if not self._is_student:
            return super()._marginal(axes)
        loc, shape, df = self._law.loc[axes], self._law.shape[np.ix_(axes, axes)], self._law.df
        if len(axes) == 1:
            return Univariate(stats.t(df, loc[0], np.sqrt(shape[0, 0])))
        return Multivariate(stats.multivariate_t(loc, shape, df))

    def _frame(self) -> tuple[Array, Array]:
        spread = self._law.shape if self._is_student else np.atleast_2d(np.cov(self._draws))
        return np.median(self._draws, axis=1), covariance_root(spread)
