"""A fixed grid on every kind of model: it gives all that the adaptive filter gives."""

import numpy as np
import pytest

import zakai
from tests.filters.conformance import checks
from tests.filters.conformance.kinds import KINDS, WALL
from tests.filters.conformance.truths import truth

TOL = 1e-2  # walls and masks leave the error a low order
GRIDS = {
    "angle": zakai.Grid([(1, 21)], 201),
    "exact": zakai.Grid([(-4, 5), (-4, 4)], [121, 81]),
    "mask": zakai.Grid([(-5, 7)], 6001),
} | dict.fromkeys(["walls", "walled map", "absorbing"], zakai.Grid([(-5, WALL)], 301))


@pytest.mark.parametrize("kind", [k for k in KINDS if k != "chain" and "noiseless" not in k])
def test_it_runs_smooths_streams_and_gives_paths(kind):
    problem = KINDS[kind]
    method = zakai.GridFilter(TOL, grid=GRIDS.get(kind, zakai.Grid([(-6, 8)], 141)))
    filtered, smoothed = method.run(*problem), method.smooth(*problem)
    for smooth, result in enumerate([filtered, smoothed]):
        checks.assert_laws_match_the_table(result)
        assert checks.distance(problem.model, result, truth(kind, smooth)) < TOL
        assert result.loglik == pytest.approx(truth(kind, smooth).loglik, abs=TOL)
    checks.assert_streams_as_it_runs(method, problem, filtered, 1e-6)
    offset, n = problem.model._domain.offset, 200
    for paths, allowed in (
        (filtered.sample_paths(n, seed=1), 4 / n**0.5),
        (filtered.most_probable_path()[None], 1.0),  # these posteriors have one peak
    ):
        gaps = offset(paths.T, smoothed.mean.T[..., None]).mean(axis=-1).T
        assert np.all(np.abs(gaps) <= allowed * smoothed.sd + 1e-12)
