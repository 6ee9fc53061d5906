"""What every distribution offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zakai.errors import ModelError, SettingsError
from zakai_grids.arrays import Array

Seed = int | np.random.Generator | np.random.SeedSequence | None


def generator(seed: Seed) -> np.random.Generator:
    """The generator that a user's seed stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise SettingsError(
            f"seed is an integer that is not negative, or a Generator; got {seed!r}."
        ) from error


class Distribution(ABC):
    """A law on `dim` components. Points are columns: an array of them has shape `(dim, n)`.

    The public methods check and shape their arguments; subclasses supply the private ones.
    """

    dim: int
    _is_atomic = False
    """Whether `_nodes` is the law itself, and any density only an estimate."""

    @property
    @abstractmethod
    def mean(self) -> Array:
        """The mean, shape `(dim,)`."""

    @property
    @abstractmethod
    def cov(self) -> Array:
        """The covariance, shape `(dim, dim)`."""

    @property
    def sd(self) -> Array:
        """The standard deviation of each component."""
        return np.sqrt(np.maximum(np.diag(self.cov), 0.0))

    @property
    def mode(self) -> Array:
        """The point of highest density, shape `(dim,)`."""
        from scipy.optimize import minimize

        points, _ = self._nodes()
        start, scale = points[:, np.argmax(self._logpdf(points))], self._frame()[1]
        found = minimize(
            lambda z: min(-self._logpdf((start + scale @ z)[:, None])[0], 1e300),
            np.zeros(self.dim),
            method="Nelder-Mead",
            options={
                "xatol": 1e-9,
                "fatol": 1e-14,
                "initial_simplex": 0.05 * np.eye(self.dim + 1, self.dim, -1),
            },
        )
        return start + scale @ found.x

    def logpdf(self, x: ArrayLike) -> Array:
        """The log-density at points of shape `(dim, n)`, or at one point."""
        points = np.asarray(x, dtype=float)
        if self.dim == 1:
            shape = points.shape[1:] if points.ndim > 1 and len(points) == 1 else points.shape
        elif points.ndim and len(points) == self.dim:
            shape = points.shape[1:]
        else:
            raise SettingsError(
                f"Points are columns: expected shape ({self.dim}, n), got {points.shape}. "
                "Transpose the array if its rows are the points."
            )
        with np.errstate(all="ignore"):
            return self._logpdf(points.reshape(self.dim, -1)).reshape(shape)[()]

    def pdf(self, x: ArrayLike) -> Array:
        """The density at points of shape `(dim, n)`, or at one point."""
        return np.exp(self.logpdf(x))

    def sample(self, n: int, seed: Seed = None) -> Array:
        """`n` independent draws, shape `(dim, n)`."""
        if not isinstance(n, int | np.integer) or n < 0:
            raise SettingsError(f"n is the number of draws, a whole number; got {n!r}.")
        return self._sample(int(n), generator(seed))

    def marginal(self, i: int | Sequence[int]) -> "Distribution":
        """The law of component `i`, or of several."""
        axes = np.atleast_1d(i)
        if axes.dtype.kind not in "iu" or np.any((axes >= self.dim) | (axes < -self.dim)):
            raise SettingsError(f"Components are numbered 0 to {self.dim - 1}; got {i!r}.")
        kept = [int(axis) % self.dim for axis in axes]
        return self if kept == list(range(self.dim)) else self._marginal(kept)

    def cdf(self, x: ArrayLike) -> Array:
        """P(X ≤ x), for one component."""
        self._require_scalar("cdf")
        points = np.asarray(x, dtype=float)
        shape = points.shape[1:] if points.ndim > 1 and len(points) == 1 else points.shape
        return self._cdf(points.ravel()).reshape(shape)[()]

    def quantile(self, q: ArrayLike) -> Array:
        """The inverse of `cdf`."""
        self._require_scalar("quantile")
        levels = np.asarray(q, dtype=float)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise SettingsError(f"Quantile levels lie between 0 and 1; got {q!r}.")
        return self._quantile(levels.ravel()).reshape(levels.shape)[()]

    def expect(self, f: Callable[[Array], Any]) -> Any:
        """E f(X), for a function of points `(dim, n)` whose last axis runs over the points."""
        points, weights = self._nodes()
        return self._average(f, points, weights)

    @staticmethod
    def _average(f: Callable[[Array], Any], points: Array, weights: Array) -> Any:
        values = f(points)
        if isinstance(values, list | tuple):
            values = np.broadcast_arrays(*values)
        values = np.asarray(values)
        if values.shape == (1, len(weights)):
            values = values[0]
        return np.where(weights != 0, values, 0) @ weights

    def _require_scalar(self, method: str) -> None:
        if self.dim != 1:
            raise SettingsError(
                f"{method} needs one component and this law has {self.dim}: "
                f"call marginal(i).{method}(...)."
            )

    @abstractmethod
    def _logpdf(self, x: Array) -> Array:
        """`(dim, n)` to `(n,)`."""

    @abstractmethod
    def _sample(self, n: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def _nodes(self) -> tuple[Array, Array]:
        """A quadrature rule for this law: points `(dim, n)` and weights that sum to one."""

    def _marginal(self, axes: list[int]) -> "Distribution":
        raise ModelError(f"{self!r} has no known marginals; give a list of independent laws.")

    def _cdf(self, x: Array) -> Array:
        raise ModelError(f"{self!r} has no known distribution function.")

    def _quantile(self, q: Array) -> Array:
        raise ModelError(f"{self!r} has no known quantiles.")

    def _frame(self) -> tuple[Array, Array]:
        """A centre and a square scale matrix, finite even where the moments are not."""
        return self.mean, covariance_root(self.cov)

    def _support(self) -> Array:
        """The bounds of each component, shape `(dim, 2)`."""
        return np.tile([-np.inf, np.inf], (self.dim, 1))

    def _landmarks(self) -> Array:
        """For one component: points that bracket every peak, kink and edge of the density."""
        centre, scale = self._frame()
        return centre[0] + scale[0, 0] * np.array([-8.0, -3.0, 0.0, 3.0, 8.0])

    def _components(self) -> list[tuple[float, "Distribution"]]:
        """This law as a weighted sum of laws that are not mixtures."""
        return [(1.0, self)]

    @property
    def _has_density(self) -> bool:
        return True


def covariance_root(cov: Array) -> Array:
    """A square R with R Rᵀ = cov, whose columns are zero where `cov` is singular.

    It factors the correlation matrix, so that components may differ in scale by any amount.
    """
    scale = np.sqrt(np.maximum(np.diag(cov), 0.0))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(cov / np.outer(safe, safe))
    values = np.where(values > 1e-14 * len(cov), values, 0.0)
    return scale[:, None] * vectors * np.sqrt(values)


def invert_cdf(cdf: Callable[[Array], Array], q: Array, low: Array, high: Array) -> Array:
    """Solve cdf(x) = q by bisection between finite brackets."""
    high = np.where(cdf(low) >= q, low, high)
    for _ in range(100):
        middle = (low + high) / 2
        below = cdf(middle) < q
        low, high = np.where(below, middle, low), np.where(below, high, middle)
        if np.all(high - low <= 4e-16 * np.abs(high)):
            break
    return high
