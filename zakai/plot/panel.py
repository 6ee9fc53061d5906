"""The numbers behind one component's panel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zakai.distributions import Distribution
from zakai_grids.arrays import Array

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_CELLS = 240


class Panel(NamedTuple):
    edges: Array
    """The edges of the heat map's cells along the state's axis."""
    heat: Array
    """`(cells, columns)`, each column scaled to a peak of one."""
    quantiles: Array
    """`(levels, columns)`. On a circle they may pass either end of the axis."""


class Column(NamedTuple):
    """All that is drawn of one law, which may itself be too large to keep."""

    points: Array
    cdf: Array
    quantiles: Array
    """The levels, between the 0.5% and 99.5% points."""


def line_column(law: Distribution) -> Column:
    quantiles = law.quantile([0.005, *LEVELS, 0.995])
    margin = 0.3 * (quantiles[-1] - quantiles[0])
    points = np.linspace(np.nextafter(quantiles[0] - margin, -np.inf), quantiles[-1] + margin, 200)
    return Column(points, law.cdf(points), quantiles)


def circle_column(law: Distribution, mean: float, low: float, high: float) -> Column:
    """Quantiles count from opposite the mean direction, not from the seam."""
    period, points = high - low, np.linspace(low, high, 4 * _CELLS + 1)
    cdf = np.maximum.accumulate(np.concatenate([[0.0], law.cdf(points[1:-1]), [1.0]]))
    before = np.interp((mean - low + period / 2) % period + low, points, cdf)
    found = np.interp((before + np.array([0.005, *LEVELS, 0.995])) % 1, cdf, points)
    return Column(points, cdf, mean + (found - mean + period / 2) % period - period / 2)


def assemble(columns: Sequence[Column], circle: bool) -> Panel:
    """Cells hold probabilities, not samples of the density, so a spike cannot fall between them."""
    quantiles = np.array([column.quantiles for column in columns]).T
    low, high = columns[0].points[[0, -1]] if circle else _limits(quantiles)
    edges = np.linspace(low, high, _CELLS + 1)
    masses = np.diff([np.interp(edges, points, cdf) for points, cdf, _ in columns], axis=1).T
    return Panel(edges, _peak_one(masses), quantiles[1:-1])


def _limits(quantiles: Array) -> tuple[float, float]:
    # One vague column, such as a wide prior, must not flatten all the others.
    margin = np.quantile(quantiles[-1] - quantiles[0], 0.9, method="lower")
    low = max(quantiles[0].min(), quantiles[3].min() - margin)
    high = min(quantiles[-1].max(), quantiles[3].max() + margin)
    padding = 0.04 * (high - low) or 0.05 * abs(high) or 1.0
    return low - padding, high + padding


def _peak_one(masses: Array) -> Array:
    return np.maximum(masses, 0.0) / np.maximum(masses.max(axis=0), 1e-300)
