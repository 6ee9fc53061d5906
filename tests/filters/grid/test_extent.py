"""Every kind of space says where its nodes are."""

import numpy as np
import pytest

from zakai import Exact, Gaussian, Map, Model, Point, Sensor, Switching
from zakai.filters.grid.stepwise import Stepwise
from zakai_grids.goal import Goal

NOISE, FIRST = Gaussian([0, 0], [[1, 0.5], [0.5, 1]]), Sensor(lambda x: x[0], Gaussian(0, 1))
WALK, PLANE = Map([[0.9]], Gaussian(0, 1)), Map(0.9 * np.eye(2), NOISE)
REGIMES = Switching([WALK, Map([[0.1]], Gaussian(30, 1))], [[0.5, 0.5], [0.5, 0.5]])


def filtered(model):
    engine = Stepwise(model, (Goal(1e-4, 3.0), Goal(1e-5, 3.0, staggered=True)))
    return engine.advance((model.prior,) * 2, model._series([0.5, 1.0], None, None, None), 9.0, 2)


@pytest.mark.parametrize(
    "model",
    [
        Model(Gaussian(0, 1), WALK, FIRST),
        Model(Gaussian(0, 1), REGIMES, FIRST),
        Model(NOISE, PLANE, FIRST),
    ],
)
def test_the_box_holds_the_posterior(model):
    block = filtered(model)
    (low, high, nodes), law = block.extent(1), block.law(1)
    assert np.all((low < law.mean - 4 * law.sd) & (law.mean + 4 * law.sd < high))
    assert np.all(high - low < 1e3) and 5**model.dim < nodes < 1e5


def test_what_is_known_has_one_node():
    assert filtered(Model(Point(2.0), WALK, FIRST)).extent(0) == (2.0, 2.0, 1)
    low, high, nodes = filtered(Model(NOISE, PLANE, Exact(0))).extent(1)
    assert low[0] == high[0] == 1.0 and low[1] < -2 and high[1] > 3 and nodes > 5
