"""Programs and files from release 0.1.0 keep working."""

import json
import shutil
from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

import zakai
from tests.released import cases
from tests.released.cases import FILES, RESULTS, STREAMS
from zakai.io.store import forms


def expected(name):
    return json.loads((FILES / f"{name}.json").read_text())


def takes_every_call(new, old):
    new, old = new.split(), old.split()
    by_place = [[p.rstrip("=") for p in each if p[0] != "*"] for each in (new, old)]
    names = [{p.strip("*=") for p in each} for each in (new, old)]
    required = [{p.strip("*") for p in each if p[-1] != "="} for each in (new, old)]
    in_order = by_place[0][: len(by_place[1])] == by_place[1]
    return in_order and names[0] >= names[1] and required[0] <= required[1]


def test_every_public_name_takes_the_calls_that_it_took():
    now = cases.signatures()
    for name, old in expected("signatures").items():
        assert takes_every_call(now[name], old), name


@pytest.mark.parametrize("new", ["b= a *c=", "a b *c=", "a b=", "a *b= *c=", "a b= *c= *d"])
def test_a_change_that_breaks_a_call_is_seen(new):
    assert takes_every_call("a= b= c= *d=", "a b= *c=")
    assert not takes_every_call(new, "a b= *c=")


def test_every_form_has_a_stored_file():
    found = {zakai.load(FILES / f"{name}.nc")._forms[0]["form"] for name in RESULTS}
    found.add(zakai.load(FILES / "unfed_stream.nc")._record["posterior"]["form"])
    assert found == set(forms._BUILDERS)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_loads_and_forecasts(name):
    path, case = FILES / f"{name}.nc", RESULTS[name]
    figures = cases.result_figures(zakai.load(path))
    assert_allclose(figures, expected("results")[name], rtol=0, atol=1e-9)
    result = zakai.load(path, case.model)
    again = case.filter.run(case.model, [0.3, 0.8, 0.4, 0.6][: case.rows])
    assert_allclose(result.forecast([case.rows]).mean, again.forecast([case.rows]).mean)


@pytest.mark.parametrize("name", STREAMS)
def test_a_stream_resumes_whole(name):
    case, then = STREAMS[name], expected("streams")[name]
    stream = zakai.load(FILES / f"{name}_stream.nc", case.model)
    assert stream.time == case.rows + case.is_predicting / 2 and f"({case.rows} rows" in repr(
        stream
    )
    assert np.array_equal(stream.loglik, then["figures"][0], equal_nan=True)
    assert stream.converged == then["converged"]
    assert (stream.error is None) == (then["error"] is None)
    assert not stream.error or np.all(np.array(astuple(stream.error)) >= then["error"])
    assert_allclose(cases.stream_figures(stream), then["figures"], rtol=0, atol=case.slack)
    later = cases.stream_figures(case.carried_on(stream))
    assert_allclose(later, then["later"], rtol=0, atol=case.slack)
    assert stream.converged == then["converged"]


@pytest.mark.parametrize("name", ["particles", "ensemble", "meshfree", "shadowing"])
def test_a_stream_that_samples_keeps_its_particles(name):
    stream = zakai.load(path := FILES / f"{name}_stream.nc", STREAMS[name].model)
    assert np.array_equal(stream.posterior.points, zakai.load(path).posterior.points)


@pytest.mark.parametrize("name", ["kalman", "inputs", "moving_scheme"])
def test_a_prediction_in_progress_keeps_its_input(name):
    case = STREAMS[name]
    resumed = zakai.load(FILES / f"{name}_stream.nc", case.model).update(0.7)
    wanted = cases.stream_figures(case.stream().update(0.7))
    assert_allclose(cases.stream_figures(resumed), wanted, rtol=0, atol=case.slack)


@pytest.mark.parametrize("name", ["imm", "hybrid", "known_start", "scheme", "long_circle"])
def test_a_resumed_stream_is_saved_again_to_the_last_bit(name, tmp_path):
    case = STREAMS[name]
    stream = zakai.load(FILES / f"{name}_stream.nc", case.model)
    stream.save(path := tmp_path / "stream.nc")
    copy = case.carried_on(zakai.load(path, case.model))
    assert cases.stream_figures(copy) == cases.stream_figures(case.carried_on(stream))
    assert copy.error == stream.error


def test_a_study_resumes_and_runs_only_the_rest(tmp_path):
    lines = (FILES / "runs.jsonl").read_text().splitlines(keepends=True)
    (path := tmp_path / "runs.jsonl").write_text("".join(lines[:-1]))
    resumed, fresh = cases.compare(path), cases.compare(None)
    assert path.read_text().splitlines(keepends=True)[:-1] == lines[:-1]
    assert len(path.read_text().splitlines()) == len(lines)
    for name in fresh.names:
        assert_allclose(resumed.values(name, "rms"), fresh.values(name, "rms"), atol=2e-5)


def test_a_study_of_another_model_is_refused(tmp_path):
    signal = zakai.Diffusion(lambda x: 1.01 * x - x**3, 0.8)
    other = zakai.Model(cases.WELL.prior, signal, cases.NOISY)
    with pytest.raises(zakai.SettingsError, match="another study"):
        cases.compare(shutil.copy(FILES / "runs.jsonl", tmp_path), other)
