import numpy as np
import pytest
from scipy import stats

import zakai
from zakai import Diffusion, Gaussian, GridFilter, Map, Mixture, Model, Point, Sensor, Switching
from zakai.studies.fitting.chain_likelihood import ChainLikelihood
from zakai.studies.fitting.problem import Problem

RNG = np.random.default_rng(0)
Y = np.sin(np.arange(40) / 3) + 0.6 * RNG.normal(size=40)
UNEVEN = np.cumsum(RNG.exponential(0.5, 40))
REPEATED = np.array([0, 0, 1, 1, 4, *range(5, 40)])
SENSOR, UNIT, THETA = Sensor([[1.0]], Gaussian(0, 0.25)), Gaussian(0, 1), np.array([0.8, 0.6, 0.3])


def bent(a, s):
    return Map(lambda x: a * np.sin(x), Gaussian(0, s**2))


def well(a, s):
    return Diffusion(lambda x: a * x - x**3, s)


def regimes(a, s, m):
    switching = Switching([bent(a, s), bent(0.2, 0.4)], [[1 - m, m], [0.1, 0.9]], [0.2, 0.8])
    return Model(UNIT, switching, SENSOR)


def plane(a, s, m):
    signal = Map(lambda x: a * np.sin(x), Gaussian([0, 0], s**2))
    return Model(Gaussian([0, 0], [[1, m], [m, 1]]), signal, Sensor([[1.0, 0.5]], SENSOR.noise))


def circle(a, s, m):
    sensor = Sensor(np.sin, SENSOR.noise)
    return Model(Gaussian(m, 4), bent(a, s), sensor, [zakai.Periodic(-np.pi, np.pi)])


def square_root(a, s, m):
    signal = Diffusion(lambda x: a * (1 - x), lambda x: s * np.sqrt(x))
    return Model(stats.gamma(m + 0.4), signal, SENSOR, [(0, np.inf)])


CASES = {
    "edges": (lambda a, s, m: Model(stats.uniform(m, 1), bent(a, s), SENSOR), REPEATED),
    "a point": (lambda a, s, m: Model(Point(m), bent(a, s), SENSOR), None),
    "an atom and a density": (
        lambda a, s, m: Model(Mixture([m, 1 - m], [Point(1.0), UNIT]), bent(a, s), SENSOR),
        None,
    ),
    "a circle": (circle, None),
    "walls": (lambda a, s, m: Model(Gaussian(m, 1), well(a, s), SENSOR, [(-1, 1.5)]), REPEATED),
    "a steep well": (lambda a, s, m: Model(Gaussian(m, 1), well(a, 1.5 * s), SENSOR), None),
    "uneven gaps": (lambda a, s, m: Model(Point(m), well(a, s), SENSOR), UNEVEN),
    "a pole": (square_root, None),
    "regimes": (regimes, None),
    "a plane": (plane, None),
}


def on_the_chain(name):
    build, times = CASES[name]
    problem = Problem(build, ("a", "s", "m"), {}, Y, times)
    likelihood = ChainLikelihood(problem, lambda trial: None, problem.model(THETA))
    return likelihood, likelihood.at(THETA, None)


@pytest.mark.parametrize("name", CASES)
def test_every_row_has_the_filter_s_evidence(name):
    (build, times), trial = CASES[name], on_the_chain(name)[1]
    exact = GridFilter().run(build(*THETA), Y, times)
    np.testing.assert_allclose(np.cumsum(trial.terms), exact.logliks, atol=1e-5, rtol=0)
    assert not trial.layout.is_rough


@pytest.mark.parametrize("name", CASES)
def test_the_log_likelihood_is_as_smooth_as_it_claims(name):
    likelihood, trial = on_the_chain(name)
    near = likelihood.near(trial, [THETA + 1e-4 * k for k in (-2, -1, 1, 2)])
    fourth = np.array([1, -4, -4, 1]) @ [other.loglik for other in near] + 6 * trial.loglik
    assert abs(fourth) < 8 * trial.noise


@pytest.mark.parametrize("name", ["edges", "a point", "a circle", "walls", "a pole"])
def test_the_backward_pass_gives_the_gradient(name):
    likelihood, trial = on_the_chain(name)
    up, down = (likelihood.near(trial, THETA + step * np.eye(3)) for step in (1e-5, -1e-5))
    slopes = [(high.loglik - low.loglik) / 2e-5 for high, low in zip(up, down, strict=True)]
    assert likelihood.gradient(trial, np.full(3, 1e-6)) == pytest.approx(slopes, abs=1e-3)


def test_em_climbs_to_the_direct_maximum():
    build, start = CASES["edges"][0], {"a": 0.5, "s": 1.0}
    direct, em = (
        zakai.fit(build, Y, start, fixed={"m": -0.5}, method=method) for method in ("direct", "em")
    )
    assert em.params == pytest.approx(direct.params, abs=1e-3)
    assert len(em.history) > 3 and np.diff(em.history[:, -1]).min() >= 0


def test_a_kink_does_not_ripple_the_standard_error():
    def build(a):
        return Model(UNIT, Map([[a]], stats.laplace(0, 0.4)), SENSOR)

    found, filter = zakai.fit(build, Y[:8], {"a": 0.5}), GridFilter()
    sides = [filter.run(build(found.params["a"] + step), Y[:8]).loglik for step in (-0.01, 0.01)]
    bend = (2 * found.loglik - sum(sides)) / 0.01**2
    assert found.stderr["a"] == pytest.approx(bend**-0.5, rel=0.01)


def test_axes_that_a_parameter_couples_are_not_fitted_apart():
    def build(c):
        unit = Gaussian([0, 0], 0.5)
        return Model(unit, Map([[0.5, c], [0, 0.5]], unit), Sensor(np.eye(2), unit))

    y = Y[:12].reshape(2, -1).T
    on_grid, exact = (zakai.fit(build, y, {"c": 0}, filter=one) for one in (GridFilter(1e-4), None))
    assert on_grid.params == pytest.approx(exact.params, abs=0.02 * exact.stderr["c"])


def test_a_noise_that_is_best_at_zero_is_said_to_be():
    y = np.tile([1.0, -1.0], 10) * np.abs(Y[:20])
    found = zakai.fit(
        lambda s: Model(UNIT, bent(0.5, s), Sensor([[1.0]], UNIT)), y, {"s": 1}, {"s": (0, None)}
    )
    x, weights = np.polynomial.hermite_e.hermegauss(100)
    for reading in y:
        weights, x = weights * UNIT.pdf(reading - x), 0.5 * np.sin(x)
    assert found.on_bound == ("s",) and found.converged
    assert found.loglik == pytest.approx(np.log(weights.sum() / (2 * np.pi) ** 0.5), abs=5e-3)
