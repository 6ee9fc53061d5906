"""Product grids whose nodes are even in an index u, and may be uneven in x."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import compress
from math import prod

import numpy as np

from zakai_grids.arrays import Array

OPEN, WALL, ABSORBING, PERIODIC = "open", "wall", "absorbing", "periodic"
_SAMPLES = 513


class Stretch:
    """A smooth rising map of [low, high] onto itself, from its `shape` on [0, 1].

    Beyond the ends it carries straight on.
    """

    def __init__(self, low: float, high: float, shape: Callable[[Array], Array]) -> None:
        from scipy.interpolate import make_interp_spline

        shares = np.linspace(0, 1, _SAMPLES)
        self._even, self._uneven = low + (high - low) * shares, low + (high - low) * shape(shares)
        self._spline = make_interp_spline(self._even, self._uneven, k=7)

    def __call__(self, even: Array, derivative: int = 0) -> Array:
        inside = np.clip(even, self._even[0], self._even[-1])
        values = self._spline(inside, derivative)
        if derivative == 0:
            return values + self._spline(inside, 1) * (even - inside)
        return values if derivative == 1 else values * (even == inside)

    def samples(self) -> tuple[Array, Array]:
        """Even points from `low` to `high`, and their images, which fix the map."""
        return self._even, self._uneven

    def inverse(self, x: Array) -> Array:
        even = np.interp(x, self._uneven, self._even)
        for _ in range(4):
            even = even - (self(even) - x) / self(even, 1)
        return even


@dataclass(frozen=True)
class Line:
    """`n` nodes from `low` to `high`, before any `stretch`. A circle has none at `high`."""

    low: float
    high: float
    n: int
    ends: tuple[str, str] = (OPEN, OPEN)
    stretch: Stretch | None = None

    @property
    def periodic(self) -> bool:
        return self.ends[0] == PERIODIC

    @property
    def cells(self) -> int:
        return self.n - (not self.periodic)

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / self.cells

    def position(self, u: Array, derivative: int = 0) -> Array:
        """x(u), or one of its first two derivatives."""
        if self.stretch is None:
            if derivative:
                return np.full(np.shape(u), self.spacing * (derivative == 1))
            x = self.low + self.spacing * u
            return np.where(u == self.cells, self.high, x)
        turns = np.floor(u / self.n) if self.periodic else 0
        values = self.stretch(self.low + self.spacing * (u - turns * self.n), derivative)
        if derivative:
            return values * self.spacing**derivative
        return values + turns * (self.high - self.low)

    def index(self, x: Array) -> Array:
        """The inverse of `position`."""
        if self.stretch is None:
            return (x - self.low) / self.spacing
        turns = np.floor((x - self.low) / (self.high - self.low)) if self.periodic else 0
        even = self.stretch.inverse(x - turns * (self.high - self.low))
        return (even - self.low) / self.spacing + turns * self.n

    @cached_property
    def nodes(self) -> Array:
        x = self.position(np.arange(self.n, dtype=float))
        for end, at, bound in zip(self.ends, (0, -1), (self.low, self.high), strict=True):
            if end in (WALL, ABSORBING) and abs(x[at] - bound) < 1e-9 * self.spacing:
                x[at] = bound  # rounding must not put a node beyond a wall
        return x

    @cached_property
    def widths(self) -> Array:
        """dx/du at the nodes."""
        return self.position(np.arange(self.n, dtype=float), 1)

    @cached_property
    def weights(self) -> Array:
        """The trapezoid rule's. A node at an open end has a whole cell, as if there were more."""
        weights = self.widths.copy()
        weights[[0, -1]] /= [1 + (end in (WALL, ABSORBING)) for end in self.ends]
        return weights

    def fold(self, index: Array) -> tuple[Array, Array]:
        """For any whole index, the node that gives a function its value there, and a factor.

        Functions repeat on a circle, are even about a wall and odd about an absorbing one, and
        vanish beyond an open end.
        """
        factor, last = np.ones(index.shape), self.n - 1
        if self.periodic:
            return index % self.n, factor
        if last and OPEN not in self.ends and np.abs(index).max() > last:
            index = (index + 2 * last) % (4 * last) - 2 * last
        for side in (0, 1, 0):
            beyond = index > last if side else index < 0
            if self.ends[side] == OPEN:
                factor[beyond] = 0.0
                index = np.where(beyond, side * last, index)
                continue
            index = np.where(beyond, 2 * side * last - index, index)
            if self.ends[side] == ABSORBING:
                factor[beyond] *= -1
        for side in (0, 1):
            if self.ends[side] == ABSORBING:
                factor[index == side * last] = 0.0
        return np.clip(index, 0, last), factor

    def respaced(self, factor: float) -> "Line":
        """The same extent with `factor` times as many cells."""
        return replace(self, n=max(round(self.cells * factor), 4) + (not self.periodic))


@dataclass(frozen=True)
class Mesh:
    """A product of lines. Values on it are flat arrays, in C order."""

    lines: tuple[Line, ...]

    @property
    def dim(self) -> int:
        return len(self.lines)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(line.n for line in self.lines)

    @cached_property
    def size(self) -> int:
        return prod(self.shape)

    @cached_property
    def points(self) -> Array:
        """The nodes, `(dim, size)`."""
        return product([line.nodes for line in self.lines])

    @cached_property
    def weights(self) -> Array:
        """The volume that each node stands for: mass = weight × density."""
        return outer(line.weights for line in self.lines)

    @property
    def is_even(self) -> bool:
        return all(line.stretch is None for line in self.lines)

    def part(self, kept: Array) -> "Mesh":
        """The mesh of the axes that are `kept`. With none, it has a single node."""
        return self if kept.all() else Mesh(tuple(compress(self.lines, kept)))

    def indices(self, x: Array) -> Array:
        """Points `(dim, n)` in units of nodes."""
        return np.array([line.index(row) for line, row in zip(self.lines, x, strict=True)])

    def positions(self, u: Array, derivative: int = 0) -> Array:
        rows = zip(self.lines, u, strict=True)
        return np.array([line.position(row, derivative) for line, row in rows])

    def along(self, values: Array, axis: int) -> Array:
        """One value per node of a line, shaped to broadcast against `shape`."""
        return values.reshape([-1 if i == axis else 1 for i in range(self.dim)])

    def marginal(self, masses: Array, axis: int) -> Array:
        others = tuple(i for i in range(self.dim) if i != axis)
        return masses.reshape(self.shape).sum(axis=others)

    def respaced(self, factors: float | Array) -> "Mesh":
        pairs = zip(self.lines, np.broadcast_to(factors, self.dim), strict=True)
        return Mesh(tuple(line.respaced(float(factor)) for line, factor in pairs))

    def __getstate__(self) -> dict[str, object]:
        return {"lines": self.lines}


def product(axes: list[Array]) -> Array:
    """Every combination of one value from each axis, `(dim, n)`."""
    points = np.empty((len(axes), *map(len, axes)), dtype=axes[0].dtype if axes else float)
    for i, values in enumerate(np.meshgrid(*axes, indexing="ij", sparse=True)):
        points[i] = values
    return points.reshape(len(axes), prod(map(len, axes)))


def outer(factors: Iterable[Array]) -> Array:
    return reduce(np.multiply.outer, factors, np.ones((), dtype=bool)).ravel()
