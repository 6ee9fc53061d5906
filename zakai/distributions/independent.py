"""Independent blocks of components, side by side."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from zakai.distributions.base import Distribution
from zakai.distributions.gaussian import Gaussian
from zakai.errors import SettingsError
from zakai_grids.arrays import Array

_MOST_NODES = 1_000_000


def side_by_side(parts: Sequence[Distribution]) -> Distribution:
    """The joint law of independent `parts`, as one Gaussian if they all are."""
    if len(parts) == 1:
        return parts[0]
    joint = Independent(parts)
    if all(isinstance(part, Gaussian) for part in parts):
        return Gaussian(joint.mean, joint.cov)
    return joint


class Independent(Distribution):
    """The joint law of independent parts."""

    def __init__(self, parts: Sequence[Distribution]) -> None:
        self.parts = list(parts)
        self._starts = np.cumsum([0] + [part.dim for part in parts])
        self.dim = int(self._starts[-1])

    def __repr__(self) -> str:
        return repr(self.parts)

    @property
    def mean(self) -> Array:
        return np.hstack([part.mean for part in self.parts])

    @property
    def cov(self) -> Array:
        return block_diag(*[part.cov for part in self.parts])

    @property
    def mode(self) -> Array:
        return np.hstack([part.mode for part in self.parts])

    @property
    def _has_density(self) -> bool:
        return all(part._has_density for part in self.parts)

    def _logpdf(self, x: Array) -> Array:
        blocks = zip(self.parts, np.split(x, self._starts[1:-1]), strict=True)
        return np.sum([part._logpdf(block) for part, block in blocks], axis=0)

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return np.vstack([part._sample(n, rng) for part in self.parts])

    def _nodes(self) -> tuple[Array, Array]:
        rules = [part._nodes() for part in self.parts]
        shape = [len(weights) for _, weights in rules]
        if np.prod(shape, dtype=float) > _MOST_NODES:
            draws = self._sample(_MOST_NODES, np.random.default_rng(0))
            return draws, np.full(_MOST_NODES, 1 / _MOST_NODES)
        picks = list(zip(rules, np.indices(shape).reshape(len(shape), -1), strict=True))
        return (
            np.vstack([points[:, pick] for (points, _), pick in picks]),
            np.prod([weights[pick] for (_, weights), pick in picks], axis=0),
        )

    def _marginal(self, axes: list[int]) -> Distribution:
        owners = np.searchsorted(self._starts, axes, side="right") - 1
        runs = np.split(np.arange(len(axes)), np.flatnonzero(np.diff(owners)) + 1)
        if len(runs) > len(set(owners)):
            raise SettingsError(f"The order {axes} splits a joint law; ask for {sorted(axes)}.")
        local = np.array(axes) - self._starts[owners]
        return side_by_side([self.parts[owners[run[0]]].marginal(local[run]) for run in runs])

    def _frame(self) -> tuple[Array, Array]:
        centres, scales = zip(*(part._frame() for part in self.parts), strict=True)
        return np.hstack(centres), block_diag(*scales)

    def _support(self) -> Array:
        return np.vstack([part._support() for part in self.parts])

    def _components(self) -> list[tuple[float, Distribution]]:
        return [
            (float(np.prod([w for w, _ in choice])), side_by_side([law for _, law in choice]))
            for choice in product(*(part._components() for part in self.parts))
        ]
