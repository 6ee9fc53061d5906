"""The normal law, singular or not, and its extreme case, a point."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from zakai.distributions.base import Distribution, covariance_root
from zakai.errors import ModelError
from zakai_grids.arrays import Array
from zakai_grids.rules import hermite


class Gaussian(Distribution):
    """N(mean, cov). `cov` is a variance, a vector of variances or a matrix, and may be singular."""

    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        centre, spread = np.atleast_1d(_numbers(mean, "mean")), _numbers(cov, "cov")
        self.dim = max(len(centre), len(np.atleast_1d(spread)))
        if spread.ndim < 2 and spread.size in (1, self.dim):
            spread = np.eye(self.dim) * spread
        if centre.shape not in ((1,), (self.dim,)) or spread.shape != (self.dim, self.dim):
            raise ModelError(
                f"A Gaussian takes a mean of shape (d,) and a cov of shape (d, d); "
                f"got {centre.shape} and {spread.shape}."
            )
        _check_covariance(spread)
        self._mean = np.broadcast_to(centre, self.dim).copy()
        self._cov = (spread + spread.T) / 2

    def __repr__(self) -> str:
        return f"Gaussian({self._mean.tolist()}, {self._cov.tolist()})"

    @property
    def mean(self) -> Array:
        return self._mean

    @property
    def cov(self) -> Array:
        return self._cov

    @property
    def mode(self) -> Array:
        return self._mean

    @cached_property
    def _root(self) -> Array:
        """R of shape `(dim, rank)` with R Rᵀ = cov."""
        root = covariance_root(self._cov)
        return root[:, root.any(axis=0)]

    @cached_property
    def _whitening(self) -> tuple[Array, float]:
        if not self._has_density:
            raise ModelError(f"{self!r} is singular, so it has no density.")
        constant = np.linalg.slogdet(self._root)[1] + self.dim * np.log(2 * np.pi) / 2
        return np.linalg.inv(self._root), float(constant)

    @property
    def _has_density(self) -> bool:
        return self._root.shape[1] == self.dim

    def _logpdf(self, x: Array) -> Array:
        inverse, constant = self._whitening
        if self.dim == 1:
            z = x[0] - self._mean[0]
            return z * z * (-0.5 / self._cov[0, 0]) - constant
        z = inverse @ (x - self._mean[:, None])
        return -0.5 * np.einsum("in,in->n", z, z) - constant

    def _logpdf_of_gaps(self, ends: Array, origins: Array) -> Array:
        """At endsᵢ − originsⱼ, for all pairs of columns, with no array of the gaps themselves."""
        inverse, constant = self._whitening
        middle, total = np.median(ends, axis=1)[:, None], np.array(-constant)  # keeps the digits
        whitened = (inverse * 0.5**0.5) @ np.hstack(
            [ends - middle - self._mean[:, None], origins - middle]
        )
        for row in whitened:
            squares = np.subtract.outer(row[: ends.shape[1]], row[ends.shape[1] :])
            total = np.subtract(total, np.square(squares, out=squares), out=squares)
        return total

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        draws = rng.standard_normal((self._root.shape[1], n))
        spread = self._root * draws if self._root.shape == (1, 1) else self._root @ draws
        return self._mean[:, None] + spread

    def _nodes(self) -> tuple[Array, Array]:
        rank = self._root.shape[1]
        if rank == 0:
            return self._mean[:, None], np.ones(1)
        if (size := int(2e5 ** (1 / rank))) < 3:
            z = _balanced_draws(rank)
            return self._mean[:, None] + self._root @ z, np.full(z.shape[1], 1 / z.shape[1])
        z, weights = hermite(min(200, size))
        index = np.indices((len(z),) * rank).reshape(rank, -1)
        product = weights[index].prod(axis=0)
        return self._mean[:, None] + self._root @ z[index], product / product.sum()

    def _marginal(self, axes: list[int]) -> Distribution:
        return Gaussian(self._mean[axes], self._cov[np.ix_(axes, axes)])

    def _cdf(self, x: Array) -> Array:
        if not self._has_density:
            return (x >= self._mean[0]).astype(float)
        return special.ndtr((x - self._mean[0]) / self.sd[0])

    def _quantile(self, q: Array) -> Array:
        if not self._has_density:
            return np.full_like(q, self._mean[0])
        return self._mean[0] + self.sd[0] * special.ndtri(q)


class Point(Gaussian):
    """A state that is known exactly."""

    def __init__(self, x: ArrayLike) -> None:
        super().__init__(x, 0.0)

    def __repr__(self) -> str:
        return f"Point({self._mean.tolist()})"


def _balanced_draws(rank: int) -> Array:
    """Standard normal draws whose mean, covariance and odd moments are exact."""
    z = np.random.default_rng(0).standard_normal((rank, max(1_000_000 // rank, 2 * rank)))
    white = np.linalg.solve(np.linalg.cholesky(z @ z.T / z.shape[1]), z)
    return np.hstack([white, -white])


def _numbers(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"A Gaussian's {name} must be numbers; got {values!r}.") from error
    if not array.size or not np.isfinite(array).all():
        raise ModelError(f"A Gaussian's {name} must be finite; got {array.tolist()}.")
    return array


def _check_covariance(cov: Array) -> None:
    scale = np.sqrt(np.abs(np.diag(cov)))
    scale[scale == 0] = 1.0
    correlation = cov / np.outer(scale, scale)
    if np.abs(correlation - correlation.T).max() > 1e-8:
        raise ModelError(
            f"A covariance is symmetric; got {cov.tolist()}. If this is a factor L, give L @ L.T."
        )
    if np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise ModelError(
            f"A covariance has no negative variance in any direction; got {cov.tolist()}."
        )
