"""Every family's truth survives refinement, and is the truth of the model that comes with it."""

import numpy as np
import pytest

import zakai
from benchmarks.trust import FAMILIES, SUITES, problem
from benchmarks.trust.scoring import disagreement
from benchmarks.trust.truths.sweep import table_moments

# These defeat particles, and build their models just as other linear families do.
TOO_HARD_FOR_PARTICLES = (
    "outlier",
    "level_shift",
    "swing",
    "faint_mode",
    "narrow_likelihood",
    "sets_off",
    "many_modes",
    "extreme_noise",
)
# Only some draws of these are within reach of a few thousand particles and Euler steps.
MILD_DRAWS = {"singular_root": 0, "heavy_sensor": 1, "thin_ring": 1}


@pytest.mark.parametrize("family", FAMILIES)
def test_the_truth_is_as_accurate_as_it_says(family):
    case = problem(f"{family}-0-0")
    truth = case.truth()
    assert truth.accuracy < case.tol / 20
    assert disagreement(truth, case.truth(refinement=1.3)) < truth.accuracy
    table = truth.table(len(case.y) - 1)
    assert table.weights @ table.pdf == pytest.approx(1, abs=truth.accuracy)
    # A table holds the mass, not the far tails that moments also feel.
    mean, sd = table_moments(
        table._replace(pdf=table.pdf / (table.weights @ table.pdf)), truth.period
    )
    assert np.abs((mean - truth.mean[-1]) / sd).max() < 1e-6
    assert sd == pytest.approx(truth.sd[-1], rel=1e-5, abs=0)


@pytest.mark.parametrize("family", ["kinked_signal", "absorbing", "cox_process", "kalman_bucy"])
def test_the_smoothed_truth_is_as_accurate_as_it_says(family):
    case = problem(f"{family}-0-1")
    truth = case.truth(smooth=True)
    assert disagreement(truth, case.truth(smooth=True, refinement=1.3)) < truth.accuracy
    assert disagreement(truth, case.truth()) > 0.01


@pytest.mark.parametrize(
    "family", [f for f in FAMILIES if not f.startswith(TOO_HARD_FOR_PARTICLES)]
)
def test_particles_on_the_model_find_its_truth(family):
    case = problem(f"{family}-0-{MILD_DRAWS.get(family, 2)}")
    truth, result = case.truth(), zakai.ParticleFilter(12_000, seed=1).run(*case.arguments)
    gap = result.mean - truth.mean
    gap -= truth.period * np.round(gap / truth.period) if truth.period else 0
    assert np.abs(gap / truth.sd).mean() < 0.1
    assert result.loglik == pytest.approx(truth.loglik, abs=0.7)


def test_about_a_seventh_of_the_standard_suite_has_two_axes():
    dims = np.array([problem(f"{family}-0-0").model.dim for family in SUITES["standard"]])
    assert set(dims) == {1, 2}
    assert 0.13 < np.mean(dims == 2) < 0.17
