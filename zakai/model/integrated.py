"""Observations whose rows report on a whole interval: increments of a path, and counts."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from zakai.errors import DataError, ModelError
from zakai.model.functions import Field, as_numbers, undefined
from zakai.model.observations import Observation, check_width
from zakai.model.step import Step
from zakai_grids.arrays import Array

if TYPE_CHECKING:
    from zakai.model.series import Series


class Continuous(Observation):
    """dY = h dt + sigma dB. A row is the increment of Y that ends at its time.

    `sigma` is a number, a vector (diagonal) or a matrix. The likelihood is a ratio against pure
    noise, along the piecewise-linear path through the samples. `correlation` is d⟨W, B⟩/dt, with W
    the noise of a Diffusion: a matrix with a row for each of W's components, or a number.
    """

    _integrated = True
    _name = "h"

    def __init__(self, h: Any, sigma: Any = 1.0, correlation: Any = None) -> None:
        self.h, self.sigma = h, as_numbers(sigma, "The observation's sigma")
        self._h = Field(h, "h")
        self._uses = self._h.uses
        root = self._root(len(np.atleast_1d(self.sigma)))
        if root.ndim != 2 or np.linalg.matrix_rank(root) < len(root):
            raise ModelError(
                f"Continuous data need noise in every channel; sigma is {self.sigma.tolist()}."
            )
        self.correlation = None if correlation is None else _correlation(correlation)
        if self.correlation is not None and self.correlation.any():
            self._traits = frozenset({"correlation"})

    def _root(self, m: int) -> Array:
        return self.sigma if self.sigma.ndim >= 2 else np.eye(m) * self.sigma

    def _potential(self, x: Array, step: Step, span: float) -> Array:
        """The rate hᵀR⁻¹(ẏ − h/2) at which the log-likelihood grows, with ẏ = y / span."""
        assert step.y is not None
        seen = ~np.isnan(step.y)
        h, root = self._h(x, step, len(seen))[seen], self._root(len(seen))[seen]
        precision = 1 / (root @ root.T) if len(h) == 1 else np.linalg.inv(root @ root.T)
        return ((precision @ h) * (step.y[seen, None] / span - h / 2)).sum(axis=0)

    def _potentials(self, x: Array, series: "Series", spans: Array) -> Array:
        """`_potential` for every step, `(steps, n)`; zero where nothing was seen."""
        seen, potentials = ~np.isnan(series.y), np.zeros((len(series), x.shape[1]))
        slopes = np.nan_to_num(series.y) / np.where(spans > 0, spans, 1.0)[:, None]
        all_h = self._h.at_steps(x, series, seen.shape[1])
        for pattern in seen[:1] if seen.all() else np.unique(seen[series.seen], axis=0):
            rows, root = (seen == pattern).all(axis=1), self._root(len(pattern))[pattern]
            h = all_h[rows][:, pattern] if self._uses else all_h[:1, pattern]
            weighted = np.linalg.inv(root @ root.T) @ h
            potentials[rows] = (slopes[rows][:, None, pattern] @ weighted)[:, 0] - (
                weighted * h
            ).sum(axis=1) / 2
        return potentials

    def _whole_rows(self, x: Array, series: "Series") -> Array:
        spans = series.times - series.starts
        return self._potentials(x, series, spans) * spans[:, None]

    def _log_likelihood(self, x: Array, step: Step) -> Array:
        if step.span == 0:
            return np.zeros(x.shape[1])
        return self._potential(x, step, step.span) * step.span

    def _draw(self, x: Array, step: Step, rng: np.random.Generator) -> Array:
        h = self._h(x, step)
        root = self._root(len(h))
        noise = root @ rng.standard_normal((root.shape[1], x.shape[1]))
        return h * step.span + noise * np.sqrt(step.span)

    def _probe(self, x: Array, step: Step) -> dict[str, Array]:
        values = self._h(x, step)
        if self.sigma.shape not in ((), (1,)) and len(self.sigma) != len(values):
            raise ModelError(
                f"h gives {len(values)} channels, but the observation's sigma has shape "
                f"{self.sigma.shape}."
            )
        check_width(step, len(values))
        return {"h": values}

    def _check_data(self, y: Array, spans: Array, first_row: int) -> None:
        _refuse_instant_increments(y, spans, first_row)


class Counts(Observation):
    """A point process with intensity `rate`. A row is the count since the time before it."""

    _integrated = True
    _name = "rate"

    def __init__(self, rate: Any) -> None:
        self.rate = rate
        self._field = Field(rate, "rate", constant_allowed=True)
        self._uses = self._field.uses

    def _rate(self, x: Array, step: Step) -> Array:
        """The intensity of each channel, NaN where it is negative."""
        values = self._field(x, step)
        return np.where(values < 0, np.nan, values)

    def _log_likelihood(self, x: Array, step: Step) -> Array:
        assert step.y is not None
        seen = ~np.isnan(step.y)
        return poisson_logpmf(step.y[seen], self._rate(x, step)[seen] * step.span)

    def _rates(self, x: Array, series: "Series") -> Array:
        """`_rate` for every step, `(steps, channels, n)`; or for one, if all are alike."""
        steps = series if self._uses else series.part(0, 1)
        values = self._field.at_steps(
            x, steps, series.y.shape[1] if series.seen.any() else len(self._rate(x, series.step(0)))
        )
        return np.where(values < 0, np.nan, values)

    def _whole_rows(self, x: Array, series: "Series") -> Array:
        rates, spans = self._rates(x, series), (series.times - series.starts)[:, None]
        if not ((rates > 0) & (rates < np.inf)).all():
            return super()._whole_rows(x, series)
        constants = (special.xlogy(series.y, spans) - special.gammaln(series.y + 1)).sum(axis=1)
        logs = (
            (series.y[:, None] @ np.log(rates))[:, 0] if self._uses else series.y @ np.log(rates[0])
        )
        return logs - rates.sum(axis=1) * spans + constants[:, None]

    def _draw(self, x: Array, step: Step, rng: np.random.Generator) -> Array:
        rate = self._rate(x, step)
        if not np.isfinite(rate).all():
            raise undefined(self._name, x[:, np.argmin(np.isfinite(rate).all(axis=0))], step)
        return rng.poisson(rate * step.span).astype(float)

    def _probe(self, x: Array, step: Step) -> dict[str, Array]:
        values = self._field(x, step)
        check_width(step, len(values))
        if np.any(values < 0):
            state = x[:, np.argmax((values < 0).any(axis=0))].tolist()
            raise ModelError(
                f"rate is negative at x = {state}. Make it positive (np.exp, say), or keep the "
                "state out with Model(..., domain=...)."
            )
        return {"rate": values}

    def _check_data(self, y: Array, spans: Array, first_row: int) -> None:
        wrong = np.flatnonzero(((y < 0) | (y % 1 > 0)).any(axis=1))
        if len(wrong):
            raise DataError(
                f"Counts are whole numbers, not negative; row {first_row + wrong[0]} has "
                f"{y[wrong[0]].tolist()}. Mark an unknown count with NaN."
            )
        _refuse_instant_increments(y, spans, first_row)


def poisson_logpmf(counts: Array, means: Array) -> Array:
    """The log-probability of `counts` `(m,)` under independent Poisson `means` `(m, n)`."""
    terms = special.xlogy(counts[:, None], means) - means - special.gammaln(counts + 1)[:, None]
    return np.where(means == np.inf, -np.inf, terms).sum(axis=0)


def _correlation(correlation: Any) -> Array:
    matrix = as_numbers(correlation, "correlation")
    matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
    if matrix.ndim != 2 or np.linalg.norm(matrix, 2) > 1 + 1e-12:
        raise ModelError(
            "correlation is a number from -1 to 1, or a matrix whose singular values are at "
            f"most 1; got {correlation!r}."
        )
    return matrix


def _refuse_instant_increments(y: Array, spans: Array, first_row: int) -> None:
    wrong = np.flatnonzero((spans == 0) & (np.abs(y) > 0).any(axis=1))
    if len(wrong):
        raise DataError(
            f"row {first_row + wrong[0]} reports {y[wrong[0]].tolist()} over an interval of no "
            "length. Each row covers the time since the one before: merge rows with equal times, "
            "and set t0 before the first."
        )
