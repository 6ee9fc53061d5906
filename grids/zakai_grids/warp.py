"""A smooth coordinate u(x) that counts nodes, so that even steps in u suit uneven needs in x.

Its density u′ is a constant plus terms c / √((x − centre)² + scale²). A term of scale zero is a
logarithm about a wall: nodes close in on the wall geometrically, and the trapezoid rule in u then
converges exponentially whatever power of the distance the integrand has there.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from zakai_grids.arrays import Array
from zakai_grids.cells import EPSILON

_DISTANCES = np.exp(np.arange(-230, 230, 0.5))  # from a centre; interpolation between is 3% off
_NEWTON_STEPS = 5  # from 3%, squaring the error each time
_CLOSEST = 256 * EPSILON  # to a wall, relatively: nearer nodes would round onto one another
_WORTHWHILE = 0.8  # an uneven coordinate must save a fifth of the nodes, for even ones err least
_SCALES = 3.0 ** -np.arange(1, 8)  # of a gathering of nodes, in widths of the whole
_FLOORS = np.linspace(0, 0.9, 10)  # quantiles of the need that the constant may cover alone


@dataclass(frozen=True)
class Term:
    weight: float
    centre: float
    scale: float
    is_root: bool = False
    """Whether it is 2 √|x − centre| instead, about a wall that the nodes reach."""

    def index(self, x: Array) -> Array:
        gap = x - self.centre
        if self.is_root:
            return self.weight * 2 * np.sign(gap) * np.sqrt(np.abs(gap))
        if self.scale:
            return self.weight * np.arcsinh(gap / self.scale)
        return self.weight * np.sign(gap) * np.log(np.abs(gap))

    def density(self, x: Array) -> Array:
        if self.is_root:
            return self.weight / np.sqrt(np.maximum(np.abs(x - self.centre), 1e-300))
        return self.weight / np.hypot(x - self.centre, self.scale)

    def bend(self, x: Array) -> Array:
        """The slope of `density`."""
        gap = x - self.centre
        return -self.density(x) * gap / (gap**2 + self.scale**2) / (1 + self.is_root)

    @property
    def is_logarithm(self) -> bool:
        return not (self.scale or self.is_root)


@dataclass(frozen=True)
class Warp:
    """It is defined between `low` and `high`, which it never reaches if a logarithm is on them."""

    slope: float
    terms: tuple[Term, ...] = ()
    low: float = -np.inf
    high: float = np.inf

    def index(self, x: Array) -> Array:
        return sum((term.index(x) for term in self.terms), self.slope * x)

    def density(self, x: Array) -> Array:
        """Nodes per unit of x."""
        return sum((term.density(x) for term in self.terms), np.full(x.shape, self.slope))

    def bend(self, x: Array) -> Array:
        """u″ / u′."""
        return sum((term.bend(x) for term in self.terms), np.zeros(x.shape)) / self.density(x)

    def position(self, u: Array) -> Array:
        """The inverse of `index`, within `limits`."""
        if not self.terms:
            return np.clip(u / self.slope, self.low, self.high)
        points, indices = _samples(self)
        if (
            not self.slope
            and len(self.terms) == 1
            and self.terms[0] == Term(self.terms[0].weight, self.low, 0.0)
        ):
            return np.clip(self.low + np.exp(u / self.terms[0].weight), points[0], points[-1])
        u = np.clip(u, indices[0], indices[-1])
        x = np.interp(u, indices, points)
        for _ in range(_NEWTON_STEPS):
            x = x - (self.index(x) - u) / self.density(x)
        return np.select(
            [u == indices[0], u == indices[-1]],
            points[[0, -1]].tolist(),
            x.clip(points[0], points[-1]),
        )

    @property
    def limits(self) -> Array:
        """The least and the greatest index."""
        return _samples(self)[1][[0, -1]] if self.terms else self.slope * self._ends

    @property
    def _ends(self) -> Array:
        return np.array([self.low, self.high])

    @property
    def closes_in(self) -> bool:
        return any(term.is_logarithm for term in self.terms)

    def scaled(self, factor: float) -> "Warp":
        terms = tuple(replace(term, weight=term.weight * factor) for term in self.terms)
        return Warp(self.slope * factor, terms, self.low, self.high)

    def closing_in(self, weight: float) -> "Warp":
        """With at least `weight` nodes to each factor of e in the distance from a wall."""
        held = {term.centre: term.weight for term in self.terms if term.is_logarithm}
        walls = [end for end in (self.low, self.high) if np.isfinite(end)]
        terms = [term for term in self.terms if not term.is_logarithm]
        terms += [Term(max(weight, held.get(wall, 0.0)), wall, 0.0) for wall in walls]
        return Warp(self.slope, tuple(terms), self.low, self.high)


@lru_cache(maxsize=32)
def _samples(warp: Warp) -> tuple[Array, Array]:
    """Points that grade away from every centre, with their indices."""
    low, high, clouds = warp.low, warp.high, []
    for term in warp.terms:
        distances = _DISTANCES[max(_CLOSEST * abs(term.centre), term.scale / 8) < _DISTANCES]
        clouds += [term.centre - distances, term.centre + distances]
        if term.is_logarithm:
            low = low + distances[0] if term.centre == warp.low else low
            high = high - distances[0] if term.centre == warp.high else high
    points = np.unique(np.clip(np.concatenate(clouds), low, high))
    return points, warp.index(points)


def fit_warp(
    x: Array, need: Array, walls: tuple[float, float], wall_weight: float, gathering: float
) -> Warp:
    """The coordinate with about the fewest nodes whose density is `need` or more at the points `x`.

    With a `wall_weight` it closes in on the walls, and otherwise it runs up to them. It gathers
    nodes away from a wall only where that saves it from having more than `gathering`.
    """
    base = Warp(0.0, (), *walls)
    base = base.closing_in(wall_weight) if wall_weight else base
    # What closes in on a wall is not counted on elsewhere, since it also bends the integrand.
    need = np.where(need > base.density(x) * 1.5, need, 0.0)
    width, ends = x[-1] - x[0], x[[0, -1]]
    slope = max(need.max(), 1 / width)
    best, fewest = Warp(float(slope), base.terms, *walls), _WORTHWHILE * slope * width
    is_gathered = False
    floors = np.append(0.0, np.sort(need)[(_FLOORS * len(need)).astype(int)])
    for shape in _shapes(x, need, walls, bool(wall_weight)):
        if shape[0].centre not in walls and fewest < gathering and not is_gathered:
            break
        unit = Warp(0.0, shape)
        weights = ((need - floors[:, None]) / unit.density(x)).max(axis=1)
        weights = np.maximum(weights, 2 * wall_weight or 1.0)  # fewer would bend u too sharply
        counts = floors * width + weights * np.ptp(unit.index(ends))
        if counts[k := counts.argmin()] < fewest:
            terms = unit.scaled(float(weights[k])).terms
            best, fewest = Warp(float(floors[k]), terms, *walls), counts[k]
            is_gathered = shape[0].centre not in walls
    return best.closing_in(wall_weight) if wall_weight else best


def _shapes(
    x: Array, need: Array, walls: tuple[float, float], closes_in: bool
) -> Iterator[tuple[Term, ...]]:
    """A log scale about either wall or both, and gatherings round the greatest need."""
    finite, scales = [wall for wall in walls if np.isfinite(wall)], (x[-1] - x[0]) * _SCALES
    if not closes_in and finite:
        yield tuple(Term(1.0, wall, 0.0, True) for wall in finite)
    for scale in [0.0] if closes_in else scales.tolist():
        yield from ((Term(1.0, wall, scale),) for wall in finite)
        if len(finite) == 2:
            yield tuple(Term(1.0, wall, scale) for wall in finite)
    neediest = x[need >= 0.8 * need.max()]
    for scale in scales.tolist():
        yield (Term(1.0, float(neediest[0] + neediest[-1]) / 2, scale),)
