"""The Kalman filter, the Kalman–Bucy filter and their smoother."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from zakai.filters.base import Filter, Progress
from zakai.filters.kalman.algebra import Inverse, Tilt
from zakai.filters.kalman.batch import Batches
from zakai.filters.kalman.linear import LinearModel
from zakai.filters.kalman.normal import (
    Normal,
    NormalRecursion,
    Passage,
    Reading,
    observe,
    reading_periods,
)
from zakai.filters.kalman.smoothing import Conditioning
from zakai.filters.record import Record
from zakai.filters.stream import Tracker
from zakai.filters.window import Window
from zakai.model import Model, Series, Step
from zakai.results import ErrorEstimate, Result
from zakai_grids.arrays import Array

_NEGLIGIBLE = 1e-10
_BATCH_ROWS, _BATCH_NUMBERS = 1024, 2**17


@dataclass(frozen=True)
class KalmanFilter(Filter):
    """The exact filter for a linear Gaussian `Map` or `Diffusion`, sampled or continuous.

    Functions are accepted if they prove to be affine. An angle is read at its nearest turn; if
    another turn is plausible, the result is not exact and says so.
    """

    _takes = frozenset({"exact", "correlation"})

    def _recursion(self, model: Model) -> "KalmanRecursion":
        return KalmanRecursion(model)

    def _run(self, model: Model, series: Series, smooth: bool, progress: Progress) -> Result:
        recursion = self._recursion(model)
        # A function of t or u may be linear only at first, so look ahead before the long work.
        for k in np.unique(np.linspace(0, len(series) - 1, 5).astype(int)):
            recursion.vet(series.step(k))
        with np.errstate(over="ignore", invalid="ignore"):
            return Record(recursion, series, recursion.initial()).run(smooth, progress)

    def _tracker(self, model: Model, lag: int) -> Tracker:
        recursion = self._recursion(model)
        if not model.signal._uses + model.observation._uses:
            recursion.vet(Step(0.0, 1.0, 1.0, y=np.zeros(1)))
        return Window(recursion, lag)


class KalmanRecursion(NormalRecursion):
    def __init__(self, model: Model) -> None:
        self.model, self.linear = model, LinearModel(model)
        self._periods, self._batches = reading_periods(model), Batches(model, self.linear)
        is_steady = not model.signal._uses + model.observation._uses
        has_angles = self._periods is not None or any(model._domain.periods)
        if is_steady and not has_angles and not model.observation._integrated:
            self.longest_leap = min(_BATCH_ROWS, _BATCH_NUMBERS // model.dim**2)

    def leap(self, state: Normal, rows: Series) -> list[Normal]:
        count = max(_BATCH_NUMBERS // rows.y.shape[1] ** 2, 1)
        with np.errstate(all="ignore"):
            return self._batches.forward(state, rows.part(0, count))

    def leap_back(self, later: Normal, filtered: list[Normal], rows: Series) -> list[Normal]:
        with np.errstate(all="ignore"):
            states = self._batches.backward(later, filtered, rows)
        if count := len(states):  # the step before may need the last in standard coordinates
            after = states[-2] if count > 1 else later
            states[-1] = self.look_back(after, filtered[-count], rows.step(len(rows) - count))
        return states

    def table(self, states: list[Normal]) -> tuple[Array, Array]:
        means, roots = (np.array([state[i] for state in states]) for i in (0, 1))
        return self.model._domain.wrap(means.T).T, roots @ roots.swapaxes(1, 2)

    def vet(self, step: Step) -> None:
        """Refuse functions that are not affine at this step."""
        for function in self.linear.motion if step.span > 0 else []:
            function.at(step)
        if step.y is not None:
            self.linear.sensor.at(step)

    def initial(self) -> Normal:
        return self.from_law(self.linear.prior)

    def passage(self, state: Normal, step: Step) -> Passage:
        channel, tilt, steering = self.linear.move(step)
        start, root, log_mass, offset = state.mean, state.root, 0.0, channel.offset
        tilting = None
        if tilt is not None:
            assert step.y is not None and steering is not None
            slope = step.y[step.y == step.y] / step.dt
            start, root, log_mass = tilt.apply(start, root, slope)
            offset = offset + steering @ slope
            tilting = partial(tilt.standard, slope)
        for function in self.linear.motion:
            function.verify(start, root, step)
        return Passage(
            start, root, channel, channel.matrix @ start + offset, log_mass, tilt=tilting
        )

    def conditioning(self, predicted: Normal, step: Step) -> Conditioning | None:
        if self.linear.accrues or (self.model.observation._integrated and step.span == 0):
            return None
        assert step.y is not None
        reading = self._reading(step)
        if isinstance(reading, Tilt):
            return partial(reading.standard, step.y[step.y == step.y] / step.span)
        return reading.standard

    def _reading(self, step: Step) -> Reading | Tilt:
        assert step.y is not None
        seen = step.y == step.y
        channel = self.linear.reading(step, seen)
        if isinstance(channel, Tilt):
            return channel
        return Reading(
            channel, step.y[seen], None if self._periods is None else self._periods[seen]
        )

    def update(self, state: Normal, step: Step) -> Normal:
        assert step.y is not None
        if self.model.observation._integrated and step.span == 0:
            return state
        self.linear.sensor.verify(state.mean, state.root, step)
        if self.linear.accrues:
            return state
        reading = self._reading(step)
        if isinstance(reading, Tilt):
            slope = step.y[step.y == step.y] / step.span
            mean, root, log_mass = reading.apply(state.mean, state.root, slope)
            return Normal(mean, root, state.loglik + log_mass, *state[3:])
        (state, inverse, innovation), periods = observe(state, reading, step), reading.periods
        self.linear.sensor.verify(state.mean, state.root, step)
        return state if periods is None else _doubt_turns(state, inverse, innovation, periods, step)

    def verdict(self, state: Normal) -> tuple[ErrorEstimate, bool]:
        return state.error, state.trouble is None


def _doubt_turns(
    state: Normal, inverse: Inverse, innovation: Array, periods: Array, step: Step
) -> Normal:
    """Count as error the weight of reading an angle one turn either way."""
    white, turns = inverse.whitening @ innovation, (inverse.whitening * periods)[:, periods > 0]
    reach = (turns * turns).sum(axis=0)
    log_odds = np.array([-1, 1])[:, None] * (white @ turns) - reach / 2
    odds = np.exp(np.minimum(log_odds, 50.0)) * (reach > 0)
    if odds.sum() < _NEGLIGIBLE:
        return state
    share = float(odds.sum() / (1 + odds.sum()))
    shift = np.linalg.pinv(inverse.root) @ (inverse.gain * periods)
    error = ErrorEstimate(
        state.error.mean + share * float(np.linalg.norm(shift)),
        min(2.0, state.error.density + 2 * share),
        state.error.loglik + float(np.log1p(odds.sum())),
    )
    trouble = state.trouble or (
        f"At {step.describe()} an angle may be a whole turn from where KalmanFilter reads it "
        f"(chance {share:.1g}), so the posterior is not Gaussian. GridFilter is exact on a circle."
    )
    return state._replace(error=error, trouble=trouble)
