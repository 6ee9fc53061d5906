"""A grid of the user's choosing, on which nothing adapts."""

from dataclasses import dataclass

import numpy as np

from zakai.errors import SettingsError
from zakai_grids.arrays import Array

MOST_NODES = 20_000
"""A fixed grid holds a dense matrix of this many nodes squared."""


@dataclass(frozen=True, init=False)
class Grid:
    """`shape[i]` evenly spaced nodes on each axis, with one on both of `bounds[i]`."""

    bounds: tuple[tuple[float, float], ...]
    shape: tuple[int, ...]

    def __init__(self, bounds: object, shape: object) -> None:
        try:
            edges = np.atleast_2d(np.array(bounds, dtype=float))
            counts = np.broadcast_to(np.array(shape, dtype=float), len(edges))
            is_sound = edges.shape[1:] == (2,) and np.isfinite(edges).all()
            is_sound = (
                is_sound
                and np.all(edges[:, 0] < edges[:, 1])
                and np.all((counts >= 5) & (counts % 1 == 0))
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

    @property
    def _spacing(self) -> Array:
        return np.diff(self.bounds)[:, 0] / (np.array(self.shape) - 1)
