"""From a summary to an error estimate, and to a warning that says what went wrong."""

import warnings

import numpy as np

from zakai.errors import ToleranceWarning
from zakai.filters.grid.engine import Message, State
from zakai.filters.grid.ladder import HOPELESS
from zakai.filters.grid.solver import Fault, Solver
from zakai.filters.grid.summary import Summary
from zakai.model import Series
from zakai.results import ErrorEstimate
from zakai_grids.arrays import Array

_MEASURES = ("the mean or sd (in sd)", "the density (L1)", "the log-likelihood")
_LONG_WAIT = 20  # steps, of some seconds each once the nodes have run out
_SURPRISE = 4.0  # sd that the mean moves in one step; by chance, once in 15,000 steps


def estimate(solver: Solver[State, Message], summary: Summary, series: Series) -> Array:
    """Errors `(3, steps)` of the moments, the density and the running log-likelihood."""
    with np.errstate(all="ignore"):
        errors = summary.differences(solver.model._domain, solver.tol, solver.drift)
        errors += summary.rounding() if solver.checks else 0.0
    errors[1] = np.minimum(errors[1], 2.0)
    errors[:2, ~series.shown] = 0.0
    return errors


def report(
    solver: Solver[State, Message], worst: Array
) -> tuple[ErrorEstimate | None, bool | None]:
    """`error` and `converged`, from the worst error of each kind."""
    if not solver.checks:
        return None, None
    return ErrorEstimate(*worst.tolist()), bool(worst.max() <= solver.tol)


def warn(
    solver: Solver[State, Message], summary: Summary, series: Series, errors: Array, stacklevel: int
) -> None:
    tol, worst, branch = solver.tol, float(errors.max()), solver.branches[0]
    k = int(np.argmax((errors > tol).any(axis=0)))
    sentences = _defects(summary, series, tol)
    if solver.checks:
        sentences = [
            f"The tolerance {tol:g} was not met: the estimated error of "
            f"{_MEASURES[int(np.argmax(errors.max(axis=1)))]} is {worst:.2g}, and the trouble "
            f"starts at {series.step(k).describe()}.",
            *sentences,
            _cause(solver, summary, k, branch.effort.advice(summary, errors, branch.sweep.state)),
            f"tol={2 * worst:.0e} is within reach." if worst < HOPELESS else "",
        ]
    warnings.warn(" ".join(filter(None, sentences)), ToleranceWarning, stacklevel=stacklevel + 1)


def _defects(summary: Summary, series: Series, tol: float) -> list[str]:
    """What the answer shows to be wrong with it, even without a check."""
    sentences = []
    if summary.lost is not None and (total := 1 - np.prod(1 - summary.lost)) > tol:
        sentences.append(
            f"A share {total:.3g} of the mass left the grid or fell between its nodes, most of all "
            f"at {series.step(int(np.argmax(summary.lost))).describe()}. Widen the grid, or leave "
            "grid and scheme out."
        )
    if summary.negative is not None and (most := summary.negative.max()) > tol:
        sentences.append(
            f"Negative masses came to {most:.2g}: the grid is too coarse or the step too long for "
            "this scheme. Refine them, or use MarkovChain(), which stays positive."
        )
    return sentences


def forewarn(solver: Solver[State, Message], series: Series, fault: Fault) -> None:
    """Say at once that the nodes have run out, if much of the run is still to come."""
    if len(series) - fault.step > _LONG_WAIT:
        warnings.warn(
            f"The tolerance {solver.tol:g} will not be met: {series.step(fault.step).describe()} "
            f"needs more than max_nodes={solver.max_nodes:,}. Raise it, or ask "
            f"for less: up to there the error is {fault.error:.1g}. The run goes on, and will say "
            "what it reached.",
            ToleranceWarning,
            stacklevel=6,
        )


def _cause(solver: Solver[State, Message], summary: Summary, k: int, advice: str | None) -> str:
    if summary.rounding()[:, k].max() > solver.tol / 12:
        return (
            "Rounding alone is about that large. If the state is far from zero compared with its "
            "spread, subtract a constant from it; otherwise ask for less."
        )
    if advice is not None:
        return advice
    if any(branch.sweep.capped for branch in solver.branches):
        return (
            f"The posterior there needs more than max_nodes={solver.max_nodes:,}"
            ": it is thin and curved, rough, or heavy-tailed. Raise max_nodes, or smooth the model."
        )
    sd = np.sqrt(np.einsum("tii->ti", summary.cov[:, k]))
    if summary.distance[k] < solver.tol and np.any(np.abs(sd[0] - sd[1]) > 0.1 * sd[0]):
        return (
            "The density is resolved, but its tails are too heavy for it to have a mean or "
            "variance. Use posterior(k).quantile there."
        )
    moved = solver.model._domain.offset(summary.mean[0, k], summary.mean[0, max(k - 1, 0)])
    if np.any(np.abs(moved) > _SURPRISE * sd[0]):
        return (
            "The data there pull the state further into the tails of earlier posteriors than "
            "the grids could follow. Check that row, or give the noise heavier tails."
        )
    return (
        "Finer and wider grids did not settle, as happens when the density has an atom or a "
        "singularity, or the data lie far in its tails. Add a little noise to the model, state "
        "its walls with domain, or check that row."
    )
