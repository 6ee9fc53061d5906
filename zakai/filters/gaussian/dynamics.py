"""A signal, made linear about a Gaussian by a rule."""

import numpy as np

from zakai.distributions import Distribution, Point
from zakai.distributions.base import covariance_root
from zakai.distributions.scipy_laws import Univariate
from zakai.errors import ModelError
from zakai.filters.gaussian.curve import Curve
from zakai.filters.gaussian.flow import Motion, flow
from zakai.filters.gaussian.rules import Rule
from zakai.filters.kalman.algebra import Channel, Memo, root_of
from zakai.filters.kalman.normal import Normal, Passage, as_periods, overflow
from zakai.model import Diffusion, Domain, Map, Step
from zakai.model.signals import linear_flow
from zakai_grids.arrays import Array


def finite_moments(law: Distribution, role: str, owner: str) -> tuple[Array, Array]:
    """The mean and covariance that stand in for `law`."""
    if isinstance(law, Univariate) and np.isfinite(law._support()).all():
        x, weights = law._nodes()  # scipy takes seconds over a von Mises law's variance
        return x @ weights, np.cov(x, aweights=weights, ddof=0).reshape(1, 1)
    with np.errstate(all="ignore"):
        mean, cov = law.mean, law.cov
    if not np.isfinite(mean.sum() + cov.sum()):
        raise ModelError(
            f"{owner} works with means and variances, and {role}, {law!r:.60}, has none. "
            "Use GridFilter or ParticleFilter."
        )
    return mean, cov


class MapDynamics:
    def __init__(self, signal: Map, domain: Domain, rule: Rule, owner: str) -> None:
        self._f = Curve.of(signal._f, domain.dim, domain, as_periods(domain.periods))
        noise = signal.noise or Point(np.zeros(domain.dim))
        self._bias, cov = finite_moments(noise, "the signal's noise", owner)
        self._noise, self._rule = covariance_root(cov), rule

    def passage(self, state: Normal, step: Step) -> Passage:
        value, slope, scatter = self._rule.fit(self._f, state.mean, state.root, step)
        channel = Channel(slope, value, np.concatenate([self._noise, scatter], axis=1))
        return Passage(state.mean, state.root, channel, value + self._bias)


class DiffusionDynamics:
    """Jumps count as the drift and diffusion that have their first two moments."""

    def __init__(self, signal: Diffusion, domain: Domain, rule: Rule, owner: str) -> None:
        self._signal, self._rule, self._dim = signal, rule, domain.dim
        self.drift = Curve.of(signal._drift, domain.dim, domain)
        self._variance = Curve(signal._variances, "sigma", domain)
        self._sigma = Curve(self._sigmas, "sigma", domain)
        varies = [bool(signal._drift.user), bool(signal._sigma_function)]
        if signal.jumps:
            self._rate = Curve(self._rates, "The jumps' rate is negative, or it", domain)
            self._leap, cov = finite_moments(signal.jumps.size, "the jumps' size", owner)
            self._leap_square = cov + np.outer(self._leap, self._leap)
            varies.append(signal.jumps._field.constant is None)
        self._is_linear = not any(varies) and not (
            signal._drift.matrix is not None and signal._drift.matrix[:, domain.periodic].any()
        )
        self._known = Memo()

    def passage(self, state: Normal, step: Step) -> Passage:
        """Across a step without data on the way."""
        if not self._is_linear:
            return flow(self.motion, state, step)
        channel = self._known.recall(step.span, self._exact_channel, step)
        return Passage(
            state.mean, state.root, channel, channel.matrix @ state.mean + channel.offset
        )

    def motion(self, mean: Array, root: Array, step: Step) -> Motion:
        drift, slope, _ = self._rule.fit(self.drift, mean, root, step)
        diffusion = self._average(self._variance, mean, root, step)
        if self._signal.jumps:
            (rate,), (gradient,), _ = self._rule.fit(self._rate, mean, root, step)
            drift, slope = drift + rate * self._leap, slope + np.outer(self._leap, gradient)
            diffusion = diffusion + rate * self._leap_square
        return Motion(drift, slope, diffusion)

    def sigma(self, mean: Array, root: Array, step: Step) -> Array:
        return self._average(self._sigma, mean, root, step)

    def _average(self, curve: Curve, mean: Array, root: Array, step: Step) -> Array:
        if self._signal._sigma_function:
            values = self._rule.average(curve, mean, root, step)
        else:
            key = curve is self._sigma, "constant"
            values = self._known.recall(key, lambda: curve.around(mean, root[:, :0], step)[0])
        return values.reshape(self._dim, -1)

    def _exact_channel(self, step: Step) -> Channel:
        drift, slope, diffusion, _ = self.motion(np.zeros(self._dim), np.eye(self._dim), step)
        matrix, offset, noise = linear_flow(slope, drift, diffusion, step.span)
        if not np.isfinite(noise).all():
            raise overflow(step)
        return Channel(matrix, offset, root_of(noise))

    def _sigmas(self, x: Array, step: Step) -> Array:
        sigma = self._signal._sigma(x, step)
        return np.broadcast_to(sigma.reshape(-1, sigma.shape[2]), (sigma[..., 0].size, x.shape[1]))

    def _rates(self, x: Array, step: Step) -> Array:
        assert self._signal.jumps is not None
        return self._signal.jumps._rate(x, step)[None]
