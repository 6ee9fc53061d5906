"""A posterior that is a mixture, on a domain that may have circles."""

from collections.abc import Sequence

from zakai.distributions import Distribution, Mixture
from zakai.filters.node_moments import NodeMoments
from zakai.model import Domain
from zakai_grids.arrays import Array


def mixture_on(domain: Domain, weights: Array, laws: Sequence[Distribution]) -> Mixture:
    return CircularMixture(domain, weights, laws) if any(domain.periods) else Mixture(weights, laws)


class CircularMixture(NodeMoments, Mixture):
    def __init__(self, domain: Domain, weights: Array, laws: Sequence[Distribution]) -> None:
        super().__init__(weights, laws)
        self._domain = domain

    def _marginal(self, axes: list[int]) -> Distribution:
        laws = [law.marginal(axes) for law in self.components]
        return mixture_on(self._domain.part(axes), self.weights, laws)


def by_regime(
    weight: float, law: Distribution, regimes: Array
) -> list[tuple[float, Distribution] | None]:
    """Under a Switching signal, a branch's law is a mixture over the regimes that are possible."""
    if not len(regimes):
        return [(weight, law)]
    assert isinstance(law, Mixture)
    laws = (part for share, part in zip(law.weights, law.components, strict=True) if share)
    return [(weight * share, next(laws)) if share else None for share in regimes]
