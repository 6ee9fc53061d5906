"""A model and its data on a fixed mesh of spectral elements, as a hidden Markov chain."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from zakai.distributions import Distribution, wrap_law
from zakai.model import Diffusion, Model, Series, Step
from zakai.model.functions import dependence
from zakai.model.step import round_span
from zakai.schemes.adaptive.kernels import kernel_of
from zakai.schemes.adaptive.line_mesh import LineMesh
from zakai.schemes.adaptive.path_weights import Coefficients
from zakai.studies.fitting.mesh.flow import TINY, Flow, weighted_step
from zakai_grids.arrays import Array
from zakai_grids.cache import Cache
from zakai_grids.cells import Ends
from zakai_grids.elements import Elements
from zakai_grids.goal import Goal

ORDER = 12
_GAUSS = np.polynomial.legendre.leggauss(16)


def suits(model: Model) -> bool:
    if model.dim != 1 or model._traits:
        return False
    if isinstance(model.signal, Diffusion):
        return "t" not in model.signal._uses
    noise = getattr(model.signal, "noise", model.prior)
    return not hasattr(model.signal, "noise") or (noise is not None and noise._has_density)


class Forward(NamedTuple):
    masses: Array
    """A row for the prior, and one after each step."""
    evidence: Array
    """Of each step, on the scale of the chain's likelihoods. Not positive if the mesh failed."""
    terms: Array


class Chain:
    def __init__(self, model: Model, series: Series, edges: Array) -> None:
        self.model, self.series = model, series
        self.spans = series.times - series.starts
        self.diffuses = isinstance(model.signal, Diffusion)
        self.accrues = self.diffuses and model.observation._integrated
        if self.diffuses:
            line = self._line(series.step(int(np.argmax(self.spans))))
            self.elements = line.elements(edges)
        else:
            periodic = bool(model._domain.periods[0])
            self.elements = Elements(edges, ORDER, Ends(), periodic, (False, False))
        self.x = np.empty(self.elements.size)
        self.x[self.elements.index] = self.elements.cells.points
        self.weights = self.elements.gather(self.elements.cells.weights)
        self._made = Cache(max(4, int(2e7 / len(self.x) ** 2)) if not self.diffuses else 64)
        self._flows = Cache(4)

    @cached_property
    def groups(self) -> tuple[Array, Array]:
        """Steps that move alike share a number: the first step with each, and each step's."""
        uses, series = self.model.signal._uses, self.series
        columns = [np.round(self.spans / (self.spans.max() or 1.0), 12)]
        columns += [{"t": series.times, "dt": series.gaps, "u": series.inputs}[u] for u in uses]
        return _alike(np.column_stack(columns))

    @cached_property
    def start(self) -> Array:
        """The prior, as masses that integrate the mesh's polynomials as it does."""
        domain, prior, masses = self.model._domain, self.model.prior, np.zeros(len(self.x))
        for weight, law in prior._components():
            if law._has_density:
                x, shares = _rule(wrap_law(law, domain.periods), self.elements.edges)
            else:
                x, shares = domain.wrap(law.mean[:, None])[0], np.ones(1)
            rows, basis = self.elements.interpolation(x)
            np.add.at(masses, self.elements.index[rows], weight * basis * shares[:, None])
        if domain.walled[0] and prior._has_density:
            masses /= np.diff(prior._cdf(np.concatenate([domain.low, domain.high])))
        return masses * self.elements.live

    @cached_property
    def logs(self) -> Array:
        """log p(y | x) for each step and node; zero for data that accrue along the path."""
        observation, series, x = self.model.observation, self.series, self.x[None]
        logs = np.zeros((len(series), len(self.x)))
        if self.accrues:
            return logs
        return np.fmax(observation._log_likelihoods(x, series), -1e300)

    @cached_property
    def likelihoods(self) -> tuple[Array, Array]:
        """Each row over its largest value, and the logs of those."""
        scales = self.logs.max(axis=1)
        return np.exp(np.maximum(self.logs - scales[:, None], -460.0)), scales

    def matrix(self, group: int) -> Array:
        """Takes the masses before a step of this group to those after."""
        step = self.series.step(self.groups[0][group])
        return self._made.get(group, lambda: self._matrix(step))

    def forward(self) -> Forward:
        likelihoods, scales = self.likelihoods
        masses, scales = np.empty((len(self.series) + 1, len(self.x))), scales.copy()
        evidence, groups = np.empty(len(self.series)), self.groups[1]
        masses[0] = before = self.start
        is_rare = (self.diffuses & (np.bincount(groups) < 12)).tolist()
        weighed = (self.series.seen & self.accrues & (self.spans > 0)).tolist()
        held, matrix = -1, np.zeros(0)
        for k, group in enumerate(groups.tolist()):
            after = masses[k + 1]
            if weighed[k]:
                step = self.series.step(k)
                after[:], scales[k] = weighted_step(
                    self._flow(step), Coefficients(self.model, step), self.x, before
                )
            elif is_rare[group]:
                span = self.spans[k]
                after[:] = self._flow(self.series.step(k))(before, span) if span else before
            else:
                if group != held:
                    held, matrix = group, self.matrix(group)
                matrix.dot(before, after)
            after *= likelihoods[k]
            evidence[k] = total = after.sum()
            if not total > 1e-150:  # carry on, so as to learn where the mesh should be
                after[:] = (np.abs(np.nan_to_num(after)) + TINY * likelihoods[k]) * self.weights
                evidence[k], total = 0.0, after.sum()
            after *= 1 / total
            before = after
        return Forward(masses, evidence, np.log(evidence) + scales)

    def _line(self, step: Step) -> LineMesh:
        line = LineMesh(Coefficients(self.model, step._replace(y=None)), Goal(1e-6, 5.0, 1))
        line.n = ORDER
        return line

    def _flow(self, step: Step) -> Flow:
        def build() -> Flow:
            line, x = self._line(step), self.elements.cells.points
            generator = self.elements.generator(line.drift(x), line.variance(x))
            return Flow(generator.T.toarray(), round_span(self.spans.max()))

        key: Hashable = dependence(self.model.signal._uses, step)
        return self._flows.get(key, build)

    def _matrix(self, step: Step) -> Array:
        if not step.span:
            return np.eye(len(self.x))
        if self.diffuses:
            return self._flow(step)(np.eye(len(self.x)), step.span)
        x, edges = self.x[None], self.elements.edges
        kernel = kernel_of(
            self.model.signal, self.model._domain, x.mean(axis=1), np.ptp(edges)[None] / 16, step
        )
        assert kernel is not None
        matrix = np.exp(np.clip(kernel.log_matrix(x, x), -300.0, 300.0)) * self.weights[:, None]
        matrix[matrix < TINY] = 0.0
        # Where a wide cell cannot resolve the kernel, mass must at least not grow.
        return matrix / np.maximum(matrix.sum(axis=0), 1.0)


def _alike(rows: Array) -> tuple[Array, Array]:
    keys = {"ar": rows[:, 0]} if rows.shape[1] == 1 else {"ar": rows, "axis": 0}
    _, first, which = np.unique(**keys, return_index=True, return_inverse=True)  # type: ignore[call-overload]
    return first, which.ravel()


def _rule(law: Distribution, edges: Array) -> tuple[Array, Array]:
    """Nodes and masses of a density over the mesh, graded towards the ends of its support."""
    low, high = np.clip(law._support()[0], edges[0], edges[-1])
    cuts: list[Any] = [edges, law._landmarks(), [low, high]]
    for end, other, bound in zip((low, high), (high, low), law._support()[0], strict=True):
        if end == bound:
            cuts.append(end + (other - end) * 5.0 ** -np.arange(1, 30 if end == 0 else 18))
    ends = np.unique(np.clip(np.concatenate(cuts), low, high))
    half = np.diff(ends)[:, None] / 2
    x = (ends[:-1, None] + half * (1 + _GAUSS[0])).ravel()
    masses = np.exp(law._logpdf(x[None])) * (half * _GAUSS[1]).ravel()
    return x, np.nan_to_num(masses, posinf=0.0)
