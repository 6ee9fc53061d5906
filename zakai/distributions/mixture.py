"""Weighted sums of distributions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zakai.distributions.base import Distribution, invert_cdf
from zakai.distributions.convert import DistributionLike, as_distribution
from zakai.distributions.gaussian import Gaussian
from zakai.errors import ModelError
from zakai_grids.arrays import Array, log_sum


class Mixture(Distribution):
    """`components[i]` with probability in proportion to `weights[i]`."""

    def __init__(self, weights: ArrayLike, components: Sequence[DistributionLike]) -> None:
        try:
            shares = np.asarray(weights, dtype=float)
        except (TypeError, ValueError) as error:
            raise ModelError(
                f"Mixture takes its weights first, as numbers; got {weights!r}."
            ) from error
        laws = [as_distribution(law, "A mixture's component") for law in components]
        if shares.shape != (len(laws),):
            raise ModelError(
                f"A mixture needs one weight per component; got {shares.size} for {len(laws)}."
            )
        if not (np.isfinite(shares).all() and (shares >= 0).all() and shares.sum() > 0):
            raise ModelError(f"Mixture weights are non-negative, not all zero; got {shares}.")
        if len({law.dim for law in laws}) > 1:
            raise ModelError(
                f"A mixture's components share one dimension; got {[law.dim for law in laws]}."
            )
        self.weights: Array = shares / shares.sum()
        self.components = laws
        self.dim = laws[0].dim

    def __repr__(self) -> str:
        return f"Mixture({self.weights.tolist()}, {self.components})"

    @property
    def mean(self) -> Array:
        return np.sum([w * law.mean for w, law in self._components()], axis=0)

    @property
    def cov(self) -> Array:
        mean = self.mean
        parts = [(w, law.cov, law.mean - mean) for w, law in self._components()]
        return np.sum([w * (cov + np.outer(gap, gap)) for w, cov, gap in parts], axis=0)

    @property
    def mode(self) -> Array:
        atoms = [(w, law.mean) for w, law in self._components() if not law._frame()[1].any()]
        return max(atoms, key=lambda atom: atom[0])[1] if atoms else super().mode

    def expect(self, f: Callable[[Array], Any]) -> Any:
        return sum(w * law.expect(f) for w, law in self._components())

    def _components(self) -> list[tuple[float, Distribution]]:
        return [
            (float(outer * inner), part)
            for outer, law in zip(self.weights, self.components, strict=True)
            for inner, part in law._components()
            if outer * inner > 0
        ]

    @property
    def _has_density(self) -> bool:
        return all(law._has_density for _, law in self._components())

    def _logpdf(self, x: Array) -> Array:
        terms = [np.log(w) + law._logpdf(x) for w, law in self._components()]
        return log_sum(np.array(terms), axis=0)

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.weights), size=n, p=self.weights)
        draws = np.empty((self.dim, n))
        for index, law in enumerate(self.components):
            mine = chosen == index
            draws[:, mine] = law._sample(int(mine.sum()), rng)
        return draws

    def _nodes(self) -> tuple[Array, Array]:
        rules = [(w, *law._nodes()) for w, law in self._components()]
        return np.hstack([x for _, x, _ in rules]), np.hstack([w * v for w, _, v in rules])

    def _marginal(self, axes: list[int]) -> Distribution:
        return Mixture(self.weights, [law.marginal(axes) for law in self.components])

    def _cdf(self, x: Array) -> Array:
        return np.sum([w * law._cdf(x) for w, law in self._components()], axis=0)

    def _quantile(self, q: Array) -> Array:
        each = np.array([law._quantile(q) for _, law in self._components()])
        found = np.where(q < 0.5, each.min(axis=0), each.max(axis=0))
        inside = (q > 0) & (q < 1)
        low, high = each.min(axis=0)[inside], each.max(axis=0)[inside]
        found[inside] = invert_cdf(self._cdf, q[inside], low, high)
        return found

    def _frame(self) -> tuple[Array, Array]:
        weights, laws = zip(*self._components(), strict=True)
        stand_ins = [Gaussian(c, s @ s.T) for c, s in (law._frame() for law in laws)]
        return Distribution._frame(Mixture(weights, stand_ins))

    def _support(self) -> Array:
        bounds = np.array([law._support() for _, law in self._components()])
        return np.column_stack([bounds[..., 0].min(axis=0), bounds[..., 1].max(axis=0)])

    def _landmarks(self) -> Array:
        return np.unique(np.hstack([law._landmarks() for _, law in self._components()]))
