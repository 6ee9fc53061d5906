"""A grid of the user's choosing, on which nothing adapts."""

from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from zakai.errors import SettingsError
from zakai.model import Model
from zakai_grids.arrays import Array
from zakai_grids.mesh import ABSORBING, OPEN, PERIODIC, WALL, Line, Mesh, Stretch

_MOST_STRETCH = 10  # the ends are then 11,000 times coarser than the middle
_FEWEST_NODES = 5


@dataclass(frozen=True, init=False)
class Grid:
    """`shape[i]` nodes on each axis, with one on both of `bounds[i]`.

    They are evenly spaced unless `stretch` says otherwise, for all axes or for each. A number s
    gathers them at the middle, where they are cosh(s) times closer than at the ends. A function
    is a smooth rising map of [0, 1] onto itself, from the share of the nodes to that of the length.
    """

    bounds: tuple[tuple[float, float], ...]
    shape: tuple[int, ...]
    stretch: tuple[Any, ...] | None

    def __init__(self, bounds: object, shape: object, stretch: Any = None) -> None:
        try:
            edges = np.atleast_2d(np.array(bounds, dtype=float))
            counts = np.broadcast_to(np.array(shape, dtype=float), len(edges))
            is_sound = edges.shape[1:] == (2,) and np.isfinite(edges).all()
            is_sound = (
                is_sound
                and np.all(edges[:, 0] < edges[:, 1])
                and np.all((counts >= _FEWEST_NODES) & (counts % 1 == 0))
            )
        except (TypeError, ValueError):
            is_sound = False
        if not is_sound:
            raise SettingsError(
                "A Grid takes a finite (low, high) and a count of at least 5 for each axis, as in "
                f"Grid([(-7, 7)], [141]); got {bounds!r} and {shape!r}."
            )
        object.__setattr__(self, "bounds", tuple((low, high) for low, high in edges.tolist()))
        object.__setattr__(self, "shape", tuple(int(count) for count in counts))
        object.__setattr__(self, "stretch", _stretches(stretch, len(edges)))

    def __repr__(self) -> str:
        stretch = f", stretch={list(self.stretch)}" if self.stretch else ""
        return f"Grid({list(self.bounds)}, {list(self.shape)}{stretch})"

    def nodes(self, model: Model) -> Array:
        """Shape `(d, n)`, with the last axis fastest. A whole circle has none at its upper end."""
        return self._mesh(model).points

    def _within(self, model: Model) -> "Grid":
        """Without the nodes that lie beyond a wall."""
        domain, bounds, shape = model._domain, list(self.bounds), list(self.shape)
        if self.stretch or len(shape) != model.dim:
            return self
        for axis in np.flatnonzero(domain.walled):
            x, slack = np.linspace(*bounds[axis], shape[axis]), 1e-9 * np.ptp(bounds[axis])
            x = x[(x >= domain.low[axis] - slack) & (x <= domain.high[axis] + slack)]
            if len(x) >= _FEWEST_NODES:
                bounds[axis] = tuple(np.clip(x[[0, -1]], domain.low[axis], domain.high[axis]))
                shape[axis] = len(x)
        return Grid(bounds, shape)

    def _mesh(self, model: Model) -> Mesh:
        """Its nodes, with each end marked as the model's domain has it."""
        if len(self.shape) != model.dim:
            raise SettingsError(
                f"The grid has {len(self.shape)} axes, and the state has {model.dim}."
            )
        domain, lines = model._domain, []
        for axis, ((low, high), n) in enumerate(zip(self.bounds, self.shape, strict=True)):
            slack, period = 1e-9 * (high - low), domain.periods[axis]
            beyond = low < domain.low[axis] - slack or high > domain.high[axis] + slack
            if (high - low > period * (1 + 1e-4)) if period else beyond:
                raise SettingsError(
                    f"Axis {axis} of the grid runs over {low, high}, and the domain only over "
                    f"({domain.low[axis]}, {domain.high[axis]}). Make the grid end there."
                )
            closed = bool(period and high - low > period * (1 - 1e-4))
            high = low + period if period and closed else high
            shape = self.stretch and self.stretch[axis]
            stretch = Stretch(low, high, _as_function(shape, closed)) if shape else None
            ends = (PERIODIC, PERIODIC) if closed else ends_of(model, axis, low, high)
            lines.append(Line(low, high, n - closed, ends, stretch))
        return Mesh(tuple(lines))


def ends_of(model: Model, axis: int, low: float, high: float) -> tuple[str, str]:
    """What lies at each end of a stretch of an axis that is not a whole circle."""
    domain, slack = model._domain, 1e-9 * (high - low)
    kind = ABSORBING if domain.absorbing[axis] and not model.signal._discrete else WALL
    kind = kind if domain.walled[axis] else OPEN
    return (
        kind if low <= domain.low[axis] + slack else OPEN,
        kind if high >= domain.high[axis] - slack else OPEN,
    )


def _gathered(strength: float, share: Array) -> Array:
    return (1 + np.sinh(strength * (2 * share - 1)) / np.sinh(strength)) / 2


def _gathered_on_circle(strength: float, share: Array) -> Array:
    return share + np.tanh(strength / 2) ** 2 * np.sin(2 * np.pi * share) / (2 * np.pi)


def _as_function(shape: Any, closed: bool) -> Any:
    gathered = _gathered_on_circle if closed else _gathered
    return shape if callable(shape) else partial(gathered, float(shape))


def _stretches(stretch: Any, dim: int) -> tuple[Any, ...] | None:
    shapes = list(stretch) if isinstance(stretch, list | tuple | np.ndarray) else [stretch] * dim
    if len(shapes) != dim or not all(map(_is_stretch, shapes)):
        raise SettingsError(
            f"stretch is a number from 0 to {_MOST_STRETCH}, or a smooth function that rises from "
            f"0 to 1 over [0, 1] and is nowhere flat, or one such for each axis; got {stretch!r}."
        )
    return tuple(shape or None for shape in shapes) if any(shapes) else None


def _is_stretch(shape: Any) -> bool:
    if not callable(shape):
        return shape is None or (isinstance(shape, Real) and 0 <= float(shape) <= _MOST_STRETCH)
    try:
        with np.errstate(all="ignore"):
            line = Line(0.0, 1.0, 2049, stretch=Stretch(0.0, 1.0, shape))
    except (TypeError, ValueError):
        return False
    return bool(np.allclose(line.nodes[[0, -1]], [0, 1], 0, 1e-9) and line.widths.min() > 1e-10)
