"""The density of a rotating Ornstein–Uhlenbeck process after one unit of time."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from math import ceil
from typing import Any

import numpy as np
from scipy import linalg, stats

import zakai
from benchmarks import tables
from benchmarks.measure import best_time
from benchmarks.trust.records import Array

DRIFT, DIFFUSION = np.array([[-0.5, -2.0], [2.0, -0.5]]), 0.25
START = stats.multivariate_normal([1.5, 0.0], np.diag([0.25, 0.09]))
_BOX = [(-3.0, 3.6), (-2.6, 3.3)]  # as tight as py-pde's error allows
_CELLS = 188  # about the coarsest on which it reaches 2e-3; each size tried costs a compilation


def rotation(quick: bool) -> None:
    tables.heading("Rotating Ornstein-Uhlenbeck density", "seconds", "L1 error", "estimate")
    model = zakai.Model(
        zakai.Gaussian(START.mean, START.cov),
        zakai.Diffusion(DRIFT, np.sqrt(2 * DIFFUSION)),
        zakai.Sensor([[1.0, 0.0]], zakai.Gaussian(0.0, 1.0)),
    )

    def solve() -> tuple:
        result = zakai.GridFilter(tol=1e-8).run(model, [np.nan], [1.0], t0=0.0)
        return result, result.posterior(0)

    ours, (result, law) = best_time(solve)
    points = square(200, 6.0)
    error = l1_error(law.pdf(points.transpose(2, 0, 1)), points)
    tables.row("GridFilter(tol=1e-08)", ours, error, tables.claim(result))
    tables.at_most("our error", error, 1e-8)
    for nodes in range(48, 97, 4):
        if (reached := l1_error(fourier_density(nodes), square(nodes, 4.8))) <= 1e-8:
            break
    seconds, _ = best_time(partial(fourier_density, nodes))
    tables.row(f"bare Fourier differentiation, {nodes}^2", seconds, reached)
    if not find_spec("pde"):
        return tables.missing("py-pde")
    cells = 32 if quick else _CELLS
    work, points = _py_pde(cells)
    theirs, density = best_time(work)
    tables.row(f"py-pde, {cells}^2, after compiling", theirs, l1_error(density, points))
    tables.at_most("our time / py-pde's", ours / theirs, 0.1)


def square(nodes: int, reach: float) -> Array:
    """Even points, shape `(nodes, nodes, 2)`."""
    axis = np.linspace(-reach, reach, nodes, endpoint=False)
    return np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)


def l1_error(density: Array, points: Array) -> float:
    """The drift is a rotation less I/2, so the covariance of the noise is a multiple of I."""
    flow, added = linalg.expm(DRIFT), 2 * DIFFUSION * (1 - np.exp(-1)) * np.eye(2)
    truth = stats.multivariate_normal(flow @ START.mean, flow @ START.cov @ flow.T + added)
    return float(np.abs(density - truth.pdf(points)).sum() * np.prod(points[1, 1] - points[0, 0]))


def fourier_density(nodes: int, reach: float = 4.8) -> Array:
    """Spectral derivatives on a periodic box, and Taylor steps of order twelve."""
    points = square(nodes, reach)
    waves = 2j * np.pi * np.fft.fftfreq(nodes, 2 * reach / nodes)[:, None]
    first, second = (
        np.fft.ifft(waves**order * np.fft.fft(np.eye(nodes)), axis=0).real.copy()
        for order in (1, 2)
    )
    second *= DIFFUSION
    across, up = (points @ DRIFT.T).transpose(2, 0, 1).copy()
    steps = ceil(2 * DIFFUSION * np.abs(waves).max() ** 2 / 4) + ceil(np.abs(waves).max())
    density = START.pdf(points)
    for _ in range(steps):
        term = density
        for order in range(1, 13):
            rate = second @ term + term @ second - first @ (across * term) + (up * term) @ first
            term = rate / (steps * order)
            density = density + term
    return density


def _py_pde(cells: int) -> tuple[Callable[[], Array], Array]:
    """A compiled Runge–Kutta solver at nearly its longest stable step, and its points."""
    import numba
    import pde

    grid = pde.CartesianGrid(_BOX, cells)
    across, up = (grid.cell_coords @ DRIFT.T).transpose(2, 0, 1).copy()
    laplace = grid.make_operator("laplace", bc={"value": 0})
    gradient = grid.make_operator("gradient", bc={"value": 0})
    growth = -DRIFT.trace()

    @numba.njit(fastmath=True)
    def rate(p: Array, t: float) -> Array:
        change, slope = laplace(p), gradient(p)
        for i in range(cells):
            for j in range(cells):
                carried = across[i, j] * slope[0, i, j] + up[i, j] * slope[1, i, j]
                change[i, j] = DIFFUSION * change[i, j] - carried + growth * p[i, j]
        return change

    class Equation(pde.PDEBase):
        """Written by hand on py-pde's operators, which is faster than its parsed expressions."""

        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            return pde.ScalarField(grid, rate(state.data, t))

        def make_pde_rhs_numba(self, state: Any) -> Any:
            return rate

        _make_pde_rhs_numba = make_pde_rhs_numba  # its name in older versions

    start = pde.ScalarField(grid, START.pdf(grid.cell_coords))
    steps = ceil(4 * DIFFUSION * np.sum(grid.discretization**-2.0) / 2.7)
    solver = pde.RungeKuttaSolver(Equation(), backend="numba")
    stepper = solver.make_stepper(start, dt=1 / steps)

    def work() -> Array:
        field = start.copy()
        stepper(field, 0.0, 1.0)
        return field.data

    return work, grid.cell_coords
