"""The density of flow @ x + Gaussian noise, from that of x, with relative accuracy.

One singular value decomposition gives frames, u for x and v for the result, in which the envelopes
are standard and each axis is on its own: v = ρ u + s ξ, with ρ² + s² = 1. Then u given v is
N(ρv, s²), and the residual of the result is log E exp(residual(u)): positive sums along one axis
at a time. The flow and the noise may be singular, and the noise of any width.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from zakai_grids import compiled
from zakai_grids.arrays import Array, finite_max, log, log_sum
from zakai_grids.goal import Goal
from zakai_grids.lattice import Lattice, Region
from zakai_grids.lattice_table import LatticeTable
from zakai_grids.quadratics import is_exactly_gaussian
from zakai_grids.resolution import choose_interpolation, highest_order, significant
from zakai_grids.rules import hermite

_LINES_AT_ONCE = 1 << 18  # values, to stay in the cache
_LOG_ORDER, _VALUE_ORDER = highest_order(1, True), highest_order(1, False)
"""Stencils here have one axis."""
_MOST_ROUNDS, _SAFETY = 5, 0.95  # empirical: a few more nodes cost less than another round
_WIDEST_RANGE = 300  # of logs that are summed as they are: under half of what exp can hold


class Frames(NamedTuple):
    turn: Array
    """From u to the whitened x."""
    target: Array
    """From v to the result, less its centre."""
    kept: Array
    """ρ"""
    added: Array
    """s"""


def frames(moved_root: Array, noise_root: Array, floor: Array | None = None) -> Frames:
    """For a signal with the root `moved_root` after the flow; `floor` adds noise on each axis."""
    d = len(moved_root)
    columns = np.hstack([moved_root, noise_root] + ([] if floor is None else [np.diag(floor)]))
    orthogonal, triangle = np.linalg.qr(columns.T)
    left, kept, turn = np.linalg.svd(orthogonal[:d].T)
    return Frames(turn.T, triangle.T @ left, kept, np.linalg.norm(orthogonal[d:] @ left, axis=0))


def convolve(
    table: LatticeTable, frame: Frames, centre: Array, goal: Goal, region: Region
) -> LatticeTable:
    """The result, whose envelope has `centre`. `frame` must be made from the table's own."""
    envelope, d = table.envelope, table.dim
    directions = envelope.root @ frame.turn
    # As fine as the table, in every direction. Along a diagonal the axes' frequencies add, but
    # allowing for that is affordable only in the plane.
    spacing = 1 / np.linalg.norm(directions, 1 if d == 2 and not table.exact_tails else 2, axis=0)
    if table.exact_tails:
        high = np.full(d, goal.reach - 1.5)
        low, spacing = -high, np.maximum(spacing, high / 3)
    else:
        marked = significant(table.relative, goal.rim, scout=table.interpolation.of_logs)
        inverse = frame.turn.T @ envelope.whitening
        low, high = compiled.extent(
            table.lattice.counts, marked.ravel(), inverse, -(inverse @ envelope.centre)
        )
        if d == 2:  # on a short axis the stencils never reach their full order
            spacing = np.minimum(spacing, (high - low) / (2.5 * goal.digits))
        low, high = low - 2 * spacing, high + 2 * spacing
    work = Lattice.spanning(np.zeros(d), np.diag(spacing), low / spacing, high / spacing)
    resolved = work.size <= 2 * goal.max_nodes
    work = work.within(2 * goal.max_nodes)
    axes = [work.origin[i] + work.basis[i, i] * np.arange(n) for i, n in enumerate(work.shape)]
    residual = table.on_indices(
        work.counts,
        directions @ work.basis,
        envelope.centre + directions @ work.origin,
        residual=True,
    )
    # Both envelopes lack their normalising constants, which differ by the volumes.
    residual += (
        np.linalg.slogdet(envelope.root)[1]
        + table.lattice.log_volume
        - np.linalg.slogdet(frame.target)[1]
    )

    steps = np.hypot(
        frame.kept * np.diag(work.basis), frame.added * np.maximum(np.diag(work.basis), 0.2)
    )
    for attempt in range(_MOST_ROUNDS):
        blurred, targets = residual, list(axes)
        for axis in np.argsort(
            -steps / np.diag(work.basis), kind="stable"
        ):  # those that shrink first
            blurred, targets[axis] = _blur(blurred, targets, axis, steps[axis], frame, table, goal)
        start, counts = np.array([v[0] for v in targets]), np.array(blurred.shape)
        lattice = Lattice(centre + frame.target @ start, frame.target * steps, counts)
        logs = blurred + compiled.bell(counts, np.diag(steps), start)
        result = LatticeTable(lattice, logs, region, goal.rim, table.exact_tails)
        if table.exact_tails and is_exactly_gaussian(result):
            break
        result = LatticeTable(lattice, logs, region, goal.rim)
        factors = choose_interpolation(result, goal)
        if factors.min() >= 1 or attempt == _MOST_ROUNDS - 1:
            break
        finer = np.minimum(_SAFETY * factors, 1.0)
        growth = 1 / finer.prod()
        if lattice.size * growth > goal.max_nodes:
            resolved = False
            if lattice.size > goal.max_nodes / 2:
                break
            finer **= np.log(goal.max_nodes / lattice.size) / np.log(growth)
        steps = steps * finer
    result.capped = table.capped or not resolved
    return result


def _blur(
    residual: Array,
    axes: list[Array],
    axis: int,
    step: float,
    frame: Frames,
    table: LatticeTable,
    goal: Goal,
) -> tuple[Array, Array]:
    """One axis from u to v: the new residual, and the nodes v."""
    u, kept, added = axes[axis], frame.kept[axis], frame.added[axis]
    low, high = u[0], u[-1]
    if not table.exact_tails:
        low, high = kept * low - goal.reach * added, kept * high + goal.reach * added
    v = (low + high) / 2 + step * _centred(max(int(np.ceil((high - low) / step)) + 1, 5))
    h, order = u[1] - u[0], table.interpolation.order
    order = order if order == 2 else _LOG_ORDER

    lines = np.moveaxis(residual, axis, 0).reshape(len(u), -1)
    if table.interpolation.of_logs:
        blurred, log_covered = _average_logs(lines, u, v, kept, added, goal, order)
        if not table.exact_tails:  # what lay beyond the rim is not known, so count it as lost
            if added < h:  # but smoothly, or the result could not be interpolated
                beyond = np.maximum(u[0] - kept * v, kept * v - u[-1])
                log_covered = special.log_ndtr(0.5 - beyond / h)
            blurred += log_covered[:, None]
    else:
        blurred = (
            _blur_values(lines - u[:, None] ** 2 / 2, u, v, kept, added, goal) + v[:, None] ** 2 / 2
        )
    others = [nodes for i, nodes in enumerate(axes) if i != axis]
    blurred = blurred.reshape(len(v), *map(len, others))
    if not table.exact_tails:
        rows = _occupied(blurred, v, others, goal, table.interpolation.of_logs)
        blurred, v = blurred[rows], v[rows]
    return np.moveaxis(blurred, 0, axis), v


def _average_logs(
    lines: Array, u: Array, v: Array, kept: float, sd: float, goal: Goal, order: int
) -> tuple[Array, Array]:
    """log E exp(line(U)) for U ~ N(ρv, sd²) within the nodes, and log P(U is within them)."""
    points, logs = _quadrature(u, kept * v, sd, goal, order)
    log_covered = log_sum(logs, axis=1)
    logs = logs - log_covered[:, None]
    # A heavy tail makes the residual span more than exp can hold, so sum the density itself.
    tilt = points.ndim == 1 and np.ptp(lines) > _WIDEST_RANGE
    weights = np.exp(logs + (points**2 - v[:, None] ** 2) / 2 if tilt else logs)
    stencils = compiled.stencil_matrix((points.ravel() - u[0]) / (u[1] - u[0]), len(u), order)
    averages, width = np.empty((len(v), lines.shape[1])), max(1, _LINES_AT_ONCE // len(stencils))
    for first in range(0, lines.shape[1], width):
        samples = (stencils @ lines[:, first : first + width]).reshape(*points.shape, -1)
        if tilt:
            samples -= points[:, None] ** 2 / 2
        top = samples.max(axis=-2, keepdims=True)
        samples -= top
        np.exp(samples, out=samples)
        total = weights @ samples if points.ndim == 1 else weights[:, None, :] @ samples
        averages[:, first : first + width] = (np.log(np.maximum(total, 1e-300)) + top).reshape(
            len(v), -1
        )
    return averages + v[:, None] ** 2 / 2 if tilt else averages, log_covered


def _blur_values(logs: Array, u: Array, v: Array, kept: float, added: float, goal: Goal) -> Array:
    """log ∫ N(v − ρu; s²) exp(logs(u)) du, for a function that is interpolated in its values."""
    points, weights = _quadrature(u, kept * v, added, goal, _VALUE_ORDER)
    stencils = compiled.stencil_matrix(
        (points.ravel() - u[0]) / (u[1] - u[0]), len(u), _VALUE_ORDER
    )
    weights = np.exp(weights + (points**2 - v[:, None] ** 2) / 2) * (
        (points >= u[0]) & (points <= u[-1])
    )
    if points.ndim == 1:
        matrix = weights @ stencils
    else:
        matrix = np.einsum("vq,vqu->vu", weights, stencils.reshape(*weights.shape, -1))
    top = finite_max(logs, 0)
    return log(np.maximum(np.abs(matrix @ np.exp(logs - top)), 1e-290)) + top


def _centred(count: int) -> Array:
    return np.arange(count) - (count - 1) / 2


def _quadrature(u: Array, centres: Array, sd: float, goal: Goal, order: int) -> tuple[Array, Array]:
    """Points and log-weights for averages under N(centre, sd²): shared, or a row for each."""
    h = u[1] - u[0]
    fine = 1 / np.hypot(1 / h, goal.nodes_per_sd(2) / max(sd, 1e-300))
    # Empirical: Hermite terms grow with the digits, and with the nodes that the Gaussian covers.
    terms = 2 if order == 2 else int(np.clip(3 + goal.digits * (0.1 + 1.2 * sd / h), 3, 40))
    if sd < h and terms * len(centres) < (u[-1] - u[0]) / fine:
        nodes, weights = hermite(terms)
        return centres[:, None] + sd * nodes, np.tile(np.log(weights), (len(centres), 1))
    points = np.linspace(u[0], u[-1], int(np.ceil((u[-1] - u[0]) / fine)) + 1)
    logs = -0.5 * ((points - centres[:, None]) / sd) ** 2
    return points, logs + np.log((points[1] - points[0]) / (sd * np.sqrt(2 * np.pi)))


def _occupied(residual: Array, v: Array, others: list[Array], goal: Goal, scout: bool) -> slice:
    """The rows along the first axis that hold anything above the rim, or any separate mode."""
    logs = residual
    for nodes in others[::-1]:
        logs = (logs - nodes**2 / 2).max(axis=-1)
    logs = logs - v**2 / 2
    rows = np.flatnonzero(significant(logs - logs.max(), goal.rim + 3, scout))
    return slice(max(rows[0] - 3, 0), rows[-1] + 4)
