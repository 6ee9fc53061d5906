"""Nodes that are kept over many rows: that they serve each kind of model, and serve it rightly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.loops.__main__ import RACES
from benchmarks.trust.examiner import examine
from tests.filters.grid.checks import against_kalman, assert_matches
from zakai import Continuous, Diffusion, Gaussian, GridFilter, KalmanFilter, Map, Model, Sensor
from zakai.filters.grid import ladder
from zakai.filters.grid.quick.layout import Unsuitable
from zakai.filters.grid.quick.passes import Passes
from zakai.filters.grid.quick.reused_grid import ReusedGrid
from zakai.filters.grid.stepwise import Stepwise

READ = Sensor([[1.0]], Gaussian(0, 0.25))
REVERTING = Model(Gaussian(0, 1), Map([[0.95]], Gaussian(0, 0.04)), READ)


@pytest.fixture
def careful_rows(monkeypatch):
    """Each row that is given a grid of its own, as often as it is."""
    rows, advance = [], Stepwise.advance

    def counted(self, state, series, *limits):
        block = advance(self, state, series, *limits)
        rows.extend(series.rows[: len(block.summary)])
        return block

    monkeypatch.setattr(Stepwise, "advance", counted)
    return rows


@pytest.fixture
def block_sizes(monkeypatch):
    """The rows and the nodes of each block that is tried."""
    sizes, solve = [], Passes.__init__

    def counted(self, pair, series, *starts):
        sizes.append((len(series), pair.answer.size))
        solve(self, pair, series, *starts)

    monkeypatch.setattr(Passes, "__init__", counted)
    return sizes


@pytest.mark.parametrize("name", RACES)
def test_each_kind_of_model_is_filtered_and_smoothed_on_kept_nodes(name, careful_rows):
    race = RACES[name](80)
    filtered, smoothed = race.ours(), race.ours("smooth")
    assert filtered.converged and race.error(filtered) < race.tol
    assert smoothed.converged and abs(smoothed.loglik - race.truth.loglik) < race.tol
    assert len(set(careful_rows)) <= 3


@pytest.mark.parametrize("name", ["oil_square_root", "oil_two_regimes"])
def test_the_whole_oil_series(name, careful_rows):
    race = RACES[name]()
    result = race.ours()
    assert result.converged and race.error(result) < 1e-6
    assert len(careful_rows) < 20


@pytest.mark.parametrize(
    "name", ["square_root_volatility", "student_steps", "oil_two_regimes", "uneven_double_well"]
)
def test_smoothing_agrees_with_the_careful_path(name, monkeypatch):
    race = RACES[name](6)
    quick = race.ours("smooth")
    monkeypatch.setattr(ladder, "may_be_quick", lambda model: False)
    careful = race.ours("smooth")
    assert_matches(quick, careful, race.tol)
    x = quick.posterior(2).quantile([0.01, 0.3, 0.9])
    assert_allclose(quick.posterior(2).pdf(x), careful.posterior(2).pdf(x), rtol=100 * race.tol)


@pytest.mark.parametrize("name", ["square_root_volatility", "oil_two_regimes", "wright_fisher"])
def test_nothing_is_lost_in_passing_to_the_careful_path_and_back(name, monkeypatch, careful_rows):
    race, advance, hard = RACES[name](40), ReusedGrid.advance, np.array([7, 25, 40])
    expected = race.ours("smooth")

    def refusing(self, start, plan, series):
        if not (room := hard[hard >= series.rows[0]][0] - series.rows[0]):
            raise Unsuitable
        return advance(self, start, plan, series.part(0, room))

    monkeypatch.setattr(ReusedGrid, "advance", refusing)
    assert race.error(race.ours()) < race.tol
    assert_matches(race.ours("smooth"), expected, race.tol)
    assert {7, 25} <= set(careful_rows) and 15 not in careful_rows


def test_an_outlier_costs_only_the_rows_round_it(careful_rows):
    y = REVERTING.simulate(np.arange(1500), seed=1).y
    y[700] += 25
    against_kalman(1e-6, REVERTING, y)
    assert all(600 < row < 800 for row in careful_rows)


def test_nodes_follow_a_travelling_state_and_do_not_pile_up(block_sizes):
    model = Model(Gaussian(0, 1), Map([[1.0]], Gaussian(0.5, 0.09)), READ)
    against_kalman(1e-6, model, model.simulate(np.arange(1500), seed=2).y)
    assert max(nodes for _, nodes in block_sizes) < 800  # the whole journey would take 2,000


def test_a_wide_prior_under_a_steep_drift_stays_on_kept_nodes(careful_rows, monkeypatch):
    """Differences ring at the ends, which must not be taken for a tail."""
    model = Model(Gaussian(0, 1), Diffusion(lambda x: 0.3 * x - x**3, 0.6), Continuous([[2.0]]))
    times = 0.05 * np.arange(1, 101)
    y = model.simulate(times, seed=3).y
    quick = GridFilter(1e-5).run(model, y, times)
    assert quick.converged and not careful_rows
    monkeypatch.setattr(ladder, "may_be_quick", lambda model: False)
    careful = GridFilter(1e-5).run(model, y[:3], times[:3])
    assert_allclose(quick.mean[:3], careful.mean, atol=1e-5)


@pytest.mark.parametrize("name", ["uneven_double_well", "continuous_double_well"])
def test_smoothing_a_diffusion_takes_no_further_forward_pass(name, block_sizes):
    race = RACES[name](600)
    race.ours()
    filtering = len(block_sizes)
    assert race.ours("smooth").converged and len(block_sizes) == 2 * filtering


def test_a_stream_keeps_its_nodes(careful_rows):
    y, stream = REVERTING.simulate(np.arange(100), seed=4).y, GridFilter(1e-6).start(REVERTING)
    for time, reading in enumerate(y):
        stream.step(reading, time)
    assert stream.converged and len(careful_rows) <= 1
    assert_allclose(stream.loglik, KalmanFilter().run(REVERTING, y).loglik, rtol=0, atol=1e-6)


@pytest.mark.parametrize("is_quick", [True, False])
@pytest.mark.parametrize("wall", [-np.inf, -1.5])
def test_a_rare_escape_over_a_barrier_is_not_cut_off(wall, is_quick, monkeypatch):
    """After a long enough gap the law is the stationary one, however deep the wells."""
    monkeypatch.setattr(ladder, "may_be_quick", lambda model: is_quick)
    sigma, x = 0.2, np.linspace(max(wall, -2), 2, 40_001)
    signal = Diffusion(lambda x: x - x**3, sigma)
    model = Model(stats.norm(-1, 0.03), signal, READ, (wall, np.inf))
    result = GridFilter(1e-4).run(model, [-1.0, np.nan], [0, 1e8])
    density = np.exp((x**2 - x**4 / 2) / sigma**2)
    assert result.converged
    assert_allclose(result.mean[1], x @ density / density.sum(), rtol=0, atol=1e-4)


def test_a_blocks_summary_holds_none_of_its_masses(monkeypatch):
    """A view of them would keep every row's posterior for as long as the result."""
    held, summarise = [], Passes.summarise

    def measured(self, *masses):
        summary = summarise(self, *masses)
        parts = [part for part in vars(summary).values() if part is not None]
        arrays = [part if part.base is None else part.base for part in parts]
        held.append(sum(part.size for part in arrays) / len(self))
        return summary

    monkeypatch.setattr(Passes, "summarise", measured)
    GridFilter().run(REVERTING, np.zeros(100))
    assert max(held) < 10


def test_a_broad_law_on_a_circle_is_checked_by_fewer_nodes():
    outcome = examine("circle-1-0")
    assert outcome.met and np.less(outcome.true, outcome.estimated).all()
