"""Linear maps that are applied, with their transposes, and never written out."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from zakai_grids.arrays import Array
from zakai_grids.exponential import PadeSteps
from zakai_grids.stencils import diagonal

_DENSE_SIZE = 1500
_STIFF = 1500.0
"""Beyond this norm solves beat the series on a line; elsewhere they cost thirty times more."""
_MOST_PADE_STEPS = 1024


class Operator(Protocol):
    """An array, a sparse matrix, a `LinearOperator` or a `Pair`."""

    def __matmul__(self, values: Array, /) -> Array: ...

    @property
    def T(self) -> "Operator": ...


class Pair:
    """An operator, from a function and its adjoint."""

    def __init__(self, forward: Callable[[Array], Array], backward: Callable[[Array], Array]):
        self._forward, self._backward = forward, backward

    @classmethod
    def of_vectors(
        cls, forward: Callable[[Array], Array], backward: Callable[[Array], Array]
    ) -> "Pair":
        """The same, from functions that take one column at a time."""
        return cls(partial(_by_columns, forward), partial(_by_columns, backward))

    def __matmul__(self, values: Array) -> Array:
        return self._forward(values)

    @property
    def T(self) -> "Pair":
        return Pair(self._backward, self._forward)


def _by_columns(apply: Callable[[Array], Array], values: Array) -> Array:
    return apply(values) if values.ndim == 1 else np.column_stack([*map(apply, values.T)])


def chain(operator: Callable[[int], Operator], count: int) -> Pair:
    """`operator(0)`, then `operator(1)`, and so on. Each is asked for only when it is needed."""

    def forward(values: Array) -> Array:
        for k in range(count):
            values = operator(k) @ values
        return values

    def backward(values: Array) -> Array:
        for k in reversed(range(count)):
            values = operator(k).T @ values
        return values

    return Pair(forward, backward)


def repeated(operator: Operator, count: int) -> Operator:
    if count == 1:
        return operator

    def apply(each: Operator, values: Array) -> Array:
        for _ in range(count):
            values = each @ values
        return values

    return Pair(partial(apply, operator), lambda values: apply(operator.T, values))


def in_turn(*operators: Operator) -> Pair:
    transposes = cache(lambda k: operators[-1 - k].T)  # that of a sparse matrix is slow to make
    return Pair(
        chain(operators.__getitem__, len(operators)).__matmul__,
        chain(transposes, len(operators)).__matmul__,
    )


def blend(terms: Sequence[tuple[float, Operator]]) -> Pair:
    return Pair(
        lambda values: np.sum([weight * (term @ values) for weight, term in terms], axis=0),
        lambda values: np.sum([weight * (term.T @ values) for weight, term in terms], axis=0),
    )


def scaling(factors: Array) -> Pair:
    def scale(values: Array) -> Array:
        return (factors * values.T).T

    return Pair(scale, scale)


def inverse(matrix: Operator) -> Pair:
    factors = splu(sparse.csc_array(matrix))
    return Pair(factors.solve, lambda values: factors.solve(values, "T"))


def exponential(matrix: Operator) -> Pair:
    """exp(matrix). If no entry off the diagonal is negative, none of the result is."""
    action = _Exponential(sparse.csr_array(matrix))
    return Pair(lambda values: action(values, False), lambda values: action(values, True))


class _Exponential:
    """A series in A + shift, which is uniformisation for a Markov chain; Padé steps if A is stiff.

    Once the work spent on vectors would have paid for the dense matrix, that is used instead.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix, self.size = matrix, matrix.shape[0]
        centre = matrix.diagonal()
        self.shift = max(-float(centre.min()), 0.0)
        sizes = np.abs(matrix.data)
        rows = np.repeat(np.arange(self.size), np.diff(matrix.indptr))
        self.is_positive = bool(np.all((matrix.data >= 0) | (rows == matrix.indices)))
        around = np.bincount(matrix.indices, sizes, self.size) - np.abs(centre)
        self.norm = float((around + centre).max()) + self.shift
        is_banded = self.norm > _STIFF and np.mean(np.abs(rows - matrix.indices) > 16) < 0.05
        self._stiff = _STIFF if is_banded else 30 * _STIFF
        self._spent = 0.0
        self._dense: Array | None = None
        self._factors: dict[int, PadeSteps] = {}

    def __call__(self, values: Array, transposed: bool) -> Array:
        if self._dense is None and self.size <= _DENSE_SIZE:
            products = min(self.norm + 6 * self.norm**0.5 + 12, self._stiff)
            self._spent += products * (5000 + self.matrix.nnz * values.size / self.size)
            if self._spent > self.size**3 * np.log2(self.norm + 4) / 10 + 1e6:
                self._dense = self._by_squaring()
        if self._dense is not None:
            return (self._dense.T if transposed else self._dense) @ values
        if self.norm > self._stiff:
            return self._by_pade(values, transposed)
        # Terms of both signs cancel, so pieces are kept short enough to lose few digits.
        excess = (self.norm - self.shift) * (not self.is_positive)
        pieces = int(max(excess / 8, self.norm / 400)) + 1
        matrix = self._transposed if transposed else self._shifted
        for _ in range(pieces):
            values = self._series(matrix, values, pieces)
        return values

    @cached_property
    def _shifted(self) -> Operator:
        if self.size <= 100:
            return self.matrix.toarray() + self.shift * np.eye(self.size)
        return self.matrix + diagonal(np.full(self.size, self.shift))

    @cached_property
    def _transposed(self) -> Operator:
        return self._shifted.T

    def _series(self, matrix: Operator, values: Array, pieces: float) -> Array:
        term = values * np.exp(-self.shift / pieces / 2)
        total, reach = term.copy(), self.norm / pieces
        for k in range(1, int(reach + 12 * reach**0.5 + 40)):
            term = matrix @ term
            term *= 1 / (k * pieces)
            total += term
            past_peak = k % 4 == 0 and k > self.shift / pieces
            if past_peak and np.abs(term).max() <= 1e-20 * np.abs(total).max():
                break
        return total * np.exp(-self.shift / pieces / 2)

    def _by_squaring(self) -> Array:
        squarings = max(int(np.ceil(np.log2(self.norm + 1))) - 1, 0)
        result = self._series(self._shifted, np.eye(self.size), 2.0**squarings)
        for _ in range(squarings):
            result[np.abs(result) < 1e-150] = 0.0  # subnormal products are slow
            result = result @ result
        return result

    def _by_pade(self, values: Array, transposed: bool) -> Array:
        steps, earlier = 2, self._pade_steps(values, 1, transposed)
        while True:
            later = self._pade_steps(values, steps, transposed)
            # Doubling gains 2¹¹, and rounding in the solves grows with the stiffness.
            allowed = (1e-9 + 1e-15 * self.norm) * np.abs(later).sum()
            if np.abs(later - earlier).sum() <= allowed or steps >= _MOST_PADE_STEPS:
                break
            steps, earlier = 2 * steps, later
        # The exact result is not negative, so zero is nearer to it.
        return np.maximum(later, 0) if self.is_positive and values.min() >= 0 else later

    def _pade_steps(self, values: Array, steps: int, transposed: bool) -> Array:
        if steps not in self._factors:
            self._factors[steps] = PadeSteps(self.matrix, steps)
        return self._factors[steps](values, transposed)
