"""Jumps on a mesh: f ↦ rate × (E f(x + size) − f), with f interpolated between the nodes."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from zakai.errors import SettingsError
from zakai.schemes.equation import Equation
from zakai.schemes.sampling import on_lattice
from zakai_grids.mesh import ABSORBING, Line
from zakai_grids.resampling import Taps, as_matrix, folded_taps
from zakai_grids.stencils import diagonal

if TYPE_CHECKING:
    from zakai.schemes.base import Scheme

_MOST_ENTRIES = 200_000_000
_BATCH = 2_000_000


def stencil_size(scheme: "Scheme") -> int:
    """Through how many nodes to interpolate, to keep the order; two keep the signs as well."""
    return int(min(max(scheme.space_order, 2), 10))


def jump_generator(equation: Equation, scheme: "Scheme", at: float = 0.5) -> sparse.csr_array:
    mesh, count = equation.mesh, stencil_size(scheme)
    landing = equation.cache.get(
        ("landing", mesh, count, equation.regime), lambda: _landing(equation, count)
    )
    return diagonal(equation.jump_rate(at)) @ (landing - diagonal(np.ones(mesh.size)))


def _landing(equation: Equation, count: int) -> sparse.csr_array:
    mesh = equation.mesh
    spacing = np.array([line.widths.min() for line in mesh.lines])
    # A jump may go round a circle, or between two walls, more than once.
    lengths = [np.ptp(line.nodes) * (1 if line.ends[0] == line.ends[1] == "open" else 4)
               for line in mesh.lines]  # fmt: skip
    reach = np.ceil(lengths / spacing).astype(int) + count
    offsets, weights = on_lattice(equation.signal.jumps.size, spacing, reach, count)
    if not len(weights):
        return sparse.csr_array((mesh.size, mesh.size))
    reads = 1 if mesh.is_even else count
    entries = mesh.size * len(weights) * reads**mesh.dim
    if entries > _MOST_ENTRIES:
        raise SettingsError(
            f"The jumps link each of {mesh.size:,} nodes with {len(weights):,} others, which is "
            f"over the limit of {_MOST_ENTRIES:,} entries. Take fewer nodes, or use ParticleFilter."
        )
    parts = []
    for x in np.array_split(mesh.points, min(entries // _BATCH + 1, mesh.size), axis=1):
        landed = (x[:, :, None] + (spacing[:, None] * offsets)[:, None, :]).reshape(mesh.dim, -1)
        taps = [_taps(line, row, reads) for line, row in zip(mesh.lines, landed, strict=True)]
        reading = as_matrix(taps, mesh.shape)
        averaging = sparse.kron(sparse.eye(x.shape[1]), weights[None], format="csr")
        parts.append(averaging @ reading)
    return sparse.csr_array(sparse.vstack(parts))


def _taps(line: Line, x: np.ndarray, count: int) -> Taps:
    """A jump is folded back at a wall, and lost beyond an absorbing one."""
    u = line.index(x)
    index, weights = folded_taps(line, u, count)
    lost = (line.ends[0] == ABSORBING) & (u < 0) | (line.ends[1] == ABSORBING) & (u > line.cells)
    return index, weights * ~lost[:, None]
