"""A prior, a signal and an observation, checked against one another."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from zakai.distributions import DistributionLike, Seed, as_distribution, generator
from zakai.errors import ModelError
from zakai.model.domain import Domain
from zakai.model.functions import undefined
from zakai.model.integrated import Continuous
from zakai.model.observations import Observation
from zakai.model.series import Series, read_series
from zakai.model.signals import Diffusion, Signal
from zakai.model.simulation import Simulation, draw_prior, simulate
from zakai.model.step import Step
from zakai.model.switching import Switching
from zakai_grids.arrays import Array


class Model:
    """A filtering problem.

    `domain` has one entry per axis: None, `(low, high)`, `Periodic` or `Absorbing`. It says where
    the state can be, and the prior is conditioned on it. `names` label the state's components.
    `mask(x)` is true where the state can be, for regions that are no box. The prior is conditioned
    on it too, and it is tested at the end of every step.
    """

    def __init__(
        self,
        prior: DistributionLike,
        signal: Signal,
        observation: Observation,
        domain: Sequence[Any] | None = None,
        names: Sequence[str] | None = None,
        mask: Callable[..., Any] | None = None,
    ) -> None:
        self.prior = as_distribution(prior, "The prior")
        if not isinstance(signal, Signal):
            raise ModelError(
                f"signal is a Diffusion, Map, Transition or Switching; got {signal!r}."
            )
        if not isinstance(observation, Observation):
            raise ModelError(
                "observation is a Sensor, Likelihood, Continuous, Counts or Exact; got "
                f"{observation!r}."
            )
        self.signal, self.observation, self.domain = signal, observation, domain
        self.dim = self.prior.dim
        self.names = _names(names, self.dim)
        self.mask = mask
        self._domain = Domain(domain, self.dim, mask)
        self._hidden_dim = max(self.dim - len(getattr(observation, "axes", ())), 1)
        """How many axes need a grid, once Exact readings are left out."""
        self._traits = signal._traits | observation._traits | ({"mask"} if mask else set())
        if "correlation" in self._traits and not isinstance(signal, Diffusion):
            raise ModelError("correlation ties the data to a Diffusion's noise; leave it out.")

    def simulate(
        self, times: Any, seed: Seed = None, t0: float | None = None, inputs: Any = None
    ) -> Simulation:
        """One path of the state with its data. `t0` and `inputs` mean what they do in `run`."""
        series = self._series(np.full(np.size(times), np.nan), times, t0, inputs)
        rng = generator(seed)
        return simulate(self.prior, self.signal, self.observation, self._domain, series, rng)

    @property
    def _signals(self) -> tuple[Signal, ...]:
        """That of each regime; just one, unless it switches."""
        return self.signal.signals if isinstance(self.signal, Switching) else (self.signal,)

    def _with(
        self, signal: Signal | None = None, observation: Observation | None = None
    ) -> "Model":
        signal, observation = signal or self.signal, observation or self.observation
        return Model(self.prior, signal, observation, self.domain, self.names, self.mask)

    def _regimes(self) -> list["Model"]:
        """The model within each regime of a Switching signal; otherwise, itself alone."""
        signals = self.signal.signals if isinstance(self.signal, Switching) else ()
        return [self._with(signal=one) for one in signals] or [self]

    def _series(self, y: Any, times: Any, t0: float | None, inputs: Any) -> Series:
        """The data as steps, once the model has been tried on them."""
        series = read_series(self.signal, self.observation, y, times, t0, inputs)
        self._try_out(series)
        return series

    def _try_out(self, series: Series, prior_holds: bool = True) -> None:
        """Call every function on a few likely states, so that faults show before the long work."""
        # The count differs from every likely dimension, so that a transposed result shows.
        x = draw_prior(self.prior, self._domain, 13 + self.dim, np.random.default_rng(0))
        moving, seen = series.times > series.starts, series.seen
        for part, when in ((self.signal, moving), (self.observation, seen)):
            k = int(np.argmax(when))
            step = series.step(k)
            # Once the state has moved, the prior says nothing of where it is.
            at_prior = prior_holds and not moving[: k + (part is self.observation)].any()
            with np.errstate(all="ignore"):
                first, second = part._probe(x.copy(), step), part._probe(x.copy(), step)
            for name, values in first.items():
                if not np.array_equal(values, second[name], equal_nan=True):
                    raise ModelError(
                        f"{name} gave two results for the same state, so it draws random numbers "
                        "or keeps state. Noise belongs in sigma or noise; keep functions pure."
                    )
                defined = np.isfinite(values).reshape(-1, x.shape[1]).all(axis=0)
                # A likelihood may yet rule out the states where the signal is undefined.
                ruled_out = part is self.signal and seen[:k].any() and defined.any()
                if when.any() and at_prior and not ruled_out and not defined.all():
                    raise undefined(name, x[:, np.argmin(defined)], step)
        if "correlation" in self._traits:
            self._check_correlation(x, step)

    def _check_correlation(self, x: Array, step: Step) -> None:
        signal, observation = self.signal, self.observation
        assert isinstance(signal, Diffusion) and isinstance(observation, Continuous)
        with np.errstate(all="ignore"):
            channels = len(observation._h(x, step))
            shape = signal._sigma(x, step).shape[1], observation._root(channels).shape[1]
        given = np.shape(np.asarray(observation.correlation))
        if given != shape:
            raise ModelError(
                f"correlation needs the shape {shape}: a row for each of the signal's noises, and "
                f"a column for each of the observation's; got {given}."
            )


def _names(names: Sequence[str] | str | None, dim: int) -> tuple[str, ...]:
    if names is None:
        return ("x",) if dim == 1 else tuple(f"x{i + 1}" for i in range(dim))
    labels = (names,) if isinstance(names, str) else tuple(str(name) for name in names)
    if len(labels) != dim or len(set(labels)) != dim:
        raise ModelError(f"names needs {dim} different names, one per component; got {names!r}.")
    return labels
