"""The share of a prior within the walls, whether it is known or tabulated."""

import numpy as np
import pytest
from scipy import stats

from zakai import Gaussian, Map, Model, Sensor
from zakai.filters.grid.stepwise import Stepwise
from zakai_grids.goal import Goal

NORMAL = stats.norm()


@pytest.mark.parametrize(
    ("prior", "walls", "share"),
    [
        (stats.gamma(2.5), [(0, np.inf)], 1.0),
        (stats.uniform(-1, 4), [(0, np.inf)], 0.75),
        (Gaussian(1, 4), [(-1, 5)], NORMAL.cdf(2) - NORMAL.cdf(-1)),
        (Gaussian(0, 1), [(9, np.inf)], NORMAL.sf(9)),
        (Gaussian([0, 0], 1), [(-1, np.inf), (-np.inf, np.inf)], NORMAL.cdf(1)),
        (Gaussian([0, 0], 1), [(-1, np.inf), (-1, np.inf)], NORMAL.cdf(1) ** 2),
    ],
)
def test_the_share_inside(prior, walls, share):
    signal = Map(np.eye(len(walls)), Gaussian(np.zeros(len(walls)), 1))
    model = Model(prior, signal, Sensor(lambda x: x[0], Gaussian(0, 1)), walls)
    engine = Stepwise(model, (Goal(1e-7, 3.0), Goal(1e-8, 3.0, staggered=True)))
    assert engine.log_mass_inside((model.prior,) * 2) == pytest.approx(np.log(share), abs=1e-6)
