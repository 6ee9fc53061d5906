"""What the quick path asks of a way of moving masses, and moves that are made of others."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from zakai.filters.grid.chain import BackwardPass, ForwardPass, Move, Moves, Stay
from zakai.filters.grid.quick.layout import Layout, Need, Nodes
from zakai.model import Model, Series
from zakai_grids.arrays import Array

Reader = Callable[[Array, Series, Array, bool, Hashable], Array]
"""Reads each step's values `(steps, others, nodes)` at some points along the last axis: a density,
or if the flag is set a β. Matrices to points that have a name may be kept."""


class Operator(ABC):
    """One of the pair's nodes, and the steps of the signal on them.

    Masses are flat, with regimes slowest. Between the nodes a density is read from `sources`, and β
    from `sinks`, so that both are as accurate there as at the nodes.
    """

    nodes: Nodes
    keeps_tails: bool
    """Whether masses are right, relatively, however small they are."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self.model, self.layout = model, layout
        self.regimes = len(model._signals)

    def moves(self, series: Series) -> Moves:
        is_moving = series.times > series.starts
        if is_moving.all():
            return self._moves(series)
        moves, places = self._moves(series.take(is_moving)), np.cumsum(is_moving) - 1
        return lambda k: moves(places[k]) if is_moving[k] else Stay()

    @abstractmethod
    def _moves(self, series: Series) -> Moves:
        """Of steps that all take some time."""

    @abstractmethod
    def sources(self, forward: ForwardPass) -> Array:
        """For each step, what its predicted density is read from."""

    @abstractmethod
    def sinks(self, backward: BackwardPass) -> Array:
        """For each step, what the β before it is read from."""

    @abstractmethod
    def reader(self, regime: int, axis: int) -> Reader: ...

    @abstractmethod
    def need(self, forward: ForwardPass, rows: Array, series: Series, axis: int) -> Need:
        """Points along an axis, and the nodes per unit length that these steps need at them."""

    @abstractmethod
    def roughness(self, masses: Array, series: Series, tried: Array) -> Array:
        """The error that the signal's kinks, spikes and pulses may hide in each step.

        Where looking is dear, the steps `tried` stand for all.
        """

    @property
    def is_dear(self) -> bool:
        """Whether most of the latest steps cost the cube of the number of nodes."""
        return False

    def repels(self, axis: int, side: int) -> bool:
        """Whether the drift at this end carries mass inward faster than the nodes can show."""
        return False

    def returns(self, axis: int, side: int, series: Series) -> Array | float:
        """How many times over each step turns back the mass at this end, if it reflects."""
        return 1.0

    def regimes_back(self, values: Array) -> Array:
        """From β by the regime that moves the state, to β by the regime before."""
        return values

    def on_nodes(
        self, values: Array, series: Series, other: Nodes, name: str, adjoint: bool = False
    ) -> Array:
        """The predicted densities, or the βs, at other nodes: `(steps, regimes, nodes)`."""
        values, found = values.reshape(len(values), self.regimes, -1, self.nodes.shape[-1]), []
        for regime in range(self.regimes):
            table = values[:, regime]
            for axis in reversed(range(self.model.dim)):
                table = self.reader(regime, axis)(
                    table, series, other.rules[axis].x, adjoint, name
                ).swapaxes(1, 2)
            found.append(table.reshape(len(table), 1, -1))
        whole = np.concatenate(found, axis=1) if len(found) > 1 else found[0]
        return self.regimes_back(whole) if adjoint else whole

    def reading(self, regime: int, axis: int, step: Series, x: Array, adjoint: bool) -> Array:
        """The matrix `(nodes, points)` by which one step is read along an axis."""
        return self.reader(regime, axis)(
            np.eye(self.nodes.shape[axis])[None], step, x, adjoint, None
        )[0]

    def at_points(self, values: Array, step: Series, x: Array, adjoint: bool = False) -> Array:
        """The same for one step, at any points `(d, n)`: `(regimes, n)`."""
        points, places = zip(*(np.unique(row, return_inverse=True) for row in x), strict=True)
        found = []
        for regime, table in enumerate(values.reshape(self.regimes, 1, -1, self.nodes.shape[-1])):
            table = self.reader(regime, -1)(table, step, points[-1], adjoint, None)[0][
                :, places[-1]
            ]
            if len(points) > 1:
                table *= self.reading(regime, 0, step, points[0], adjoint)[:, places[0]]
            found.append(table.sum(axis=0))
        return self.regimes_back(np.array(found)[None])[0] if adjoint else np.array(found)


@dataclass(slots=True)
class AxisByAxis:
    """A move in the plane that is one move along each axis."""

    moves: Sequence[Move]
    shape: tuple[int, ...]

    def dot(self, values: Array, out: Array) -> None:
        first, second = self.moves
        if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
            first.dot(values.reshape(self.shape)).dot(second.T, out.reshape(self.shape))
            return
        half, whole = np.empty(self.shape), np.empty(self.shape[::-1])
        first.dot(values.reshape(self.shape), half)
        second.dot(half.T, whole)
        out.reshape(self.shape)[:] = whole.T

    @property
    def T(self) -> "AxisByAxis":
        return AxisByAxis([move.T for move in self.moves], self.shape)


@dataclass(slots=True)
class ByRegime:
    """The regimes mix, and then each has its own move. The adjoint mixes last."""

    mixing: Array
    moves: Sequence[Move]
    mixes_first: bool = True

    def dot(self, values: Array, out: Array) -> None:
        values, out = values.reshape(len(self.moves), -1), out.reshape(len(self.moves), -1)
        if self.mixes_first:
            values = self.mixing.dot(values)
        for regime, move in enumerate(self.moves):
            move.dot(values[regime], out[regime])
        if not self.mixes_first:
            out[:] = self.mixing.dot(out)

    @property
    def T(self) -> "ByRegime":
        return ByRegime(self.mixing.T, [move.T for move in self.moves], not self.mixes_first)


def along_axes(moves: Sequence[Move], shape: tuple[int, ...]) -> Move:
    return moves[0] if len(moves) == 1 else AxisByAxis(moves, shape)


def alike(
    series: Series, uses: tuple[str, ...], data: Array | None = None
) -> tuple[Array, Array, list[bytes]]:
    """Steps that look the same to functions that name `uses`, and have the same `data`.

    Returns the first step of each kind, the kind of each step, and a key for each kind.
    """
    mantissa, exponent = np.frexp(series.times - series.starts)
    # Spans that differ only by the rounding of the clock share one matrix.
    columns = [np.ldexp(np.round(mantissa, 12), exponent)]
    named = {"t": series.times, "dt": series.gaps, "u": series.inputs}
    table = np.column_stack(
        columns + [named[use] for use in uses] + ([] if data is None else [data])
    )
    if (table == table[0]).all():
        return np.zeros(1, dtype=int), np.zeros(len(table), dtype=int), [table[0].tobytes()]
    rows = table.view(f"V{table.itemsize * table.shape[1]}")[:, 0]
    keys, firsts, kinds = np.unique(rows, return_index=True, return_inverse=True)
    return firsts, kinds, keys.tolist()
