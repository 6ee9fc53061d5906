import re

import numpy as np
import pytest

import zakai

UNIT = zakai.Gaussian(np.zeros(5), np.eye(5))
READINGS = np.full((2, 5), 0.5)


def coupled(strength):
    signal = zakai.Map(
        lambda x: 0.9 * x + strength * np.sin(2 * np.roll(x, 1, 0)),
        zakai.Gaussian(np.zeros(5), 0.1 * np.eye(5)),
    )
    return zakai.Model(UNIT, signal, zakai.Sensor(np.eye(5), UNIT))


def test_a_hopeless_problem_is_told_before_its_first_step():
    warned_by_then = []
    with pytest.warns(zakai.ToleranceWarning) as caught:
        result = zakai.GridFilter(1e-3, max_nodes=200_000).run(
            coupled(0.5), READINGS, progress=lambda *_: warned_by_then.append(len(caught))
        )
    assert warned_by_then[0] == 1 and caught[0].filename == __file__
    foreseen = float(re.search(r"order of (\S+)", str(caught[0].message))[1])
    assert not result.converged and 0.1 < foreseen / result.error.density < 10


def test_a_problem_within_reach_is_not_warned_of():
    result = zakai.GridFilter(1e-2).run(coupled(0.0), READINGS)
    exact = zakai.KalmanFilter().run(coupled(0.0), READINGS)
    assert result.converged and result.loglik == pytest.approx(exact.loglik, abs=1e-2)
