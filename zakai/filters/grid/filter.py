"""`GridFilter`: its settings, and the checks that come before any long work."""

from dataclasses import dataclass
from math import prod
from numbers import Real

from zakai.errors import ModelError, SettingsError
from zakai.filters.base import Filter, Progress
from zakai.filters.grid.history import solve_and_report
from zakai.filters.grid.ladder import AdaptiveEffort
from zakai.filters.grid.solver import Solver
from zakai.filters.grid.stepping.ladder import FixedEffort, MovingEffort, SchemeEffort
from zakai.filters.grid.tracker import GridTracker
from zakai.filters.machine import machine_bytes
from zakai.filters.stream import Tracker
from zakai.model import Model, Series
from zakai.results import Result
from zakai.schemes import Scheme
from zakai.schemes.default import default_scheme
from zakai.schemes.grid import Grid
from zakai.schemes.switched import Switched

_FINEST_TOL = 1e-13  # five times the rounding of one step
_FEWEST_PER_AXIS = 8  # nodes, which give a Gaussian's moments to about a hundredth
_BYTES_PER_NODE = 500  # the pair of tables, and the arrays that one step works with
_FEWEST_MOVING = 17  # nodes an axis, on a scheme's moving grid
_STREAM_ROWS = {1: 3000}
"""By dimension, the length for which a stream's log-likelihood is made accurate."""
_STREAM_ROWS_BEYOND = 100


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

    def _run(self, model: Model, series: Series, smooth: bool, progress: Progress) -> Result:
        if self._needs_scheme(model):
            solver = Solver(model, self._scheme_effort(model, streams=False))
            return solve_and_report(solver, series, smooth, progress)
        effort = self._adaptive_effort(model, len(series))
        return solve_and_report(Solver(model, effort), series, smooth, progress)

    def _tracker(self, model: Model, lag: int) -> Tracker:
        if self._needs_scheme(model):
            return GridTracker(Solver(model, self._scheme_effort(model, streams=True)), lag)
        horizon = _STREAM_ROWS.get(model.dim, _STREAM_ROWS_BEYOND)
        return GridTracker(Solver(model, self._adaptive_effort(model, horizon)), lag)

    def _needs_scheme(self, model: Model) -> bool:
        return bool(self.scheme or self.grid or "correlation" in model._traits)

    def _adaptive_effort(self, model: Model, horizon: int) -> AdaptiveEffort:
        traits, dim = model._traits, model._hidden_dim
        if "exact" in traits and (
            model.mask or ("switching" in traits and not model.signal._discrete)
        ):
            raise ModelError(
                "Without a grid, GridFilter takes Exact observations neither with a mask nor with "
                "switching diffusions. Give a grid, or read the components through a Sensor with a "
                "little noise."
            )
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
        return AdaptiveEffort(float(self.tol), nodes, horizon, dim)

    def _scheme_effort(self, model: Model, streams: bool) -> SchemeEffort:
        scheme, tol, dim = self.scheme or default_scheme(model, self.grid), self.tol, model.dim
        scheme = Switched(scheme) if "switching" in model._traits else scheme
        scheme.check(model)
        # A check may have twice as many nodes on each axis.
        nodes = int(min(self.max_nodes, machine_bytes() // (_BYTES_PER_NODE * 2**dim)))
        if self.grid is None:
            nodes = min(nodes, scheme.most_nodes(dim))
        needed = prod(self.grid.shape) if self.grid else _FEWEST_MOVING**dim
        if needed > nodes:
            raise SettingsError(
                f"A grid of {needed:,} nodes is too large for memory, max_nodes or the scheme, "
                f"which allow {nodes:,}. Take fewer, raise max_nodes, or leave scheme and grid out."
            )
        if self.grid:
            return FixedEffort.first(
                float(tol),
                nodes,
                scheme,
                self.grid,
                bool(self.scheme),
                self.check,
                model.signal._discrete,
            )
        return MovingEffort.first(float(tol), nodes, scheme, dim, streams)
