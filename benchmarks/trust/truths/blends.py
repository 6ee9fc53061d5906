"""Gaussian mixtures as truths, in their own coordinates or in curved ones."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.trust.records import Array, Table, Truth
from benchmarks.trust.truths.extended import cholesky, extended, whitening

# Spacing and radius in standard deviations, and the mass that such a lattice misplaces.
_LATTICES = {1: (0.05, 8.0, 0.0), 2: (0.3, 8.0, 0.0), 3: (0.8, 7.8, 0.0), 4: (0.95, 7.0, 1e-8)}


class Blend(NamedTuple):
    """A mixture of `c` Gaussians: shapes `(c,)`, `(c, d)` and `(c, d, d)`."""

    weights: Array
    means: Array
    covs: Array

    def moments(self) -> tuple[Array, Array]:
        mean = self.weights @ self.means
        spread = np.einsum("cii->ci", self.covs) + (self.means - mean) ** 2
        return mean, np.sqrt(self.weights @ spread)

    def pdf(self, x: Array) -> Array:
        inverse, peak = whitening(self.covs)
        z = inverse @ (x - self.means[:, :, None])
        return self.weights @ np.exp(peak[:, None] - (z * z).sum(axis=1) / 2)

    def cloud(self, spacing: float, radius: float, faintest: float = 0.0) -> tuple[Array, Array]:
        """Points and their masses: a whitened lattice on each component."""
        dim = self.means.shape[1]
        count = int(radius / spacing) + 1
        # Off centre, so as not to share nodes with a filter that also whitens.
        z = (np.indices((2 * count + 1,) * dim).reshape(dim, -1) - count + 0.318) * spacing
        z = z[:, (z * z).sum(axis=0) < radius**2]
        masses = np.exp(-(z * z).sum(axis=0) / 2) * (spacing / np.sqrt(2 * np.pi)) ** dim
        live = self.weights > faintest
        points = self.means[live, :, None] + cholesky(self.covs[live]) @ z
        return np.hstack(list(points)), np.outer(self.weights[live], masses).ravel()

    def table(self) -> Table:
        spacing, radius, _ = _LATTICES[self.means.shape[1]]
        points, masses = self.cloud(spacing, radius, faintest=1e-15)
        # The density is that of the rounded points, which are the ones a filter is asked about.
        points = points.astype(float)
        pdf = self.pdf(extended(points))
        return Table(points, (masses / pdf).astype(float), pdf.astype(float))


class Chart(NamedTuple):
    """Coordinates x that differ from z in the last axis, which depends on z[0] and z[-1] only."""

    last: Callable[[Array], Array]
    stretch: Callable[[Array], Array]
    """The Jacobian determinant, as a function of z."""


def blend(weights: Sequence[float] | Array, means: Array, covs: Array) -> Blend:
    shares, means = extended(weights), extended(means).reshape(len(weights), -1)
    dim = means.shape[1]
    covs = np.broadcast_to(extended(covs).reshape(-1, dim, dim), (len(shares), dim, dim))
    return Blend(shares / shares.sum(), means, covs)


def reweighted(log_weights: Array) -> tuple[Array, float]:
    """Weights that sum to one, and the log of their former sum."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum(), float(log_weights.max() + np.log(weights.sum()))


def blend_truth(posteriors: Sequence[Blend], loglik: float) -> Truth:
    mean, sd = np.array([law.moments() for law in posteriors], dtype=float).transpose(1, 0, 2)
    error = 1e-11 + _LATTICES[mean.shape[1]][2]
    return Truth(mean, sd, loglik, lambda k: posteriors[k].table(), method_error=error)


def curved_truth(
    posteriors: Sequence[Blend], loglik: float, chart: Chart, refinement: float
) -> Truth:
    """The law of x when z has the given posteriors."""
    flat = blend_truth(posteriors, loglik)
    mean, sd = flat.mean.copy(), flat.sd.copy()
    axes = np.unique([0, mean.shape[1] - 1])
    for k, law in enumerate(posteriors):
        pair = Blend(law.weights, law.means[:, axes], law.covs[:, axes][:, :, axes])
        z, masses = pair.cloud(0.4 / refinement, 10 * refinement + 2)
        values = chart.last(z.astype(float))
        mean[k, -1] = masses @ values
        sd[k, -1] = np.sqrt(masses @ (values - mean[k, -1]) ** 2)

    def table(k: int) -> Table:
        z, weights, pdf = flat.table(k)
        stretch = chart.stretch(z)
        return Table(np.vstack([z[:-1], chart.last(z)]), weights * stretch, pdf / stretch)

    return Truth(mean, sd, loglik, table, method_error=flat.method_error)
