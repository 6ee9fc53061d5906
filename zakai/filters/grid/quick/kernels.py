"""Nyström's method: the transition density, summed over the nodes by the trapezoid rule.

That converges exponentially for a smooth kernel. Every term is positive, so tails keep their
relative accuracy, and the same sum gives the prediction at any other point.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial

import numpy as np

from zakai.distributions import Gaussian
from zakai.filters.grid.chain import BackwardPass, ForwardPass, Move, Moves, Stay
from zakai.filters.grid.quick.layout import Layout, Need, Nodes, Rule, Span, Unsuitable
from zakai.filters.grid.quick.operator import ByRegime, Operator, alike, along_axes
from zakai.filters.grid.quick.separable import axis_models
from zakai.model import Map, Model, Series, Step, Switching
from zakai.model.functions import dependence
from zakai.schemes.adaptive.kernels import AdditiveKernel, Kernel, kernel_of
from zakai_grids.arrays import Array, log
from zakai_grids.cache import Cache
from zakai_grids.hidden_errors import SUBNODES, hidden_errors

_FLOORS = -330.0, -300.0
"""Log-entries are raised to these, since subnormal products are slow. The pair must differ."""
_KEPT_ENTRIES = 8_000_000
MOST_KINDS = 32
"""A block with more kinds of step than this builds each matrix as it goes, and keeps none."""
_UNDEFINED = 1e6  # the error of a step that is NaN; the careful path judges it, and says so
_SHARPEST = 6.0  # the most that a posterior is expected to add to the kernel's bend, as a factor
_FORESIGHT = 2.5  # the most that places not yet visited may multiply the nodes by
_GAIN = 2.3  # log 10: the answer is to be ten times better than its check
_SPARED_DEPTH = 5.0  # in logs: masses this far under the peak are still resolved in full


class AxisKernel:
    """The steps of one regime along one axis."""

    def __init__(self, model: Model, span: Span, rule: Rule, floor: float) -> None:
        self._model, self._span, self.rule, self._floor = model, span, rule, floor
        self._kept = Cache(int(np.clip(_KEPT_ENTRIES / len(rule) ** 2, 4, 4 * MOST_KINDS)))

    def kernel(self, step: Step) -> Kernel:
        signal, domain, span = self._model.signal, self._model._domain, self._span
        if isinstance(signal, Map):  # whether it is linear is of no use here, and slow to learn
            image = partial(signal._f, step=step, size=1)
            kernel: Kernel | None = AdditiveKernel(image, signal.noise, domain, step)
        else:
            middle, sd = np.array([span.low + span.high]) / 2, np.array([span.high - span.low]) / 16
            kernel = kernel_of(signal, domain, middle, sd, step)
        if kernel is None or not kernel.has_density:
            raise Unsuitable
        return kernel

    def matrices(
        self, series: Series, points: Array | None, adjoint: bool, name: Hashable
    ) -> tuple[Array, Callable[[int], Array]]:
        """The kind of each step, and the matrix of each kind. Without `points` it is the move."""
        firsts, kinds, keys = alike(series, self._model.signal._uses)
        own, log_weights = self.rule.x, np.log(self.rule.weights)
        new, old = (own, points) if adjoint else (points, own)
        scale = log_weights[:, None] if adjoint or points is None else np.zeros((1, 1))
        new, old = own if new is None else new, own if old is None else old
        signal, is_kept = self._model.signal, name is not None and len(firsts) <= MOST_KINDS
        images = None
        if isinstance(signal, Map) and not is_kept:
            images = signal._f.at_steps(self._model._domain.wrap(old[None]), series.take(firsts), 1)
            shared = self.kernel(series.step(0))

        def build(kind: int) -> Array:
            if images is None:
                kernel = self.kernel(series.step(firsts[kind]))
                image = kernel.image(self._model._domain.wrap(old[None]))
            else:
                kernel, image = shared, images[kind]
            logs = self._logs(kernel, new, image[0], scale)
            matrix = np.exp(np.fmax(logs, self._floor if name else -np.inf, out=logs), out=logs)
            if points is None and self._span.warp.terms:
                # Far out, where no mass is, the nodes may not resolve the kernel. None may grow.
                sums = matrix.sum(axis=0)
                matrix /= np.where(sums > 1.5, sums, 1.0)
            return matrix.T if adjoint else matrix

        if is_kept:
            return kinds, lambda kind: self._kept.get((name, keys[kind]), partial(build, kind))
        return kinds, build

    def _logs(self, kernel: Kernel, new: Array, image: Array, scale: Array) -> Array:
        """log K(newᵢ | the source of imageⱼ) + `scale`."""
        noise = kernel.noise
        if not isinstance(noise, Gaussian) or self._span.is_circle:
            return kernel.log_pairs(new[None, :, None], image[None, None]) + scale
        variance = 2 * float(noise.cov[0, 0])
        logs = np.subtract.outer(new - noise.mean[0], image)
        logs *= logs
        logs *= -1 / variance
        logs += scale - np.log(np.pi * variance) / 2
        return logs

    def _ridge(self, kernel: Kernel) -> Array:
        """The node to which each node sends most."""
        x = self.rule.x
        if kernel.noise is None or self._span.is_circle:
            return kernel.log_matrix(x[None], x[None]).argmax(axis=0)
        ends = kernel.image(x[None])[0] + kernel.noise._frame()[0]
        return np.searchsorted((x[1:] + x[:-1]) / 2, ends)

    def bends(self, step: Step) -> Array:
        """Minus the second difference of the log-kernel over the sources, along its ridge."""
        kernel, x = self.kernel(step), self.rule.x
        near = np.clip(np.arange(len(x)), 1, len(x) - 2) + np.arange(-1, 2)[:, None]
        logs = kernel.log_pairs(x[None, None, self._ridge(kernel)], kernel.image(x[None])[:, near])
        return np.nan_to_num(np.array([-1.0, 2.0, -1.0]) @ np.maximum(logs, -1e6)).clip(0)

    def roughness(self, masses: Array, step: Step) -> Array:
        """The error that the kernel may hide between the nodes, for each row of masses."""
        hidden = self._kept.get(
            ("hidden", dependence(self._model.signal._uses, step)),
            partial(self._hidden, step, masses),
        )
        return masses @ hidden

    def _hidden(self, step: Step, masses: Array) -> Array:
        kernel, x = self.kernel(step), self.rule.x
        errors = np.where(kernel._undefined(x[None]), _UNDEFINED, 0.0)
        signal = self._model.signal
        is_linear = signal._f.user is None if isinstance(signal, Map) else kernel.linear
        if is_linear and isinstance(kernel.noise, Gaussian) and not self._span.is_circle:
            return errors
        fine = self._span.trapezoid(SUBNODES * len(x) / self._span.size)
        # Over the sources round each node, towards the two sides of its ridge.
        around = SUBNODES * np.arange(len(x))[:, None] + np.arange(-SUBNODES // 2, 2 * SUBNODES)
        is_inner = self._span.is_circle | ((around[:, 0] >= 0) & (around[:, -1] < len(fine)))
        images = kernel.image(fine.x[None])[:, around[is_inner] % len(fine)]
        targets = np.clip(self._ridge(kernel)[is_inner] + np.array([[-1], [1]]), 0, len(x) - 1)
        logs = kernel.log_pairs(x[None, targets, None], images[:, None])
        logs = (logs - logs.max(axis=(0, 2), keepdims=True)).reshape(-1, around.shape[1])
        errors[is_inner] += hidden_errors(logs, SUBNODES).max(axis=1).reshape(2, -1).max(axis=0)
        # Over all the targets, from a few sources that stand for those near them.
        running = np.cumsum(masses.max(axis=0))
        few = x[np.searchsorted(running, running[-1] * np.array([0.05, 0.5, 0.95]))]
        logs = kernel.log_matrix(fine.x[None], few[None]).T + np.log(SUBNODES * fine.weights)
        spread = hidden_errors(logs, SUBNODES).max(axis=1)
        return errors + np.interp(x, few, spread)


class KernelSums(Operator):
    keeps_tails = True

    def __init__(self, model: Model, layout: Layout, is_check: bool) -> None:
        super().__init__(model, layout)
        # At worst the error goes as exp(−c / spacing), as for a kernel with a pole.
        fineness = 1.0 if is_check else 1 + _GAIN / min(layout.digits, 20)
        spans = [span if is_check else span.with_margin() for span in layout.spans]
        self.nodes = Nodes([span.trapezoid(fineness, 0.29 if is_check else 0.5) for span in spans])
        signal = model.signal
        self._mixing = signal.transition.T if isinstance(signal, Switching) else None
        self._kernels = [
            [
                AxisKernel(*axis, _FLOORS[is_check])
                for axis in zip(
                    axis_models(model, one, layout.centre), spans, self.nodes.rules, strict=True
                )
            ]
            for one in model._signals
        ]

    def moves(self, series: Series) -> Moves:
        moving = series.times > series.starts
        kinds, matrices = self._tables(series.take(moving), [None] * self.model.dim, False, "own")

        def move(kind: int) -> Move:
            if kind < 0:
                return Stay()
            moves = [along_axes(regime, self.nodes.shape) for regime in matrices(kind)]
            return moves[0] if self._mixing is None else ByRegime(self._mixing, moves)

        which = np.full(len(series), -1)
        which[moving] = kinds
        if kinds.max() >= MOST_KINDS or kinds.max() * self.nodes.size**2 > _KEPT_ENTRIES:
            return lambda k: move(which[k])
        made = [*map(move, range(kinds.max() + 1)), Stay()]
        return [made[kind] for kind in which.tolist()].__getitem__

    def _tables(
        self, series: Series, points: Sequence[Array | None], adjoint: bool, name: Hashable
    ) -> tuple[Array, Callable[[int], list[list[Array]]]]:
        tables = [
            [
                axis.matrices(series, x, adjoint, name)
                for axis, x in zip(regime, points, strict=True)
            ]
            for regime in self._kernels
        ]
        firsts, kinds, _ = alike(series, self.model.signal._uses)
        return kinds, lambda kind: [
            [build(own[firsts[kind]]) for own, build in regime] for regime in tables
        ]

    def readings(
        self, series: Series, points: Sequence[Array], adjoint: bool, name: Hashable
    ) -> Iterator[tuple[Array | slice, list[list[Array]]]]:
        kinds, matrices = self._tables(series, points, adjoint, name)
        if not kinds.any():
            yield slice(None), matrices(0)
            return
        order = np.argsort(kinds, kind="stable")
        for kind, rows in enumerate(np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)):
            yield slice(rows[0], rows[0] + 1) if len(rows) == 1 else rows, matrices(kind)

    def sources(self, forward: ForwardPass) -> Array:
        before = forward.masses[:-1]
        if self._mixing is None:
            return before
        return (self._mixing @ before.reshape(len(before), self.regimes, -1)).reshape(before.shape)

    def sinks(self, backward: BackwardPass) -> Array:
        return backward.pulls

    def regimes_back(self, values: Array) -> Array:
        return values if self._mixing is None else self._mixing.T @ values

    def need(self, forward: ForwardPass, rows: Array, series: Series, axis: int) -> Need:
        """The trapezoid rule misses the integral of a Gaussian by 2 exp(−2π² sd² / spacing²)."""
        rule, digits = self.nodes.rules[axis], self.layout.digits
        masses = np.nan_to_num(forward.masses[np.union1d(rows, rows + 1)])
        logs = np.maximum(log(self.nodes.along(masses, axis)), -700.0)
        bends = np.zeros(logs.shape)
        bends[..., 1:-1] = -np.diff(logs, 2)
        steps = [step for k in rows[[0, -1]].tolist() if (step := series.step(k)).span]
        steps = (steps if self.model.signal._uses else steps[:1]) or [self.layout.step]
        own = [regime[axis].bends(step) for regime in self._kernels for step in steps]
        bends = np.maximum(bends, 0) + (kernel_bends := np.max(own, axis=0))
        wanted = np.clip(digits + _SPARED_DEPTH + logs, 0, digits + np.log(2))
        seen = (bends * wanted).max(axis=(0, 1))
        # Where the state has yet to go, the kernel alone tells what it will need.
        peaks = np.argmax(logs.max(axis=1), axis=1)
        foreseen = kernel_bends * min(
            np.median(seen[peaks] / (kernel_bends[peaks] + 1e-300)), _SHARPEST * digits
        )
        densities = np.sqrt(np.array([seen, np.maximum(seen, foreseen)]) / 2) / np.pi
        is_cheap = densities[1].sum() < _FORESIGHT * max(densities[0].sum(), _FORESIGHT * digits)
        return Need(rule.x, densities[int(is_cheap)] / rule.weights)

    def roughness(self, masses: Array, series: Series, tried: Array) -> Array:
        errors = [
            kernel.roughness(self.nodes.marginal(masses, axis), series.step(k))
            for regime in self._kernels
            for axis, kernel in enumerate(regime)
            for k in tried.tolist()
        ]
        return np.max(errors, axis=0)
