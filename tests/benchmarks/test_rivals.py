"""A ratio means something only if the rival and the truth are right."""

import numpy as np
import pytest

import zakai
from benchmarks import measure, tables
from benchmarks.tracking import rotation
from benchmarks.tracking.bootstrap import bootstrap_means
from benchmarks.tracking.target import Target, mean_error
from benchmarks.volatility import bare, sampling
from benchmarks.volatility.problem import EXCHANGE_RATE, OIL, distance
from tests.gallery import references
from zakai import gallery


def test_the_volatility_truth_agrees_with_other_code_across_holidays():
    y = gallery.observations("volatility").y[:300]
    assert np.isnan(y).any()
    truth = bare.true_answer(OIL, y[:, None])
    assert truth.loglik == pytest.approx(references.volatility(y), abs=1e-10)


def test_the_bare_loop_s_grid_has_no_node_to_spare():
    y = EXCHANGE_RATE.simulate(100, seed=1)
    truth = bare.true_answer(EXCHANGE_RATE, y)
    nodes = bare.best_grid(EXCHANGE_RATE, y, truth, 1e-6)
    whole, *trimmed = (
        distance(bare.bare_filter(EXCHANGE_RATE, y, grid), truth)
        for grid in (nodes, nodes[1:], nodes[:-1])
    )
    assert whole <= 1e-6 < min(trimmed)
    assert len(nodes) < 64


def test_extrapolation_scales_only_the_cost_of_the_particles():
    trials = [sampling.Trial(n, 2 + n / 1000, n**-0.5) for n in (100, 400, 1600)]
    assert sampling.measured_rate(trials) == pytest.approx(0.5)
    assert sampling.extrapolate(trials, 0.5, 1e-3) == pytest.approx((1e6, 1002))


@pytest.mark.parametrize("glint", [False, True])
def test_the_target_s_truth_agrees_with_two_particle_filters(glint):
    target = Target(2, 4, glint)
    y = target.simulate()
    y[2] += 3 * glint
    truth = target.truth(y)
    assert mean_error(bootstrap_means(target, y, 200_000), truth) < 0.05
    result = zakai.ParticleFilter(200_000, seed=1).run(target.model(), y, [1, 2, 3, 4], t0=0)
    assert mean_error(result.mean, truth) < 0.05


def test_the_rotation_s_truth_agrees_with_fourier_differentiation():
    assert rotation.l1_error(rotation.fourier_density(64), rotation.square(64, 4.8)) < 1e-8


def test_the_peak_of_memory_counts_an_array_that_was_freed():
    assert 8e6 <= measure.allocated_bytes(lambda: np.ones(10**6).sum()) < 9e6


def test_a_figure_that_is_not_a_number_misses_its_target(capsys):
    tables.at_most("ratio", np.nan, 3)
    tables.at_least("ratio", np.nan, 3)
    assert capsys.readouterr().out.count("MISSED") == 2
