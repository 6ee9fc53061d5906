"""Paths on every route, against joint Gaussians and sums over all histories of the regime."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

import zakai
from tests.filters.grid.checks import DIRECT, PLANE, UNIT
from tests.filters.grid.fourier import fourier_filter
from tests.joint_gaussian import condition
from zakai import Diffusion, Exact, Gaussian, Grid, GridFilter, Map, Model, Sensor, Switching
from zakai.schemes import FiniteDifference, MarkovChain, Quadrature, Spectral

N, BOX = 3000, Grid([(-9, 9)], 181)
Y = [0.3, np.nan, 2.0]
ROUTES = {
    "adaptive": GridFilter(1e-5),
    "fixed": GridFilter(1e-5, grid=BOX),
    "named": GridFilter(1e-5, Quadrature(), BOX),
    "moving": GridFilter(1e-5, Spectral()),
}
every_route = pytest.mark.parametrize("method", ROUTES.values(), ids=ROUTES)


def assert_drawn_from(paths, mean, cov):
    """The paths, flattened, have this mean and covariance, to four or five standard errors."""
    flat = paths.reshape(len(paths), -1) - np.ravel(mean)
    white = np.linalg.solve(np.linalg.cholesky(cov), flat.T)
    assert_allclose(white.mean(axis=1), 0, atol=4 / len(paths) ** 0.5)
    assert_allclose(np.cov(white), np.eye(len(cov)), atol=7 / len(paths) ** 0.5)


def scalar_truth(moves, y=Y):
    """`moves` holds (F, c, Q) for each row, after a standard normal prior."""
    moves = [(np.array([[f]]), c, np.array([[q]])) for f, c, q in moves]
    return condition(np.zeros(1), np.eye(1), moves, [(np.eye(1), 0, 1)] * len(y), y)


@every_route
def test_a_linear_map(method):
    model = Model(UNIT, Map([[0.8]], Gaussian(0.2, 0.3)), DIRECT)
    result = method.run(model, Y, [1, 2, 3], t0=0)
    mean, _, _, joint = scalar_truth([(0.8, 0.2, 0.3)] * 3)
    assert_drawn_from(result.sample_paths(N, seed=1), mean, joint)
    assert_allclose(result.most_probable_path(), mean, atol=1e-5)


@pytest.mark.parametrize(
    "method",
    [GridFilter(1e-5), GridFilter(1e-2, MarkovChain(), BOX), GridFilter(1e-5, FiniteDifference(8))],
    ids=["adaptive", "chain", "moving"],
)
def test_a_diffusion_whose_transition_must_be_solved_for(method):
    """A remote kink hides that it is Ornstein and Uhlenbeck's."""
    model = Model(UNIT, Diffusion(lambda x: -np.clip(x, -12, 12), 1.0), DIRECT)
    result = method.run(model, Y, [0.5, 1, 1.5], t0=0)
    mean, _, _, joint = scalar_truth([(np.exp(-0.5), 0, -np.expm1(-1) / 2)] * 3)
    assert_drawn_from(result.sample_paths(N, seed=1), mean, joint)
    assert_allclose(result.most_probable_path(), mean, atol=method.tol)


def test_such_a_diffusion_in_the_plane():
    drift = np.array([[-0.5, 0.6], [-0.6, -0.5]])
    signal = Diffusion(lambda x: drift @ np.clip(x, -12, 12), 1.0)
    model = Model(Gaussian([0, 0], 0.3), signal, Sensor([[1.0, 0.0]], UNIT))
    method = GridFilter(1e-3, grid=Grid([(-5, 5)] * 2, 51))
    result = method.run(model, [0.3, 1.0], [0, 0.5])
    flow, noise = linalg.expm(drift / 2), -np.expm1(-0.5) * np.eye(2)
    moves = [(np.eye(2), 0, 0 * noise), (flow, 0, noise)]
    readings = [(np.eye(1, 2), 0, 1)] * 2
    mean, _, _, joint = condition(np.zeros(2), 0.3 * np.eye(2), moves, readings, [0.3, 1.0])
    assert_drawn_from(result.sample_paths(400, seed=1), mean, joint)
    assert_allclose(result.most_probable_path(), mean, atol=2e-3)


MOVES = [(0.9, 0.0, 0.1), (-0.5, 1.0, 1.5)]
CHAIN, START = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([0.6, 0.4])


@every_route
def test_switching_maps(method):
    maps = [Map([[f]], Gaussian(c, q)) for f, c, q in MOVES]
    result = method.run(Model(UNIT, Switching(maps, CHAIN, START), DIRECT), Y)
    logs, peaks, means, covs = [], [], [], []
    for first, second in product((0, 1), repeat=2):
        mean, _, loglik, joint = scalar_truth([(1, 0, 0), MOVES[first], MOVES[second]])
        chances = START * CHAIN[:, first] * CHAIN[first, second]
        logs.append(np.log(chances.sum()) + loglik)
        peaks.append(np.log(chances.max()) + loglik - np.linalg.slogdet(joint)[1] / 2)
        means.append(mean[:, 0])
        covs.append(joint)
    weights, paths = special.softmax(logs), result.sample_paths(20_000, seed=1)[..., 0]
    for direction in ([1, 0, 0], [-0.9, 1, 0], [0, -0.9, 1], [0.81, 0, -1]):
        centres, sds = np.dot(means, direction), np.sqrt(np.dot(covs, direction) @ direction)
        levels = stats.norm.cdf((paths @ direction)[:, None], centres, sds) @ weights
        assert stats.kstest(levels, "uniform").statistic < 0.02
    assert_allclose(result.most_probable_path()[:, 0], means[np.argmax(peaks)], atol=1e-4)


@pytest.mark.parametrize("method", [GridFilter(1e-4), ROUTES["fixed"]], ids=["adaptive", "fixed"])
def test_switching_diffusions(method):
    rates, drifts, sds = np.array([[-1.0, 1.0], [2.0, -2.0]]), np.array([0.8, -1.0]), [0.5, 1.0]
    signals = [Diffusion(drift, sd) for drift, sd in zip(drifts, sds, strict=True)]
    model = Model(UNIT, Switching(signals, rates, [0.5, 0.5]), DIRECT)
    y, times = [0.3, 1.5, 0.2], [0.5, 1.0, 1.5]
    symbols = [
        lambda w, b=b, s=s: -1j * b * w - (s * w) ** 2 / 2 for b, s in zip(drifts, sds, strict=True)
    ]
    truth = fourier_filter(model, symbols, y, times, switches=rates, initial=[0.5, 0.5])["smooth"]
    paths = method.run(model, y, times, t0=0).sample_paths(N, seed=1)
    assert_allclose((paths.mean(axis=0) - truth.mean) / truth.sd, 0, atol=4 / N**0.5)
    assert_allclose(paths.std(axis=0) / truth.sd, 1, atol=3 / N**0.5)

    # With no data, a path's increments are those of the signal, which remembers its regime.
    def characteristic(w):
        return np.sum([0.5, 0.5] @ linalg.expm(rates + np.diag([f(-w) for f in symbols])))

    free = method.run(model, [np.nan] * 3, [0, 0.5, 1]).sample_paths(N, seed=2)[..., 0]
    for w in (1.0, 2.0):
        found = np.exp(1j * w * (free[:, 2] - free[:, 0])).mean()
        assert abs(found - characteristic(w)) < 3 / N**0.5


@pytest.mark.parametrize(
    "method",
    [GridFilter(), GridFilter(1e-3, grid=Grid([(-8, 8)] * 2, 121))],
    ids=["adaptive", "fixed"],
)
def test_exact_readings(method):
    flow, noise, y = np.array([[0.9, 0.4], [-0.3, 0.8]]), PLANE.prior.cov / 4, [0.3, 0.9, 2.0]
    model = Model(Gaussian([0, 0], 1), Map(flow, Gaussian([0, 0], noise)), Exact([0]))
    result = method.run(model, y, [1, 2, 3], t0=0)
    readings = [(np.eye(1, 2), 0, 0)] * 3
    mean, _, _, joint = condition(np.zeros(2), np.eye(2), [(flow, 0, noise)] * 3, readings, y)
    paths = result.sample_paths(N, seed=1)
    assert np.all(paths[..., 0] == y)
    assert_drawn_from(paths[..., 1], mean[:, 1], joint[1::2, 1::2])
    assert_allclose(result.most_probable_path(), mean, atol=10 * method.tol)


def test_a_faint_far_mode_is_drawn_in_its_share():
    prior = zakai.Mixture([0.995, 0.005], [Gaussian(0, 0.1), Gaussian(40, 0.1)])
    model = Model(prior, Map([[1.0]], Gaussian(0, 0.1)), DIRECT)
    paths = GridFilter().run(model, [np.nan] * 2).sample_paths(8000, seed=1)[..., 0]
    assert 20 < np.sum(paths[:, 0] > 20) < 65
    assert np.std(np.diff(paths)) == pytest.approx(0.1**0.5, rel=0.05)


def test_the_best_path_along_a_wall():
    y = np.array([0.5, -1.0, -0.5, 1.0])
    model = Model(UNIT, Map([[0.9]], Gaussian(0, 0.3)), DIRECT, [(0, None)])

    def cost(x):
        return x[0] ** 2 + np.sum((x[1:] - 0.9 * x[:-1]) ** 2) / 0.3 + np.sum((y - x) ** 2)

    best = optimize.minimize(cost, np.ones(4), bounds=[(0, None)] * 4, tol=1e-14).x
    assert best.min() == 0
    assert_allclose(GridFilter().run(model, y).most_probable_path()[:, 0], best, atol=1e-4)


def test_a_step_without_a_density_is_refused():
    result = GridFilter().run(Model(UNIT, Map([[0.9]]), DIRECT), Y)
    for ask in (lambda: result.sample_paths(3), result.most_probable_path):
        with pytest.raises(zakai.ModelError, match=r"singular noise.*KalmanFilter"):
            ask()
