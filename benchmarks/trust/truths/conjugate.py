"""Filters that stay in a finite family: gamma mixtures, beta mixtures, rational functions."""

import numpy as np
from scipy import special, stats

from benchmarks.trust.records import Array, Table, Truth
from benchmarks.trust.truths.panels import gauss_rule


def square_root(
    rate: float,
    level: float,
    sigma: float,
    start: float | None,
    exposure: float,
    spans: Array,
    y: Array,
) -> Truth:
    """dX = rate (level − X) dt + σ√X dW with y ~ Poisson(exposure X), from `start` or stationary.

    The posterior is Σₘ wₘ Gamma(shape + m, scale). A count raises m, and time thins it binomially.
    """
    shape, resting = 2 * rate * level / sigma**2, sigma**2 / (2 * rate)
    weights, scale, loglik, laws = np.ones(1), resting, 0.0, []
    for k, (span, count) in enumerate(zip(spans, y, strict=True)):
        decay, fresh = np.exp(-rate * span), -resting * np.expm1(-rate * span)
        if k == 0 and start is not None:
            expected, scale = start * decay / fresh, fresh
            weights = stats.poisson.pmf(np.arange(int(2 * expected) + 100), expected)
        elif span > 0:
            m, survival = np.arange(len(weights)), decay * scale / (fresh + decay * scale)
            weights = stats.binom.pmf(m[:, None], m, survival) @ weights
            scale = fresh + decay * scale
        if not np.isnan(count):
            odds = 1 / (1 + exposure * scale)
            weights = weights * stats.nbinom.pmf(count, shape + np.arange(len(weights)), odds)
            loglik, scale = loglik + np.log(weights.sum()), scale * odds
            weights = np.r_[np.zeros(int(count)), weights / weights.sum()]
        laws.append((weights, shape + np.arange(len(weights)), scale))
    mean, sd = _mixed([(w, shapes * s, shapes * s**2) for w, shapes, s in laws])

    def table(k: int) -> Table:
        weights, shapes, scale = laws[k]
        high = stats.gamma.isf(1e-16, shapes[weights > 1e-17][-1], scale=scale)
        x, rule = _graded(high, shape)
        return Table(x[None], rule, stats.gamma.pdf(x[:, None], shapes, scale=scale) @ weights)

    return Truth(mean, sd, float(loglik), table)


def wright_fisher(a: float, b: float, trials: int, spans: Array, y: Array) -> Truth:
    """dX = (a(1 − X) − bX)/2 dt + √(X(1 − X)) dW with binomial readings, from Beta(a, b).

    A posterior is Σ wᵢⱼ Beta(a + i, b + j). Readings raise i and j; a death process thins them.
    """
    weights, loglik, laws = np.ones((1, 1)), 0.0, []
    for span, count in zip(spans, y, strict=True):
        weights = _after_deaths(weights, a + b, span)
        if not np.isnan(count):
            i, j = np.indices(weights.shape)
            weights = weights * stats.betabinom.pmf(count, trials, a + i, b + j)
            loglik += np.log(weights.sum())
            weights = np.pad(weights / weights.sum(), [(int(count), 0), (trials - int(count), 0)])
        i, j = np.nonzero(weights > 1e-20)
        laws.append((weights[i, j], a + i, b + j))
    parts = [(w, p / (p + q), p * q / ((p + q) ** 2 * (p + q + 1))) for w, p, q in laws]
    mean, sd = _mixed(parts)

    def table(k: int) -> Table:
        weights, p, q = laws[k]
        (left, left_rule), (right, right_rule) = _graded(0.5, a), _graded(0.5, b)
        x, rule = np.r_[left, 1 - right], np.r_[left_rule, right_rule]
        x, rule = x[x < 1, None], rule[x < 1]
        log_pdf = (p - 1) * np.log(x) + (q - 1) * np.log1p(-x) - special.betaln(p, q)
        return Table(x.T, rule, np.exp(log_pdf) @ weights)

    return Truth(mean, sd, float(loglik), table)


def cauchy(spread: float, slope: float, step: float, noise: float, y: Array) -> Truth:
    """x′ = slope x + Cauchy(step), y = x + Cauchy(noise), from Cauchy(spread) at the first row.

    The density is Im Σ cⱼ / (x − zⱼ) / π. A step moves the poles z, and a reading adds one.
    """
    poles, residues = np.array([1j * spread], np.clongdouble), np.ones(1, np.clongdouble)
    loglik, laws, moments = 0.0, [], []
    for k, reading in enumerate(y.astype(np.longdouble)):
        poles = slope * poles + 1j * step if k else poles
        pole = reading + 1j * noise
        continued = residues / (pole - poles) - residues.conj() / (pole - poles.conj())
        residues = np.r_[
            residues * noise / ((poles - reading) ** 2 + noise**2), continued.sum() / 2j
        ]
        poles, total = np.r_[poles, pole], residues.sum().real
        residues, loglik = residues / total, loglik + np.log(total / np.pi)
        centre = (residues @ poles).real
        moments.append((centre, np.sqrt((residues @ (poles - centre) ** 2).real)))
        laws.append((poles, residues))

    def table(k: int) -> Table:
        poles, residues = laws[k]
        ladder = np.r_[-(2.0 ** np.arange(-1, 20)), 0, 2.0 ** np.arange(-1, 20)]
        x, rule = gauss_rule(np.unique((poles.real + np.outer(ladder, poles.imag)).astype(float)))
        pdf = (residues / (x[:, None] - poles)).sum(axis=1).imag / np.pi
        return Table(x[None], rule, pdf.astype(float))

    mean, sd = np.array(moments, dtype=float).T
    return Truth(mean[:, None], sd[:, None], float(loglik), table)


def _after_deaths(weights: Array, mutation: float, span: float) -> Array:
    """Uniformisation: a Poisson sum of powers of a matrix with no negative entry."""
    i, j = np.indices(weights.shape)
    each = (mutation + i + j - 1) / 2
    fastest = max(((i + j) * each).max(), 1.0)
    stay, lose_first, lose_second = 1 - (i + j) * each / fastest, i * each, j * each
    expected, total = fastest * span, np.zeros_like(weights)
    for chance in stats.poisson.pmf(np.arange(int(expected + 12 * expected**0.5) + 30), expected):
        total += chance * weights
        moved = stay * weights
        moved[:-1] += (lose_first * weights)[1:] / fastest
        moved[:, :-1] += (lose_second * weights)[:, 1:] / fastest
        weights = moved
    return total / total.sum()


def _mixed(rows: list[tuple[Array, Array, Array]]) -> tuple[Array, Array]:
    """Means and sds `(T, 1)` from each row's weights, component means and component variances."""
    mean = np.array([[w @ m] for w, m, _ in rows])
    return mean, np.sqrt([[w @ (v + (m - w @ m) ** 2)] for w, m, v in rows])


def _graded(high: float, power: float) -> tuple[Array, Array]:
    """A rule on (0, high) for densities that start like x^(power − 1)."""
    shrinking = high / 20 / 4.0 ** np.arange(int(24 / power) + 2, 0, -1)
    return gauss_rule(np.r_[shrinking, np.linspace(high / 20, high, 20)])
