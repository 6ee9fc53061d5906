"""Where a filter's error was made, and how the exact filter carries it on (Oudjane).

With π′ the filter under study, and R(n ← k) the exact filter from row k to row n,

    π′ₙ − πₙ = Σₖ R(n ← k) π′ₖ − R(n ← k − 1) π′ₖ₋₁,

so each term is the error made at one row, as it stands at row n. A prediction shrinks an error by
at least β, and an update enlarges it by at most 2γ, with γ = sup(likelihood) / evidence.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import pdist

from zakai.distributions import Seed
from zakai.errors import ModelError, SettingsError, ToleranceWarning
from zakai.filters.grid import Grid, GridFilter
from zakai.filters.grid.fixed import GridChain, log_weights
from zakai.model import Map, Model, Series, Step
from zakai.studies import trials
from zakai.studies.answers import Answer, answer, as_answer, require_filter
from zakai.studies.tables import as_text, figure
from zakai_grids.arrays import Array
from zakai_grids.propagators import Operator

MOST_ROWS = 1000
_COUNTS = {1: (64, 128, 256, 512, 1024, 2048), 2: (28, 40, 56, 72)}
_REACH = 6.0  # standard deviations, on the coarsest grid
_SHARE = 0.01  # of the largest term: how well they must be known
_SHOWN = 5
_COMPARED_STATES = 150  # for β, whose cost is their square


@dataclass(frozen=True, repr=False)
class ErrorTransport:
    """Errors are of the mean, in true standard deviations."""

    times: Array
    carried: Array
    """`carried[n, k]` is the part of the error at row n that was made at row k: `(T, T, d)`."""
    gamma: Array
    """sup(likelihood) / evidence at each row: large for a precise reading, or a surprising one."""
    beta: Array
    """The most that is left of an L1 distance after the prediction, within the posteriors' box."""
    error: float
    """The estimated error of any entry of `carried` or `total`."""

    @property
    def total(self) -> Array:
        """The filter's error at each row, shape `(T, d)`."""
        return self.carried.sum(axis=1)

    @property
    def local(self) -> Array:
        """The error made at each row, shape `(T, d)`."""
        return np.einsum("kki->ki", self.carried)

    def bound(self, n: int) -> Array:
        """On E|π′(f) − π(f)| for any |f| ≤ 1, if `n` particles are drawn afresh at every row."""
        trials.require_count(n, "n")
        bounds, latest = [], 0.0
        for gamma, beta in zip(self.gamma.tolist(), self.beta.tolist(), strict=True):
            latest = min(2 * gamma * (beta * latest + n**-0.5), 2.0)
            bounds.append(latest)
        return np.array(bounds)

    def plot(self, **options: Any) -> Any:
        """A map of the error at each row, by the row that made it."""
        from zakai.plot.scores import transport_chart

        return transport_chart(self, **options)

    def __repr__(self) -> str:
        sizes = np.abs(self.carried).max(axis=2)
        rows = [["row", "time", "γ", "β", "error made", "at its worst", "at row"]]
        for k in np.argsort(-sizes.max(axis=0))[:_SHOWN]:
            numbers = self.gamma[k], self.beta[k], sizes[k, k], sizes[:, k].max()
            rows.append([str(k), f"{self.times[k]:g}", *map(figure, numbers)])
            rows[-1].append(str(sizes[:, k].argmax()))
        total = np.abs(self.total).max(axis=1)
        return (
            f"The mean is up to {total.max():.3g} sd wrong, at row {total.argmax()}. "
            f"The rows that cost most, to ±{self.error:.1g} sd:\n{as_text(rows)}"
        )


def error_transport(
    candidate: Any,
    model: Model,
    y: Any,
    times: Any = None,
    t0: float | None = None,
    inputs: Any = None,
    *,
    reference: Any = None,
    seed: Seed = 0,
) -> ErrorTransport:
    """Split the error of `candidate` by the row that made it.

    It is a zakai filter, or a function as in `compare` that returns `cov` or `particles` too.
    `reference` is the exact filter; the default is `GridFilter()`.
    """
    given = trials.read_trials(model, {"y": y, "times": times, "t0": t0, "inputs": inputs}, 1, seed)
    trial, reference = given[0], GridFilter() if reference is None else reference
    require_filter(candidate, "candidate")
    require_filter(reference, "reference")
    _require_supported(model, len(trial.times))
    series = model._series(*trial.arguments)
    if getattr(candidate, "seed", None) is None:
        found = answer(candidate, model, trial, given.seed(trials.FILTERS))
    else:  # the very run that the user has seen
        found = as_answer(candidate.run(model, *trial.arguments), model, len(trial.times))
    truth = answer(reference, model, trial, given.seed(trials.FILTERS, 1))
    if found.posterior is None:
        raise SettingsError("The candidate must return cov or particles, as well as the mean.")
    if getattr(truth.result, "logliks", None) is None or not np.all(truth.sd > 0):
        raise SettingsError("reference must give a likelihood, and a spread in every component.")

    total = model._domain.offset(found.mean.T, truth.mean.T).T / truth.sd
    earlier = np.array(np.inf)
    for level, count in enumerate(_COUNTS[model.dim]):
        chain = GridChain(model, Grid(_box(model, found, truth, _REACH + level), count))
        with np.errstate(all="ignore"):
            carried = _carry(chain, model, series, found, truth)
            misses = np.abs(carried - earlier).max(), np.abs(carried.sum(axis=1) - total).max()
        error, earlier = float(np.nan_to_num(np.max(misses), nan=np.inf, posinf=np.inf)), carried
        if error <= _SHARE * np.abs(carried).max() + 1e-6:
            break
    else:
        warnings.warn(
            f"The split may be {error:.2g} sd wrong, since {count} nodes a side do not resolve the "
            "signal's noise over all that the state visits. Try a shorter stretch of the data.",
            ToleranceWarning,
            stacklevel=2,
        )
    evidence = np.diff(truth.result.logliks, prepend=0.0)
    peaks = [
        _peak(model, chain.nodes, series.step(k)) for k in range(len(series)) if series.shown[k]
    ]
    with np.errstate(all="ignore"):
        beta = _contractions(chain, series)
        return ErrorTransport(trial.times, carried, np.exp(peaks - evidence), beta, error)


def _require_supported(model: Model, rows: int) -> None:
    if rows > MOST_ROWS:
        raise SettingsError(f"Error transport takes up to {MOST_ROWS} rows; got {rows}.")
    if model.dim not in _COUNTS:
        raise ModelError(f"Error transport takes one or two components; got {model.dim}.")
    if beyond := sorted(model._traits - {"jumps"}):
        raise ModelError(f"Error transport does not cover {', '.join(beyond)}.")
    signal = model.signal
    if isinstance(signal, Map) and not (signal.noise and signal.noise._has_density):
        raise ModelError("Error transport needs a signal with noise in every component.")
    if model.observation._integrated:
        raise ModelError("Error transport needs readings at instants: a Sensor or a Likelihood.")


def _box(model: Model, found: Answer, truth: Answer, reach: float) -> Array:
    domain, means = model._domain, np.array([found.mean, truth.mean])
    margin = reach * np.maximum(found.sd, truth.sd)
    low = np.maximum((means - margin).min(axis=(0, 1)), domain.low)
    high = np.minimum((means + margin).max(axis=(0, 1)), domain.high)
    low, high = np.where(domain.periodic, (domain.low, domain.high), (low, high))
    if not np.isfinite(high - low).all():
        raise ModelError("Error transport needs posteriors that have a variance.")
    return np.column_stack([low, high])


def _carry(chain: GridChain, model: Model, series: Series, found: Answer, truth: Answer) -> Array:
    """Column 0 is the exact filter, and column k + 1 the exact filter restarted from row k."""
    assert found.posterior and truth.posterior
    stops, domain = (np.flatnonzero(series.shown) + 1).tolist(), model._domain
    carried = np.zeros((len(stops), len(stops), model.dim))
    columns = chain.masses(truth.posterior(0))[:, None]
    for row, stop in enumerate(stops):
        if row:
            columns = chain.filtered(columns, series.part(stops[row - 1], stop))
        columns = np.column_stack([columns, chain.masses(found.posterior(row))])
        columns /= columns.sum(axis=0)
        shifts = domain.offset(_means(model, chain.nodes, columns), truth.mean[row][:, None])
        carried[row, : row + 1] = np.diff(shifts).T / truth.sd[row]
    return carried


def _contractions(chain: GridChain, series: Series) -> Array:
    """β at each row: one less the least overlap of the predictions from two states."""
    side = round(_COMPARED_STATES ** (1 / len(chain.shape)))
    places = np.ix_(*(np.linspace(0, n - 1, side).round().astype(int) for n in chain.shape))
    picked = np.ravel_multi_index(places, chain.shape).ravel()
    starts = 1.0 * (np.arange(chain.nodes.shape[1])[:, None] == picked)

    def contraction(operator: Operator) -> float:
        laws = (operator @ starts).T
        totals = np.add.outer(*[laws.sum(axis=1)] * 2)[np.triu_indices(len(laws), 1)]
        return float(np.clip(1 - (totals - pdist(laws, "cityblock")).min() / 2, 0, 1))

    beta, latest, factor = np.ones(series.shown.sum()), None, 1.0
    for k, row in enumerate(np.cumsum(series.shown) - series.shown):
        if row and (step := series.step(k)).span:
            if (operator := chain.operator(step)) is not latest:
                latest, factor = operator, contraction(operator)
            beta[row] *= factor
    return beta


def _means(model: Model, nodes: Array, columns: Array) -> Array:
    means = nodes @ columns
    for axis, period in enumerate(model._domain.periods):
        if period:
            radius = period / (2 * np.pi)
            means[axis] = radius * np.angle(np.exp(1j * nodes[axis] / radius) @ columns)
    return means


def _peak(model: Model, nodes: Array, step: Step) -> float:
    """The greatest log-likelihood, climbed to from the best node: it may lie outside the box."""
    if step.y is None:
        return 0.0
    with np.errstate(all="ignore"):
        start = nodes[:, np.argmax(log_weights(model, step, nodes))]
        simplex = start + np.eye(model.dim + 1, model.dim, -1) * np.ptp(nodes, axis=1) / 50
        best = minimize(
            lambda x: min(-log_weights(model, step, x[:, None])[0], 1e300),
            start,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": np.inf, "fatol": 1e-9},
        )
    return -float(best.fun)
