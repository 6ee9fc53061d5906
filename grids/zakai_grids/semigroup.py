"""exp(A) for many related dense matrices A, at far less than the cost of one exponential each.

All but `Modes` are built from products, so entries far smaller than the largest keep their
relative accuracy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from math import factorial

import numpy as np
from scipy.fft import dct

from zakai_grids.arrays import Array

_SMALL_NORM, _TERMS = 1.0, 15  # the series then errs by 1 / 16!, or 5e-14 of its first term
_TINY = 1e-150  # smaller entries are dropped, since subnormal products are slow
_FORGOTTEN = -300.0  # in logs, for the same reason
_RADIX = 8  # seven products to build a digit, and one to apply it
_REST_TERMS = 4
_DEGREES = (2, 4, 8, 16, 32)  # each has the nodes of the one before
MOST_MATRICES = 160


def exponential_less_one(
    matrix: Array, feeds: Sequence[Array] = (), counts: Sequence[int] = ()
) -> Array:
    """exp(A) − 1, which loses no digits of slow modes however stiff A is.

    With `feeds` it is that of A + Σ zᵢ diag(feedsᵢ), as a polynomial in z cut off at the degrees
    `counts`: its coefficients lie along leading axes.
    """
    size, shape = len(matrix), tuple(count + 1 for count in counts)
    norm = np.abs(matrix).sum(axis=0).max() + sum(feed.max() for feed in feeds)
    # A term of degree n in z needs n factors, of which each short step supplies only a few.
    squarings = int(np.ceil(np.log2(max(norm / _SMALL_NORM, 2 * sum(counts), 1.0))))
    small, feeds = matrix / 2.0**squarings, [feed[:, None] / 2.0**squarings for feed in feeds]
    result = _series_with_feeds(small, feeds, shape) if feeds else _series(small)
    for _ in range(squarings):
        result[np.abs(result) < _TINY] = 0.0
        doubled = result.copy()  # 2 + F, so that its product with F is (1 + F)² − 1
        doubled.reshape(-1, size * size)[0, :: size + 1] += 2.0
        if not feeds:
            result = doubled @ result
            continue
        before = result.copy()
        for degree in np.ndindex(shape):
            lower = tuple(slice(n + 1) for n in degree)
            left, right = (part[lower].reshape(-1, size, size) for part in (doubled, before))
            result[degree] = np.hstack([*left]) @ right[::-1].reshape(-1, size)
    return result


def _series(matrix: Array) -> Array:
    """Taylor's, less its first term, by Paterson and Stockmeyer's scheme: three terms a product."""
    square = matrix @ matrix
    powers, result = np.array([matrix, square, square @ matrix]), None
    flat = powers.reshape(3, -1)
    for first in range(_TERMS - 2, 0, -3):
        part = ([1 / factorial(first + k) for k in range(3)] @ flat).reshape(matrix.shape)
        result = part if result is None else part + powers[2] @ result
    return np.asarray(result)


def _series_with_feeds(matrix: Array, feeds: Sequence[Array], shape: tuple[int, ...]) -> Array:
    size = len(matrix)
    result = np.zeros((*shape, size, size))
    for order in range(_TERMS, 0, -1):
        result.reshape(-1, size * size)[0, :: size + 1] += 1.0
        result, before = matrix @ result, result
        for axis, feed in enumerate(feeds):
            result.swapaxes(0, axis)[1:] += feed * before.swapaxes(0, axis)[:-1]
        result *= 1 / order
    return result


@dataclass(slots=True)
class Product:
    """Matrices that are applied one after another."""

    factors: Sequence["Factor"]

    def dot(self, values: Array, out: Array) -> None:
        for factor in self.factors[:-1]:
            values = factor.dot(values)
        self.factors[-1].dot(values, out)

    @property
    def T(self) -> "Product":
        return Product([factor.T for factor in self.factors[::-1]])


class Flow:
    """exp(t A) for any t: a factor for each digit of t / `tick`, and a Taylor series for the rest.

    The series is damped by one tick, so stiff modes cannot grow. A mode of rate λ errs by
    (λ tick / 2)⁴ / 24.
    """

    def __init__(self, generator: Array, tick: float) -> None:
        self._generator, self._tick = generator, tick
        terms = [exponential_less_one(generator * tick) + np.eye(len(generator))]
        for order in range(1, _REST_TERMS):
            terms.append(terms[-1] @ generator * (tick / order))
        self._terms, self._multiples = np.vstack(terms), {1: terms[0]}

    def factors(self, times: Array) -> list[list["Factor"]]:
        """For each time, the factors of its exponential."""
        ticks = np.round(times / self._tick)
        rests = (times / self._tick - ticks)[:, None] ** np.arange(_REST_TERMS)
        finer = iter(self._finer.factors(times[ticks == 0]) if (ticks == 0).any() else ())
        return [
            [Blend(self._terms, rest), *self._digits(count - 1)] if count else next(finer)
            for count, rest in zip(ticks.astype(np.int64).tolist(), rests, strict=True)
        ]

    @cached_property
    def _finer(self) -> "Flow":
        return Flow(self._generator, self._tick / _RADIX**3)

    def _digits(self, ticks: int) -> list[Array]:
        found, place = [], 1
        while ticks:
            ticks, digit = divmod(ticks, _RADIX)
            if digit:
                found.append(self._multiple(digit * place, place))
            place *= _RADIX
        return found

    def _multiple(self, ticks: int, place: int) -> Array:
        if ticks not in self._multiples:
            place = place // _RADIX if ticks == place else place
            half = ticks // place // 2 * place
            matrix = self._multiples[ticks] = self._multiple(half, place) @ self._multiple(
                ticks - half, place
            )
            matrix[np.abs(matrix) < _TINY] = 0.0
        return self._multiples[ticks]


@dataclass(slots=True)
class Decay:
    """outward diag(factors) inward. The first `turns` are complex, and each takes two places."""

    outward: Array
    factors: Array
    turns: Array | None
    inward: Array

    def dot(self, values: Array, out: Array | None = None) -> Array:
        amplitudes = self.inward.dot(values)
        if values.ndim > 1 or self.turns is not None:
            amplitudes = amplitudes.T.copy()
            if self.turns is not None:
                amplitudes[..., : 2 * len(self.turns)].view(complex)[...] *= self.turns
            return self.outward.dot((amplitudes * self.factors).T, out)
        amplitudes *= self.factors
        return self.outward.dot(amplitudes, out)

    @property
    def T(self) -> "Decay":
        turns = None if self.turns is None else self.turns.conj()
        return Decay(self.inward.T, self.factors, turns, self.outward.T)


class Modes:
    """exp(t A) for any t, by A's eigenvectors. Their rounding spreads to every entry."""

    def __init__(self, generator: Array) -> None:
        rates, vectors = np.linalg.eig(generator)
        upper, real = rates.imag > 0, rates.imag == 0
        self._complex_rates, self._rates = (
            rates[upper],
            np.append(np.zeros(2 * upper.sum()), rates[real].real),
        )
        pairs = np.ascontiguousarray(vectors[:, upper].conj(), dtype=complex).view(float)
        self._outward = np.hstack([pairs, vectors[:, real].real])
        self._inward = np.linalg.inv(self._outward)
        self._lasting = np.abs(vectors[:, rates.real.argmax()])

    def noise(self, time: float, exact: Array) -> float:
        """The largest error of a mass, from a state that is not too unlike the lasting one."""
        found = self.factors(np.array([time]))[0][0].dot(np.eye(len(exact)))
        return float((np.abs(found - exact) @ (self._lasting / self._lasting.sum()) ** 0.5).max())

    def factors(self, times: Array) -> list[list["Factor"]]:
        decays = np.exp(np.fmax(np.outer(times, self._rates), _FORGOTTEN))
        logs = np.outer(times, self._complex_rates)
        turns = (
            np.exp(np.fmax(logs.real, _FORGOTTEN) + 1j * logs.imag)
            if logs.size
            else [None] * len(times)
        )
        return [
            [Decay(self._outward, *both, self._inward)] for both in zip(decays, turns, strict=True)
        ]


@dataclass(slots=True)
class Blend:
    """diag(scale) Σ weightsⱼ termsⱼ diag(scale), with the terms stacked one over another."""

    terms: Array
    weights: Array
    scale: Array | None = None
    is_adjoint: bool = False

    def dot(self, values: Array, out: Array | None = None) -> Array:
        if self.scale is not None:
            values = values * self.scale
        if self.is_adjoint:
            spread = np.multiply.outer(self.weights, values).reshape(-1, *values.shape[1:])
            out = self.terms.T.dot(spread, out)
        elif values.ndim == 1:
            out = self.weights.dot(self.terms.dot(values).reshape(-1, len(values)), out)
        else:
            out = np.einsum(
                "j,jik->ik",
                self.weights,
                self.terms.dot(values).reshape(-1, *values.shape),
                out=out,
            )
        if self.scale is not None:
            out *= self.scale
        return out

    @property
    def T(self) -> "Blend":
        return Blend(self.terms, self.weights, self.scale, not self.is_adjoint)


Factor = Array | Blend | Decay


class TooVaried(Exception):
    """A few matrices cannot stand for these."""


class MatrixSeries:
    """A smooth matrix function of a vector c, as a Chebyshev series over where `samples` of c lie.

    They must lie on a line or in a plane. The series covers `room` times their span.
    """

    def __init__(
        self, function: Callable[[Array], Array], samples: Array, accuracy: float, room: float
    ) -> None:
        most = min(max(len(samples), _DEGREES[-1] + 1), MOST_MATRICES)  # or it would not pay
        self.origin, self._slack = samples[0], 1e-13 * np.abs(samples).max()
        directions: list[Array] = []
        rest = samples - self.origin
        while np.abs(rest).max() > self._slack:
            if len(directions) == 2:
                raise TooVaried
            farthest = rest[np.einsum("kn,kn->k", rest, rest).argmax()]
            directions.append(farthest / np.linalg.norm(farthest))
            rest = rest - np.outer(rest @ directions[-1], directions[-1])
        self._directions = np.reshape(directions, (len(directions), samples.shape[1]))
        places = (samples - self.origin) @ self._directions.T
        self._middle, self._half = (
            (places.max(0) + places.min(0)) / 2,
            room / 2 * np.ptp(places, axis=0),
        )

        @cache
        def at(angles: tuple[float, ...]) -> Array:
            place = self._middle + self._half * np.cos(np.pi * np.array(angles))
            return function(self.origin + place @ self._directions)

        series = _chebyshev(at, len(directions), accuracy, most)
        sizes = np.abs(series).max(axis=(-1, -2))
        self._degrees = np.argwhere(sizes > accuracy * sizes.max())
        self.terms = np.vstack([series[tuple(degree)] for degree in self._degrees])

    def weights(self, samples: Array) -> Array | None:
        """Of the terms, for each sample; None if any is not covered."""
        gaps = samples - self.origin
        places = gaps @ self._directions.T
        is_off = np.abs(gaps - places @ self._directions).max() > 4 * self._slack
        places = (places - self._middle) / self._half
        if is_off or np.abs(places).max(initial=0.0) > 1:
            return None
        return np.cos(np.arccos(places)[:, None] * self._degrees).prod(axis=2)


def _chebyshev(
    at: Callable[[tuple[float, ...]], Array], rank: int, accuracy: float, most: int
) -> Array:
    """Coefficients along `rank` leading axes, each doubled in degree until its last is small."""
    rungs = [0] * rank
    while max(rungs, default=0) < len(_DEGREES):
        degrees = [_DEGREES[rung] for rung in rungs]
        if np.prod(np.add(degrees, 1)) > most:
            break
        values = [
            at(angles) for angles in product(*(np.linspace(0, 1, n + 1).tolist() for n in degrees))
        ]
        series = np.reshape(values, (*np.add(degrees, 1).astype(int), *values[0].shape))
        for axis, degree in enumerate(degrees):
            series = dct(series, 1, axis=axis) / degree
            series.swapaxes(0, axis)[[0, -1]] /= 2
        sizes = np.abs(series).max(axis=(-1, -2))
        tails = [
            sizes.take([-2, -1], axis).swapaxes(0, axis).reshape(2, -1).max(axis=1)
            for axis in range(rank)
        ]
        # The next coefficient is about as far under the last as that is under the one before.
        poor = [
            not last * min(last / (before + 1e-300), 1) <= accuracy * sizes.max()
            for before, last in tails
        ]
        if not any(poor):
            return series
        rungs = [rung + is_poor for rung, is_poor in zip(rungs, poor, strict=True)]
    raise TooVaried
