"""Each method of finding a truth, against known values and against a second method."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.trust.families.linear import Linear
from benchmarks.trust.families.ordinary import benes_system
from benchmarks.trust.scoring import disagreement, l1_distance
from benchmarks.trust.truths import conjugate, kernels
from benchmarks.trust.truths.blends import Chart, blend, blend_truth, curved_truth
from benchmarks.trust.truths.collocation import Collocation
from benchmarks.trust.truths.kalman import kalman_bucy
from benchmarks.trust.truths.kernels import log_normal, normal
from benchmarks.trust.truths.panels import Kernel, Span, by_panels, gauss_rule
from benchmarks.trust.truths.plane import on_plane, revolved

ONE = np.eye(1)
both_passes = pytest.mark.parametrize("smooth", [False, True])


def read_in_unit_noise(y, x):
    return log_normal(y - x, 1.0)


def test_benes_vector():
    system = benes_system(0.8 / 1.3, 1.3, 0.2, 0.5, 0.9, 0.7 * np.arange(1, 5))
    _, loglik = system.posteriors(np.array([[0.5], [-1], [2], [0.3]]), False)
    assert loglik == pytest.approx(-8.1594913917, abs=1e-10)


def test_square_root_vector():
    truth = conjugate.square_root(1.2, 3, 1.1, None, 1, np.full(5, 0.4), np.array([4, 2, 7, 0, 3]))
    assert truth.loglik == pytest.approx(-11.9227146576, abs=1e-10)
    assert truth.mean[-1, 0] == pytest.approx(2.7928173850, abs=1e-10)


def test_wright_fisher_vector():
    truth = conjugate.wright_fisher(1.5, 2, 10, np.full(4, 0.1), np.array([3, 5, 8, 6]))
    assert truth.loglik == pytest.approx(-8.8800904558, abs=1e-10)
    assert truth.mean[-1, 0] == pytest.approx(0.6022954008, abs=1e-10)


def test_circle_vector_by_collocation_and_by_panels():
    y, uniform = np.array([0.3, 1.2, -2.8, 2]), lambda x: 0 * x + 1 / (2 * np.pi)

    def von_mises(y, x):
        return stats.vonmises.logpdf(y - x, 2)

    signal = uniform, lambda x: 0.5, lambda x: 0.6
    truth = Collocation(-np.pi, np.pi, 0.07, *signal, np.full(4, 0.5), y, True, von_mises)(False, 1)
    assert truth.loglik == pytest.approx(-7.4005756780, abs=1e-10)
    resultant = np.exp(1j * truth.mean[-1, 0] - truth.sd[-1, 0] ** 2 / 2)
    assert resultant == pytest.approx(-0.4600183318 + 0.7103238711j, abs=1e-10)
    step = Kernel(lambda new, old: kernels.wrapped_normal(new - old - 0.25, 0.18**0.5, 2 * np.pi))
    span = Span(-np.pi, np.pi, 0.5, walls=(True, True))
    second = by_panels(uniform, span, [step] * 4, von_mises, y, 2 * np.pi)(False, 1)
    assert disagreement(truth, second) < 1e-11


@both_passes
def test_kalman_and_panels_agree_through_an_outlier_and_a_gap(smooth):
    y, prior = np.array([0.3, -1, np.nan, 30, 2]), blend([1, 1e-6], [0, 5], np.array([1, 0.3]))
    system = Linear(prior, 0.9 * ONE, 0.5 * ONE, ONE, ONE, np.arange(5.0))
    truth = blend_truth(*system.posteriors(y[:, None], smooth))
    steps = [None] + [kernels.gaussian_step(lambda x: 0.9 * x, 0.5)] * 4
    second = by_panels(
        lambda x: prior.pdf(x[None]).astype(float), Span(-10, 25, 1), steps, read_in_unit_noise, y
    )(smooth, 1)
    assert disagreement(truth, second) < 1e-11
    table, laws = second.table(3), system.posteriors(y[:, None], smooth)[0]
    assert l1_distance(laws[3].pdf(table.points), table) < 1e-11


@both_passes
def test_kalman_and_the_plane_agree(smooth):
    matrix, sds = np.array([[0.7, 0.3], [-0.2, 0.8]]), np.array([0.5, 0.4])
    prior, y = blend([1], np.zeros(2), np.eye(2)), np.array([[0.5], [-1], [1.5]])
    system = Linear(prior, matrix, np.diag(sds), np.array([[1.0, 2]]), ONE, np.arange(3.0))
    solve = on_plane(
        lambda x: normal(x, 1).prod(axis=0),
        matrix.dot,
        sds,
        lambda y, x: log_normal(y - x[0] - 2 * x[1], 1),
        y,
        (8, 8),
        0.2,
    )
    assert disagreement(blend_truth(*system.posteriors(y, smooth)), solve(smooth, 1)) < 1e-11


def test_the_radius_and_the_plane_agree_on_a_ring():
    y, step = np.array([2.0, 3.0, 1.0]), kernels.radial_step(0.9, 0.5)
    span = Span(0, 5, 0.25, walls=(True, False))
    radial = by_panels(
        stats.rayleigh.pdf, span, [None, step, step], lambda y, r: log_normal(y - r**2, 1), y
    )
    solve = on_plane(
        lambda x: normal(x, 1).prod(axis=0),
        lambda x: 0.9 * np.array([-x[1], x[0]]),
        np.full(2, 0.5),
        lambda y, x: log_normal(y - (x**2).sum(axis=0), 1),
        y,
        (4, 4),
        0.1,
    )
    assert disagreement(revolved(radial(False, 1), np.zeros(2)), solve(False, 1)) < 1e-11


def test_a_diffusion_with_singular_noise_has_its_known_covariance():
    prior, sigma = blend([1], np.zeros(2), np.eye(2)), np.array([[0.0], [1]])
    system = Linear(prior, np.eye(2, k=1), sigma, np.eye(2)[:1], ONE, np.ones(1), discrete=False)
    (law,), _ = system.posteriors(np.full((1, 1), np.nan), False)
    assert np.abs(law.covs[0] - [[7 / 3, 3 / 2], [3 / 2, 2]]).max() < 1e-15


@both_passes
def test_riccati_and_collocation_agree_on_a_watched_benes_signal(smooth):
    spans, y = np.array([0.2, 0.4, 0.1]), np.array([0.5, -0.3, 0.4])
    system = benes_system(0.7, 1.1, 0.2, 0.5, 0.6, np.cumsum(spans))
    dynamics = system.prior, system.matrix, system.push, system.root, spans
    truth = blend_truth(*kalman_bucy(*dynamics, system.readings(y[:, None]), smooth))
    signal = (
        lambda x: system.prior.pdf(x[None]).astype(float),
        lambda x: 0.7 * 1.1**2 * np.tanh(0.7 * x),
        lambda x: 1.1,
    )
    second = Collocation(
        -10, 10, 0.15, *signal, spans, y, potential=lambda v, x: x * (v - x / 2) / 0.6
    )
    assert disagreement(truth, second(smooth, 1)) < 1e-11


def test_the_count_ladder_matches_a_generating_function():
    # For dX = −X dt + √2 dW from N(0, 1), E exp(−s ∫X² dt) is known, and gives E z^N at s = 1 − z.
    z, span = 0.9 * np.exp(2j * np.pi * np.arange(256) / 256), 0.6
    g = np.sqrt(1 + 4 * (1 - z))
    bracket = (1 + g) ** 2 - (1 - g) ** 2 * np.exp(-2 * g * span)
    chances = np.fft.fft(np.exp((1 - g) * span / 2) * np.sqrt(4 * g / bracket)).real / 256
    signal = lambda x: normal(x, 1), lambda x: -x, lambda x: np.sqrt(2)
    for count in (0, 3):
        truth = Collocation(-9.5, 9.5, 0.18, *signal, [span], [count], rate=np.square)(False, 1)
        assert truth.loglik == pytest.approx(np.log(chances[count] / 0.9**count), abs=1e-11)


@pytest.mark.parametrize("absorbing", [False, True])
def test_images_match_the_eigenfunction_series(absorbing):
    x, waves, push = np.linspace(0, 2, 9), np.pi * np.arange(1, 60) / 2, 0.4 * absorbing
    shapes = (np.sin if absorbing else np.cos)(np.outer(x, waves))
    series = (shapes * np.exp(-0.81 * waves**2 * 0.7 / 2)) @ shapes.T + (not absorbing) / 2
    series *= np.exp(push * (x[:, None] - x) / 0.81 - push**2 * 0.7 / (2 * 0.81))
    images = kernels.between_walls(2, push, 0.9, 0.7, absorbing).pdf(x[:, None], x)
    assert np.abs(images - series).max() < 1e-14


@pytest.mark.parametrize(
    ("kernel", "resting"),
    [
        (lambda span: kernels.reflected_with_drift(-0.6, 0.9, span), stats.expon(0, 0.81 / 1.2)),
        (lambda span: kernels.reverting_to_wall(0.5, 0.9, span, False), stats.halfnorm(0, 0.9)),
    ],
)
def test_half_line_kernels_compose_and_keep_their_stationary_law(kernel, resting):
    x, (z, weights) = np.linspace(0, 3, 7), gauss_rule(np.linspace(0, 14, 15))
    last = kernel(0.3).pdf(x[:, None], z) * weights
    composed = last @ kernel(0.5).pdf(z[:, None], x)
    assert np.abs(composed - kernel(0.8).pdf(x[:, None], x)).max() < 1e-13
    assert np.abs(last @ resting.pdf(z) - resting.pdf(x)).max() < 1e-13


def test_a_moving_kink_is_integrated_exactly():
    kernel = Kernel(lambda new, old: 1.0 * (np.abs(new - old) < 0.5), lambda x: [x - 0.5, x + 0.5])
    solve = by_panels(stats.norm.pdf, Span(-9, 9, 0.6), [kernel], None, np.array([np.nan]))
    table = solve(False, 1).table(0)
    exact = special.ndtr(table.points[0] + 0.5) - special.ndtr(table.points[0] - 0.5)
    assert l1_distance(exact, table) < 1e-13


def test_residues_match_direct_integration_of_cauchy_noise():
    y = np.array([0.5, 9.0])
    x, weights = gauss_rule(np.sinh(np.linspace(-12, 12, 193)))
    first = stats.cauchy.pdf(x, 0, 1.5) * stats.cauchy.pdf(y[0] - x, 0, 0.7) * weights
    # Given the first state, the second is a product of two Cauchy densities, with known moments.
    joint = first * stats.cauchy.pdf(y[1] - 0.8 * x, 0, 1.2 + 0.7)
    means = (0.7 * 0.8 * x + 1.2 * y[1]) / 1.9
    variances = 1.2 * 0.7 * (1 + ((y[1] - 0.8 * x) / 1.9) ** 2)
    mean = joint @ means / joint.sum()
    truth = conjugate.cauchy(1.5, 0.8, 1.2, 0.7, y)
    assert truth.loglik == pytest.approx(np.log(joint.sum()), abs=1e-12)
    assert truth.mean[1, 0] == pytest.approx(mean, abs=1e-11)
    variance = joint @ (variances + (means - mean) ** 2) / joint.sum()
    assert truth.sd[1, 0] ** 2 == pytest.approx(variance, abs=1e-11)


def test_a_square_root_step_from_a_point_is_noncentral_chi_square():
    truth = conjugate.square_root(0.8, 0.5, 1.4, 1.3, 1, np.array([0.3]), np.array([np.nan]))
    scale = 1.4**2 * -np.expm1(-0.24) / 3.2
    law, table = stats.ncx2(1.6 / 1.4**2, 1.3 * np.exp(-0.24) / scale, 0, scale), truth.table(0)
    assert l1_distance(law.pdf(table.points), table) < 1e-11


def test_curved_coordinates_give_the_lognormal_law():
    chart = Chart(lambda z: np.exp(z[0]), lambda z: np.exp(z[0]))
    truth = curved_truth([blend([1], [0.4], np.array(0.81))], 0.0, chart, 1)
    law, table = stats.lognorm(0.9, scale=np.exp(0.4)), truth.table(0)
    assert disagreement(truth, replace(truth, mean=law.mean() * ONE, sd=law.std() * ONE)) < 1e-13
    assert l1_distance(law.pdf(table.points), table) < 1e-12
