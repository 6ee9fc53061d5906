"""What a scheme holds after a step."""

from dataclasses import dataclass, replace

import numpy as np

from zakai.distributions import Distribution, Mixture, Point
from zakai.filters.grid.slice_posterior import SlicePosterior, filled
from zakai.filters.grid.space import is_point
from zakai.filters.grid.stepping.masses import Masses
from zakai.filters.grid.stepping.posterior import MeshPosterior
from zakai.filters.mixed import mixture_on
from zakai.model import Domain
from zakai.schemes.timing import ONE_STEP, Plan
from zakai_grids.arrays import Array
from zakai_grids.mesh import Mesh


@dataclass(frozen=True)
class Solution:
    held: Masses
    """On the axes that are not `known`."""
    known: Array
    """The components that have been read exactly, with NaN on the other axes."""
    predicted: Masses | None = None
    """If any are known: the masses on the whole mesh, before they were read."""
    log_evidence: float = 0.0
    lost: float = 0.0
    """The share of the mass that left the mesh in this step."""
    unseen: float = 0.0
    """How much all the losses so far may matter, given what the data say of the outside."""
    plan: Plan = ONE_STEP
    level: float = 0.0

    @property
    def whole(self) -> Masses:
        """The masses that show where the mesh should be."""
        return (self.predicted or self.held).total

    @property
    def mesh(self) -> Mesh:
        return (self.predicted or self.held).mesh

    @property
    def nbytes(self) -> int:
        return sum(masses.values.nbytes for masses in (self.held, self.predicted) if masses)

    def moments(self, domain: Domain) -> tuple[Array, Array]:
        x, weights = self.held.total.rule
        if self.predicted is None:
            return domain.moments(x, weights)
        mean, cov = domain.moments(filled(self.known, x), weights)
        free = np.isnan(self.known)
        return np.where(free, mean, self.known), cov * np.outer(free, free)

    @property
    def regimes(self) -> Array:
        """The probability of each; none unless the signal switches."""
        sums = np.maximum(self.held.values.sum(axis=1), 0) if self.held.values.ndim > 1 else []
        return np.divide(sums, np.sum(sums))

    def posterior(self, domain: Domain) -> Distribution:
        if len(chances := self.regimes):
            layers = (replace(self.held, values=row) for row in self.held.values[chances > 0])
            laws = [replace(self, held=held.times(0.0)[0]).posterior(domain) for held in layers]
            return mixture_on(domain, chances[chances > 0], laws)
        free = np.flatnonzero(np.isnan(self.known)).tolist()
        if not free:
            return Point(self.known)
        mean, cov = self.moments(domain)
        part = domain.part(free) if self.predicted else domain
        rest = MeshPosterior(self.held, mean[free], cov[np.ix_(free, free)], part)
        return SlicePosterior(self.known, rest) if self.predicted else rest


@dataclass(frozen=True)
class Unmeshed:
    """A law that has not been put on a mesh: the prior, or a point that has not moved yet."""

    law: Distribution
    log_evidence: float = 0.0
    by_regime: bool = False
    """Whether `law` is a Mixture with one component for each regime."""

    @property
    def point(self) -> Array | None:
        """The state, if it is known."""
        first, *_ = parts = [part for _, part in self.law._components()]
        is_known = all(is_point(part) and np.all(part.mean == first.mean) for part in parts)
        return first.mean if is_known else None

    @property
    def regimes(self) -> Array:
        return self.law.weights if self.by_regime and isinstance(self.law, Mixture) else np.zeros(0)


Belief = Solution | Unmeshed
