"""Several dimensions, a map that folds, and Gaussian noise that spares some directions.

A parameter carried in the state is the usual case. If the spared part w of the new state is linear
in the old one, each value of w picks a slice of the old space, and the density is a positive sum
over that slice alone: p′(w, z) = ∫ N(z − f(x)) p(x) δ(w − Lx − c) dx.
"""

import numpy as np

from zakai.distributions import Gaussian
from zakai.schemes.adaptive.scatter import Scatter
from zakai_grids.arrays import Array, log_sum
from zakai_grids.lattice import Lattice, square_root
from zakai_grids.lattice_table import LatticeTable
from zakai_grids.source import Source, first_lattice

_MOST_SLICE_NODES = 20_000
_PAIRS_AT_ONCE = 1 << 19


def sum_over_slices(geometry: Scatter) -> Source | None:
    """The prediction, or None if the map is not of that form."""
    kernel, table, goal = geometry.kernel, geometry.source, geometry.goal
    assert isinstance(kernel.noise, Gaussian) and isinstance(table, LatticeTable)
    d, rank = table.dim, kernel.noise._root.shape[1]
    if not rank or not geometry.region.is_free:
        return None
    root = square_root(np.hstack([geometry.image_root, kernel.noise._root]))
    turn = np.linalg.svd(np.linalg.solve(root, kernel.noise._root))[0]
    axes = root @ turn  # the first `rank` span the noise
    to_axes, centre = np.linalg.inv(axes), geometry.centre
    whitening = np.linalg.inv(to_axes[:rank] @ kernel.noise._root)

    def image(x: Array) -> Array:
        return to_axes @ (kernel.image(x) + (geometry.shift - centre)[:, None])

    x, _ = table.nodes(1e-30)
    x = x[:, :: x.shape[1] // 5000 + 1]
    own_centre, own_root = table.frame
    u, images = np.linalg.solve(own_root, x - own_centre[:, None]), image(x)
    design = np.vstack([u, np.ones(u.shape[1])])
    fitted = np.linalg.lstsq(design.T, images[rank:].T, rcond=None)[0].T
    _, sizes, directions = np.linalg.svd(fitted[:, :d])
    if (
        not np.abs(fitted @ design - images[rank:]).max() < 1e-3 * goal.accuracy + 1e-11
        or sizes[-1] < 1e-9
    ):
        return None
    along, across = own_root @ directions[d - rank :].T, own_root @ np.linalg.pinv(fitted[:, :d])

    # Steps along a slice must resolve both the density and the kernel.
    moved = np.array(
        [whitening @ (image(x + 1e-3 * step[:, None]) - images)[:rank] for step in along.T]
    )
    stretch = 1e3 * np.nanmax(np.linalg.norm(moved, axis=1), axis=1)
    steps = 1 / np.hypot(
        np.linalg.norm(table.lattice.inverse @ along, axis=0),
        stretch * goal.nodes_per_sd(3),
    )
    places = directions[d - rank :] @ u
    wanted = Lattice.spanning(
        np.zeros(rank),
        np.diag(steps),
        np.minimum(places.min(axis=1), -goal.reach) / steps,
        np.maximum(places.max(axis=1), goal.reach) / steps,
        goal.staggered,
    )
    slice_nodes = wanted.within(_MOST_SLICE_NODES // (1 + 3 * goal.staggered))
    offsets = own_centre[:, None] + along @ slice_nodes.points()
    constant = (
        slice_nodes.log_volume
        + np.linalg.slogdet(np.hstack([along, across]))[1]
        + np.linalg.slogdet(whitening)[1]
    )
    constant -= np.linalg.slogdet(axes)[1] + rank * np.log(2 * np.pi) / 2

    def log_density(new: Array) -> Array:
        target = to_axes @ (new - centre[:, None])
        _, first, group = np.unique(
            np.round(target[rank:], 11), axis=1, return_index=True, return_inverse=True
        )
        logs, group = np.empty(new.shape[1]), group.ravel()
        for mine, w in zip(
            np.split(np.argsort(group), np.cumsum(np.bincount(group))[:-1]),
            target[rank:, first].T,
            strict=True,
        ):
            old = offsets + (across @ (w - fitted[:, d]))[:, None]
            weights, landed = table.log_at(old), whitening @ image(old)[:rank]
            for part in np.array_split(mine, len(mine) * len(weights) // _PAIRS_AT_ONCE + 1):
                gaps = (whitening @ target[:rank, part])[:, :, None] - landed[:, None, :]
                logs[part] = log_sum(
                    np.fmax(weights - 0.5 * (gaps * gaps).sum(axis=0), -np.inf), axis=1
                )
        return logs + constant

    return Source(
        lambda lattice: lattice.evaluate(log_density),
        lambda: first_lattice(centre, axes, goal.reach + 3, geometry.region, goal),
        axes=axes,
        capped=table.capped or slice_nodes is not wanted,
    )
