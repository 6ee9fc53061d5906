"""Values between the nodes of a mesh, from local polynomials."""

from collections.abc import Callable
from functools import cache, lru_cache
from math import factorial

import numpy as np
from scipy import sparse

from zakai_grids.arrays import Array
from zakai_grids.mesh import Line, Mesh

_ROUNDING = 1e-9
_MOST_CLOSER = 1_000_000

Taps = tuple[Array, Array]
"""For each point, the nodes that it reads and their weights, both `(points, nodes read)`."""
Interpolator = Callable[[Array, int], Array]
"""Interpolates values with polynomials through so many nodes."""


@cache
def _denominators(count: int) -> Array:
    last = count - 1
    return np.array(
        [(-1.0) ** (last - k) * factorial(k) * factorial(last - k) for k in range(count)]
    )


def lagrange(u: Array, count: int, first: Array | None = None) -> Taps:
    """Through `count` whole numbers: those nearest to each u, or those from `first` on."""
    first = np.floor(u + 1 - count / 2).astype(int) if first is None else first
    index = first[:, None] + np.arange(count)
    gaps = u[:, None] - index
    before, after = np.ones(gaps.shape), np.ones(gaps.shape)
    np.cumprod(gaps[:, :-1], axis=1, out=before[:, 1:])
    np.cumprod(gaps[:, :0:-1], axis=1, out=after[:, -2::-1])
    return index, before * after / _denominators(count)


def folded_taps(line: Line, u: Array, count: int) -> Taps:
    """Centred everywhere, and so stable when repeated. Ends are as in `Line.fold`."""
    index, weights = lagrange(np.clip(u, -1e9, 1e9), count)
    index, factor = line.fold(index)
    return index, weights * factor


def inner_taps(line: Line, u: Array, count: int) -> Taps:
    """One-sided near an end, and so of full order there. Beyond the ends, zero."""
    if line.periodic:
        return folded_taps(line, u, count)
    count, inside = min(count, line.n), np.clip(u, 0, line.n - 1)
    nearest = np.round(inside)
    inside = np.where(np.abs(inside - nearest) < _ROUNDING, nearest, inside)
    first = np.clip(np.floor(inside + 1 - count / 2).astype(int), 0, line.n - count)
    index, weights = lagrange(inside, count, first)
    return index, weights * (np.abs(u - inside) < 2 * _ROUNDING)[:, None]


def as_matrix(taps: list[Taps], shape: tuple[int, ...]) -> sparse.csr_array:
    """The product of each axis's taps: a row for each point, a column for each node."""
    index, weights = taps[0]
    points = len(index)
    for (more, factors), n in zip(taps[1:], shape[1:], strict=True):
        width = index.shape[1] * more.shape[1]
        index = (index[:, :, None] * n + more[:, None, :]).reshape(points, width)
        weights = (weights[:, :, None] * factors[:, None, :]).reshape(points, width)
    starts = np.arange(points + 1) * index.shape[1]
    return sparse.csr_array(
        (weights.ravel(), index.ravel(), starts), shape=(points, int(np.prod(shape)))
    )


def interpolation(
    mesh: Mesh, x: Array, count: int, taps: Callable[[Line, Array, int], Taps] = folded_taps
) -> sparse.csr_array:
    """The matrix from values at the nodes to values at the points `x`, `(dim, n)`."""
    pairs = zip(mesh.lines, mesh.indices(x), strict=True)
    return as_matrix([taps(line, u, count) for line, u in pairs], mesh.shape)


def along_axes(matrices: list, shape: tuple[int, ...], values: Array) -> Array:
    """One matrix, or None, applied along each axis of flat `values`, which may have columns."""
    table = values.reshape(*shape, -1)
    for axis, matrix in enumerate(matrices):
        if matrix is not None:
            moved = table.swapaxes(0, axis)
            result = matrix @ moved.reshape(len(moved), -1)
            table = result.reshape(-1, *moved.shape[1:]).swapaxes(0, axis)
    return table.reshape(-1, *values.shape[1:])


def at_points(mesh: Mesh, x: Array) -> Interpolator:
    return lambda values, count: interpolation(mesh, x, count, inner_taps) @ values


def on_mesh(mesh: Mesh, other: Mesh) -> Interpolator:
    def interpolate(values: Array, count: int) -> Array:
        matrices = [
            None if old == new else _between(old, new, count)
            for old, new in zip(mesh.lines, other.lines, strict=True)
        ]
        return along_axes(matrices, mesh.shape, values)

    return interpolate


@lru_cache(maxsize=32)
def _between(old: Line, new: Line, count: int) -> sparse.csr_array:
    return as_matrix([inner_taps(old, old.index(new.nodes), count)], (old.n,))


def taps_at(line: Line, x: float, count: int) -> Array:
    """The weight of every node in the value at one point."""
    index, weights = inner_taps(line, line.index(np.array([x])), count)
    return np.bincount(index[0], weights[0], line.n)


def on_slice(mesh: Mesh, known: Array) -> Interpolator:
    """At the entries of `known` that are not NaN, and the nodes of the other axes."""

    def interpolate(values: Array, count: int) -> Array:
        pairs = zip(mesh.lines, known, strict=True)
        # Sparse rows skip the far nodes, whose values may be NaN.
        rows = [
            None if np.isnan(x) else sparse.csr_array(taps_at(line, x, count)[None])
            for line, x in pairs
        ]
        return along_axes(rows, mesh.shape, values)

    return interpolate


def carefully(interpolate: Interpolator, values: Array, count: int = 10) -> Array:
    """A density at new points, by whichever way has the least estimated error at each.

    Polynomials through its logs keep tails accurate, polynomials through its values cope with
    zeros, and straight lines do not ring at a jump.
    """
    with np.errstate(all="ignore"):
        both = np.column_stack([values, np.log(np.where(values > 0, values, np.nan))])
        best, rougher = interpolate(both, count), interpolate(both, count - 2)
        straight, size = interpolate(np.column_stack([values, np.abs(values)]), 2).T
        doubt = np.abs(best - rougher)
        from_logs = np.exp(best[:, 1])
        by_logs = (doubt[:, 1] * from_logs < doubt[:, 0]) & (doubt[:, 1] < 0.02) & (size > 0)
        return np.where(
            by_logs, from_logs, np.where(doubt[:, 0] < 0.02 * size, best[:, 0], straight)
        )


def logs_on_mesh(mesh: Mesh, other: Mesh, logs: Array) -> Array:
    """Smooth logs on another mesh. Beyond an end they follow a parabola that does not rise."""
    table = logs.reshape(mesh.shape)
    for axis, (old, new) in enumerate(zip(mesh.lines, other.lines, strict=True)):
        if old == new:
            continue
        rows, u = np.moveaxis(table, axis, -1), old.index(new.nodes)
        inside = u if old.periodic else np.clip(u, 0, old.n - 1)
        index, weights = inner_taps(old, inside, 8)
        table = (rows[..., index] * weights).sum(axis=-1)
        for beyond, end in ((inside - u, rows[..., 2::-1]), (u - inside, rows[..., -3:])):
            table += falling_tail(end, np.maximum(beyond, 0))
        table = np.moveaxis(table, -1, axis)
    return table.ravel()


def closer_mesh(mesh: Mesh, logs: Array) -> Mesh:
    """A mesh on which the trapezoid rule is accurate for exp(`logs`), where those are smooth."""
    if not np.isfinite(logs).all():
        return mesh
    table = logs.reshape(mesh.shape)
    live, bends = table > table.max() - 5, []
    for axis in range(mesh.dim):
        inner = np.moveaxis(live, axis, 0)[1:-1]
        bends.append(np.diff(np.moveaxis(table, axis, 0), 2, axis=0)[inner].min(initial=0.0))
    most = max((_MOST_CLOSER / mesh.size) ** (1 / mesh.dim), 1)
    return mesh.respaced(np.clip(np.ceil(1.2 * np.abs(bends) ** 0.5), 1, min(int(most), 64)))


def falling_tail(end: Array, beyond: Array) -> Array:
    """The change in logs so many nodes beyond the last of three, which run along the last axis."""
    bend = np.minimum(np.diff(end, 2), 0.0)
    slope = np.minimum(end[..., 2:] - end[..., 1:2] + bend / 2, 0.0)
    return beyond * (slope + beyond * bend / 2)
