"""From a density of all the components to one on a slice, and back."""

import numpy as np

from zakai.distributions import Distribution, Gaussian
from zakai.filters.grid.slice_posterior import filled, padded
from zakai.filters.grid.space import Belief, Density, SomeSpace, is_point, on_domain
from zakai.model import Diffusion, Map, Signal, Step
from zakai_grids.arrays import Array
from zakai_grids.atom import Atom
from zakai_grids.goal import EmptyError
from zakai_grids.lattice import Region
from zakai_grids.lattice_fit import fit_lattice
from zakai_grids.lattice_table import Jitter, LatticeTable
from zakai_grids.source import Factor, Source, first_lattice

_BLIND_SHARE = 1e-2
"""Stands in for noise that is unknown or absent, as a share of what scale there is. Empirical: a
smaller one costs nodes, and the check's different width shows the harm of a larger."""
_SDS_PER_SIDE = 12
"""A first lattice spans about six standard deviations either way. This only seeds a fit."""


def free_axes(values: Array) -> tuple[int, ...]:
    return tuple(np.flatnonzero(np.isnan(values)).tolist())


def law_as_slice(law: Distribution, axes: list[int]) -> tuple[Array, Distribution | None]:
    """The values of those `axes` that `law` is sure of, with NaN elsewhere; and the rest's law."""
    values = np.full(law.dim, np.nan)
    if not law._has_density:
        sure = [axis for axis in axes if not law._frame()[1][axis].any()]
        values[sure] = law._frame()[0][sure]
    free = np.flatnonzero(np.isnan(values)).tolist()
    return values, law.marginal(free) if free else None


def cut(
    density: Belief | Density | Distribution,
    values: Array,
    space: SomeSpace,
    part: SomeSpace | None,
) -> tuple[Belief | None, float] | None:
    """The belief in `part` given `values`, and their log-density; None if they have none."""
    free, known = np.isnan(values), ~np.isnan(values)
    if isinstance(density, Atom) or (isinstance(density, Distribution) and is_point(density)):
        return None
    if isinstance(density, Gaussian) and part and not any(space.domain.periods):
        seen = density.marginal(np.flatnonzero(known).tolist())
        if not seen._has_density:
            return None
        rest, log_kept = part.update(_conditional(density.mean, density.cov, values), None)
        return rest, log_kept + float(seen._logpdf(values[known, None])[0])
    factor: Factor
    if isinstance(density, Distribution):
        factor, (centre, root) = on_domain(density, space.domain)._logpdf, density._frame()
    elif part is None:
        factor = space.as_factor(density)
    else:
        factor, (centre, root) = space.as_factor(density), _frame(density)

    def inside(x: Array) -> Array:
        return np.where(space.domain.contains(x), factor(x), -np.inf)

    if part is None:
        if (log_density := float(inside(values[:, None])[0])) == -np.inf:
            raise EmptyError
        return None, log_density
    near = centre + np.where(free, 0.0, space.domain.offset(values, centre))
    guess = _conditional(centre, root @ root.T, np.where(free, np.nan, near))
    return part.update(part.from_logs(lambda z: inside(filled(values, z)), guess), None)


def thickened(
    values: Array, rest: Belief | None, part: SomeSpace | None, whole: SomeSpace, step: Step
) -> Belief:
    """A table of all the components, narrow on the known ones."""
    free, goal, domain = np.isnan(values), whole.goal, whole.domain
    mean, cov = part.moments_of(rest) if part and rest else (np.zeros(0), np.zeros((0, 0)))
    centre = filled(values, mean[:, None])[:, 0]
    widths = slice_widths(whole, centre, step)
    is_sure = ~free | (np.diag(padded(values, cov)) == 0)
    law = Gaussian(centre, padded(values, cov) + np.diag(widths**2 * is_sure))
    if part is None or rest is None or isinstance(rest, Atom):
        return whole.settled(law)
    narrow = law.marginal(np.flatnonzero(~free).tolist())
    factor, region = part.as_factor(rest), Region(domain.low, domain.high, domain.periodic)

    def logs(x: Array) -> Array:
        return np.where(region.outside(x), -np.inf, factor(x[free]) + narrow._logpdf(x[~free]))

    root = np.linalg.cholesky(law.cov)
    source = Source(
        lambda lattice: lattice.evaluate(logs),
        lambda: first_lattice(centre, root, goal.reach + 1, region, goal),
        (centre, root),
        noisy=True,
    )
    table = fit_lattice(source, goal, region)
    table.jitter = Jitter(widths, is_sure)
    return table


def slice_widths(whole: SomeSpace, centre: Array, step: Step) -> Array:
    """Too small to matter after a step. The pair use different ones, so the harm is seen."""
    return whole.goal.negligible_widths(centre, _noise_scale(whole.model.signal, centre, step))


def _frame(density: Belief | Density) -> tuple[Array, Array]:
    """Roughly where a prediction lies."""
    if isinstance(density, LatticeTable):
        return density.frame
    assert isinstance(density, Source)  # only lattices hold several variables
    lattice = density.guess()
    return lattice.centre, lattice.basis * lattice.counts / _SDS_PER_SIDE


def _conditional(mean: Array, cov: Array, values: Array) -> Gaussian:
    free, known = np.isnan(values), ~np.isnan(values)
    gain = np.linalg.solve(cov[np.ix_(known, known)], cov[np.ix_(known, free)]).T
    left = cov[np.ix_(free, free)] - gain @ cov[np.ix_(known, free)]
    return Gaussian(mean[free] + gain @ (values - mean)[known], (left + left.T) / 2)


def _noise_scale(signal: Signal, x: Array, step: Step) -> Array:
    """How far one step's noise moves each component, or a stand-in for that."""
    if isinstance(signal, Diffusion):
        scale = np.linalg.norm(signal._sigma(x[:, None], step)[..., 0], axis=1) * np.sqrt(step.span)
    elif isinstance(signal, Map) and signal.noise:
        scale = np.linalg.norm(signal.noise._frame()[1], axis=1)
    else:
        scale = _BLIND_SHARE * np.abs(x)
    return np.where(scale > 0, scale, _BLIND_SHARE * np.min(scale, where=scale > 0, initial=1.0))
