"""exp(A) for many related dense matrices A, at far less than the cost of one exponential each.

All are built from products, so entries far smaller than the largest keep their relative accuracy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy.fft import dct

from zakai_grids.arrays import Array

_SMALL_NORM, _TERMS = 0.25, 10  # the series then errs by 0.25¹⁰ / 11!, or 2e-14 of its first term
_TINY = 1e-150  # smaller entries are dropped, since subnormal products are slow
_RADIX = 16  # 15 products to build a digit, and one to apply it
_DEGREES = (2, 4, 8, 16, 32)  # each has the nodes of the one before
_MOST_MATRICES = 160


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
    squarings = int(np.ceil(np.log2(max(norm / _SMALL_NORM, 8 * sum(counts), 1.0))))
    small, feeds = matrix / 2.0**squarings, [feed[:, None] / 2.0**squarings for feed in feeds]
    result = np.zeros((*shape, size, size))
    for order in range(_TERMS, 0, -1):
        result.reshape(-1, size * size)[0, :: size + 1] += 1.0
        result, before = small @ result, result
        for axis, feed in enumerate(feeds):
            result.swapaxes(0, axis)[1:] += feed * before.swapaxes(0, axis)[:-1]
        result *= 1 / order
    for _ in range(squarings):
        result[np.abs(result) < _TINY] = 0.0
        squared = np.empty(result.shape)
        for degree in np.ndindex(shape):
            lower = result[tuple(slice(n + 1) for n in degree)].reshape(-1, size, size)
            squared[degree] = (
                np.hstack([*lower]) @ lower[::-1].reshape(-1, size)
                if any(degree)
                else lower[0] @ lower[0]
            )
        result *= 2
        result += squared
    return result


@dataclass(frozen=True)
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
    """exp(t A) for any t, to within `tick`: one factor for each digit of t / `tick`."""

    def __init__(self, generator: Array, tick: float) -> None:
        self._tick, self._identity = tick, np.eye(len(generator))
        self._unit = exponential_less_one(generator * tick)
        self._digits: list[list[Array]] = []

    def factors(self, times: Array) -> list[list["Factor"]]:
        """For each time, the matrices whose product is its exponential."""
        ticks = np.maximum(np.round(times / self._tick), 1).astype(np.int64)
        while _RADIX ** len(self._digits) <= ticks.max():
            self._add_digit()
        digits = ticks[:, None] // _RADIX ** np.arange(len(self._digits)) % _RADIX
        return [
            [place[digit] for place, digit in zip(self._digits, row, strict=True) if digit]
            for row in digits.tolist()
        ]

    def _add_digit(self) -> None:
        unit, multiples = self._unit, [self._identity, self._unit + self._identity]
        unit[np.abs(unit) < _TINY] = 0.0
        for _ in range(_RADIX - 2):
            multiples.append(multiples[-1] @ multiples[1])
        for _ in range(_RADIX.bit_length() - 1):
            unit = 2 * unit + unit @ unit
        self._unit = unit
        self._digits.append(multiples)


@dataclass(frozen=True)
class Blend:
    """diag(scale) Σ weightsⱼ termsⱼ diag(scale), with the terms stacked one over another."""

    terms: Array
    weights: Array
    scale: Array | None
    is_adjoint: bool = False

    def dot(self, values: Array, out: Array | None = None) -> Array:
        out = np.empty(values.shape) if out is None else out
        if self.scale is not None:
            values = values * self.scale
        if self.is_adjoint:
            spread = np.multiply.outer(self.weights, values).reshape(-1, *values.shape[1:])
            self.terms.T.dot(spread, out)
        else:
            self.weights.dot(self.terms.dot(values).reshape(len(self.weights), -1), out.reshape(-1))
        if self.scale is not None:
            out *= self.scale
        return out

    @property
    def T(self) -> "Blend":
        return Blend(self.terms, self.weights, self.scale, not self.is_adjoint)


Factor = Array | Blend


class TooVaried(Exception):
    """A few matrices cannot stand for these."""


class MatrixSeries:
    """A smooth matrix function of a vector c, as a Chebyshev series over where `samples` of c lie.

    They must lie on a line or in a plane. The series covers half as much again as they span.
    """

    def __init__(self, function: Callable[[Array], Array], samples: Array, accuracy: float) -> None:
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
            0.75 * np.ptp(places, axis=0),
        )

        @cache
        def at(angles: tuple[float, ...]) -> Array:
            place = self._middle + self._half * np.cos(np.pi * np.array(angles))
            return function(self.origin + place @ self._directions)

        series = _chebyshev(at, len(directions), accuracy)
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


def _chebyshev(at: Callable[[tuple[float, ...]], Array], rank: int, accuracy: float) -> Array:
    """Coefficients along `rank` leading axes, each doubled in degree until its last is small."""
    rungs = [0] * rank
    while max(rungs, default=0) < len(_DEGREES):
        degrees = [_DEGREES[rung] for rung in rungs]
        if np.prod(np.add(degrees, 1)) > _MOST_MATRICES:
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
