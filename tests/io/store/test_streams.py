from dataclasses import astuple, dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import zakai
from tests.io.store.runs import PLANE, TWINS, UNIT, WALK, assert_same_law
from tests.released import cases
from zakai.io.store import state_codec, state_tags, streams

Y = np.sin(np.arange(90.0)) + 1
STEERED = zakai.Model(UNIT, zakai.Diffusion(lambda x, u: u[0], 1), WALK.observation)
READ = zakai.Model(
    zakai.Gaussian([1, 1], 1),
    zakai.Map([[0.5, 0.5], [0, 1]], zakai.Gaussian([0, 0], 0.3)),
    zakai.Exact([0]),
)


def feed(stream, first, stop):
    for k in range(first, stop):
        stream.step(Y[k], k)
    return stream


@pytest.mark.parametrize(
    ("settings", "model", "cut"),
    [
        (zakai.KalmanFilter(), WALK, 0),
        (zakai.KalmanFilter(), WALK, 5),
        (zakai.ParticleFilter(300, seed=3), TWINS, 5),
        (zakai.GridFilter(1e-4), WALK, 83),  # it has dropped its first rows by then
        (zakai.GridFilter(1e-3), TWINS, 1),
        (zakai.GridFilter(1e-2), PLANE, 2),
        (zakai.GridFilter(1e-2), READ, 2),
        (zakai.GridFilter(1e-2, grid=zakai.Grid([(-8, 10)], [61])), WALK, 2),
    ],
)
def test_a_resumed_stream_matches_one_that_never_stopped(settings, model, cut, tmp_path):
    stream = feed(settings.start(model, lag=1), 0, cut)
    stream.save(path := tmp_path / "stream.nc")
    resumed = zakai.load(path, model)
    assert (resumed.time, resumed.loglik) == (stream.time, stream.loglik)
    feed(stream, cut, cut + 2), feed(resumed, cut, cut + 2)
    assert (resumed.loglik, resumed.error) == (stream.loglik, stream.error)
    assert np.array_equal(resumed.posterior.cov, stream.posterior.cov)
    assert np.array_equal(resumed.smoothed(1).mean, stream.smoothed(1).mean)


def test_a_prediction_in_progress_keeps_its_input(tmp_path):
    stream = zakai.KalmanFilter().start(STEERED).predict(1, u=2).predict(3, u=-0.5)
    stream.save(path := tmp_path / "stream.nc")
    assert zakai.load(path, STEERED).update(6).posterior.mean[0] == pytest.approx(5)


def test_a_model_written_anew_resumes_it_and_another_does_not(tmp_path):
    def build(pull):
        signal = zakai.Map(lambda x: pull * np.tanh(x), noise=stats.norm(0, 0.5))
        return zakai.Model(stats.norm(), signal, zakai.Sensor(lambda x: x, stats.t(4)))

    stream = feed(zakai.GridFilter(1e-4).start(build(2.0)), 0, 3)
    stream.save(path := tmp_path / "stream.nc")
    assert feed(zakai.load(path, build(2.0)), 3, 5).loglik == feed(stream, 3, 5).loglik
    with pytest.raises(zakai.ModelError, match="not the model"):
        zakai.load(path, build(2.1))
    with pytest.raises(zakai.SettingsError, match="made by GridFilter"):
        zakai.load(path, build(2.0), zakai.GridFilter(1e-6))


def test_without_its_model_a_checkpoint_can_be_read_and_be_a_prior(tmp_path):
    stream = zakai.GridFilter().start(WALK).step(1, 0).step(2, 1)
    stream.save(path := tmp_path / "stream.nc")
    found = zakai.load(path)
    assert (found.time, found.error, found.converged) == (1, stream.error, True)
    assert_same_law(found.posterior, stream.posterior)
    with pytest.raises(zakai.SettingsError, match=r"zakai.load\(path, model\)"):
        found.step(3, 2)
    model = zakai.Model(found.posterior, WALK.signal, WALK.observation)
    rest = zakai.GridFilter().start(model, found.time).step(3, 2)
    assert found.loglik + rest.loglik == pytest.approx(-5.231598, abs=1e-6)


@pytest.fixture
def retired_tags(monkeypatch):
    """As under a later version, in which every working state has changed."""

    def class_of(tag):
        raise state_tags.UnknownState(tag)

    monkeypatch.setattr(streams, "class_of", class_of)


@pytest.mark.parametrize(
    "name",
    [
        *["kalman", "wonham", "hybrid_grid", "unfed", "line", "known_start", "inputs"],
        *["increments", "fixed_grid", "scheme", "moving_scheme", "long_walls", "long_circle"],
        *["long_mixture", "long_regimes", "long_switching_rates", "long_plane", "long_exact"],
    ],
)
def test_a_later_version_restarts_from_the_stored_laws(name, tmp_path, retired_tags):
    case = cases.STREAMS[name]
    case = case._replace(rows=min(case.rows, 5), lag=min(case.lag, 5))
    stream = case.stream()
    stream.save(path := tmp_path / "stream.nc")
    resumed = zakai.load(path, case.model)
    assert repr(resumed) == repr(stream)
    assert not stream.error or np.all(np.array(astuple(resumed.error)) >= astuple(stream.error))
    for move in (lambda same: same, case.carried_on):
        figures = [cases.stream_figures(move(each)) for each in (resumed, stream)]
        assert_allclose(*figures, rtol=0, atol=case.slack)
        assert resumed.converged == stream.converged


def test_a_restart_that_misses_the_stored_posterior_says_so(tmp_path, retired_tags):
    def build(far_pull):  # the two agree wherever a checkpoint compares them
        signal = zakai.Diffusion(lambda x, t: -x * (1 + far_pull * t), 1)
        return zakai.Model(UNIT, signal, WALK.observation)

    feed(zakai.GridFilter(1e-4).start(build(0), lag=2), 0, 4).save(path := tmp_path / "stream.nc")
    with pytest.warns(zakai.ToleranceWarning, match="restarts from a stored law"):
        resumed = zakai.load(path, build(0.1))
    assert resumed.error.mean > 0.01 and resumed.converged is False


def test_a_state_without_a_tag_is_saved_as_its_laws(tmp_path, monkeypatch):
    monkeypatch.delitem(state_tags._LASTING, "normal")
    stream = feed(zakai.KalmanFilter().start(WALK, lag=2), 0, 4)
    stream.save(path := tmp_path / "stream.nc")
    assert zakai.load(path)._record["state"] is None
    resumed = zakai.load(path, WALK)
    figures = [cases.stream_figures(feed(each, 4, 5)) for each in (resumed, stream)]
    assert_allclose(*figures, rtol=1e-12)
    with pytest.raises(zakai.SettingsError, match=r"neither.*Nothing was written"):
        feed(zakai.IMMFilter().start(cases.REGIMES), 0, 2).save(tmp_path / "other.nc")
    assert not (tmp_path / "other.nc").exists()


def test_a_class_may_be_renamed_and_a_setting_added(tmp_path):
    @dataclass(frozen=True)
    class Old(zakai.ParticleFilter):
        pass

    @dataclass(frozen=True)
    class New(zakai.ParticleFilter):
        added: int = 0

    stream = feed(Old(50, seed=1).start(WALK), 0, 2)
    stream.save(path := tmp_path / "stream.nc")
    assert feed(zakai.load(path, WALK, New(50, seed=1)), 2, 4).loglik == feed(stream, 2, 4).loglik
    with pytest.raises(zakai.SettingsError, match="made by Old"):
        zakai.load(path, WALK, New(51, seed=1))


def test_a_working_state_holds_only_our_own_data():
    with pytest.raises(state_tags.UnknownState, match="function"):
        state_codec.Packer({}).pack([np.testing.assert_equal])
    foreign = {"id": 0, "kind": "fractions:Fraction", "items": []}
    with pytest.raises(state_tags.UnknownState, match="Fraction"):
        state_codec.Unpacker(state_tags.class_of, dict).unpack(foreign)
