"""What is seen of the state: the common form, and readings taken at an instant."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from zakai.distributions import Distribution, DistributionLike, Gaussian, as_distribution, wrap_law
from zakai.errors import DataError, ModelError
from zakai.model.functions import Field, UserFunction, as_components
from zakai.model.signals import sampler
from zakai.model.step import Step
from zakai_grids.arrays import Array

if TYPE_CHECKING:
    from zakai.model.series import Series


class Observation(ABC):
    """The law of the data, given the state."""

    _integrated: ClassVar[bool] = False
    """Whether a row reports on the whole interval before it, not on the state at its end."""
    _name: str
    """The function that an error should name."""
    _uses: tuple[str, ...]
    _traits: frozenset[str] = frozenset()
    """What it has that not every filter can take."""

    @abstractmethod
    def _log_likelihood(self, x: Array, step: Step) -> Array:
        """log p(step.y | x) at states `(d, n)`; if integrated, for a state held over the step."""

    @abstractmethod
    def _draw(self, x: Array, step: Step, rng: np.random.Generator) -> Array:
        """One observation per state, `(m, n)`; if integrated, for a state held over the step."""

    @abstractmethod
    def _probe(self, x: Array, step: Step) -> dict[str, Array]:
        """Each of its functions at the states `x`, by name, with shapes checked."""

    def _log_likelihoods(self, x: Array, series: "Series") -> Array:
        """`_log_likelihood` for every step, `(steps, n)`; zero where nothing was seen."""
        is_whole = np.asarray(~np.isnan(series.y).any(axis=1))
        if is_whole.all():
            return self._whole_rows(x, series)
        logs = np.zeros((len(series), x.shape[1]))
        if is_whole.any():
            logs[is_whole] = self._whole_rows(x, series.take(is_whole))
        for k in np.flatnonzero(series.seen & ~is_whole).tolist():
            logs[k] = self._log_likelihood(x, series.step(k))
        return logs

    def _whole_rows(self, x: Array, series: "Series") -> Array:
        """The same where nothing is missing, which a subclass can do for all steps at once."""
        return np.array([self._log_likelihood(x, series.step(k)) for k in range(len(series))])

    def _check_data(self, y: Array, spans: Array, first_row: int) -> None:  # noqa: B027
        """Refuse rows that no state could have produced."""


class Sensor(Observation):
    """y = h(x) + noise. `period` gives, per component, the period of an angle or None."""

    _name = "h"

    def __init__(
        self, h: Any, noise: DistributionLike, period: float | Sequence[float | None] | None = None
    ) -> None:
        self.h = h
        self.noise = as_distribution(noise, "The sensor's noise")
        self.period = _periods(period, self.noise.dim)
        self._h = Field(h, "h")
        self._uses = self._h.uses
        self._wrapped = wrap_law(self.noise, self.period)
        self._marginals: dict[bytes, Distribution] = {}

    def _noise_of(self, seen: Array) -> Distribution:
        """The wrapped noise of the components that are not missing."""
        key = seen.tobytes()
        if key not in self._marginals:
            law = self._wrapped.marginal(np.flatnonzero(seen).tolist())
            if not law._has_density:
                raise ModelError(
                    "The sensor's noise is singular, so readings have no likelihood. "
                    "Give it some variance, or use Exact(axes) for components of the state that "
                    "are seen without noise."
                )
            self._marginals[key] = law
        return self._marginals[key]

    def _log_likelihood(self, x: Array, step: Step) -> Array:
        assert step.y is not None
        seen = ~np.isnan(step.y)
        residual = step.y[:, None] - self._h(x, step, self.noise.dim)
        residual = residual if seen.all() else residual[seen]
        return self._density_of(residual, seen)

    def _whole_rows(self, x: Array, series: "Series") -> Array:
        seen, h = np.ones(self.noise.dim, dtype=bool), self._h.at_steps(x, series, self.noise.dim)
        if isinstance(noise := self._noise_of(seen), Gaussian) and not self._uses:
            return noise._logpdf_of_gaps(series.y.T, h[0])
        residual = (series.y[:, :, None] - h).swapaxes(0, 1)
        return self._density_of(residual.reshape(len(seen), -1), seen).reshape(len(series), -1)

    def _density_of(self, residual: Array, seen: Array) -> Array:
        values = self._noise_of(seen)._logpdf(residual)
        if np.isnan(residual.sum()):  # a law with bounded support would hide the NaN as -inf
            values = np.where(np.isnan(residual).any(axis=0), np.nan, values)
        return values

    def _draw(self, x: Array, step: Step, rng: np.random.Generator) -> Array:
        y = self._h(x, step, self.noise.dim) + self.noise._sample(x.shape[1], rng)
        for axis, period in enumerate(self.period):
            if period:
                y[axis] -= period * np.round(y[axis] / period)
        return y

    def _probe(self, x: Array, step: Step) -> dict[str, Array]:
        values = self._h(x, step)
        if len(values) != self.noise.dim:
            raise ModelError(
                f"h gives {len(values)} components and the sensor's noise has {self.noise.dim}. "
                "Give one law per component, as a list, or a Gaussian with a full covariance."
            )
        check_width(step, len(values))
        return {"h": values}


class Likelihood(Observation):
    """Any `logpdf(y, x)`. A row with only some components missing reaches it with its NaNs.

    `sample(x, rng)` draws one observation per state. Only `simulate` needs it.
    """

    _name = "The likelihood's logpdf"

    def __init__(
        self, logpdf: Callable[..., Any], sample: Callable[..., Any] | None = None
    ) -> None:
        self.logpdf, self.sample = logpdf, sample
        self._logpdf = UserFunction(logpdf, self._name, ("y", "x"))
        self._sampler = sampler(sample, "The likelihood's sample")
        self._uses = self._logpdf.uses

    def _log_likelihood(self, x: Array, step: Step) -> Array:
        assert step.y is not None
        values = self._logpdf.scalars(step, step.y, x)
        if np.isnan(step.y).any() and np.isnan(values).all():
            raise DataError(
                f"{step.describe()} is partly missing, {step.y.tolist()}, and the likelihood gave "
                "NaN. Make it skip NaN components, or leave the whole row empty."
            )
        return values

    def _whole_rows(self, x: Array, series: "Series") -> Array:
        return self._logpdf.at_steps(x, series, 1, with_data=True)[:, 0]

    def _draw(self, x: Array, step: Step, rng: np.random.Generator) -> Array:
        if self._sampler is None:
            raise ModelError(
                "Drawing from a Likelihood needs its sampler: Likelihood(logpdf, sample), where "
                "sample(x, rng) returns one observation per state."
            )
        return as_components(self._sampler(step, x, rng), None, x.shape[1], self._sampler.name)

    def _probe(self, x: Array, step: Step) -> dict[str, Array]:
        if step.y is None:
            return {}
        values = self._log_likelihood(x, step)
        return {self._name: np.where(values == -np.inf, 0.0, values)}


class Exact(Observation):
    """The components `axes` of the state, seen without noise."""

    _name = "Exact"
    _uses = ()
    _traits = frozenset({"exact"})

    def __init__(self, axes: int | Sequence[int]) -> None:
        chosen = np.atleast_1d(np.array(axes, dtype=object)).tolist()
        sound = all(isinstance(a, int | np.integer) and a >= 0 for a in chosen)
        if not chosen or not sound or len(set(chosen)) != len(chosen):
            raise ModelError(f"axes lists different components, counted from 0; got {axes!r}.")
        self.axes = tuple(int(axis) for axis in chosen)

    def _log_likelihood(self, x: Array, step: Step) -> Array:
        raise ModelError(
            "An Exact reading has no likelihood function to weight states by. Use GridFilter or "
            "KalmanFilter, or a Sensor with a little noise."
        )

    def _draw(self, x: Array, step: Step, rng: np.random.Generator) -> Array:
        return x[list(self.axes)]

    def _probe(self, x: Array, step: Step) -> dict[str, Array]:
        if max(self.axes) >= len(x):
            raise ModelError(
                f"Exact names axis {max(self.axes)}, but the state's axes are 0 to {len(x) - 1}."
            )
        check_width(step, len(self.axes))
        return {}


def check_width(step: Step, width: int) -> None:
    if step.y is not None and len(step.y) != width:
        raise DataError(
            f"The observation has {width} components, but a row of y has {len(step.y)}. "
            f"Give y the shape (T, {width})."
        )


def _periods(period: Any, m: int) -> list[float | None]:
    periods = list(period) if np.ndim(period) else [period] * m
    sound = (p is None or (isinstance(p, Real) and 0 < float(p) < np.inf) for p in periods)
    if len(periods) != m or not all(sound):
        raise ModelError(
            f"period needs a positive number or None for each of {m} components; got {period!r}."
        )
    return [None if p is None else float(p) for p in periods]
