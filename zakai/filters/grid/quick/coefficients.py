"""A diffusion's coefficients on a mesh, for many steps at once."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zakai.filters.grid.quick.diffusion_axis import DiffusionAxis
from zakai.filters.grid.quick.layout import Unsuitable
from zakai.model import Continuous, Counts, Diffusion, Model, Series
from zakai_grids.arrays import Array
from zakai_grids.rules import lobatto, tail


class Stages(NamedTuple):
    """Where in a substep the coefficients are read, and how each exponential mixes them."""

    fractions: Array
    mixing: Array


_GAUSS = np.sqrt(3) / 6 * np.array([-1.0, 1.0])
AT_ONCE = Stages(np.array([0.5]), np.ones((1, 1)))
MAGNUS = Stages(0.5 + _GAUSS, 0.25 + np.array([-_GAUSS, _GAUSS]))
_PROBES = 17  # in time, to a step or to every four substeps
_MOST_SAMPLES = 20_000


@dataclass(frozen=True)
class Samples:
    """A row for each exponential, in which the generator is linear.

    It holds, each times the length of the step: every regime's drift and variance, the potential
    and the rate of each counted channel, at the axis's points; and last the length itself.
    """

    axis: DiffusionAxis
    values: Array
    counts: Array
    """Of each channel; −1 where a reading is missing. No columns if the data do not accrue."""
    has_potential: bool

    @staticmethod
    def of(
        model: Model,
        axis: DiffusionAxis,
        centre: Array,
        series: Series,
        substeps: Array | None = None,
        stages: Stages = AT_ONCE,
    ) -> "Samples":
        substeps = np.ones(len(series), dtype=int) if substeps is None else substeps
        moments, owners = moments_within(series, substeps, stages.fractions)
        x, spans = axis.points[None], series.times - series.starts
        fields = _fields(model, axis, x, moments, spans[owners])
        is_continuous = isinstance(model.observation, Continuous)
        if is_continuous:  # the chain multiplies by the likelihood at the centre itself
            level = model.observation._log_likelihoods(centre[:, None], series)[:, 0] / spans
            fields[:, -1] -= np.nan_to_num(level)[owners, None]
        if not np.isfinite(fields).all():
            raise Unsuitable
        if model.signal._uses or (model.observation._integrated and model.observation._uses):
            axis.require_resolved(fields)
        values = np.column_stack([fields.reshape(len(fields), -1), np.ones(len(fields))])
        values *= (spans / substeps)[owners, None]
        values = stages.mixing @ values.reshape(-1, len(stages.fractions), values.shape[1])
        data = moments.y[:, : None if model.observation._integrated else 0]
        counts = np.nan_to_num(data * (not is_continuous), nan=-1).astype(int)
        return Samples(axis, values.reshape(len(fields), -1), counts, is_continuous)

    @cached_property
    def are_alike(self) -> bool:
        """Whether they differ in their counts alone."""
        seen = self.values[(self.counts >= 0).all(axis=1)]
        return bool((seen == seen[:1]).all())

    def families(self) -> Iterator[tuple[Hashable, Array]]:
        """Samples with the same counts, and lengths within a factor of two."""
        octaves = np.floor(np.log2(self.values[:, -1]) + 0.23)  # no round length is on an edge
        table = np.column_stack([octaves, self.counts])
        if (table == table[0]).all():
            yield table[0].tobytes(), np.arange(len(table))
            return
        labels, kinds = np.unique(table, axis=0, return_inverse=True)
        for kind, label in enumerate(labels):
            yield label.tobytes(), np.flatnonzero(kinds == kind)

    def generator(self, values: Array) -> tuple[Array, list[Array]]:
        """The matrix of a sample, and the rate of each channel at each node."""
        axis, regimes = self.axis, len(self.axis.lines)
        fields = values[:-1].reshape(-1, len(axis.points))
        matrix = axis.generator(fields[:regimes], fields[regimes : 2 * regimes], values[-1])
        weights = list(np.tile(fields[2 * regimes :] @ axis.averaging, regimes))
        return (matrix + np.diag(weights[0]) if weights else matrix), weights[1:]

    def strang_factors(self, changes: Array) -> Sequence[Array | None]:
        """For each change of a sample, exp of half the change in the potential."""
        if not self.has_potential:
            return [None] * len(changes)
        potentials = changes[:, -1 - len(self.axis.points) : -1] @ self.axis.averaging
        return list(np.tile(np.exp(potentials / 2), len(self.axis.lines)))


def moments_within(series: Series, substeps: Array, fractions: Array) -> tuple[Series, Array]:
    """The steps, repeated at these fractions of each of their substeps; and whose each is."""
    if substeps.sum() * len(fractions) > _MOST_SAMPLES:
        raise Unsuitable
    owners = np.repeat(np.arange(len(series)), substeps)
    places = np.arange(len(owners)) - (np.cumsum(substeps) - substeps)[owners]
    shares = ((places[:, None] + fractions) / substeps[owners, None]).ravel()
    moments = series.take(owners := np.repeat(owners, len(fractions)))
    return replace(
        moments, times=moments.starts + shares * (moments.times - moments.starts)
    ), owners


def variances_at(signal: Diffusion, x: Array, moments: Series) -> Array:
    """σ² for each moment and point; an axis along which it cannot change has length one."""
    varies = signal._sigma_function and signal._sigma_function.uses
    steps = map(moments.step, range(len(moments) if varies else 1))
    return np.array([(signal._sigma(x, step)[0] ** 2).sum(axis=0) for step in steps])


def _fields(model: Model, axis: DiffusionAxis, x: Array, moments: Series, spans: Array) -> Array:
    """Shape `(moments, fields, points)`, in the order of a sample's."""
    signals, observation = [line.coefficients.signal for line in axis.lines], model.observation
    x = model._domain.wrap(x)
    fields = [signal._drift.at_steps(x, moments, 1)[:, 0] for signal in signals]
    fields += [variances_at(signal, x, moments) for signal in signals]
    if isinstance(observation, Continuous):
        fields.append(observation._potentials(x, moments, spans))
    elif isinstance(observation, Counts):
        rates = observation._rates(x, moments) * ~np.isnan(moments.y)[..., None]
        fields += [-rates.sum(axis=1), *rates.swapaxes(0, 1)]
    shape = len(moments), x.shape[1]
    return np.stack([np.broadcast_to(field, shape) for field in fields], axis=1)


def misfits_in_time(
    model: Model, axis: DiffusionAxis, series: Series, masses: Array, substeps: Array
) -> Array:
    """For each step, the error that a jump or a pulse in time may cause, which few samples miss."""
    if (
        "t"
        not in axis.lines[0].coefficients.uses
        + model.observation._uses * model.observation._integrated
    ):
        return np.zeros(len(series))
    running = np.cumsum(np.abs(masses).sum(axis=0))
    likely = np.searchsorted(running, running[-1] * np.array([0.02, 0.2, 0.5, 0.8, 0.98]))
    x, spans, rule = axis.rule.x[likely], series.times - series.starts, lobatto(_PROBES)
    pieces = -(-substeps // 4)
    moments, owners = moments_within(series, pieces, np.clip(rule.nodes, 1e-9, 1 - 1e-9))
    fields = _fields(model, axis, x[None], moments, np.where(spans > 0, spans, 1.0)[owners])
    # A drift errs in nodes, a variance in nodes squared, and a potential as it is.
    regimes, scales = len(axis.lines), np.ones(fields.shape[1:])
    scales[:regimes] /= 4 * axis.rule.weights.mean()
    scales[regimes : 2 * regimes] /= (4 * axis.rule.weights.mean()) ** 2
    values = (fields * scales).reshape(-1, _PROBES, scales.size).swapaxes(1, 2)
    tails = tail(values.reshape(-1, _PROBES) @ rule.analysis).reshape(len(values), -1).max(axis=1)
    return np.bincount(owners[::_PROBES], tails) * spans / pieces
