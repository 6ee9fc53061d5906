"""One step back in time, in the filter's standard coordinates.

Write a filtered state as mean + root ξ, with ξ standard normal. A step forward only rotates ξ, the
signal's noise and the sensor's into the next ξ, the innovation and a remainder. The step back is
that rotation's transpose, so no error grows.

Rauch, Tung and Striebel find the next ξ by dividing by the predicted root. That needs no reading,
and is used where the root is well conditioned. With singular noise it need not be: a moving average
that is read exactly shrinks one direction geometrically, and division turns its rounding into an
error the size of the state. There ξ is handed from step to step, and the rotation is found again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqp3, dgeqrf, dorgqr

from zakai.filters.kalman.algebra import THIN, lengths, square
from zakai_grids.arrays import Array

_SAME_LAW = 1e-9
"""Two routes to one filtered state agree to this share of the predicted spread: a hundred times the
rounding that a batch may leave. A wall or an update that is not linear parts them by more."""
_INHERITED = np.finfo(float).eps / THIN
"""A batch may leave this share of the widest spread in any component."""
_MEAN_ROUNDING = 1e-13
"""Their means also differ by this share of their size: a few hundred roundings."""

Conditioning = Callable[[Array, Array], tuple[Array, Array]]
"""Takes the mean and root of a state to the mean and root of its ξ, given some data."""


class Frame(NamedTuple):
    """The coordinates x = centre + root ξ of a filtered state, after its `tilt` if it has one."""

    centre: Array
    root: Array
    tilt: Conditioning | None = None

    def points(self, standard: Array) -> Array:
        return self.centre[:, None] + self.root @ standard


class Standardised(NamedTuple):
    """The mean and root of a smoothed state's ξ."""

    frame: Frame
    mean: Array
    root: Array


class WayBack(NamedTuple):
    """Given the state z after a step, the one before is N(mean + gain (z − expected), root²)."""

    mean: Array
    gain: Array
    root: Array
    expected: Array

    def smooth(self, mean: Array, root: Array) -> tuple[Array, Array]:
        """The mean and root before the step, from those of z."""
        wide = np.concatenate([self.root, self.gain @ root], axis=1)
        return self.mean + self.gain @ (mean - self.expected), square(wide)

    def draw(self, z: Array, rng: np.random.Generator) -> Array:
        centres = self.mean[:, None] + self.gain @ (z - self.expected[:, None])
        return centres + self.root @ rng.standard_normal((self.root.shape[1], z.shape[1]))


def rotate_back(
    mean: Array, loading: Array, scale: Array, reading: Conditioning | None, later: Frame
) -> WayBack | None:
    """From the ξ of `later` to the earlier one; None if `later` is not where this step leads.

    The prediction is mean + loading (ξ, w), where w is the signal's standard noise. Its
    rounding is in proportion to `scale`.
    """
    d = len(mean)
    shift, basis = np.zeros(d), np.eye(d, loading.shape[1])
    leeway = _SAME_LAW * scale + _INHERITED * scale.max()
    leeway += _MEAN_ROUNDING * (np.abs(mean) + np.abs(later.centre))
    for condition in filter(None, (reading, later.tilt)):
        moved, narrowed = condition(mean, loading)
        mean, loading = mean + loading @ moved, loading @ narrowed
        shift, basis = shift + basis @ moved, basis @ narrowed
    # A component that is known may hold old rounding, which shows where the two routes differ.
    scale = scale + np.abs(lengths(loading) - lengths(later.root)) / np.finfo(float).eps
    scale[scale == 0] = 1.0
    rotation = _rotation(loading / scale[:, None], later.root / scale[:, None])
    misfit = lengths(loading @ rotation[:, :d] - later.root) + np.abs(mean - later.centre)
    if not np.all(misfit <= leeway):
        return None
    basis = basis @ rotation
    return WayBack(shift, basis[:, :d], basis[:, d:], np.zeros(d))


def _rotation(wide: Array, root: Array) -> Array:
    """An orthogonal Q with wide Q = [root 0], for two roots of one covariance.

    Both are made triangular with the widest directions first, so that a direction which is all
    rounding cannot turn the others.
    """
    d, size = wide.shape
    target, order, target_scales = dgeqp3(root.T)[:3]
    source, source_scales = dgeqrf(wide[order - 1].T)[:2]
    signs = np.copysign(1.0, target.diagonal() * source.diagonal())
    rotation = dorgqr(np.hstack([source, np.zeros((size, size - d))]), source_scales)[0]
    rotation[:, :d] = (rotation[:, :d] * signs) @ dorgqr(target, target_scales)[0].T
    return np.asarray(rotation)
