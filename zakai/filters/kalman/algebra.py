"""Gaussian algebra on square roots: a covariance is S Sᵀ, so rounding cannot make it indefinite."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dpotrf

from zakai.distributions.base import covariance_root
from zakai_grids.arrays import Array

ROUNDING = 1e-14
"""A spread under this share of the terms that made it is rounding: some fifty units of it."""
THIN = 1e-5
"""A spread that shrinks by more than this keeps under eleven digits."""
_FAR = 1e6
"""A mean this many standard deviations from zero is rounded by 1e-10 of them."""
_LITTLE_NOISE = 1e-3
"""Where a step's noise is under this share of the spread, an error lasts for a million steps."""


class Memo(dict[Any, Any]):
    """A few remembered values. A pickle leaves them out."""

    def recall(self, key: Any, compute: Callable[..., Any], *arguments: Any) -> Any:
        if (value := self.get(key)) is None:
            if len(self) >= 32:
                self.clear()
            value = self[key] = compute(*arguments)
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()


class Inverse(NamedTuple):
    """Given z, the state is normal about mean + gain (z − E z), with the square root `root`."""

    gain: Array
    root: Array
    whitening: Array
    """Takes z − E z to independent unit normals, one for each direction in which z varies."""
    constant: float
    """The log-density of z at its mean."""
    fixed: Array
    """Rows that span the directions in which z cannot vary."""


class StandardInverse(NamedTuple):
    """The same for ξ, where the state is mean + root ξ."""

    gain: Array
    root: Array
    is_thin: bool
    """Whether z varies so little in some direction that the gain magnifies rounding."""
    whitening: Array


class Channel:
    """z = matrix x + offset + noise w, with w standard normal: a transition or a reading.

    Covariances do not depend on the data and soon repeat, so their updates are remembered.
    """

    def __init__(self, matrix: Array, offset: Array, noise: Array) -> None:
        self.matrix, self.offset, self.noise = matrix, offset, noise
        self._spreads, self._inverses, self._standard_inverses = Memo(), Memo(), Memo()

    def spread(self, root: Array) -> Array:
        """The square root of z's covariance."""
        return self._spreads.recall(root.tobytes(), self._spread, root)

    def invert(self, root: Array) -> Inverse:
        """Bayes' rule for a state whose covariance has the square root `root`."""
        return self._inverses.recall(root.tobytes(), self._invert, root)

    def invert_standard(self, root: Array) -> StandardInverse:
        return self._standard_inverses.recall(root.tobytes(), self._invert_standard, root)

    def loading(self, root: Array) -> Array:
        """How z depends on the state's ξ and on w."""
        return np.concatenate([self.matrix @ root, self.noise], axis=1)

    def _spread(self, root: Array) -> Array:
        return square(self.loading(root))

    def scale(self, sd: Array) -> Array:
        """The size of each row before any cancellation, beside which rounding reads as zero."""
        scale = np.abs(self.matrix) @ sd + lengths(self.noise)
        scale[scale == 0] = 1.0
        return scale

    def _invert_standard(self, root: Array) -> StandardInverse:
        loading, scale, size = self.loading(root), self.scale(lengths(root)), root.shape[1]
        left, values, right = np.linalg.svd(loading / scale[:, None], full_matrices=False)
        rank = np.count_nonzero(values > ROUNDING)
        told, whitening = right[:rank, :size].T, (left[:, :rank] / values[:rank]).T / scale
        return StandardInverse(
            told @ whitening,
            np.eye(size, loading.shape[1]) - told @ right[:rank],
            bool(np.count_nonzero(values > THIN) < np.count_nonzero(loading.any(axis=1))),
            whitening,
        )

    def _invert(self, root: Array) -> Inverse:
        seen, scale = self.matrix @ root, self.scale(sd := lengths(root))
        joint = np.concatenate([seen, self.noise], axis=1) / scale[:, None]
        left, values, right = np.linalg.svd(joint)
        rank = np.count_nonzero(values > ROUNDING)
        whitening = (left[:, :rank] / values[:rank]).T / scale
        gain = root @ right[:rank, : len(root)].T @ whitening
        kept = root - gain @ seen  # Joseph's form, which an error in the gain barely moves
        kept[lengths(kept) < ROUNDING * sd] = 0.0
        if rank == len(scale):
            log_volume = np.log(values * scale).sum()
        else:
            basis = scale[:, None] * left[:, :rank] * values[:rank]
            log_volume = np.linalg.slogdet(basis.T @ basis)[1] / 2
        return Inverse(
            gain,
            square(np.concatenate([kept, gain @ self.noise], axis=1)),
            whitening,
            float(-log_volume - rank * np.log(2 * np.pi) / 2),
            left[:, rank:].T / scale,
        )


class Tilt:
    """The factor exp(constant − zᵀ form z / 2), where z = (x − origin, 1, slope of Y)."""

    def __init__(self, form: Array, constant: float, origin: Array) -> None:
        self.form, self.constant, self.origin = form, constant, origin
        self._roots = Memo()

    def apply(self, mean: Array, root: Array, slope: Array) -> tuple[Array, Array, float]:
        """The mean, square root and log mass of a Gaussian times this factor."""
        root, log_volume = self._roots.recall(root.tobytes(), self._narrow, root)
        z = np.concatenate([mean - self.origin, [1.0], slope])
        gradient = self.form @ z
        pull = -gradient[: len(mean)] @ root
        log_mass = self.constant - log_volume + (pull @ pull - z @ gradient) / 2
        return mean + root @ pull, root, float(log_mass)

    def standard(self, slope: Array, mean: Array, root: Array) -> tuple[Array, Array]:
        """The mean and root of ξ under this factor, where the state is mean + root ξ."""
        values, vectors = self._curvatures(root)
        basis = vectors / np.sqrt(1 + values)
        gradient = self.form[: len(mean)] @ np.concatenate([mean - self.origin, [1.0], slope])
        return -basis @ (gradient @ root @ basis), basis

    def _curvatures(self, root: Array) -> tuple[Array, Array]:
        d = len(root)
        values, vectors = np.linalg.eigh(root.T @ self.form[:d, :d] @ root)
        return np.maximum(values, 0.0), vectors

    def _narrow(self, root: Array) -> tuple[Array, float]:
        values, vectors = self._curvatures(root)
        return square(root @ vectors / np.sqrt(1 + values)), np.log1p(values).sum() / 2


def magnifies_mean(whitening: Array, noise: Array, mean: Array) -> Array:
    """Whether whitening magnifies the rounding of `mean`, with no noise to wash it out again."""
    is_far = (np.abs(whitening) @ np.abs(mean)[..., None] > _FAR).any(axis=(-2, -1))
    if not is_far.any():
        return np.asarray(is_far)
    white = whitening @ noise
    return is_far & (np.linalg.eigvalsh(white @ white.swapaxes(-2, -1))[..., 0] < _LITTLE_NOISE**2)


def root_of(cov: Array) -> Array:
    """The lower triangular square root, of the nearest semidefinite matrix if need be."""
    root, failed = dpotrf(cov, lower=True)
    return square(covariance_root((cov + cov.T) / 2)) if failed else root


def lengths(root: Array) -> Array:
    """The standard deviations that go with a square root."""
    return np.sqrt((root * root).sum(axis=-1))


def whitening(root: Array) -> Array:
    """W with W root rootᵀ Wᵀ = I. It has a row for each direction in which the state varies."""
    sd = lengths(root)
    sd[sd == 0] = 1.0
    left, values, _ = np.linalg.svd(root / sd[:, None], full_matrices=False)
    varies = values > 10 * ROUNDING
    return np.asarray((left[:, varies] / values[varies]).T / sd)


def square(wide: Array) -> Array:
    """A lower triangular S with S Sᵀ = wide wideᵀ. `wide` has no fewer columns than rows."""
    if len(wide) == 1:
        return lengths(wide)[None]
    return np.asarray(dgeqrf(wide.T)[0][: len(wide)].T * lower_triangle(len(wide)))


@cache
def lower_triangle(size: int) -> Array:
    return np.tri(size)
