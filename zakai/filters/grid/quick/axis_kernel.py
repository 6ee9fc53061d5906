"""The transition density along one axis, as matrices between its nodes and other points."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from zakai.distributions import Gaussian
from zakai.filters.grid.chain import Move, Moves
from zakai.filters.grid.quick.layout import Rule, Span, Unsuitable
from zakai.filters.grid.quick.linear_diffusion import linear_steps
from zakai.filters.grid.quick.operator import alike
from zakai.model import Diffusion, Map, Model, Series, Step
from zakai.schemes.adaptive.kernels import AdditiveKernel, Kernel, kernel_of
from zakai_grids.arrays import Array
from zakai_grids.banded import by_band
from zakai_grids.cache import Cache
from zakai_grids.cells import EPSILON

_KEPT_ENTRIES = 8_000_000
_FEW_KINDS = 16  # of step in a block; with more, their matrices are not kept
_STEEPEST_TILT = 60.0  # in logs: two such factors leave the floor of the entries far below notice


@dataclass(slots=True)
class Tilted:
    """diag(after) matrix diag(before). A Gaussian kernel that is shifted is one of these."""

    after: Array
    matrix: Array
    before: Array

    def dot(self, values: Array, out: Array) -> None:
        self.matrix.dot((values.T * self.before).T, out)
        np.multiply(out.T, self.after, out.T)

    @property
    def T(self) -> "Tilted":
        return Tilted(self.before, self.matrix.T, self.after)


class _Matrices(NamedTuple):
    kinds: Array
    """Of each step."""
    build: Callable[[int], Array]
    tilts: tuple[Array, Array] | None = None
    """For each step, the factors of its matrix's rows and columns."""


class AxisKernel:
    """Entries are raised to exp(`floor`), since subnormal products are slow."""

    def __init__(self, model: Model, span: Span, rule: Rule, floor: float, is_alone: bool) -> None:
        self._is_alone = is_alone
        self.model, self.span, self.rule, self._floor = model, span, rule, floor
        self._kept = Cache(int(np.clip(_KEPT_ENTRIES / len(rule) ** 2, 4, 8 * _FEW_KINDS)))
        self._images: tuple[Series, tuple[Array, Array] | None] | None = None

    def kernel(self, step: Step) -> Kernel:
        signal, domain, span = self.model.signal, self.model._domain, self.span
        if isinstance(signal, Map):  # whether it is linear is of no use here, and slow to learn
            image = partial(signal._f, step=step, size=1)
            kernel: Kernel | None = AdditiveKernel(image, signal.noise, domain, step)
        else:
            middle, sd = np.array([span.low + span.high]) / 2, np.array([span.high - span.low]) / 16
            kernel = kernel_of(signal, domain, middle, sd, step)
        if kernel is None or not kernel.has_density:
            raise Unsuitable
        return kernel

    def moves(self, series: Series) -> Moves:
        x = self.rule.x
        kinds, build, tilts = self._matrices(series, x, x, self.rule.weights, "own")
        if len(distinct := np.unique(kinds)) > _FEW_KINDS and not tilts:
            return lambda k: build(kinds[k])
        matrices = {kind: build(kind) for kind in distinct.tolist()}
        if len(matrices) == 1 and not tilts and self._is_alone:
            (matrix,) = matrices.values()
            band = self._kept.get(
                ("band", id(matrix)), lambda: (matrix, by_band(matrix, 2 * np.exp(self._floor)))
            )
            return ([band[1]] * len(series)).__getitem__
        made: list[Move] = [matrices[kind] for kind in kinds.tolist()]
        return (list(map(Tilted, tilts[0], made, tilts[1])) if tilts else made).__getitem__  # type: ignore[arg-type]

    def read(self, values: Array, series: Series, x: Array, adjoint: bool, name: Hashable) -> Array:
        """Each step's `values`, carried on to the points `x`, or with `adjoint` back to them."""
        own = self.rule
        new, old, weights = (own.x, x, own.weights) if adjoint else (x, own.x, np.ones(len(x)))
        kinds, build, tilts = self._matrices(series, new, old, weights, name)
        if tilts:
            values = values * tilts[not adjoint][:, None]
        found, order = np.empty((*values.shape[:2], len(x))), np.argsort(kinds, kind="stable")
        firsts = np.flatnonzero(np.diff(kinds[order])) + 1
        for rows in np.split(order, firsts) if len(firsts) else [slice(None)]:
            matrix = build(int(kinds[rows][0]))
            moved = values[rows].reshape(-1, len(own)) @ (matrix if adjoint else matrix.T)
            found[rows] = moved.reshape(-1, *found.shape[1:])
        if tilts:
            found *= tilts[adjoint][:, None]
        return found

    def _matrices(
        self, series: Series, new: Array, old: Array, weights: Array, name: Hashable
    ) -> _Matrices:
        """K(newᵢ | oldⱼ) weightsᵢ. Those with a `name` may be kept."""
        firsts, kinds, keys = alike(series, self.model.signal._uses)
        entries = partial(self._entries, new, np.log(weights)[:, None], name)
        old = self.model._domain.wrap(old[None])

        def build(kind: int) -> Array:
            kernel = self.kernel(series.step(firsts[kind]))
            image, noise = kernel.image(old), kernel.noise
            if isinstance(noise, Gaussian) and not self.span.is_circle:
                return entries(_gaussian_logs(new, image[0] + noise.mean[0], noise.cov[0, 0]))
            return entries(kernel.log_pairs(new[None, :, None], image[:, None]))

        if name and len(firsts) <= _FEW_KINDS:
            return _Matrices(
                kinds, lambda kind: self._kept.get((name, keys[kind]), partial(build, kind))
            )
        if not (steps := self._gaussian_steps(series, old)):
            return _Matrices(kinds, build)
        means, variances = steps
        shifts, variance, centre = means[:, 0] - means[0, 0], variances[0], (new[0] + new[-1]) / 2
        is_shifted = (
            np.abs(means - means[0] - shifts[:, None]).max() <= 8 * EPSILON * np.abs(means).max()
        )
        if len(series) == 1 or not (is_shifted and np.ptp(variances) <= 1e-12 * variance):
            return _Matrices(
                np.arange(len(series)),
                lambda k: entries(_gaussian_logs(new, means[k], variances[k])),
            )
        width = 2 * _STEEPEST_TILT * variance / max(np.abs(means - centre).max(), np.ptp(new))
        kinds = np.round(shifts / width).astype(int)
        rests = (shifts - kinds * width)[:, None] / variance
        after = np.exp(rests * (new - centre - rests * variance / 2))
        before = np.exp(rests * (centre - means[0] - (kinds * width)[:, None]))
        return _Matrices(
            kinds,
            lambda kind: entries(_gaussian_logs(new, means[0] + kind * width, variance)),
            (after, before),
        )

    def _gaussian_steps(self, series: Series, old: Array) -> tuple[Array, Array] | None:
        """The mean of every step from each of the points `old`, and its variance."""
        signal = self.model.signal
        is_own = old.shape[1] == len(self.rule) and np.array_equal(old[0], self.rule.x)
        if is_own and self._images and self._images[0] is series:
            return self._images[1]
        steps = None
        if isinstance(signal, Diffusion) and not self.span.is_circle:
            steps = linear_steps(signal, self.span, old[0], series)
        elif (
            isinstance(signal, Map)
            and isinstance(signal.noise, Gaussian)
            and not self.span.is_circle
        ):
            means = signal._f.at_steps(old, series, 1)[:, 0] + signal.noise.mean[0]
            steps = means, np.full(len(series), signal.noise.cov[0, 0])
        if is_own:
            self._images = series, steps
        return steps

    def _entries(self, new: Array, log_weights: Array, name: Hashable, logs: Array) -> Array:
        logs += log_weights
        matrix = np.exp(np.fmax(logs, self._floor if name else -np.inf, out=logs), out=logs)
        if name == "own" and any(term.scale for term in self.span.warp.terms):
            # Far out, where no mass is, the nodes may not resolve the kernel. None may grow.
            sums = matrix.sum(axis=0)
            matrix /= np.where(sums > 1.5, sums, 1.0)
        return matrix


def _gaussian_logs(new: Array, means: Array, variance: float) -> Array:
    scale = (2 * variance) ** -0.5
    squares = np.subtract.outer((new - new[0]) * scale, (means - new[0]) * scale)
    squares *= squares
    return np.subtract(np.log(scale / np.sqrt(np.pi)), squares, out=squares)
