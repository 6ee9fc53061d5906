"""A diffusion's coefficients over one step, with the weight that the data put on each path.

Continuous data multiply a path by exp ∫ V dt, which adds the potential V to the Zakai equation.
A count y is the top rung of a ladder: qₙ′ = (L* − λ) qₙ + λ qₙ₋₁, for n = 0, …, y.
"""

import numpy as np

from zakai.errors import SettingsError
from zakai.model import Continuous, Counts, Diffusion, Model, Step
from zakai.model.functions import undefined
from zakai_grids.arrays import Array

_MOST_RUNGS = 3000


def weighs_paths(model: Model, step: Step) -> bool:
    """Whether the data of `step` act during the move, not after it."""
    return model.observation._integrated and not model.signal._discrete and step.y is not None


class Coefficients:
    """Everything in the equation for one step, at any states and moment."""

    def __init__(self, model: Model, step: Step) -> None:
        assert isinstance(model.signal, Diffusion)
        self.signal, self.observation, self.domain = model.signal, model.observation, model._domain
        self.step = step
        self.weighted = weighs_paths(model, step)
        self.uses = self.signal._uses + (self.observation._uses if self.weighted else ())
        self.counts: tuple[int, ...] = ()
        if self.weighted and isinstance(self.observation, Counts):
            assert step.y is not None
            self.counts = tuple(int(count) for count in step.y[~np.isnan(step.y)])
            if np.prod(np.add(self.counts, 1.0)) > _MOST_RUNGS:
                raise SettingsError(
                    f"{step.describe()} holds the counts {list(self.counts)}; under a Diffusion "
                    f"the product of (count + 1) is limited to {_MOST_RUNGS}. Use shorter "
                    "intervals, or a Poisson Likelihood, which reads the rate at the row's time."
                )

    def _at(self, fraction: float) -> Step:
        return self.step.at(self.step.start + fraction * self.step.span)

    def drift(self, x: Array, fraction: float = 0.5) -> Array:
        return self.signal._drift(self.domain.wrap(x), self._at(fraction), len(x))

    def sigma(self, x: Array, fraction: float = 0.5) -> Array:
        return self.signal._sigma(self.domain.wrap(x), self._at(fraction))

    def weights(self, x: Array, fraction: float = 0.5) -> tuple[Array, Array]:
        """The potential `(n,)`, and the rate of each counted channel `(channels, n)`."""
        step, x = self._at(fraction), self.domain.wrap(x)
        if isinstance(self.observation, Continuous):
            return self.observation._potential(x, step, self.step.span), np.zeros((0, x.shape[1]))
        assert isinstance(self.observation, Counts) and step.y is not None
        rates = self.observation._rate(x, step)[~np.isnan(step.y)]
        return -rates.sum(axis=0), rates

    def require_defined(self, x: Array, weights: Array, negligible: float) -> None:
        """Raise if a function is NaN at states that hold more than a negligible mass."""
        values = {"drift": self.drift(x), "sigma": self.sigma(x)}
        if self.weighted:
            values[self.observation._name] = self.weights(x)[0]
        for name, value in values.items():
            lost = weights * ~np.isfinite(value.reshape(-1, value.shape[-1]).sum(axis=0))
            if lost.sum() > negligible:
                raise undefined(name, x[:, np.argmax(lost)], self.step)
