"""Input that is unusual but legal, on linear models, where Kalman's answer is the truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import zakai
from tests.filters.grid.checks import (
    DIRECT,
    PLANE,
    UNIT,
    WALK,
    against_kalman,
    assert_matches,
    assert_moments,
)
from zakai import (
    Continuous,
    Diffusion,
    Gaussian,
    GridFilter,
    KalmanFilter,
    Map,
    Model,
    Point,
    Sensor,
)

TOL = 1e-6
Y = [0.4, -0.3, 1.1]
FIRST = Sensor([[1.0, 0.0]], UNIT)
TURN = np.array([[0.8, 0.5], [-0.4, 0.9]])
SHOCK = Gaussian([0, 0], [[0.3, 0.1], [0.1, 0.2]])
STEPPED = Map(TURN, SHOCK)
ON_A_LINE = Gaussian([1, 0], [[1, 2], [2, 4]])
VELOCITY = Diffusion([[0, 1], [0, 0]], [0, 1])

LINEAR = {
    "one row": (WALK, [1.0]),
    "one row, plane": (PLANE, [[1.0, 0.0]]),
    "nothing seen": (WALK, [np.nan] * 3),
    "nothing seen, plane": (PLANE, np.full((3, 2), np.nan)),
    "point": (Model(Point(2.0), WALK.signal, DIRECT), Y),
    "point, plane": (Model(Point([1, 2]), PLANE.signal, FIRST), Y),
    "point, no noise": (Model(Point(2.0), Map([[0.5]]), DIRECT), Y),
    "point, no noise, plane": (Model(Point([1, 2]), Map(TURN), FIRST), Y),
    "point, singular noise": (Model(Point([1, 2]), Map(TURN, ON_A_LINE), FIRST), Y),
    "point, noise on the velocity": (Model(Point([0, 1]), VELOCITY, FIRST), Y),
    "point, continuous": (Model(Point(1.0), WALK.signal, Continuous([[1.0]])), Y),
    "prior on a line": (Model(ON_A_LINE, STEPPED, FIRST), Y),
    "prior with a known axis": (Model(Gaussian([1, 0], np.diag([1, 0])), STEPPED, FIRST), Y),
    "prior on a line, no noise": (Model(ON_A_LINE, Map(TURN), FIRST), Y),
    "no noise": (Model(UNIT, Map([[-1.3]]), DIRECT), Y),
    "no noise, plane": (Model(PLANE.prior, Map(TURN), FIRST), Y),
    "no diffusion": (Model(UNIT, Diffusion([[-0.5]], 0), DIRECT), Y),
    "no diffusion, continuous": (Model(UNIT, Diffusion([[-0.5]], 0), Continuous([[1.0]])), Y),
    "map to a point": (Model(UNIT, Map([[0.0]]), DIRECT), Y),
    "map to a line": (Model(PLANE.prior, Map([[1, 1], [1, 1]]), FIRST), Y),
    "no memory": (Model(UNIT, Map([[0.0]], UNIT), DIRECT), Y),
    "no memory, plane": (Model(PLANE.prior, Map(np.zeros((2, 2)), SHOCK), FIRST), Y),
    "blind sensor": (Model(UNIT, WALK.signal, Sensor([[0.0]], UNIT)), Y),
    "long gap": (WALK, Y, [0, 1e9, 1e9 + 1]),
    "long gap, plane": (Model(PLANE.prior, VELOCITY, FIRST), Y, [0, 1e4, 1e4 + 1]),
    "long gap, map": (Model(UNIT, Map([[0.99]], UNIT), DIRECT), Y, [0, 2000, 2001]),
    "short gap": (WALK, Y, [0, 1e-14, 1]),
    "short gap, plane": (PLANE, [[0, 1]] * 3, [0, 1e-14, 1]),
    "all at once": (WALK, np.sin(np.arange(50)), np.zeros(50)),
    "explosive": (Model(UNIT, Map([[30.0]], UNIT), DIRECT), [1, np.nan, np.nan, np.nan, 5]),
    "vague prior": (Model(Gaussian(0, 1e16), WALK.signal, DIRECT), Y),
    "vague prior, plane": (Model(Gaussian([0, 0], 1e12), STEPPED, FIRST), Y),
    "three axes": (
        Model(Gaussian([0, 0, 0], 1), Diffusion(np.eye(3, k=1), 1), Sensor(np.eye(1, 3), UNIT)),
        Y,
    ),
}


@pytest.mark.parametrize("method", ["run", "smooth"])
@pytest.mark.parametrize("arguments", LINEAR.values(), ids=LINEAR)
def test_a_linear_model(arguments, method):
    result = against_kalman(TOL, *arguments, method=method)
    law = result.posterior(-1)
    assert_allclose(law.expect(lambda x: x), result.mean[-1], atol=10 * TOL * (1 + law.sd.max()))
    assert np.isfinite(law.sample(3, seed=1)).all()


def normal_kernel(new, x):
    return SHOCK.logpdf(new - TURN @ x)


def far_nan(x):
    return np.where(np.abs(x) < 40, x, np.nan)


# Each model beside one with matrices that means the same.
SAME = {
    "transition, plane": (
        Model(PLANE.prior, zakai.Transition(normal_kernel), FIRST),
        Model(PLANE.prior, STEPPED, FIRST),
    ),
    "lists and constants": (
        Model(
            [stats.norm(), stats.norm()],
            Diffusion(lambda x: [x[1], 0.0], lambda x: [0, 1.0]),
            Sensor(lambda x: [x[0]], [stats.norm()]),
        ),
        Model(Gaussian([0, 0], 1), VELOCITY, FIRST),
    ),
    "constant functions": (
        Model(UNIT, Diffusion(lambda x: 0.3, lambda x: 2), Sensor(lambda x: 0.0, UNIT)),
        Model(UNIT, Diffusion(0.3, 2), Sensor([[0.0]], UNIT)),
    ),
    "NaN far away, map": (
        Model(UNIT, Map(far_nan, UNIT), Sensor(far_nan, UNIT)),
        WALK,
    ),
    "NaN far away, diffusion": (
        Model(UNIT, Diffusion(lambda x: -far_nan(x), 1), DIRECT),
        Model(UNIT, Diffusion([[-1.0]], 1), DIRECT),
    ),
    "NaN far away, plane": (
        Model(
            PLANE.prior,
            Map(lambda x: TURN @ far_nan(x), SHOCK),
            Sensor(lambda x: far_nan(x[0]), UNIT),
        ),
        Model(PLANE.prior, STEPPED, FIRST),
    ),
    "distant walls": (Model(UNIT, WALK.signal, DIRECT, [(-50, 50)]), WALK),
    "distant walls, plane": (
        Model(PLANE.prior, PLANE.signal, FIRST, [(-50, 50), None]),
        Model(PLANE.prior, PLANE.signal, FIRST),
    ),
    "a huge circle": (
        Model(
            Gaussian(500, 1),
            WALK.signal,
            Sensor(lambda x: x - 500, UNIT),
            [zakai.Periodic(0, 1000)],
        ),
        Model(Gaussian(500, 1), WALK.signal, Sensor([[1.0]], Gaussian(-500, 1))),
    ),
}


@pytest.mark.parametrize("method", ["run", "smooth"])
@pytest.mark.parametrize(("model", "plain"), SAME.values(), ids=SAME)
def test_another_way_to_write_a_linear_model(model, plain, method):
    truth = getattr(KalmanFilter(), method)(plain, Y)
    assert_matches(getattr(GridFilter(TOL), method)(model, Y), truth, TOL)


VARYING = {
    "drift in time": Model(UNIT, Diffusion(lambda x, t: np.sin(3 * t) * x + t, 1), DIRECT),
    "noise in time": Model(UNIT, Diffusion(0, lambda x, t: 1 + t), DIRECT),
    "drift in time, plane": Model(PLANE.prior, Diffusion(lambda x, t: [t * x[1], -x[0]], 1), FIRST),
    "inputs": Model(
        UNIT, Map(lambda x, u: u[0] * x + u[1], UNIT), Sensor(lambda x, u: x * u[1], UNIT)
    ),
    "inputs, plane": Model(PLANE.prior, Diffusion(lambda x, u: [x[1], u[0]], [0, 1]), FIRST),
    "interval": Model(UNIT, WALK.signal, Sensor(lambda x, dt: x * (1 + dt), UNIT)),
    "drift in time, continuous": Model(
        UNIT, Diffusion(lambda x, t: np.sin(3 * t) - x, 1), Continuous(lambda x, t: t * x)
    ),
}


@pytest.mark.parametrize("method", ["run", "smooth"])
@pytest.mark.parametrize("model", VARYING.values(), ids=VARYING)
def test_functions_of_time_and_inputs(model, method):
    inputs = [[0.5, 1], [-2, 30], [0, 0.1]]
    against_kalman(TOL, model, Y, [1, 2, 4], 0, inputs, method=method)


@pytest.mark.parametrize(("model", "length"), [(WALK, 700), (PLANE, 150)], ids=["line", "plane"])
def test_a_long_stream_with_outliers(model, length):
    y = model.simulate(np.arange(length), seed=2).y
    y[50::90] += 15
    stream, truth = GridFilter(TOL).start(model), KalmanFilter().run(model, y)
    for k, reading in enumerate(y):
        assert_moments(stream.step(reading, k).posterior, truth.posterior(k), TOL)
    assert stream.converged
    assert stream.loglik == pytest.approx(truth.loglik, abs=TOL)
