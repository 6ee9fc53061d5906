"""The inner loops over a lattice, compiled. Arrays are flat, in C order, with their `shape` beside.

A node's coordinates are worked out from its number as they are needed, so no array of them exists.
"""

import numpy as np
from numba import njit

from zakai_grids.arrays import Array

OPEN, PERIODIC, LOW_WALL, HIGH_WALL = 0, 1, 2, 4  # bits of an axis's kind
WALL_ORDER = 8  # one-sided stencils of higher order magnify errors
_compile = njit(cache=True, nogil=True, fastmath={"contract", "reassoc", "arcp"})
_inline = njit(inline="always", cache=True)


@_inline
def _place(number: int, shape: Array, matrix: Array, shift: Array, out: Array) -> None:
    """out = shift + matrix @ (the index of node `number`)."""
    for i in range(len(out)):
        out[i] = shift[i]
    for axis in range(len(shape) - 1, -1, -1):
        index = number % shape[axis]
        number //= shape[axis]
        for i in range(len(out)):
            out[i] += matrix[i, axis] * index


@_compile
def coordinates(shape: Array, matrix: Array, shift: Array, first: int, stop: int) -> Array:
    """shift + matrix @ index for the nodes from `first` to `stop`, as columns."""
    points, row = np.empty((len(shift), stop - first)), np.empty(len(shift))
    number, last = first, len(shape) - 1
    while number < stop:
        _place(number, shape, matrix, shift, row)
        count = min(shape[last] - number % shape[last], stop - number)
        for i in range(len(shift)):
            for j in range(count):
                points[i, number - first + j] = row[i] + matrix[i, last] * j
        number += count
    return points


@_compile
def bell(shape: Array, matrix: Array, shift: Array) -> Array:
    """−½ |shift + matrix @ index|² at every node."""
    logs, row, n = np.zeros(shape.prod()), np.empty(len(shift)), shape[-1]
    for number in range(0, len(logs), n):
        _place(number, shape, matrix, shift, row)
        for i in range(len(row)):
            for j in range(n):
                logs[number + j] -= 0.5 * (row[i] + matrix[i, -1] * j) ** 2
    return logs


@_compile
def moments(shape: Array, weights: Array, centre: Array) -> tuple[Array, Array]:
    """The mean and covariance of the index, for weights that sum to one, summed about `centre`."""
    d, n = len(shape), shape[-1]
    first, second, row, identity = np.zeros(d), np.zeros((d, d)), np.empty(d), np.eye(d)
    start = -centre
    for number in range(0, len(weights), n):
        _place(number, shape, identity, start, row)
        total = along = squared = 0.0
        for j in range(n):
            weight, gap = weights[number + j], row[-1] + j
            total += weight
            along += weight * gap
            squared += weight * gap * gap
        for i in range(d - 1):
            first[i] += total * row[i]
            second[i, -1] += along * row[i]
            second[-1, i] += along * row[i]
            for k in range(d - 1):
                second[i, k] += total * row[i] * row[k]
        first[-1] += along
        second[-1, -1] += squared
    return centre + first, second - np.outer(first, first)


@_compile
def extent(shape: Array, marked: Array, matrix: Array, shift: Array) -> tuple[Array, Array]:
    """The least and greatest of shift + matrix @ index over the `marked` nodes."""
    low, high = np.full(len(shift), 1e300), np.full(len(shift), -1e300)
    row, n = np.empty(len(shift)), shape[-1]
    for number in range(0, len(marked), n):
        first, last = 0, n - 1
        while first < n and not marked[number + first]:
            first += 1
        if first < n:
            while not marked[number + last]:
                last -= 1
            _place(number, shape, matrix, shift, row)
            for i in range(len(row)):
                one, other = row[i] + matrix[i, -1] * first, row[i] + matrix[i, -1] * last
                low[i], high[i] = min(low[i], one, other), max(high[i], one, other)
    return low, high


@_inline
def _stencil(position: float, n: int, kind: int, order: int, weights: Array) -> tuple[int, int]:
    """Fill in Lagrange weights, and return their first node and their count.

    Towards an open end the stencil shrinks and stays centred; at a wall it slides.
    """
    cell = int(np.floor(position))
    half = order // 2
    if kind != PERIODIC:
        cell = min(max(cell, 0), n - 2)
        below, above = cell + 1, n - 1 - cell
        below = max(below, WALL_ORDER // 2) if kind & LOW_WALL else below
        above = max(above, WALL_ORDER // 2) if kind & HIGH_WALL else above
        half = min(half, below, above, n // 2)
    count, first = 2 * half, cell - half + 1
    if kind != PERIODIC:
        first = min(max(first, 0), n - count)
    t, product = position - first, 1.0
    for k in range(count):  # the products to the left of each node, and then to its right
        weights[k] = product
        product *= (t - k) / (k + 1)
    product = 1.0
    for k in range(count - 1, -1, -1):
        weights[k] *= product
        product *= (k - t) / (count - k)
    return first, count


@_compile
def stencil_matrix(positions: Array, n: int, kind: int, order: int) -> Array:
    """The matrix that interpolates along one axis; beyond an open end it repeats the last value."""
    matrix, weights = np.zeros((len(positions), n)), np.empty(order)
    for row in range(len(positions)):
        position = positions[row]
        if kind != PERIODIC:
            position = min(
                max(position, -0.5 * (kind & LOW_WALL > 0)), n - 1 + 0.5 * (kind & HIGH_WALL > 0)
            )
        first, count = _stencil(position, n, kind, order, weights)
        for k in range(count):
            matrix[row, (first + k) % n] += weights[k]
    return matrix


@_compile
def interpolate(
    values: Array, shape: Array, kinds: Array, order: int, is_deep: Array, positions: Array
) -> Array:
    """`values` at `positions` `(d, n)`, given as indices, which are clamped in place to the lattice.

    Next to a node that `is_deep` (if any are marked), low order is good enough.
    """
    d, last = len(shape), len(shape) - 1
    found, weights = np.empty(positions.shape[1]), np.empty(order)
    size = order**last
    offsets, products = np.empty(size, np.int64), np.empty(size)
    for point in range(positions.shape[1]):
        nearest = 0
        for axis in range(d):
            position, kind, n = positions[axis, point], kinds[axis], shape[axis]
            if kind != PERIODIC:
                position = min(
                    max(position, -0.5 * (kind & LOW_WALL > 0)),
                    n - 1 + 0.5 * (kind & HIGH_WALL > 0),
                )
                positions[axis, point] = position
            nearest = nearest * n + min(max(int(position + 0.5), 0), n - 1)
        own_order = 2 if len(is_deep) and is_deep[nearest] else order
        offsets[0], products[0], rows = 0, 1.0, 1
        for axis in range(last):
            n = shape[axis]
            first, count = _stencil(positions[axis, point], n, kinds[axis], own_order, weights)
            for k in range(count - 1, -1, -1):
                node = (first + k) % n if kinds[axis] == PERIODIC else first + k
                for row in range(rows):
                    offsets[k * rows + row] = (offsets[row] + node) * shape[axis + 1]
                    products[k * rows + row] = products[row] * weights[k]
            rows *= count
        n = shape[last]
        first, count = _stencil(positions[last, point], n, kinds[last], own_order, weights)
        total = 0.0
        for k in range(count):
            node, column = (first + k) % n, 0.0
            for row in range(rows):
                column += products[row] * values[np.uint64(offsets[row] + node)]
            total += weights[k] * column
        found[point] = total
    return found
