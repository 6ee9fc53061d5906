"""A cheap look at the first steps, so that a hopeless problem in many dimensions is told early.

There one step at `max_nodes` can take a minute. The check has an eighth of the nodes, and no error
estimate can be smaller than the check's own error, which a second grid of its size shows.
"""

import warnings
from dataclasses import replace

import numpy as np

from zakai.errors import ToleranceWarning
from zakai.filters.grid.engine import Impossible, Message, State
from zakai.filters.grid.ladder import HOPELESS, AdaptiveEffort
from zakai.filters.grid.solver import Solver
from zakai.filters.grid.stepwise import Stepwise
from zakai.model import Series

_FEWEST_DIMENSIONS = 5
_STEPS = 2  # the first may be an update alone
_MARGIN = 10.0  # times the tolerance: a smaller gap may yet close on the answer's finer grid


def warn_if_hopeless(solver: Solver[State, Message], series: Series) -> None:
    branch, *others = solver.branches
    effort, start = branch.effort, branch.sweep.state
    # Which branch of a mixture matters is known only once the data are in.
    if others or not isinstance(effort, AdaptiveEffort) or effort.dim < _FEWEST_DIMENSIONS:
        return
    check, limit = effort.goals()[1], max(HOPELESS, _MARGIN * solver.tol)
    pilot = Stepwise(solver.model, (check, replace(check, staggered=False)))
    assert isinstance(start, tuple)
    try:
        with np.errstate(all="ignore"):
            block = pilot.advance((start[1], start[1]), series, limit, _STEPS)
    except Impossible:
        return  # the run itself looks further, and then says why
    if block.capped and (gap := block.summary.distance[-1]) > limit:
        warnings.warn(
            f"The tolerance {solver.tol:g} will not be met: in {effort.dim} dimensions "
            f"{series.step(len(block.summary) - 1).describe()} needs more than "
            f"max_nodes={solver.max_nodes:,}, and only an error of the order of {gap:.1g} is "
            "within reach. Raise max_nodes, or use ParticleFilter. The run goes on, slowly.",
            ToleranceWarning,
            stacklevel=5,
        )
