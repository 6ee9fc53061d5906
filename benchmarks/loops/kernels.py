"""Models on a line whose transition density is known, so that the rival sums it."""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

import zakai
from benchmarks.loops.rival import (
    Answer,
    Race,
    even_rule,
    forward,
    gauss_rule,
    gaussian,
    log_gaussian,
    path,
)
from benchmarks.trust.records import Array
from zakai import Gaussian, gallery

POSITIVE = [(0, np.inf)]
Rule = Callable[[int], tuple[Array, Array]]
Pairwise = Callable[[Array, Array], Array]


def summed(
    model: zakai.Model,
    y: Array,
    rule: Rule,
    kernel: Pairwise,
    log_likelihood: Pairwise,
    finest: int = 600,
    tol: float = 1e-6,
) -> Race:
    """One kernel(new, old) serves every row."""

    def loop(n: int) -> Answer:
        x, weights = rule(n)
        matrix, zero = kernel(x[:, None], x) * weights[:, None], np.zeros(n)
        logs = lambda k: log_likelihood(y[k], x) if y[k] == y[k] else zero  # noqa: E731
        return forward(x[None], model.prior.pdf(x) * weights, lambda p, _: matrix @ p, logs, len(y))

    return Race(model, y, tol, loop, finest)


def _log_rule(low: float, high: float) -> Rule:
    def rule(n: int) -> tuple[Array, Array]:
        z, weights = even_rule(low, high, n)
        return np.exp(z), np.exp(z) * weights

    return rule


def _square_root(
    y: Array, rate: float, level: float, sigma: float, top: float, finest: int
) -> Race:
    shape, scale = 2 * rate * level / sigma**2, sigma**2 * -np.expm1(-rate) / (4 * rate)

    def log_likelihood(y: Array, variance: Array) -> Array:
        return log_gaussian(y, np.sqrt(variance))

    def rule(n: int) -> tuple[Array, Array]:
        root, weights = gauss_rule(0, np.sqrt(top), n)
        return root**2, 2 * root * weights

    def kernel(new: Array, old: Array) -> Array:
        return stats.ncx2.pdf(new / scale, 2 * shape, old * np.exp(-rate) / scale) / scale

    signal = zakai.Diffusion(lambda v: rate * (level - v), lambda v: sigma * np.sqrt(v))
    prior = stats.gamma(shape, scale=level / shape)
    model = zakai.Model(prior, signal, zakai.Likelihood(log_likelihood), POSITIVE)
    return summed(model, y, rule, kernel, log_likelihood, finest)


def square_root_volatility(rows: int = 2000) -> Race:
    rng, (rate, level, sigma) = np.random.default_rng(3), (0.03, 2.0, 0.25)
    scale = sigma**2 * -np.expm1(-rate) / (4 * rate)
    freedom, kept = 4 * rate * level / sigma**2, np.exp(-rate) / scale
    variance = path(level, lambda v, _: scale * rng.noncentral_chisquare(freedom, v * kept), rows)
    return _square_root(np.sqrt(variance) * rng.normal(size=rows), rate, level, sigma, 36.0, 600)


def oil_square_root(rows: int = 8610) -> Race:
    """Daily returns, with holidays, days of no change and a fall of 40%."""
    return _square_root(gallery.observations("volatility").y[:rows], 0.02, 6.0, 0.4, 170.0, 900)


def oil_two_regimes(rows: int = 8610) -> Race:
    y, chances = gallery.observations("volatility").y[:rows], np.array([[0.99, 0.01], [0.05, 0.95]])
    regimes = [(1.2, 0.98, 0.1), (2.5, 0.9, 0.4)]

    def log_likelihood(y: Array, x: Array) -> Array:
        return -0.5 * (np.log(2 * np.pi) + x + y**2 * np.exp(-x))

    def loop(n: int) -> Answer:
        x, weights = even_rule(-4.0, 9.5, n)
        blocks = [gaussian(x[:, None] - m - a * (x - m), s) * weights[0] for m, a, s in regimes]
        matrix = np.block([[chances[i, j] * blocks[j] for i in (0, 1)] for j in (0, 1)])
        both, prior = np.tile(x, 2), np.kron([5 / 6, 1 / 6], gaussian(x - 1.4, 0.75) * weights)
        logs = lambda k: log_likelihood(y[k], both) if y[k] == y[k] else 0 * both  # noqa: E731
        return forward(both[None], prior, lambda p, _: matrix @ p, logs, len(y))

    maps = [zakai.Map([[a]], Gaussian(m * (1 - a), s**2)) for m, a, s in regimes]
    signal, observation = zakai.Switching(maps, chances), zakai.Likelihood(log_likelihood)
    return Race(zakai.Model(stats.norm(1.4, 0.75), signal, observation), y, 1e-6, loop, 400)


def gompertz(rows: int = 2000) -> Race:
    rng, keep = np.random.default_rng(4), 0.85
    y = np.exp(
        path(0.0, lambda z, _: keep * z + 0.15 * rng.normal(), rows) + 0.2 * rng.normal(size=rows)
    )

    def log_kernel(new: Array, old: Array) -> Array:
        return log_gaussian(np.log(new / old**keep), 0.15) - np.log(new)

    def log_likelihood(y: Array, x: Array) -> Array:
        return log_gaussian(np.log(y / x), 0.2) - np.log(y)

    model = zakai.Model(
        stats.lognorm(0.3), zakai.Transition(log_kernel), zakai.Likelihood(log_likelihood), POSITIVE
    )
    return summed(model, y, _log_rule(-2.2, 2.2), lambda *x: np.exp(log_kernel(*x)), log_likelihood)


def ricker(rows: int = 2000) -> Race:
    """A cycling population, counted with Poisson error."""
    rng, growth = np.random.default_rng(5), 2.0
    sizes = path(2.0, lambda n, _: n * np.exp(growth - n + 0.3 * rng.normal()), rows)

    def log_kernel(new: Array, old: Array) -> Array:
        return log_gaussian(np.log(new / old) - growth + old, 0.3) - np.log(new)

    def log_likelihood(y: Array, x: Array) -> Array:
        return y * np.log(10 * x) - 10 * x - special.gammaln(y + 1)

    model = zakai.Model(
        stats.lognorm(0.4, scale=2),
        zakai.Transition(log_kernel),
        zakai.Likelihood(log_likelihood),
        POSITIVE,
    )
    y = rng.poisson(10 * sizes).astype(float)
    return summed(
        model, y, _log_rule(-9.0, 3.0), lambda *x: np.exp(log_kernel(*x)), log_likelihood, 900
    )


def beta_proportion(rows: int = 2000) -> Race:
    """A share between 0 and 1, with a density that is singular at both ends."""
    rng, weight = np.random.default_rng(6), 40.0

    def shapes(old: Array) -> tuple[Array, Array]:
        return 1.5 + weight * old, 1.5 + weight * (1 - old)

    def log_kernel(new: Array, old: Array) -> Array:
        a, b = shapes(old)
        return (a - 1) * np.log(new) + (b - 1) * np.log1p(-new) - special.betaln(a, b)

    def log_likelihood(y: Array, x: Array) -> Array:
        return y * np.log(x) + (20 - y) * np.log1p(-x)

    def rule(n: int) -> tuple[Array, Array]:
        angle, weights = gauss_rule(0, np.pi / 2, n)
        return np.sin(angle) ** 2, np.sin(2 * angle) * weights

    y = rng.binomial(20, path(0.5, lambda x, _: rng.beta(*shapes(x)), rows)).astype(float)
    model = zakai.Model(
        stats.beta(2, 2), zakai.Transition(log_kernel), zakai.Likelihood(log_likelihood), [(0, 1)]
    )
    return summed(model, y, rule, lambda *x: np.exp(log_kernel(*x)), log_likelihood, 300)


def student_steps(rows: int = 2000) -> Race:
    rng, noise = np.random.default_rng(7), stats.t(3, scale=0.4)
    y = path(0.0, lambda x, _: 0.8 * x + 0.4 * rng.standard_t(3), rows) + 0.7 * rng.normal(
        size=rows
    )
    model = zakai.Model(
        stats.norm(), zakai.Map([[0.8]], noise), zakai.Sensor([[1.0]], stats.norm(0, 0.7))
    )
    return summed(
        model,
        y,
        lambda n: even_rule(y.min() - 5, y.max() + 5, n),
        lambda new, x: noise.pdf(new - 0.8 * x),
        lambda y, x: log_gaussian(y - x, 0.7),
    )


def student_throughout(rows: int = 2000) -> Race:
    """Heavy tails in the signal and the sensor, so in the posterior too."""
    rng, noise = np.random.default_rng(8), stats.t(5, scale=0.5)
    y = path(0.0, lambda x, _: 0.9 * x + 0.5 * rng.standard_t(5), rows) + rng.standard_t(4, rows)

    def log_likelihood(y: Array, x: Array) -> Array:
        return np.log(3 / 8) - 2.5 * np.log1p((y - x) ** 2 / 4)

    def rule(n: int) -> tuple[Array, Array]:
        z, weights = even_rule(-2.6, 2.6, n)
        return 15 * np.sinh(z), 15 * np.cosh(z) * weights

    model = zakai.Model(stats.norm(), zakai.Map([[0.9]], noise), zakai.Likelihood(log_likelihood))
    return summed(
        model, y, rule, lambda new, x: noise.pdf(new - 0.9 * x), log_likelihood, 900, 1e-5
    )


def seasonal_counts(rows: int = 2000) -> Race:
    """An autoregression under a rate that changes with time."""
    rng = np.random.default_rng(9)

    def rate(x: Array, t: Array) -> Array:
        return np.exp(1 + x + 0.5 * np.sin(t / 8))

    y = rng.poisson(
        rate(path(0.0, lambda x, _: 0.9 * x + 0.25 * rng.normal(), rows), 1.0 + np.arange(rows))
    )

    def loop(n: int) -> Answer:
        x, weights = even_rule(-3.8, 3.2, n)
        matrix, constants = (
            gaussian(x[:, None] - 0.9 * x, 0.25) * weights[0],
            special.gammaln(y + 1),
        )

        def logs(k: int) -> Array:
            expected = rate(x, k + 1.0)
            return y[k] * np.log(expected) - expected - constants[k]

        return forward(
            x[None], matrix @ (gaussian(x, 0.4) * weights), lambda p, _: matrix @ p, logs, rows
        )

    model = zakai.Model(
        Gaussian(0, 0.16), zakai.Map([[0.9]], Gaussian(0, 0.0625)), zakai.Counts(rate)
    )
    return Race(model, y, 1e-6, loop, 300)


def _rebuilt(
    model: zakai.Model,
    y: Array,
    rule: Rule,
    image: Callable[[Array, int], Array],
    sd: float,
    log_likelihood: Pairwise,
) -> Callable[[int], Answer]:
    """A new Gaussian kernel at every row."""

    def loop(n: int) -> Answer:
        x, weights = rule(n)
        move = lambda p, k: gaussian(x[:, None] - image(x, k), sd) @ p * weights  # noqa: E731
        return forward(
            x[None], model.prior.pdf(x) * weights, move, lambda k: log_likelihood(y[k], x), len(y)
        )

    return loop


def steered_map(rows: int = 1000) -> Race:
    """A saturating map, pushed by an input that never repeats."""
    rng = np.random.default_rng(10)
    pushes = 0.5 * rng.normal(size=rows)
    y = path(
        0.0, lambda x, k: 1.5 * np.tanh(x) + pushes[k] + 0.4 * rng.normal(), rows
    ) + 0.5 * rng.normal(size=rows)
    signal = zakai.Map(lambda x, u: 1.5 * np.tanh(x) + u[0], Gaussian(0, 0.16))
    model = zakai.Model(Gaussian(0, 1), signal, zakai.Sensor([[1.0]], Gaussian(0, 0.25)))
    loop = _rebuilt(
        model,
        y,
        lambda n: even_rule(-5.5, 5.5, n),
        lambda x, k: 1.5 * np.tanh(x) + pushes[k],
        0.4,
        lambda y, x: log_gaussian(y - x, 0.5),
    )
    return Race(model, y, 1e-6, loop, 150, inputs=pushes)


def kitagawa(rows: int = 300) -> Race:
    rng, sd = np.random.default_rng(11), np.sqrt(10)

    def growth(x: Array, t: float) -> Array:
        return x / 2 + 25 * x / (1 + x**2) + 8 * np.cos(1.2 * t)

    y = path(0.1, lambda x, k: growth(x, k) + sd * rng.normal(), rows) ** 2 / 20 + rng.normal(
        size=rows
    )
    model = zakai.Model(
        Gaussian(0, 5),
        zakai.Map(growth, Gaussian(0, 10)),
        zakai.Sensor(lambda x: x**2 / 20, Gaussian(0, 1)),
    )
    loop = _rebuilt(
        model,
        y,
        lambda n: even_rule(-32, 32, n),
        growth,
        sd,
        lambda y, x: log_gaussian(y - x**2 / 20, 1.0),
    )
    return Race(model, y, 1e-4, loop, 900)


RACES = [
    square_root_volatility,
    oil_square_root,
    oil_two_regimes,
    gompertz,
    ricker,
    beta_proportion,
    student_steps,
    student_throughout,
    seasonal_counts,
    steered_map,
    kitagawa,
]
