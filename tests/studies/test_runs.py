import json
import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import zakai
from zakai.studies.fingerprint import fingerprint
from zakai.studies.runs import run_all


def make_model(rho=0.9):
    return zakai.Model(
        stats.t(5),
        zakai.Map(lambda x: rho * np.sin(x), noise=stats.norm(0, 0.5)),
        zakai.Sensor(lambda x: x, stats.norm(0, 1)),
    )


def make_run(rho=0.9):
    model = make_model(rho)
    return lambda seed: zakai.ParticleFilter(50, seed=seed).run(model, [0.1, 1.0, -0.5]).mean


@pytest.mark.parametrize(
    "pool",
    [
        ThreadPoolExecutor,
        partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn")),
    ],
)
def test_executors_give_the_serial_numbers(pool):
    with pool(1) as executor:
        found = run_all(make_run(), range(6), executor=executor)
    np.testing.assert_array_equal(found, run_all(make_run(), range(6)))


def test_a_dask_study_outlives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    run, marker = make_run(), tmp_path / "killed"

    def fatal_once(seed):
        if seed == 5 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return run(seed)

    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        found = run_all(fatal_once, range(10), executor=client)
    assert marker.exists()
    np.testing.assert_array_equal(found, run_all(run, range(10)))


def test_an_interrupted_study_runs_only_the_rest(tmp_path):
    path, run, reports = tmp_path / "runs.jsonl", make_run(), []

    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_all(run, range(5), checkpoint=path, progress=interrupt)
    with path.open("a") as file:
        file.write('{"run": 3, "resu')  # the power failed in mid-line
    found = run_all(make_run(), range(5), checkpoint=path, progress=lambda n, _: reports.append(n))
    assert reports == [4, 5]
    np.testing.assert_array_equal(found, run_all(run, range(5)))
    assert len([json.loads(line) for line in path.read_text().splitlines()]) == 6


def test_a_failing_run_keeps_the_finished_ones(tmp_path):
    path = tmp_path / "runs.jsonl"
    with ThreadPoolExecutor(1) as executor, pytest.raises(ZeroDivisionError):
        run_all(lambda k: 1 / k, [2, 1, 0], executor=executor, checkpoint=path)
    assert len(path.read_text().splitlines()) == 3


def test_foreign_files_are_refused_and_untouched(tmp_path):
    path = tmp_path / "runs.jsonl"
    run_all(make_run(), range(2), checkpoint=path)
    written = path.read_text()
    for text, run, tasks, cause in [
        (written, make_run(0.8), range(2), "another study"),
        (written, make_run(), [1, 0], "another study"),
        (written.replace('"version": 2', '"version": 3'), make_run(), range(2), "version 3"),
        ("year,flow\n1871,1120\n", make_run(), range(2), "not a zakai checkpoint"),
    ]:
        path.write_text(text)
        with pytest.raises(zakai.SettingsError, match=cause):
            run_all(run, tasks, checkpoint=path)
        assert path.read_text() == text


def test_a_fingerprint_ignores_caches_and_sees_laws_data_and_settings():
    model = make_model()
    before = fingerprint(model)
    zakai.GridFilter(tol=1e-2).run(model, [0.3, 0.1])
    assert fingerprint(model) == before == fingerprint(make_model())

    class Wide(stats.rv_continuous):
        def _pdf(self, x):
            return stats.logistic.pdf(x, 0, 2)

    laws = [stats.t(5), stats.t(6), stats.logistic(), Wide()()]
    if hasattr(stats, "Logistic"):
        laws += [stats.Logistic() * 0.1, stats.Logistic() * 10]
    others = [zakai.Map([[0.9]], law) for law in laws] + [zakai.Map([[0.8]], laws[0])]
    others += [
        zakai.GridFilter(),
        zakai.GridFilter(1e-3),
        np.zeros(3),
        np.ones(3),
        [[1], 2],
        [1, [2]],
    ]
    assert len(set(map(fingerprint, others))) == len(others)


plain = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)
    | st.lists(st.floats(), max_size=3).map(np.array) | st.floats().map(np.float64),
    lambda inner: st.lists(inner, max_size=3) | st.tuples(inner, inner)
    | st.dictionaries(st.integers() | st.text(max_size=3), inner, max_size=3),
    max_leaves=6,
)  # fmt: skip


@settings(max_examples=25, derandomize=True, deadline=None)
@given(plain)
def test_results_come_back_from_a_checkpoint_as_they_went_in(tmp_path_factory, value):
    path = tmp_path_factory.mktemp("runs") / "runs.jsonl"
    run_all(lambda _: value, [0], checkpoint=path)
    assert repr(run_all(lambda _: value, [0], checkpoint=path, progress=pytest.fail)) == repr(
        [value]
    )


def test_progress_and_bad_settings(tmp_path, capsys):
    run_all(abs, range(3), progress=True)
    assert "3/3" in capsys.readouterr().err
    with pytest.raises(zakai.SettingsError, match="executor"):
        run_all(abs, range(3), executor=4)
    with pytest.raises(zakai.SettingsError, match="returned a set"):
        run_all(lambda k: {k}, range(3), checkpoint=tmp_path / "runs")


def compared(path, model=None, y=([0.1, 1.0], [0.5, 0.2]), own=lambda y, times, seed: {"mean": y}):
    filters = {"particles": zakai.ParticleFilter(200), "own": own}
    series = [{"y": one, "x": [0.0, 0.0]} for one in y]
    found = zakai.compare(filters, model or make_model(), series, scores=["rms"], checkpoint=path)
    return [found.values(name, "rms").tolist() for name in filters]


def test_a_study_that_is_written_anew_resumes(tmp_path):
    class Halves:
        def __call__(self, y, times, seed):
            return {"mean": y / 2 + y / 2}

    def pull(state):
        return np.sin(state) * 0.9

    first, model = compared(path := tmp_path / "runs.jsonl"), make_model()
    written, signal = path.read_text(), zakai.Map(pull, stats.norm(0, 0.5))
    assert (
        compared(path, zakai.Model(model.prior, signal, model.observation), own=Halves()) == first
    )
    assert path.read_text() == written


def clipped_far_out():
    model = make_model()
    signal = zakai.Map(lambda x: 0.9 * np.sin(np.minimum(x, 25)), stats.norm(0, 0.5))
    return zakai.Model(model.prior, signal, model.observation)


@pytest.mark.parametrize(
    "change",
    [
        {"model": clipped_far_out()},  # where no particle goes
        {"model": make_model(0.9 + 1e-7)},
        {"y": ([0.1, 1.0], [0.5, 0.3])},  # not in the run that is repeated
        {"own": lambda y, times, seed: {"mean": 2 * y}},  # nor in the first task
    ],
)
def test_a_checkpoint_never_gives_the_results_of_another_study(change, tmp_path):
    compared(path := tmp_path / "runs.jsonl")
    with pytest.raises(zakai.SettingsError, match="another study"):
        compared(path, **change)


def test_the_runs_of_another_version_may_differ_by_the_tolerance(tmp_path):
    def resumed(value):
        return run_all(lambda _: value, [0], checkpoint=path, study=zakai.GridFilter(1e-3))

    path = tmp_path / "runs.jsonl"
    resumed(1.0)
    with pytest.raises(zakai.SettingsError, match="another study"):
        resumed(1.001)
    path.write_text(path.read_text().replace(zakai.__version__, "0.0.1"))
    assert resumed(1.001) == [1.0]
    with pytest.raises(zakai.SettingsError, match="another study"):
        resumed(1.01)
