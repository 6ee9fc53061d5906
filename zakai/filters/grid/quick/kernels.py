"""Nyström's method: the transition density, summed over the nodes by the trapezoid rule.

That converges exponentially for a smooth kernel. Every term is positive, so tails keep their
relative accuracy, and the same sum gives the prediction at any other point.
"""

from functools import partial

import numpy as np

from zakai.distributions import Gaussian
from zakai.filters.grid.chain import BackwardPass, ForwardPass, Move, Moves
from zakai.filters.grid.quick.axis_kernel import AxisKernel
from zakai.filters.grid.quick.layout import Layout, Need, Nodes
from zakai.filters.grid.quick.operator import ByRegime, Operator, Reader, alike, along_axes
from zakai.filters.grid.quick.separable import axis_models
from zakai.model import Map, Model, Series, Step, Switching
from zakai.model.functions import dependence
from zakai.schemes.adaptive.kernels import Kernel
from zakai_grids.arrays import Array, log
from zakai_grids.cache import Cache
from zakai_grids.hidden_errors import SUBNODES, hidden_errors

_FLOORS = -330.0, -300.0  # of the log-entries; the pair must differ, so that any harm shows
_UNDEFINED = 1e6  # the error of a step that is NaN; the careful path judges it, and says so
_SHARPEST = 6.0  # the most that a posterior is expected to add to the kernel's bend, as a factor
_FORESIGHT = 2.5  # the most that places not yet visited may multiply the nodes by
_GAIN = 2.3  # log 10: the answer is to be ten times better than its check
_SPARED_DEPTH = 5.0  # in logs: masses this far under the peak are still resolved in full


class KernelSums(Operator):
    keeps_tails = True

    def __init__(self, model: Model, layout: Layout, is_check: bool) -> None:
        super().__init__(model, layout)
        # At worst the error goes as exp(−c / spacing), as for a kernel with a pole.
        fineness = 1.0 if is_check else 1 + _GAIN / min(layout.digits, 20)
        spans = [span if is_check else span.with_margin() for span in layout.spans]
        self.nodes = Nodes([span.trapezoid(fineness, 0.29 if is_check else 0.5) for span in spans])
        signal, self._hidden = model.signal, Cache(2 * self.regimes * model.dim)
        self._mixing = signal.transition.T if isinstance(signal, Switching) else None
        self._kernels = [
            [
                AxisKernel(*axis, _FLOORS[is_check], model.dim == 1)
                for axis in zip(
                    axis_models(model, one, layout.centre), spans, self.nodes.rules, strict=True
                )
            ]
            for one in model._signals
        ]

    def _moves(self, series: Series) -> Moves:
        tables = [[axis.moves(series) for axis in regime] for regime in self._kernels]
        if self._mixing is None and self.model.dim == 1:
            return tables[0][0]

        def move(k: int) -> Move:
            moves = [
                along_axes([axis(k) for axis in regime], self.nodes.shape) for regime in tables
            ]
            return moves[0] if self._mixing is None else ByRegime(self._mixing, moves)

        if len(alike(series, self.model.signal._uses)[0]) > 1:
            return move
        return ([move(0)] * len(series)).__getitem__

    def reader(self, regime: int, axis: int) -> Reader:
        return self._kernels[regime][axis].read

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
        own = [_bends(regime[axis], step) for regime in self._kernels for step in steps]
        bends = np.maximum(bends, 0) + (kernel_bends := np.max(own, axis=0))
        wanted = np.clip(digits + _SPARED_DEPTH + logs, 0, digits + np.log(2))
        seen = (bends * wanted).max(axis=(0, 1))
        # Where the state has yet to go, the kernel alone tells what it will need.
        peaks = np.argmax(logs.max(axis=1), axis=1)
        foreseen = kernel_bends * min(
            np.median(seen[peaks] / (kernel_bends[peaks] + 1e-300)), _SHARPEST * digits
        )
        foreseen *= wanted.max(axis=(0, 1)) < digits
        densities = np.sqrt(np.array([seen, np.maximum(seen, foreseen)]) / 2) / np.pi
        is_cheap = densities[1].sum() < _FORESIGHT * max(densities[0].sum(), _FORESIGHT * digits)
        return Need(rule.x, densities[int(is_cheap)] / rule.weights)

    def roughness(self, masses: Array, series: Series, tried: Array) -> Array:
        errors, uses = np.zeros(len(series)), self.model.signal._uses
        for regime, axis, k in np.ndindex(self.regimes, self.model.dim, len(tried)):
            step, marginals = series.step(int(tried[k])), self.nodes.marginal(masses, axis)
            build = partial(_hidden, self._kernels[regime][axis], step, marginals)
            errors = np.maximum(
                errors, marginals @ self._hidden.get((regime, axis, dependence(uses, step)), build)
            )
        return errors


def _ridge(axis: AxisKernel, kernel: Kernel) -> Array:
    """The node to which each node sends most."""
    x = axis.rule.x
    if kernel.noise is None or axis.span.is_circle:
        return kernel.log_matrix(x[None], x[None]).argmax(axis=0)
    ends = kernel.image(x[None])[0] + kernel.noise._frame()[0]
    return np.searchsorted((x[1:] + x[:-1]) / 2, ends)


def _bends(axis: AxisKernel, step: Step) -> Array:
    """Minus the second difference of the log-kernel over the sources, along its ridge."""
    kernel, x = axis.kernel(step), axis.rule.x
    near = np.clip(np.arange(len(x)), 1, len(x) - 2) + np.arange(-1, 2)[:, None]
    logs = kernel.log_pairs(x[None, None, _ridge(axis, kernel)], kernel.image(x[None])[:, near])
    return np.nan_to_num(np.array([-1.0, 2.0, -1.0]) @ np.maximum(logs, -1e6)).clip(0)


def _hidden(axis: AxisKernel, step: Step, masses: Array) -> Array:
    """The error that the kernel may hide between the nodes, for a unit mass at each."""
    kernel, x = axis.kernel(step), axis.rule.x
    errors = np.where(kernel._undefined(x[None]), _UNDEFINED, 0.0)
    signal = axis.model.signal
    is_linear = signal._f.user is None if isinstance(signal, Map) else kernel.linear
    if is_linear and isinstance(kernel.noise, Gaussian) and not axis.span.is_circle:
        return errors
    fine = axis.span.trapezoid(SUBNODES * len(x) / axis.span.size)
    # Over the sources round each node, towards the two sides of its ridge.
    around = SUBNODES * np.arange(len(x))[:, None] + np.arange(-SUBNODES // 2, 2 * SUBNODES)
    is_inner = axis.span.is_circle | ((around[:, 0] >= 0) & (around[:, -1] < len(fine)))
    images = kernel.image(fine.x[None])[:, around[is_inner] % len(fine)]
    targets = np.clip(_ridge(axis, kernel)[is_inner] + np.array([[-1], [1]]), 0, len(x) - 1)
    logs = kernel.log_pairs(x[None, targets, None], images[:, None])
    logs = (logs - logs.max(axis=(0, 2), keepdims=True)).reshape(-1, around.shape[1])
    errors[is_inner] += hidden_errors(logs, SUBNODES).max(axis=1).reshape(2, -1).max(axis=0)
    # Over all the targets, from a few sources that stand for those near them.
    running = np.cumsum(masses.max(axis=0))
    few = x[np.searchsorted(running, running[-1] * np.array([0.05, 0.5, 0.95]))]
    logs = kernel.log_matrix(fine.x[None], few[None]).T + np.log(SUBNODES * fine.weights)
    spread = hidden_errors(logs, SUBNODES).max(axis=1)
    return errors + np.interp(x, few, spread)
