"""The trapezoid rule's matrix, weight × K(node | source), in the cheapest form that holds it."""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np
from scipy import sparse

from zakai.distributions import Distribution, Gaussian, wrap_law
from zakai.errors import SettingsError
from zakai.schemes.sampling import blocks
from zakai_grids.arrays import Array
from zakai_grids.goal import Goal
from zakai_grids.mesh import Mesh
from zakai_grids.propagators import Operator, Pair, blend, in_turn
from zakai_grids.resampling import along_axes

_SMALL = 4_000_000  # entries: such a matrix is built in a tenth of a second
_BATCH = 60_000  # entries, which stay in the processor's cache
_UNDERFLOW = -700.0
_MOST_ENTRIES = 400_000_000  # 3 GB
_MOST_PAIRS = 4_000_000_000  # at which to evaluate a density: some minutes' work
_MOST_FACTORED = 40_000_000  # entries of the tables of a product, if there is another way
_MOST_LATTICE = 50_000_000  # nodes; more mean that the mesh does not resolve the noise
_BLAS_GAIN = 8  # how much quicker an operation is in a product of matrices than in a loop
_SAMPLED = 40  # columns, from which the share of entries that matter is judged
_SPARSE_SHARE = 0.2  # of the entries, under which a sparse product is the quicker

Periods = Sequence[float | None]


def noise_sum(
    mesh: Mesh, image: Array, noise: Distribution, periods: Periods, goal: Goal
) -> Operator:
    """For x′ = image + noise. It is one matrix an axis if the axes do not mix."""
    parts = blocks(noise)
    if 1 < len(parts) == mesh.dim and (images := _images_by_axis(mesh, image)):
        each = [
            noise_sum(Mesh((line,)), row[None], part, [period], goal)
            for line, row, part, period in zip(mesh.lines, images, parts, periods, strict=True)
        ]
        turned = [matrix.T for matrix in each]
        return Pair(partial(along_axes, each, mesh.shape), partial(along_axes, turned, mesh.shape))
    if mesh.size**2 > _SMALL and (found := _by_gridding(mesh, image, noise, periods, goal)):
        return found
    tables, first = [], 0
    for block in parts:
        axes, first = slice(first, first + block.dim), first + block.dim
        part, logpdf = Mesh(mesh.lines[axes]), partial(_of_gap, wrap_law(block, periods[axes]))
        tables.append(table(part, logpdf, part.points, image[axes], goal, len(parts) > 1))
    return tables[0] if len(tables) == 1 else _product([np.asarray(each) for each in tables])


def table(
    mesh: Mesh,
    logpdf: Callable[[Array, Array], Array],
    new: Array,
    old: Array,
    goal: Goal,
    dense: bool = False,
) -> Operator:
    """With a row for each node; sparse if it is large, and mostly beyond `goal`'s rim.

    `logpdf` takes new and old points in arrays `(d, ...)` that broadcast.
    """
    count = old.shape[1]
    pairs = mesh.size * count

    def columns(picked: slice, cut: bool) -> Array:
        logs = logpdf(new[:, None, :], old[:, picked, None]).reshape(-1, mesh.size)
        if not logs.max() < np.inf:  # no mass moves where the model is undefined
            logs = np.where(logs < np.inf, logs, -np.inf)
        # Taking exp of what underflows is slow, and so is every later product with it.
        floor = logs.max(axis=1, keepdims=True) - goal.rim if cut else _UNDERFLOW
        return np.exp(logs, where=logs > floor, out=np.zeros(logs.shape)) * mesh.weights

    width = _BATCH // mesh.size + 1
    batches = [slice(first, first + width) for first in range(0, count, width)]
    if pairs > _SMALL and not dense:
        require_room(mesh, pairs, _MOST_PAIRS)
        share = np.mean(columns(slice(0, None, count // _SAMPLED | 1), True) > 0)
        if share < _SPARSE_SHARE:
            require_room(mesh, int(share * pairs))
            return sparse.vstack([sparse.csr_array(columns(b, True)) for b in batches]).T
    require_room(mesh, pairs)
    matrix = np.empty((count, mesh.size))
    for batch in batches:
        matrix[batch] = columns(batch, False)
    return matrix.T


def require_room(mesh: Mesh, entries: int, most: int = _MOST_ENTRIES) -> None:
    if entries > most:
        raise SettingsError(
            f"The transition's matrix on {mesh.size:,} nodes has {entries:,} entries; the limit is "
            f"{most:,}. Take fewer nodes, leave grid out, or use zakai.schemes.Spectral()."
        )


def _of_gap(law: Distribution, new: Array, image: Array) -> Array:
    return law._logpdf((new - image).reshape(len(new), -1))


def _images_by_axis(mesh: Mesh, image: Array) -> list[Array] | None:
    """The image of each axis's nodes, if it does not depend on the other axes."""
    rows = [
        np.moveaxis(row.reshape(mesh.shape), axis, 0).reshape(mesh.shape[axis], -1)
        for axis, row in enumerate(image)
    ]
    return [row[:, 0] for row in rows] if all((row == row[:, :1]).all() for row in rows) else None


def _product(tables: list[Array]) -> Pair:
    """The kernel whose columns are Kronecker products of the tables', without writing it out."""
    from scipy.linalg import khatri_rao

    head, last = reduce(khatri_rao, tables[:-1]), tables[-1]
    return Pair.of_vectors(
        lambda masses: ((head * masses) @ last.T).ravel(),
        lambda values: np.einsum("in,in->n", head, values.reshape(len(head), -1) @ last),
    )


def _by_gridding(
    mesh: Mesh, image: Array, noise: Distribution, periods: Periods, goal: Goal
) -> Operator | None:
    """For Gaussian noise and mixtures of it, unless a product of tables is quicker."""
    if not all(isinstance(law, Gaussian) for _, law in noise._components()):
        return None
    from zakai_grids.gaussian_gridding import Gridding  # late, since numba is slow to import

    factors = len(blocks(noise)) > 1 and mesh.size**2 // mesh.shape[-1] <= _MOST_FACTORED
    terms = []
    for share, law in noise._components():
        sources, targets, owners = image + law.mean[:, None], mesh.points, np.arange(mesh.size)
        for axis, period in enumerate(periods):
            if period:  # each node also stands on the turns within reach
                low, reach = mesh.lines[axis].low, goal.reach * law.sd[axis]
                sources[axis] = low + (sources[axis] - low) % period
                turns = np.arange(-(most := int(reach / period) + 1), most + 1)
                copies = np.repeat(targets, len(turns), axis=1)
                copies[axis] += np.tile(period * turns, len(owners))
                near = np.abs(copies[axis] - low - period / 2) <= period / 2 + reach
                targets, owners = copies[:, near], np.repeat(owners, len(turns))[near]
        root, centre = np.linalg.cholesky(law.cov), mesh.points[:, :1]
        whitening = np.linalg.inv(root)
        gridding = Gridding(whitening @ (targets - centre), goal.reach)
        if gridding.size > _MOST_LATTICE or (factors and mesh.size < _BLAS_GAIN * gridding.window):
            return None
        weights = mesh.weights[owners] / np.prod(np.diag(root))
        onto_nodes = sparse.csr_array((weights, (owners, np.arange(len(owners)))))
        sums = gridding.operator(whitening @ (sources - centre))
        terms.append((share, in_turn(sums, onto_nodes)))
    return blend(terms)
