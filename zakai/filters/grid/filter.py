"""`GridFilter`: its settings, and the checks that come before any long work."""

from dataclasses import dataclass
from math import isqrt, prod
from numbers import Real

from zakai.errors import ModelError, SettingsError
from zakai.filters.base import Filter, Progress
from zakai.filters.grid.history import solve_and_report
from zakai.filters.grid.ladder import Effort
from zakai.filters.grid.solver import Solver
from zakai.filters.grid.stepping import passes
from zakai.filters.grid.stepping.pair import Pair
from zakai.filters.grid.stepping.placement import Fixed
from zakai.filters.grid.tracker import GridTracker
from zakai.filters.machine import machine_bytes
from zakai.filters.stream import Tracker
from zakai.filters.window import Window
from zakai.model import Model, Series
from zakai.results import Result
from zakai.schemes import FiniteDifference, Quadrature, Scheme
from zakai.schemes.grid import Grid

_FINEST_TOL = 1e-13
_FEWEST_PER_AXIS = 8
_MOST_DENSE_NODES = 20_000  # without a scheme, a fixed grid holds a matrix of their square
_BYTES_PER_NODE = 500  # the pair of tables, and the arrays that one step works with
_BEYOND_SCHEMES = {"switching": "a Switching signal", "exact": "Exact observations"}


@dataclass(frozen=True)
class GridFilter(Filter):
    """The true posterior, to the tolerance `tol`, on grids that it chooses and moves itself.

    `tol` bounds three errors: of each mean, in posterior standard deviations; of each density, in
    L1; and of the log-likelihood. No grid has more than `max_nodes` nodes. With a fixed `grid`
    nothing adapts. A `scheme` from `zakai.schemes` runs on that grid, or without one on a grid
    that follows the posterior. With both, `check=False` leaves out the second run that estimates
    the error, and `error` and `converged` are None.
    """

    tol: float = 1e-6
    scheme: Scheme | None = None
    grid: Grid | None = None
    max_nodes: int = 4_000_000
    check: bool = True

    _takes = frozenset({"jumps", "switching", "exact", "correlation", "mask"})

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
        if self.scheme is not None and not isinstance(self.scheme, Scheme):
            raise SettingsError(
                "scheme is an instance of a scheme, such as zakai.schemes.FiniteDifference(), or "
                f"None; got {self.scheme!r}."
            )
        if self.check is not True and (self.check is not False or not (self.scheme and self.grid)):
            raise SettingsError(
                f"check is True, or False along with a scheme and a grid; got {self.check!r}."
            )
        nodes = self.max_nodes
        if not isinstance(nodes, Real) or not nodes >= 1 or nodes % 1:
            raise SettingsError(f"max_nodes is a positive whole number; got {nodes!r}.")
        if self.grid is not None and not isinstance(self.grid, Grid):
            raise SettingsError(f"grid is a zakai.Grid(bounds, shape), or None; got {self.grid!r}.")

    def _solver(self, model: Model, horizon: int) -> Solver:
        dim = model._hidden_dim
        fewest = max(_FEWEST_PER_AXIS**dim, 64)
        if fewest > self.max_nodes:
            raise SettingsError(
                f"The coarsest useful grid in {dim} dimensions has {fewest:,} nodes, over "
                f"max_nodes={self.max_nodes:,}. Raise max_nodes, or use ParticleFilter."
            )
        nodes = int(min(self.max_nodes, machine_bytes() // _BYTES_PER_NODE))
        if fewest > nodes:
            raise SettingsError(
                f"The coarsest useful grid in {dim} dimensions has {fewest:,} nodes, and "
                f"this machine's memory holds {nodes:,}. Use ParticleFilter."
            )
        if self.grid:
            _check_fixed(self.grid, model)
        return Solver(model, Effort(float(self.tol), nodes, horizon, dim, grid=self.grid))

    def _pair(self, model: Model, final: bool) -> Pair | None:
        """The recursion of the scheme, if there is one."""
        if self.scheme is None and self.grid is None and "correlation" not in model._traits:
            return None
        for trait in sorted(model._traits & _BEYOND_SCHEMES.keys()):
            raise ModelError(
                f"A scheme or a fixed grid does not take {_BEYOND_SCHEMES[trait]}. Leave scheme "
                "and grid out."
            )
        scheme = self.scheme or _scheme_for(model, self.grid)
        if scheme is None:
            return None
        scheme.check(model)
        tol, dim = float(self.tol), model.dim
        nodes = int(min(self.max_nodes, machine_bytes() // (_BYTES_PER_NODE * 2**dim)))
        if self.grid is None:
            nodes = min(nodes, scheme.most_nodes(dim))
        needed = prod(self.grid.shape) if self.grid else 17**dim
        if needed > nodes:
            raise SettingsError(
                f"The grid needs {needed:,} nodes, and max_nodes, the scheme and the memory allow "
                f"{nodes:,}. Take fewer, raise max_nodes, or leave scheme and grid out."
            )
        if self.grid:
            return Pair(model, scheme, Fixed(self.grid._mesh(model)), tol, self.check)
        return Pair(
            model, scheme, passes.first_placement(scheme, tol, dim, nodes, final), tol, True
        )

    def _run(self, model: Model, series: Series, smooth: bool, progress: Progress) -> Result:
        if pair := self._pair(model, final=False):
            return passes.run(pair, series, smooth, progress)
        return solve_and_report(self._solver(model, len(series)), series, smooth, progress)

    def _tracker(self, model: Model, lag: int) -> Tracker:
        if pair := self._pair(model, final=True):
            return Window(pair, lag)
        return GridTracker(self._solver(model, 3000 if model.dim == 1 else 100), lag)


def _scheme_for(model: Model, grid: Grid | None) -> Scheme | None:
    """Where the user named none: None if sums of the transition density on `grid` will do."""
    if grid and not (grid.stretch or model._traits):
        return None
    return Quadrature() if model.signal._discrete else FiniteDifference(order=8)


def _check_fixed(grid: Grid, model: Model) -> None:
    if len(grid.shape) != model.dim:
        raise SettingsError(f"The grid has {len(grid.shape)} axes, and the state has {model.dim}.")
    nodes, most = prod(grid.shape), min(_MOST_DENSE_NODES, isqrt(machine_bytes() // 32))
    if nodes > most:
        raise SettingsError(
            f"A fixed grid of {nodes:,} nodes is too large for memory: its transition matrix needs "
            f"{8 * nodes**2 / 2**30:,.0f} GiB. The limit is {most:,} nodes. Take fewer, or leave "
            "grid out, and GridFilter will place nodes only where the posterior is."
        )
