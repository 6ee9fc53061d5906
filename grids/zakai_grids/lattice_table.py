"""A positive function of several variables, on a lattice.

Its logarithm is split into a Gaussian envelope, which is carried exactly, and a residual, which is
interpolated by local polynomials. That is an exponential tilt of second order. It keeps relative
accuracy in every direction at once, where a Fourier series has a noise floor of 1e-16 of the peak.
A function with zeros or deep valleys is interpolated in its values instead, also locally.
"""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zakai_grids import compiled
from zakai_grids.arrays import NO_WEIGHT, Array, log
from zakai_grids.batches import in_batches
from zakai_grids.compiled import PERIODIC
from zakai_grids.lattice import BATCH, Lattice, Region

FADE = 4.0
"""Beyond its rim a function falls off this much faster than its envelope, unless it is exact."""
_NONE_DEEP = np.zeros(0, dtype=bool)
_ONE_NODE_VARIANCE = 1 / 30
"""In spacings squared. Mass on one node has a width too; any small one keeps the envelope
invertible."""
_ZERO_DEPTH, _ROUGH_DEPTH = 12, 14
"""Empirical, in logs below the rim: where a zero is placed, and from where a cheap stencil will
do."""


class Interpolation(NamedTuple):
    order: int
    of_logs: bool


class Jitter(NamedTuple):
    """The widths that were added to a singular law, and the components that had none before."""

    widths: Array
    known: Array


class Envelope(NamedTuple):
    """exp(−½ |whitening (index − centre)|²); `root` is the inverse of `whitening`."""

    centre: Array
    root: Array
    whitening: Array


class LatticeTable:
    """`logs` at the nodes of `lattice`.

    With `exact_tails` the function is known to follow its envelope beyond the lattice too.
    """

    def __init__(
        self, lattice: Lattice, logs: Array, region: Region, depth: float, exact_tails: bool = False
    ) -> None:
        self.lattice, self.region, self.dim, self.depth = lattice, region, lattice.dim, depth
        self.top = float(logs.max())
        self.relative: Array = np.subtract(logs, self.top, order="C")
        self.exact_tails = exact_tails
        self.interpolation = Interpolation(2, True)
        self.capped = False
        """Whether the limit on nodes kept it, or what it was made from, from being resolved."""
        self.doubt = 0.0
        """The share of its mass that lies where the function it was made from is a guess."""
        self.jitter: Jitter | None = None
        """If it stands for a singular law: what gave it a density."""

    def __getstate__(self) -> dict[str, object]:
        return {
            k: v for k, v in self.__dict__.items() if k not in ("residual", "_samples", "_is_deep")
        }

    @property
    def nbytes(self) -> int:
        return 2 * self.relative.nbytes

    @property
    def log_mass(self) -> float:
        return self.top + self._statistics[0] + self.lattice.log_volume

    def scaled(self, log_factor: float) -> "LatticeTable":
        table = copy(self)
        table.__dict__.update(self.__dict__, top=self.top + log_factor)
        return table

    def weights(self) -> Array:
        weights = self.lattice.weighted(np.exp(self.relative))
        return weights / weights.sum()

    def nodes(self, smallest: float = NO_WEIGHT) -> tuple[Array, Array]:
        """A quadrature rule for the normalised function, without nodes of no weight."""
        weights = self.weights().ravel()
        live = np.flatnonzero(weights > smallest)
        return self.lattice.points_at(live), weights[live]

    @cached_property
    def _statistics(self) -> tuple[float, Array, Array]:
        """The log of the sum over the nodes, and the mean and covariance of the index."""
        weights = self.lattice.weighted(np.exp(self.relative)).ravel()
        total = weights.sum()
        peak = np.array(np.unravel_index(weights.argmax(), self.lattice.shape), dtype=float)
        return float(np.log(total)), *compiled.moments(self.lattice.counts, weights / total, peak)

    @property
    def mean(self) -> Array:
        return self.lattice.origin + self.lattice.basis @ self._statistics[1]

    @property
    def cov(self) -> Array:
        cov = self.lattice.basis @ self._statistics[2] @ self.lattice.basis.T
        return (cov + cov.T) / 2

    @property
    def frame(self) -> tuple[Array, Array]:
        """The envelope's centre and a root of its covariance, in the function's own variables."""
        lattice, envelope = self.lattice, self.envelope
        return lattice.origin + lattice.basis @ envelope.centre, lattice.basis @ envelope.root

    @cached_property
    def envelope(self) -> Envelope:
        if self.exact_tails and (fitted := self._parabola()):
            return fitted
        _, centre, cov = self._statistics
        root = np.linalg.cholesky(cov + np.eye(self.dim) * _ONE_NODE_VARIANCE)
        whitening = np.linalg.inv(root)
        whitening[:, self.lattice.kinds == PERIODIC] = 0.0
        return Envelope(centre, root, whitening)

    def _parabola(self) -> Envelope | None:
        """The quadratic through the middle nodes; unlike the moments, it has no error."""
        middle = self.lattice.counts // 2
        stride = int((self.lattice.counts - 1 - middle).min()) // 2
        steps = stride * np.array(self.relative.strides) // self.relative.itemsize
        flat, at = (
            self.relative.ravel(),
            int(np.ravel_multi_index(tuple(middle), self.lattice.shape)),
        )
        sums, gaps = steps[:, None] + steps, steps[:, None] - steps
        bend = (flat[at + gaps] + flat[at - gaps] - flat[at + sums] - flat[at - sums]) / (
            4 * stride**2
        )
        slope = (flat[at + steps] - flat[at - steps]) / (2 * stride)
        try:
            whitening = np.linalg.cholesky(bend).T
        except np.linalg.LinAlgError:
            return None
        root = np.linalg.inv(whitening)
        return Envelope(middle + root @ (root.T @ slope), root, whitening)

    @cached_property
    def residual(self) -> Array:
        """The relative logs less the envelope, with zeros of the function raised to a floor."""
        centre, _, whitening = self.envelope
        bell = compiled.bell(self.lattice.counts, whitening, -(whitening @ centre))
        residual, floor = self.relative - bell, -(3 * self.depth + 200)
        if (lowest := residual.min()) < floor:
            if lowest == -np.inf:  # the smaller the step down to a zero, the less a stencil rings
                lowest = np.min(residual, where=residual > -np.inf, initial=0.0)
                residual = np.where(
                    residual == -np.inf,
                    np.minimum(lowest, -self.depth - _ZERO_DEPTH - bell),
                    residual,
                )
            residual = np.maximum(residual, floor)
        return residual

    @cached_property
    def _samples(self) -> Array:
        return (self.residual if self.interpolation.of_logs else np.exp(self.relative)).ravel()

    @cached_property
    def _is_deep(self) -> Array:
        if self.dim < 3 or self.interpolation.order == 2:
            return _NONE_DEEP
        return self.relative.ravel() < -self.depth - _ROUGH_DEPTH

    def log_at(self, x: Array) -> Array:
        """The log of the function at points `(d, n)`; −inf at a point that is not finite."""
        lattice, centre = self.lattice, self.lattice.centre

        def work(first: int, stop: int) -> Array:
            part = x[:, first:stop]
            positions = lattice.inverse @ self.region.shortest(part - centre[:, None])
            positions += ((lattice.counts - 1) / 2)[:, None]
            lost = ~(np.abs(positions).sum(axis=0) < 1e15)
            positions[:, lost] = 0.0
            if not self.region.is_free:
                lost |= self.region.outside(part)
            return np.where(lost, -np.inf, self._at_positions(positions))

        return in_batches(work, x.shape[1], BATCH, threaded=True)

    def __call__(self, x: Array) -> Array:
        return self.log_at(x)

    def on(self, lattice: Lattice) -> Array:
        """The log of the function at the nodes of another lattice."""
        if lattice is self.lattice:
            return self.relative + self.top
        if not self.region.is_free:
            return lattice.evaluate(self.log_at)
        inverse = self.lattice.inverse
        return self.on_indices(
            lattice.counts,
            inverse @ lattice.basis,
            inverse @ (lattice.origin - self.lattice.origin),
        )

    def on_indices(
        self, counts: Array, matrix: Array, shift: Array, residual: bool = False
    ) -> Array:
        """The logs, or only the residual, at the indices shift + matrix @ j, for j < `counts`."""

        def work(first: int, stop: int) -> Array:
            return self._at_positions(
                compiled.coordinates(counts, matrix, shift, first, stop), residual
            )

        return in_batches(work, int(counts.prod()), BATCH, threaded=True).reshape(counts)

    def _at_positions(self, positions: Array, residual: bool = False) -> Array:
        lattice, (order, of_logs) = self.lattice, self.interpolation
        clamped = positions if self.exact_tails and residual else positions.copy()
        found = compiled.interpolate(
            self._samples, lattice.counts, lattice.kinds, order, self._is_deep, clamped
        )
        if self.exact_tails:
            return found + (self.top if residual else self.top + self._bell(positions))
        beyond = self.envelope.whitening @ (positions - clamped)
        logs = self.top - FADE / 2 * np.einsum("in,in->n", beyond, beyond)
        own, nearest = self._bell(positions), self._bell(clamped)
        logs += found + nearest if of_logs else log(np.abs(found))
        logs += np.minimum(own - nearest, 0)
        return logs - own if residual else logs

    def _bell(self, positions: Array) -> Array:
        centre, _, whitening = self.envelope
        whitened = whitening @ (positions - centre[:, None])
        return -0.5 * np.einsum("in,in->n", whitened, whitened)
