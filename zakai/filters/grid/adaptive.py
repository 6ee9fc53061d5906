"""The engine that places its own nodes."""

from zakai.filters.grid.engine import Engine
from zakai.filters.grid.steady import Steady
from zakai.filters.grid.stepwise import Stepwise
from zakai.model import Model
from zakai_grids.goal import Goal


def adaptive_engine(model: Model, goals: tuple[Goal, Goal], horizon: int, level: int) -> Engine:
    if model.dim > 1 or model._traits:
        return Stepwise(model, goals)
    return Steady(model, goals, horizon, level <= 3)
