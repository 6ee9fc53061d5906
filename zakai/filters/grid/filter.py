"""`GridFilter`: its settings, and the checks that come before any long work."""

from dataclasses import dataclass
from math import isqrt, prod
from numbers import Real

from zakai.errors import SettingsError
from zakai.filters.base import Filter, Progress
from zakai.filters.grid.fixed import MOST_NODES, Grid
from zakai.filters.grid.history import solve_and_report
from zakai.filters.grid.ladder import Effort
from zakai.filters.grid.solver import Solver
from zakai.filters.grid.tracker import GridTracker
from zakai.filters.machine import machine_bytes
from zakai.filters.stream import Tracker
from zakai.model import Model, Series
from zakai.results import Result

_FINEST_TOL = 1e-13
_FEWEST_PER_AXIS = 8
_BYTES_PER_NODE = 500  # the pair of tables, and the arrays that one step works with


@dataclass(frozen=True)
class GridFilter(Filter):
    """The true posterior, to the tolerance `tol`, on grids that it chooses and moves itself.

    `tol` bounds three errors: of each mean, in posterior standard deviations; of each density, in
    L1; and of the log-likelihood. No grid has more than `max_nodes` nodes. With a fixed `grid`
    nothing adapts, and `error` is the distance from the adaptive answer.
    """

    tol: float = 1e-6
    scheme: None = None
    grid: Grid | None = None
    max_nodes: int = 4_000_000

    def __post_init__(self) -> None:
        if (
            isinstance(self.tol, bool)
            or not isinstance(self.tol, Real)
            or not _FINEST_TOL <= self.tol < 1
        ):
            raise SettingsError(
                f"tol is a number from {_FINEST_TOL:g}, where rounding takes over, to under 1; "
                f"got {self.tol!r}."
            )
        if self.scheme is not None:
            raise SettingsError(
                f"GridFilter chooses its own scheme: leave it None; got {self.scheme!r}."
            )
        nodes = self.max_nodes
        if not isinstance(nodes, Real) or not nodes >= 1 or nodes % 1:
            raise SettingsError(f"max_nodes is a positive whole number; got {nodes!r}.")
        if self.grid is not None and not isinstance(self.grid, Grid):
            raise SettingsError(f"grid is a zakai.Grid(bounds, shape), or None; got {self.grid!r}.")

    def _solver(self, model: Model, horizon: int) -> Solver:
        fewest = max(_FEWEST_PER_AXIS**model.dim, 64)
        if fewest > self.max_nodes:
            raise SettingsError(
                f"The coarsest useful grid in {model.dim} dimensions has {fewest:,} nodes, over "
                f"max_nodes={self.max_nodes:,}. Raise max_nodes, or use ParticleFilter."
            )
        nodes = int(min(self.max_nodes, machine_bytes() // _BYTES_PER_NODE))
        if fewest > nodes:
            raise SettingsError(
                f"The coarsest useful grid in {model.dim} dimensions has {fewest:,} nodes, and "
                f"this machine's memory holds {nodes:,}. Use ParticleFilter."
            )
        if self.grid:
            _check_fixed(self.grid, model)
        steady = model.dim == 1 and not self.grid
        return Solver(
            model, Effort(float(self.tol), nodes, horizon, model.dim, steady, grid=self.grid)
        )

    def _run(self, model: Model, series: Series, smooth: bool, progress: Progress) -> Result:
        return solve_and_report(self._solver(model, len(series)), series, smooth, progress)

    def _tracker(self, model: Model, lag: int) -> Tracker:
        return GridTracker(self._solver(model, 3000 if model.dim == 1 else 100), lag)


def _check_fixed(grid: Grid, model: Model) -> None:
    if len(grid.shape) != model.dim:
        raise SettingsError(f"The grid has {len(grid.shape)} axes, and the state has {model.dim}.")
    nodes, most = prod(grid.shape), min(MOST_NODES, isqrt(machine_bytes() // 32))
    if nodes > most:
        raise SettingsError(
            f"A fixed grid of {nodes:,} nodes is too large for memory: its transition matrix needs "
            f"{8 * nodes**2 / 2**30:,.0f} GiB. The limit is {most:,} nodes. Take fewer, or leave "
            "grid out, and GridFilter will place nodes only where the posterior is."
        )
