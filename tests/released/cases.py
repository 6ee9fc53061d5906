"""The runs that release 0.1.0 stored in `files`, and the figures that are compared.

Every later version must read those files, so no case may be changed. Only the public interface is
used here, since `write.py` runs this under the release.
"""

import importlib
import inspect
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

import zakai
from zakai import Diffusion, Gaussian, GridFilter, Map, Model, Sensor, Switching
from zakai.schemes import FiniteDifference, MarkovChain

FILES = Path(__file__).parent / "files"
LATER_ROWS = 2
_MODULES = ["zakai", "zakai.schemes", "zakai.io", "zakai.adapters", "zakai.plot", "zakai.gallery"]

UNIT = Gaussian(0, 1)
NOISY = Sensor([[1.0]], UNIT)
DECAY = Map([[0.9]], Gaussian(0, 0.5))
DRIFT = Map([[0.9, 0.4], [0, 0.8]], Gaussian([0, 0], [0.2, 0.3]))
CHOICE = [[0.9, 0.1], [0.3, 0.7]]
LINEAR = Model(UNIT, DECAY, NOISY)
WELL = Model(Gaussian(0, 0.25), Diffusion(lambda x: x - x**3, 0.8), NOISY)
SLOW = Model(UNIT, Map([[1.0]], Gaussian(0, 0.001)), Sensor([[1.0]], stats.t(5, scale=3)))
WALLS = Model(stats.beta(2, 2), Diffusion(0, 0.3), NOISY, [(0, 1)])
CIRCLE = Model(
    Gaussian(0.3, 0.1),
    Diffusion(0, 0.2),
    Sensor([[1.0]], Gaussian(0, 0.1), period=6),
    [zakai.Periodic(0, 6)],
)
TWINS = Model(
    zakai.Mixture([1, 2], [Gaussian(-2, 0.2), Gaussian(2, 0.2)]),
    Map([[1.0]], Gaussian(0, 0.001)),
    Sensor(lambda x: x**2 / 4, UNIT),
)
KNOWN = Model(zakai.Point(0.2), DECAY, NOISY)
APART = Model([UNIT, stats.logistic(0, 0.5)], DRIFT, Sensor([[1.0, 0]], UNIT))
REGIMES = Model(UNIT, Switching([DECAY, Map([[0.3]], Gaussian(1, 0.2))], CHOICE), NOISY)
RATES = Model(UNIT, Switching([Diffusion(0, 0.2), Diffusion(0, 0.5)], [[-1, 1], [2, -2]]), NOISY)
PLANE = Model(Gaussian([0, 0], 1), DRIFT, Sensor(lambda x: x[0] + 0.2 * np.sin(x[1]), UNIT))
EXACT = Model(Gaussian([0, 0], 1), DRIFT, zakai.Exact([0]))
HALF_PLANE = Model(
    Gaussian([0, 0], 1), DRIFT, Sensor([[1.0, 0]], UNIT), mask=lambda x: x[0] + x[1] > -1
)
STEERED = Model(UNIT, Diffusion(lambda x, u: u[0] - x, 1), NOISY)
WATCHED = Model(UNIT, Diffusion(lambda x: -x, 1), zakai.Continuous(lambda x: x, 1))
TANH = Model(UNIT, Diffusion(np.tanh, 1), NOISY)
CHAIN = Model(zakai.Point(0.0), zakai.FiniteChain([0.0, 1.0], CHOICE), NOISY)
LOGISTIC = Model(stats.uniform(0.1, 0.8), Map(lambda x: 2.8 * x * (1 - x)), NOISY)
BOX = zakai.Grid([(-5, 5)], [81])


class Case(NamedTuple):
    """A filter that has taken `rows` rows, at the times 1, 2, …"""

    filter: object
    model: Model
    rows: int = 4
    lag: int = 2
    is_predicting: bool = False
    """Whether it has gone half way to the next row."""

    def input(self, row):
        return np.cos(row) if self.model is STEERED else None

    def fed(self, stream, first, stop):
        for row in range(first, stop):
            y = np.nan if row % 7 == 2 else 0.5 + 0.4 * np.sin(row)
            stream.step(y, row + 1, self.input(row))
        return stream

    def stream(self):
        start = 1 if self.model is EXACT else 0
        stream = self.fed(self.filter.start(self.model, start, lag=self.lag), 0, self.rows)
        if self.is_predicting:
            stream.predict(self.rows + 0.5, self.input(self.rows))
        return stream

    def carried_on(self, stream):
        return self.fed(stream, self.rows, self.rows + LATER_ROWS)

    @property
    def slack(self):
        """How far two sound versions may be apart, once they have done work of their own."""
        is_sampled = hasattr(self.filter, "seed")
        return 0.3 if is_sampled else 2 * getattr(self.filter, "tol", 1e-6)


# After 80 rows the grid filter had dropped its prior.
STREAMS = {
    "kalman": Case(zakai.KalmanFilter(), STEERED, is_predicting=True),
    "extended": Case(zakai.ExtendedKalmanFilter(), WELL),
    "unscented": Case(zakai.UnscentedKalmanFilter(), WELL),
    "closure": Case(zakai.MomentClosureFilter(), WELL),
    "mode": Case(zakai.ConditionalModeFilter(), LINEAR),
    "ensemble": Case(zakai.EnsembleKalmanFilter(200, seed=1), LINEAR),
    "imm": Case(zakai.IMMFilter(), REGIMES),
    "wonham": Case(zakai.WonhamFilter(), CHAIN),
    "benes": Case(zakai.BenesFilter(), TANH),
    "particles": Case(zakai.ParticleFilter(200, seed=1), REGIMES),
    "particles_exact": Case(zakai.ParticleFilter(200, seed=1), EXACT, lag=1),
    "branching": Case(zakai.BranchingParticleFilter(200, seed=1), LINEAR, lag=1),
    "regularized": Case(zakai.RegularizedParticleFilter(200, seed=1), LINEAR, lag=0),
    "meshfree": Case(zakai.MeshfreeImplicitFilter(100, seed=1), LINEAR, lag=0),
    "invariant": Case(zakai.InvariantMeasureFilter(200, seed=1), LINEAR, lag=0),
    "shadowing": Case(zakai.IndistinguishableStatesFilter(50, seed=1), LOGISTIC, lag=0),
    "hybrid": Case(
        zakai.HybridFilter(zakai.KalmanFilter(), zakai.ParticleFilter(200), seed=1), LINEAR, lag=0
    ),
    "hybrid_grid": Case(zakai.HybridFilter(zakai.KalmanFilter(), GridFilter()), LINEAR, lag=0),
    "unfed": Case(GridFilter(1e-2), APART, rows=0),
    "line": Case(GridFilter(1e-6), WELL),
    "known_start": Case(GridFilter(1e-5), KNOWN, lag=5),
    "inputs": Case(GridFilter(1e-5), STEERED, is_predicting=True),
    "increments": Case(GridFilter(1e-4), WATCHED, is_predicting=True),
    "fixed_grid": Case(GridFilter(1e-4, grid=BOX), LINEAR),
    "scheme": Case(GridFilter(5e-2, MarkovChain(), BOX), WELL),
    "moving_scheme": Case(GridFilter(1e-3, FiniteDifference(order=6)), STEERED, is_predicting=True),
    "long_line": Case(GridFilter(1e-6), SLOW, 100, lag=70),
    "long_walls": Case(GridFilter(1e-4), WALLS, 82, lag=0),
    "long_circle": Case(GridFilter(1e-5), CIRCLE, 82),
    "long_mixture": Case(GridFilter(1e-3), TWINS, 82),
    "long_regimes": Case(GridFilter(1e-4), REGIMES, 82, lag=63),
    "long_switching_rates": Case(GridFilter(1e-2), RATES, 82),
    "long_fixed_grid": Case(GridFilter(1e-4, grid=BOX), LINEAR, 82),
    "long_plane": Case(GridFilter(1e-2), PLANE, 82, lag=63),
    "long_exact": Case(GridFilter(1e-3), EXACT, 82),
}

# Each is named for the form of its posteriors. Only a prior is "independent": see "unfed".
RESULTS = {
    "gaussian": Case(zakai.KalmanFilter(), LINEAR),
    "point": Case(GridFilter(1e-5), KNOWN, rows=1),
    "mixture": Case(GridFilter(1e-4), REGIMES, rows=2),
    "wound": Case(zakai.KalmanFilter(), CIRCLE),
    "fixed": Case(GridFilter(1e-3), EXACT, rows=2),
    "points": Case(zakai.ParticleFilter(100, seed=1), LINEAR, rows=2),
    "panels": Case(GridFilter(1e-5), WALLS, rows=2),
    "lattice": Case(GridFilter(1e-3), PLANE, rows=2),
    "rough": Case(GridFilter(3e-2), HALF_PLANE, rows=1),
    "mesh": Case(GridFilter(5e-2, MarkovChain(), BOX), WELL, rows=2),
}


def compare(checkpoint, model=WELL):
    filters = [GridFilter(1e-5), zakai.ParticleFilter(100)]
    options = {"runs": 3, "seed": 1, "scores": ["rms"], "checkpoint": checkpoint}
    return zakai.compare(filters, model, times=np.arange(6.0), **options)


def law_figures(law):
    return [*law.mean, *law.sd, float(np.ravel(law.marginal(law.dim - 1).cdf(0.45))[0])]


def result_figures(result):
    return [result.loglik, *result.mean.ravel(), *law_figures(result.posterior(-1))]


def stream_figures(stream):
    """The second law is as far back as the stream can look."""
    return [stream.loglik, *law_figures(stream.posterior), *law_figures(stream.smoothed())]


def signatures():
    """Each public name's parameters, as "name" if required, "name=" if not, and "*" before those
    that are given by name alone."""
    found = {}
    for module in map(importlib.import_module, _MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _parameters(value)
            if inspect.isclass(value) and not issubclass(value, BaseException):
                members = (member for member in dir(value) if not member.startswith("_"))
                found |= {f"{path}.{m}": _parameters(getattr(value, m)) for m in members}
    return found


def _parameters(value):
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):  # a constant or a property
        return ""
    return " ".join(
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in parameters
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    )
