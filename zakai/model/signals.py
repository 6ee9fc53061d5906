"""How the state moves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import expm

from zakai.distributions import DistributionLike, as_distribution
from zakai.errors import ModelError
from zakai.model.functions import Field, UserFunction, as_components, as_numbers, stack
from zakai.model.step import Step
from zakai_grids.arrays import Array

_MOST_NOISES = 16


class Signal(ABC):
    """A Markov process."""

    _discrete: bool
    """Whether it takes one step per unit of time."""
    _uses: tuple[str, ...]
    """Which of `t`, `dt` and `u` its functions name."""

    @property
    def _traits(self) -> frozenset[str]:
        """What it has that not every filter can take."""
        return frozenset()

    @abstractmethod
    def _probe(self, x: Array, step: Step) -> dict[str, Array]:
        """Each of its functions at the states `x`, by name, with shapes checked."""


class Jumps:
    """At `rate` (a number, or a function of `x`) a draw from `size` is added to the state."""

    def __init__(self, rate: Any, size: DistributionLike) -> None:
        self.rate, self.size = rate, as_distribution(size, "The jumps' size")
        self._field = Field(rate, "The jumps' rate", constant_allowed=True)
        constant = self._field.constant
        if constant is not None and (constant.size != 1 or constant.min() < 0):
            raise ModelError(f"The jumps' rate is one number, zero or more; got {rate!r}.")

    def _rate(self, x: Array, step: Step) -> Array:
        """The rate at each state, `(n,)`; NaN where it is negative."""
        values = self._field(x, step, 1)[0]
        return np.where(values < 0, np.nan, values)

    def _probe(self, x: Array, step: Step) -> dict[str, Array]:
        if self.size.dim != len(x):
            raise ModelError(
                f"The jumps' size has {self.size.dim} components and the prior has {len(x)}. "
                "Give one law per component, with Point(0) for those that do not jump."
            )
        return {"The jumps' rate is negative, or it": self._rate(x, step)}


class Diffusion(Signal):
    """The Itô equation dX = drift dt + sigma dW, with any `jumps`.

    `drift` is a function, a matrix (linear) or a constant. `sigma` is a number, a vector
    (diagonal), a `(d, r)` matrix, or a function that returns `(n,)`, `(d, n)` or `(d, r, n)`.
    """

    _discrete = False

    def __init__(self, drift: Any, sigma: Any, jumps: Jumps | None = None) -> None:
        if jumps is not None and not isinstance(jumps, Jumps):
            raise ModelError(f"jumps is a zakai.Jumps(rate, size), or None; got {jumps!r}.")
        self.drift, self.sigma, self.jumps = drift, sigma, jumps
        self._drift = Field(drift, "drift", constant_allowed=True)
        self._sigma_function = UserFunction(sigma, "sigma", ("x",)) if callable(sigma) else None
        self._sigma_constant = None if callable(sigma) else as_numbers(sigma, "sigma")
        named = self._drift.uses + (self._sigma_function.uses if self._sigma_function else ())
        self._uses = tuple(sorted(set(named + (jumps._field.uses if jumps else ()))))

    @property
    def _traits(self) -> frozenset[str]:
        return frozenset({"jumps"} if self.jumps else ())

    def _variances(self, x: Array, step: Step) -> Array:
        """σσᵀ at each state, as `(d², n)`."""
        sigma = self._sigma(x, step)
        products = np.einsum("irn,jrn->ijn", sigma, sigma).reshape(len(x) ** 2, -1)
        return np.broadcast_to(products, (len(products), x.shape[1]))

    def _sigma(self, x: Array, step: Step) -> Array:
        """The noise matrix at each state, `(d, r, n)`; a constant one has `n = 1`."""
        d, n = x.shape
        if self._sigma_function:
            returned = self._sigma_function(step, x)
            value = stack(returned, n, "sigma")
            is_matrix = value.shape[-1] != n
            if value.shape == (d, n) and 1 < n <= _MOST_NOISES:  # its columns may be noises
                is_matrix = stack(self._sigma_function(step, x[:, :1]), 1, "sigma").shape[-1] == n
            if is_matrix and len(value) == d:  # the same for every state
                value = value[..., None]
        else:
            value = np.asarray(self._sigma_constant)[..., None]
        if value.ndim == 1 or (value.ndim == 2 and len(value) in (1, d)):
            value = np.eye(d)[:, :, None] * value
        if value.ndim != 3 or len(value) != d or value.shape[-1] not in (1, n):
            raise ModelError(
                f"sigma does not fit a state of {d} components: give a number, {d} numbers or a "
                f"({d}, r) matrix, or a function that returns (n,), ({d}, n) or ({d}, r, n)."
            )
        return value

    def _probe(self, x: Array, step: Step) -> dict[str, Array]:
        sigma = self._sigma(x, step)
        sigma = np.broadcast_to(sigma, (*sigma.shape[:2], x.shape[1]))
        values = {"drift": self._drift(x, step, len(x)), "sigma": sigma}
        return values | (self.jumps._probe(x, step) if self.jumps else {})


class Map(Signal):
    """Xₖ = f(Xₖ₋₁) + noise. `f` is a function or a matrix; without noise it is deterministic."""

    _discrete = True

    def __init__(self, f: Any, noise: DistributionLike = None) -> None:
        self.f = f
        self.noise = None if noise is None else as_distribution(noise, "The signal's noise")
        self._f = Field(f, "f")
        self._uses = self._f.uses

    def _probe(self, x: Array, step: Step) -> dict[str, Array]:
        if self.noise is not None and self.noise.dim != len(x):
            raise ModelError(
                f"The signal's noise has {self.noise.dim} components and the prior has {len(x)}. "
                "Give one law per component, as a list, or a Gaussian with a full covariance."
            )
        return {"f": self._f(x, step, len(x))}


class Transition(Signal):
    """Any Markov kernel: `logpdf(x_new, x)` on paired columns.

    `sample(x, rng)` draws the next states. Only `simulate` and particle filters need it.
    """

    _discrete = True

    def __init__(
        self, logpdf: Callable[..., Any], sample: Callable[..., Any] | None = None
    ) -> None:
        self.logpdf, self.sample = logpdf, sample
        self._logpdf = UserFunction(logpdf, "The transition's logpdf", ("x_new", "x"))
        self._sampler = sampler(sample, "The transition's sample")
        self._uses = self._logpdf.uses

    def _draw(self, x: Array, step: Step, rng: np.random.Generator) -> Array:
        if self._sampler is None:
            raise ModelError(
                "Drawing from a Transition needs its sampler: Transition(logpdf, sample), where "
                "sample(x, rng) returns the next states. GridFilter needs none."
            )
        return as_components(self._sampler(step, x, rng), len(x), x.shape[1], self._sampler.name)

    def _probe(self, x: Array, step: Step) -> dict[str, Array]:
        values = self._logpdf.scalars(step, x, x)
        return {self._logpdf.name: np.where(values == -np.inf, 0.0, values)}


def sampler(sample: Callable[..., Any] | None, name: str) -> UserFunction | None:
    return None if sample is None else UserFunction(sample, name, ("x", "rng"))


def linear_flow(matrix: Array, offset: Array, diffusion: Array, span: float) -> tuple[Array, ...]:
    """F, c and Q such that dX = (A X + b) dt + σ dW takes x to N(F x + c, Q); `diffusion` is σσᵀ.

    Van Loan's block exponential overflows on a long stable step, so it is taken on a short one
    and doubled.
    """
    d = len(matrix)
    if not matrix.any():
        return np.eye(d), offset * span, diffusion * span
    doublings = max(0, int(np.ceil(np.log2(max(np.abs(matrix).sum(axis=1).max() * span, 1e-300)))))
    block = np.zeros((2 * d + 1, 2 * d + 1))
    sizes = np.abs(diffusion).max() or 1.0, np.abs(offset).max() or 1.0
    block[:d, :d], block[d:-1, d:-1] = matrix, -matrix.T
    block[:d, d:-1], block[:d, -1] = diffusion / sizes[0], offset / sizes[1]
    exponential = expm(block * (span / 2**doublings))
    flow, shift = exponential[:d, :d], exponential[:d, -1] * sizes[1]
    noise = exponential[:d, d:-1] @ flow.T * sizes[0]
    for _ in range(doublings):
        flow, shift, noise = flow @ flow, flow @ shift + shift, flow @ noise @ flow.T + noise
    return flow, shift, (noise + noise.T) / 2
