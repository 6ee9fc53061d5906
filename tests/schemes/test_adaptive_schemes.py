"""Each scheme that picks its own nodes: its error follows its goal, and it has an adjoint."""

import numpy as np
import pytest
from scipy import stats

from zakai import Diffusion, Gaussian, Map, Mixture, Model, Sensor, Transition
from zakai.filters.grid.space import LogLikelihood
from zakai.filters.grid.stepwise import space_for
from zakai.model import Step
from zakai_grids.goal import Goal

STEP = Step(0.0, 1.0, 1.0)
FLOW, NOISE = np.array([[0.9, 0.4], [-0.3, 0.8]]), np.array([[0.3, 0.1], [0.1, 0.2]])


def pair(centre, cov):
    return Mixture([0.5, 0.5], [Gaussian(side * np.array(centre), cov) for side in (-1, 1)])


def bend(x):
    return np.array([x[0], x[1] + 0.5 * np.sin(x[0])])


def bent_logpdf(x):
    """The law of bend(X) + N(0, 0.3 I) for a standard X, by a sum over its first component."""
    z = np.arange(-9, 9, 0.05)[:, None]
    terms = stats.norm.pdf(x[0], z, 0.3**0.5) * stats.norm.pdf(x[1], 0.5 * np.sin(z), 1.3**0.5)
    return np.log(0.05 * stats.norm.pdf(z[:, 0]) @ terms)


def sinh_logpdf(x):
    return stats.norm.logpdf(np.arcsinh(x[0]), 0, 0.5**0.5) - np.log1p(x[0] ** 2) / 2


# A prior, a signal, and the log-density one step later. The drift tanh(x) is that of Beneš.
SCHEMES = {
    "quadrature": (pair([1], 0.5), Map([[0.8]], Gaussian(0, 0.2)), pair([0.8], 0.52).logpdf),
    "quadrature, kinked": (
        stats.expon(),
        Map([[1.0]], stats.expon()),
        lambda x: stats.gamma(2).logpdf(x[0]),
    ),
    "quadrature, user's kernel": (
        pair([1], 0.5),
        Transition(lambda new, x: stats.norm.logpdf(new[0], 0.8 * x[0], 0.2**0.5)),
        pair([0.8], 0.52).logpdf,
    ),
    "transport": (Gaussian(0, 0.5), Map(np.sinh), sinh_logpdf),
    "elements": (pair([0.5], 0.5), Diffusion(np.tanh, 1), pair([1.5], 1.5).logpdf),
    "Gaussian step": (
        pair([0.8, 0.2], 1),
        Map(FLOW, Gaussian([0, 0], NOISE)),
        pair(FLOW @ [0.8, 0.2], FLOW @ FLOW.T + NOISE).logpdf,
    ),
    "nonlinear map": (Gaussian([0, 0], 1), Map(bend, Gaussian([0, 0], 0.3)), bent_logpdf),
    "method of lines": (
        pair([0.5, 0], 0.5),
        Diffusion(lambda x: [np.tanh(x[0]), 0], 1),
        pair([1.5, 0], 1.5).logpdf,
    ),
}
every_scheme = pytest.mark.parametrize(("prior", "signal", "truth"), SCHEMES.values(), ids=SCHEMES)


def stepped(prior, signal, accuracy):
    model = Model(prior, signal, Sensor(lambda x: x.sum(axis=0), Gaussian(0, 1)))
    space = space_for(model, Goal(accuracy, 3.0))
    earlier = space.settled(model.prior)
    return space, earlier, space.predict(earlier, STEP)


@every_scheme
@pytest.mark.parametrize("accuracy", [1e-4, 1e-8])
def test_the_error_follows_the_goal(prior, signal, truth, accuracy):
    space, _, predicted = stepped(prior, signal, accuracy)
    later, log_mass = space.update(predicted, None)
    x, weights = later.nodes()
    x, weights = x[:, weights > 1e-14], weights[weights > 1e-14]
    assert np.abs(np.expm1(truth(x) - np.ravel(later.log_at(x)))) @ weights < 10 * accuracy
    assert abs(log_mass) < 10 * accuracy


@every_scheme
def test_the_adjoint_identity(prior, signal, truth):
    """⟨Kp, g⟩ = ⟨p, Kᵀg⟩. Kᵀg is kept only up to a factor, which must be the same for two p."""
    space, earlier, predicted = stepped(prior, signal, 1e-8)
    g, tilt = (LogLikelihood(space.model, STEP._replace(y=np.array([y]))) for y in (1.0, 0.3))
    beta = space.pull_back(None, g, space.update(predicted, g)[0], earlier, STEP)

    def log_ratio(p):
        x, weights = space.law(p, *space.moments(p))._nodes()  # fine enough for β too
        x, weights = x[:, weights > 1e-16], weights[weights > 1e-16]
        logs = beta.log_at(x[0]) if len(x) == 1 else beta(x)
        return space.update(space.predict(p, STEP), g)[1] - np.log(np.exp(logs) @ weights)

    tilted, _ = space.update(earlier, tilt)
    assert log_ratio(tilted) == pytest.approx(log_ratio(earlier), abs=1e-7)
