"""The mass that a mesh does not hold, and how much it may matter."""

from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import ModelError
from zakai.filters.grid.stepping.masses import Masses
from zakai.model import Domain, Map, Model, Step
from zakai.schemes.equation import Equation
from zakai.schemes.timing import Interval, Plan
from zakai_grids.arrays import Array
from zakai_grids.mesh import OPEN, Mesh

_ROUNDING = 1e-11  # of the mass, in one row
_OWN_SHORTFALL = 1e-2  # the most that a scheme which keeps mass only to its order may lose so
_WHOLE = 1 - 1e-9  # a share of the prior from which its sum over the nodes is scaled to one
_PROBES = 4096  # of the likelihood outside the mesh; about a tenth of a millisecond


def share_on_grid(
    law: Distribution, domain: Domain, mesh: Mesh, log_sum: float
) -> tuple[float, float]:
    """The share of `law` within the domain that is on the mesh, and the log-mass to start with.

    `log_sum` is that of the law's masses at the nodes.
    """
    kept = inside = 1.0
    for axis, line in enumerate(mesh.lines):
        if OPEN in line.ends and domain.periodic[axis]:
            kept = min(kept, float(np.exp(log_sum)))
        elif OPEN in line.ends or (domain.walled[axis] and mesh.dim > 1):
            marks = np.array([domain.low[axis], *line.nodes[[0, -1]], domain.high[axis]])
            below, finite = (marks > 0) * 1.0, np.isfinite(marks)
            try:
                below[finite] = law.marginal(axis).cdf(marks[finite])
            except ModelError:  # a law that has only a density
                return min(float(np.exp(log_sum)), 1.0), log_sum
            if below[3] > below[0]:
                kept *= (below[2] - below[1]) / (below[3] - below[0])
                inside *= below[3] - below[0]
    # Where the mesh cuts the law off, only the sum itself agrees with the masses to high order.
    if kept < _WHOLE and not domain.mask and domain.walled.sum() <= 1:
        return kept, log_sum - float(np.log(inside))
    return kept, float(np.log(kept))


def lost_in_step(
    interval: Interval,
    plan: Plan,
    held: Masses,
    moved: Masses,
    gain: float,
    small: float,
    keeps_mass: bool,
) -> float:
    """The share of the mass that the signal alone takes through the open ends.

    The step multiplied the mass by exp(`gain`). A share under `small` at the rim is not followed.
    """
    scheme, equation = interval.scheme, interval.equation
    if not any(OPEN in line.ends for line in held.mesh.lines):
        return 0.0
    rim, domain = float(np.max([held.rim_shares(), moved.rim_shares()])), equation.model._domain
    # Where the model itself loses paths, a fall in mass says nothing of the grid.
    if (domain.walled if equation.signal._discrete else domain.absorbing).any():
        leaps = [equation.cached(("leaps", e.regime), partial(_leaps, e)) for e in equation.regimes]
        return max(rim, float(np.max(leaps, axis=0) @ np.abs(held.total.plain)))
    if equation.has_potential:
        if not (rim > small or "jumps" in equation.model._traits):
            return 0.0
        blind = Interval(scheme, replace(equation, weighted=False))
        gain = replace(held, values=blind.forward(held.values.ravel(), plan)).times(0.0)[1]
    shortfall = float(-np.expm1(gain))
    certain = _ROUNDING if scheme.conservative else 100 * small if keeps_mass else _OWN_SHORTFALL
    return shortfall if shortfall > certain else min(max(shortfall, 0.0), rim) * (rim > small)


def _leaps(equation: Equation) -> Array:
    """From each node, the chance that a map's noise carries the state clear over an open end."""
    signal, mesh, domain = equation.signal, equation.mesh, equation.model._domain
    chances = np.zeros(mesh.size)
    if not (isinstance(signal, Map) and signal.noise):
        return chances
    with suppress(ModelError):  # noise that has only a density
        for axis, image in enumerate(equation.image(mesh.points)):
            line, below = mesh.lines[axis], signal.noise.marginal(axis).cdf
            outside = (domain.low[axis], line.nodes[0]), (line.nodes[-1], domain.high[axis])
            for end, (low, high) in zip(line.ends, outside, strict=True):
                if end == OPEN and not domain.periodic[axis]:
                    chances += np.nan_to_num(below(high - image) - below(low - image))
    return np.minimum(chances, 1.0)


def weight_outside(model: Model, mesh: Mesh, step: Step, log_evidence: float) -> float:
    """The largest likelihood found beyond the mesh, over its mean within; at most one."""
    low, high = np.array([line.nodes[[0, -1]] for line in mesh.lines]).T[:, :, None]
    places = _probes(mesh.dim)
    x = (low + high) / 2 + places * (high - low) / 2
    is_open = np.array([[end == OPEN for end in line.ends] for line in mesh.lines])
    x = x[:, ((places < -1) & is_open[:, :1] | (places > 1) & is_open[:, 1:]).any(axis=0)]
    x = model._domain.wrap(x[:, model._domain.allows(x)])
    logs = model.observation._log_likelihood(x, step) if x.size else np.zeros(1)
    return float(np.exp(min(np.nanmax(logs, initial=-np.inf) - log_evidence, 0.0)))


@cache
def _probes(dim: int) -> Array:
    """Cauchy points in units of a box's half-width: dense beside it, and a few very far."""
    strata = np.tile((np.arange(_PROBES) + 0.5) / _PROBES, (dim, 1))
    return np.tan(np.pi * (np.random.default_rng(0).permuted(strata, axis=1) - 0.5))
