"""The Zakai equation of a diffusion, written on a grid that moves with the density.

With x = c + B ξ, the centre c and the basis B follow the density's mean and covariance. On the
grid only the nonlinear part of the motion is left, so few nodes and long time steps will do.
Derivatives are local, of order 24, and conservative; the adjoint uses their transposes.
Each regime of a Switching signal is a layer of the values. Under jumps the grid only slides.
"""

from functools import lru_cache, reduce
from math import comb

import numpy as np
from scipy import special

from zakai.schemes.adaptive.frame_jumps import Action, jump_average
from zakai.schemes.adaptive.path_weights import Coefficients
from zakai_grids.arrays import Array
from zakai_grids.axes import Axis
from zakai_grids.batches import along
from zakai_grids.compiled import HIGH_WALL, LOW_WALL, OPEN
from zakai_grids.goal import Goal

_RELEVANT, _SPONGE, _RAMP = 0.62, 0.88, 0.055
"""Shares of the way out along an open axis: how far β matters, where a sponge layer absorbs it, and
the width of both ramps. Empirical: they keep the layer's echo out of what matters."""


class MovingFrame:
    """The state is (values, c − c₀, B, log of a scale), flat; time is the fraction of the step."""

    def __init__(
        self,
        coefficients: Coefficients,
        axes: list[Axis],
        anchor: Array,
        rates: Array,
        backward: bool,
        goal: Goal,
    ) -> None:
        self.coefficients, self.goal, self.backward = coefficients, goal, backward
        self.axes, self.anchor = axes, anchor
        self.dim, self.shape = len(axes), tuple(axis.n for axis in axes)
        self.layered = (len(coefficients.layers), *self.shape)
        self._averages: dict[int, Action] = {}
        self.rungs = tuple(count + 1 for count in coefficients.counts)
        self.typical_rates = rates
        self.xi = np.array(np.meshgrid(*(axis.nodes for axis in axes), indexing="ij")).reshape(
            self.dim, -1
        )
        self.weights = reduce(np.multiply.outer, [axis.weights for axis in axes]).ravel()
        self.is_free = np.array([axis.kind == OPEN for axis in axes])
        # The grid need only follow the density roughly, so every other node is enough to steer by.
        strides = tuple(slice(None, None, 1 if axis.has_wall else 2) for axis in axes)
        self._steering = np.arange(len(self.weights)).reshape(self.shape)[strides].ravel()
        self._steering_xi = np.tile(self.xi[:, self._steering], self.layered[0])
        self.relevance = (
            reduce(np.multiply.outer, [1 - _ramp(axis, _RELEVANT) for axis in axes])
            if backward
            else 1.0
        )
        """Where the values matter. β may spread far beyond the mass, and is soaked up there."""
        self.live = np.ones(self.shape)
        for i in np.flatnonzero(coefficients.domain.absorbing):
            for end, wall in ((0, LOW_WALL), (-1, HIGH_WALL)):
                self.live[(slice(None),) * i + (end,)] *= not axes[i].kind & wall

    def pack(self, values: Array, shift: Array, basis: Array, log_scale: float) -> Array:
        return np.concatenate([(values * self.live).ravel(), shift, basis.ravel(), [log_scale]])

    def unpack(self, state: Array) -> tuple[Array, Array, Array, float]:
        d = self.dim
        frame = state[-(d + d * d + 1) :]
        values = state[: -len(frame)].reshape(self.rungs + self.layered)
        return values, frame[:d], frame[d:-1].reshape(d, d), float(frame[-1])

    def rung_weights(self, fraction: float) -> Array:
        """How much each partial count adds to the full one, from this moment on."""
        shares = [
            np.array(
                [comb(n - 1, k) * (1 - fraction) ** (n - 1 - k) for k in range(n)], dtype=float
            )
            for n in self.rungs
        ]
        return reduce(np.multiply.outer, shares, np.ones(()))

    def density(self, values: Array, fraction: float) -> Array:
        return (
            np.tensordot(self.rung_weights(fraction), values, len(self.rungs))
            if self.rungs
            else values
        )

    def __call__(self, fraction: float, state: Array) -> Array:
        coefficients, span, d = self.coefficients, self.coefficients.step.span, self.dim
        values, shift, basis, _ = self.unpack(state)
        moment = 1 - fraction if self.backward else fraction
        x, inverse = (self.anchor + shift)[:, None] + basis @ self.xi, np.linalg.inv(basis)
        drift, spread = self._terms(x, moment, inverse)
        potential, rates = (
            coefficients.weights(x, moment) if coefficients.weighted else (None, None)
        )

        if self.rungs and rates is not None:  # no path lingers at such a rate; it only stiffens
            most = 8 * (np.array(self.rungs) / span + self.typical_rates) + 150 / span
            rates = np.minimum(rates, most[:, None])
            potential = -rates.sum(axis=0)

        few, layers = self._steering, self.layered[0]
        mass = np.abs(self.density(values, fraction).reshape(layers, -1)[:, few]).ravel()
        if self.backward:  # steer by where the mass was when the grid was laid, not by β
            mass = np.exp(-0.5 * (self._steering_xi[self.is_free] ** 2).sum(axis=0))
        mass = mass * np.tile(self.weights[few], layers)
        growth = (
            None
            if potential is None or self.rungs or self.backward
            else np.tile(span * _finite(potential[few]), layers)
        )
        varies = spread.shape[-1] > 1
        velocity, stretch = self._follow(
            mass / mass.sum(),
            drift[..., few].reshape(d, -1) * (-1 if self.backward else 1),
            spread[..., few] if varies else spread,
            growth,
        )
        frame = (velocity[:, None] + stretch @ self.xi)[:, None]
        flow = (drift + frame if self.backward else drift - frame).reshape(d, *self.layered)
        spread = spread.reshape(d, d, layers, *(self.shape if varies else (1,) * d))
        change = (self._adjoint if self.backward else self._forward)(values, flow, spread)
        if coefficients.switches is not None:
            switches = coefficients.switches if self.backward else coefficients.switches.T
            change += along(span * switches, values, -d - 1)
        if coefficients.has_jumps:
            self._add_jumps(change, values, x, moment, shift, basis)

        if rates is not None and potential is not None:
            change += (span * (_finite(potential) + self.typical_rates.sum())).reshape(
                self.shape
            ) * values
            for channel, (rate, typical) in enumerate(zip(rates, self.typical_rates, strict=True)):
                climbed, below = np.moveaxis(change, channel, 0), np.moveaxis(values, channel, 0)
                steps = np.arange(1, len(below)).reshape((-1,) + (1,) * (below.ndim - 1))
                climbed[1:] += steps * below[:-1] * (_finite(rate) / typical).reshape(self.shape)
        if coefficients.domain.absorbing.any():
            change *= self.live
        gain = (
            0.0
            if self.rungs
            else (change.reshape(layers, -1) @ self.weights).sum()
            / (np.abs(values).reshape(layers, -1) @ self.weights).sum()
        )
        change -= gain * values  # kept apart, so that the values stay of one size
        return np.concatenate([change.ravel(), basis @ velocity, (basis @ stretch).ravel(), [gain]])

    def _terms(self, x: Array, moment: float, inverse: Array) -> tuple[Array, Array]:
        """The drift `(d, layers, n)` on the grid, and ½σσᵀ `(d, d, layers, n or 1)`."""
        span, drifts, spreads = self.coefficients.step.span, [], []
        for layer in self.coefficients.layers:
            drifts.append((span * inverse) @ _finite(layer.drift(x, moment)))
            sigma = np.tensordot(inverse * np.sqrt(span / 2), _finite(layer.sigma(x, moment)), 1)
            spreads.append(np.einsum("irn,jrn->ijn", sigma, sigma))
        if len(drifts) == 1:
            return drifts[0][:, None], spreads[0][:, :, None]
        return np.stack(drifts, axis=1), np.stack(np.broadcast_arrays(*spreads), axis=2)

    def _add_jumps(
        self, change: Array, values: Array, x: Array, moment: float, shift: Array, basis: Array
    ) -> None:
        for i, layer in enumerate(self.coefficients.layers):
            if not (jumps := layer.signal.jumps):
                continue
            if i not in self._averages:
                place = self.axes, self.anchor + shift, np.diag(basis)
                self._averages[i] = jump_average(
                    jumps.size, *place, layer.domain, self.goal, self.backward
                )
            mine = (..., i) + (slice(None),) * self.dim
            rate = layer.step.span * _finite(layer.jump_rate(x, moment)).reshape(self.shape)
            average, own = self._averages[i], values[mine]
            change[mine] += (
                rate * average(own) if self.backward else average(rate * own)
            ) - rate * own

    def _follow(
        self, mass: Array, drift: Array, spread: Array, growth: Array | None
    ) -> tuple[Array, Array]:
        """The grid's velocity v + M ξ that holds the mean and covariance still on it."""
        mean = self._steering_xi @ mass
        gaps = self._steering_xi - mean[:, None]
        weighted = gaps * mass
        cov = weighted @ gaps.T
        velocity = drift @ mass
        shares = mass.reshape(self.layered[0], spread.shape[-1], -1).sum(axis=2)
        half_change = drift @ weighted.T + np.tensordot(spread, shares, 2)
        if growth is not None:
            weighted = weighted * (growth - growth @ mass)
            velocity, half_change = (
                velocity + weighted.sum(axis=1),
                half_change + weighted @ gaps.T / 2,
            )
        if self.coefficients.has_jumps:
            stretch = np.zeros(cov.shape)
        elif self.is_free.all():
            stretch = np.linalg.solve(cov, half_change.T).T
        else:
            stretch = np.diag(np.diag(half_change) / np.diag(cov) * self.is_free)
        return velocity * self.is_free - stretch @ mean, stretch

    def _forward(self, values: Array, flow: Array, spread: Array) -> Array:
        change, d = np.zeros(values.shape), self.dim
        for i, axis in enumerate(self.axes):
            flux = -flow[i] * values
            for j, other in enumerate(self.axes):
                # Without walls the two mixed derivatives are one, so it is taken once, doubled.
                times = (j != i) if axis.has_wall or other.has_wall else 2 * (j > i)
                if times and spread[i, j].any():
                    flux += along(other.first, (times * spread[i, j]) * values, j - d)
            change += along(axis.divergence, flux, i - d)
            if spread[i, i].any():
                change += along(axis.second, spread[i, i] * values, i - d)
        return change

    def _adjoint(self, values: Array, flow: Array, spread: Array) -> Array:
        change, d = np.zeros(values.shape), self.dim
        for i, axis in enumerate(self.axes):
            slope = along(axis.first, values, i - d)
            change += flow[i] * slope + spread[i, i] * along(axis.second, values, i - d)
            if axis.kind == OPEN:
                # The sponge damps by e⁻⁴ in the time that the flow takes to cover `width`.
                width = 0.1 * (axis.high - axis.low)
                rate = 4 * np.abs(flow[i]).max() / width + 16 * spread[i, i].max() / width**2
                change -= rate * _ramp(axis, _SPONGE).reshape((-1,) + (1,) * (d - 1 - i)) * values
            for j, other in enumerate(self.axes):
                if j != i and spread[i, j].any():
                    change += spread[i, j] * along(other.divergence, slope, j - d)
        return change


@lru_cache(maxsize=32)
def _ramp(axis: Axis, start: float) -> Array:
    """Rises from zero to one at the share `start` of the way out along an open axis."""
    place = np.abs(2 * (axis.nodes - axis.low) / (axis.high - axis.low) - 1)
    return special.ndtr((place - start) / _RAMP) * (axis.kind == OPEN)


def _finite(values: Array) -> Array:
    """Where the model is undefined no mass moves; that it holds none is checked elsewhere."""
    return values if np.isfinite(values.sum()) else np.where(np.isfinite(values), values, 0.0)
