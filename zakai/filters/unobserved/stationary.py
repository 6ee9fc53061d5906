"""The density that the signal leaves unchanged, as the leading eigenvector of a scheme.

Waiting for a density to settle would be fooled by two wells that it crosses between only rarely.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from zakai.errors import ModelError, ToleranceWarning
from zakai.filters.grid import Grid, GridFilter
from zakai.filters.grid.stepping.engine import Check, compared
from zakai.filters.grid.stepping.masses import Masses
from zakai.filters.grid.stepping.placement import Moving, widened
from zakai.filters.grid.stepping.posterior import MeshPosterior
from zakai.filters.grid.stepping.solution import Solution
from zakai.model import Model
from zakai.results import ErrorEstimate
from zakai.schemes import FiniteDifference, Scheme
from zakai.schemes.equation import Equation
from zakai.schemes.lines import MethodOfLines
from zakai.schemes.operators import scheme_for_signal, signal_alone
from zakai.schemes.timing import Interval
from zakai_grids.arrays import Array
from zakai_grids.mesh import Mesh, outer
from zakai_grids.propagators import inverse
from zakai_grids.stencils import diagonal

_MOST_NODES = {1: 4000, 2: 30_000}
_MOST_NODES_BEYOND = 15_000  # a sparse factorisation fills in faster with each dimension
_MOST_ROUNDS = 40  # of widening or refining; enough to grow a box ten thousand times
_RESPACING = 1.5  # as for a filter's check
_FLAT = 1e-6  # the resultant under which the law of an angle has no direction


class Stationary(MeshPosterior):
    """A distribution, with the `error` of its moments and density, and whether it `converged`."""

    error: ErrorEstimate
    converged: bool


def stationary(
    model: Model, tol: float = 1e-6, scheme: Scheme | None = None, grid: Grid | None = None
) -> Stationary:
    """The signal's stationary density, to `tol`, or with a warning.

    Without a `grid`, a box round the prior is widened and refined as needed. Where walls absorb,
    it is the law given that the state has not been absorbed.
    """
    GridFilter(tol, scheme, grid)  # checks the settings
    scheme = scheme_for_signal(model, scheme, FiniteDifference(order=8))
    if scheme.logarithmic:
        raise ModelError("LogTransform has no matrix. Use zakai.schemes.FiniteDifference().")
    if names := sorted({"t", "u"} & set(model.signal._uses)):
        raise ModelError(f"The signal depends on {names[0]}, so it has no stationary density.")
    with np.errstate(all="ignore"):
        if grid:
            answer = _solve(model, scheme, grid._mesh(model))
            errors = _checked(model, scheme, answer)[0]
        else:
            answer, errors = _adapt(model, scheme, tol)
    law = Stationary(answer.held, *answer.moments(model._domain), model._domain)
    law.error, law.converged = (
        ErrorEstimate(float(errors[0]), float(errors[1]), 0.0),
        bool(errors.max() <= tol),
    )
    if not law.converged:
        warnings.warn(_trouble(answer.held, errors.max(), tol), ToleranceWarning, stacklevel=2)
    return law


def _adapt(model: Model, scheme: Scheme, tol: float) -> tuple[Solution, Array]:
    most = min(_MOST_NODES.get(model.dim, _MOST_NODES_BEYOND), scheme.most_nodes(model.dim))
    placement = Moving(2.0, 6 - np.log(tol), most)
    mesh = placement.first_mesh(
        model, model.prior, model._series([np.nan], [1.0], 0.0, None).step(0)
    )
    mesh = mesh.respaced(max(min(48 / max(mesh.shape), 1), 0.5))
    best: tuple[Solution, Array] | None = None
    for _ in range(_MOST_ROUNDS):
        answer = _solve(model, scheme, mesh)
        growth = 0.3 * (answer.held.rim_shares() > max(tol / 1000, answer.held.negative_share))
        if not growth.any():
            errors, beyond = _checked(model, scheme, answer)
            if best is None or errors.max() < best[1].max():
                best = answer, errors
            if errors.max() <= tol:
                break
            growth = np.full((mesh.dim, 2), 0.5 * (beyond > errors[1] / 20))
        if (wider := widened(model, mesh, growth)) != mesh:
            mesh = wider.respaced(min((most / 4 / wider.size) ** (1 / mesh.dim), 1))
        elif (mesh := mesh.respaced(_RESPACING)).size > most:
            break
    return best or (answer, _checked(model, scheme, answer)[0])


def _checked(model: Model, scheme: Scheme, answer: Solution) -> tuple[Array, float]:
    """The errors of the moments and the density, from other nodes over a wider box.

    Also the mass that this second solution has outside the box of the first.
    """
    mesh = answer.held.mesh
    how = Check(_RESPACING if mesh.size <= 1000 else 1 / _RESPACING, 0.5 if mesh.dim == 1 else 0.2)
    other = how.mesh(model, mesh)
    try:
        check = _solve(model, replace(scheme, dt=scheme.dt / 2) if scheme.dt else scheme, other)
    except ModelError:
        return np.full(2, np.inf), 0.0
    summary = compared(answer, check, model._domain, how.safety)
    gaps = summary.differences(model._domain, _FLAT)[:2, 0]
    index = mesh.indices(other.points).T
    beyond = check.held.values[((index < -1) | (index > mesh.shape)).any(axis=1)].sum()
    return np.maximum(gaps, answer.held.negative_share) + 1e-13, float(beyond)


def _solve(model: Model, scheme: Scheme, mesh: Mesh) -> Solution:
    equation = signal_alone(model, mesh, 0.0, 1.0, None)
    if isinstance(scheme, MethodOfLines):
        masses = _nearest_null(scheme, equation)
    else:
        interval = Interval(scheme, equation)
        plan = interval.plan_for_any_density()
        masses = _leading(lambda values: interval.forward(values, plan), mesh)
    return Solution(Masses(mesh, masses, False), np.full(mesh.dim, np.nan))


def _nearest_null(scheme: MethodOfLines, equation: Equation) -> Array:
    """The eigenvector of the generator whose eigenvalue, the leak from the box, is nearest zero."""
    matrix, mesh = scheme.generator(equation).T, equation.mesh
    fastest = np.abs(matrix.diagonal()).max() + 1e-300
    # A node on an absorbing wall has no equation, and would pass for a resting place.
    absorbed = outer(line.fold(np.arange(line.n))[1] for line in mesh.lines) == 0
    solve = inverse(diagonal(np.where(absorbed, fastest, 1e-15 * fastest)) - matrix)
    return _leading(solve.__matmul__, mesh, "LM")


def _leading(apply: Callable[[Array], Array], mesh: Mesh, which: str = "LR") -> Array:
    operator = LinearOperator((mesh.size, mesh.size), apply, dtype=float)
    try:
        vector = eigs(operator, 1, which=which, v0=mesh.weights, maxiter=300)[1][:, 0]
    except ArpackError as error:
        raise ModelError(
            "No stationary density was found: the signal may have none, or mix very slowly. Give "
            "a grid, or follow the density in time with zakai.fokker_planck."
        ) from error
    return (vector / vector.sum()).real


def _trouble(held: Masses, error: float, tol: float) -> str:
    cause = "The nodes may be too few, or the signal may cross between its modes too rarely."
    if held.rim_shares().max() > tol / 100:
        cause = "Mass reaches the grid's rim: widen it, unless the signal has no such density."
    return (
        f"The tolerance {tol:g} was not met for the stationary density: its estimated error is "
        f"{error:.2g}, on {held.mesh.size:,} nodes. {cause}"
    )
