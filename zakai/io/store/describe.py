"""From a law to its stored form.

A law of a known class is written down as it is. Any other is tabulated through the interface that
all laws share. Each table is read back and compared with the law before it is trusted.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from zakai.distributions import (
    Distribution,
    Gaussian,
    Independent,
    Mixture,
    OnCircles,
    Point,
    Wrapped,
)
from zakai.errors import ModelError, SettingsError
from zakai.filters.grid.posterior import Posterior, Tabulated
from zakai.filters.grid.space import l1_distance
from zakai.filters.grid.stepping.posterior import MeshPosterior
from zakai.filters.kalman.normal import Rooted
from zakai.filters.mixed import CircularMixture
from zakai.filters.particle.empirical import Empirical
from zakai.io.store import tabulate
from zakai.io.store.forms import domain_form, law_of
from zakai.io.store.records import Record
from zakai.model import Domain
from zakai_grids.mesh import Line
from zakai_grids.panel_table import PanelTable


def describe(law: Distribution, domain: Domain, slack: float) -> Record:
    """The form of a law on `domain`, within `slack` of it in L1, or an error."""
    with np.errstate(all="ignore"):
        # By exact type: a subclass may answer differently from what its parent's fields say.
        if type(law) in _EXACT:
            return _EXACT[type(law)](law, domain, slack)
        if isinstance(law, Posterior) and (own := law.tabulated()):
            form = _table_form(law, own)
            if own.is_sketch:
                return _rough(law, form, own.domain, slack)
            if tabulate.discrepancy(law, form) <= slack:
                return form
        return _by_interface(law, domain, slack)


def _gaussian(law: Gaussian, domain: Domain, slack: float) -> Record:
    return {"form": "gaussian", "mean": law.mean, "cov": law.cov}


def _mixture(law: Mixture, domain: Domain, slack: float) -> Record:
    laws = [describe(part, domain, slack) for part in law.components]
    return {"form": "mixture", "weights": law.weights, "laws": laws}


def _independent(law: Independent, domain: Domain, slack: float) -> Record:
    blocks = np.split(np.arange(law.dim), np.cumsum([part.dim for part in law.parts])[:-1])
    laws = [
        describe(part, domain.part(axes.tolist()), slack)
        for part, axes in zip(law.parts, blocks, strict=True)
    ]
    return {"form": "independent", "laws": laws}


def _wound(law: Wrapped, domain: Domain, slack: float) -> Record:
    unwound = describe(law.law, Domain(None, law.dim), slack)
    low = law._support()[:, 0] if isinstance(law, OnCircles) else None
    return {"form": "wound", "law": unwound, "periods": law.periods, "low": low}


def _points(law: Distribution, domain: Domain, slack: float) -> Record:
    points, weights = law._nodes()
    return {"form": "points", "points": points, "weights": weights, "domain": domain_form(domain)}


def _fixed(law: Distribution, domain: Domain, slack: float) -> Record:
    known, free = np.flatnonzero(law.sd == 0).tolist(), np.flatnonzero(law.sd != 0).tolist()
    if not free:
        return {"form": "point", "x": law.mean}
    rest = describe(law.marginal(free), domain.part(free), slack)
    return {"form": "fixed", "law": rest, "axes": known, "values": law.mean[known]}


def _mesh(law: MeshPosterior, domain: Domain, slack: float) -> Record:
    held, domain = law.on_mesh()
    form: Record = {"form": "mesh", "lines": list(map(_line, held.mesh.lines))}
    form |= {"masses": held.values, "logarithmic": held.logarithmic}
    return form | tabulate.common(law, domain)


def _line(line: Line) -> Record:
    form = {"low": float(line.low), "high": float(line.high), "n": int(line.n), "ends": line.ends}
    if line.stretch is None:
        return form | {"stretch": None}
    even, uneven = line.stretch.samples()
    return form | {"stretch": uneven, "stretched": even[[0, -1]]}


_EXACT: dict[type, Callable[[Any, Domain, float], Record]] = {
    Gaussian: _gaussian,
    Rooted: _gaussian,
    Point: lambda law, *_: {"form": "point", "x": law.mean},
    Mixture: _mixture,
    CircularMixture: lambda law, domain, slack: (
        _mixture(law, domain, slack) | {"domain": domain_form(domain)}
    ),
    Independent: _independent,
    Wrapped: _wound,
    OnCircles: _wound,
    Empirical: _points,
    MeshPosterior: _mesh,
}


def _table_form(law: Distribution, own: Tabulated) -> Record:
    if isinstance(own.table, PanelTable):
        return tabulate.panels_form(law, own.table, own.domain)
    return tabulate.lattice_form(law, own.table, own.domain, own.accuracy)


def _rough(law: Distribution, sketch: Record, domain: Domain, slack: float) -> Record:
    """Its density is the model's own functions, so a file may hold no more than a sketch of it."""
    points, weights = law._nodes()
    distance = l1_distance(law.logpdf(points), law_of(sketch).logpdf(points), weights)
    off = float(np.nan_to_num(distance, nan=2.0))
    if off <= slack:
        return sketch
    kept = weights > 1e-4 * slack / len(weights)
    laws = [describe(law.marginal(axis), domain.part([axis]), slack) for axis in range(2)]
    form: Record = {"form": "rough", "sketch": sketch, "off": off, "laws": laws}
    return form | {"points": points[:, kept], "weights": weights[kept]}


def _by_interface(law: Distribution, domain: Domain, slack: float) -> Record:
    if law._is_atomic:
        return _points(law, domain, slack)
    if (law.sd == 0).any():
        return _fixed(law, domain, slack)
    weights, parts = zip(*law._components(), strict=True)
    if len(parts) > 1:
        return _mixture(Mixture(weights, parts), domain, slack)
    refusal = partial(_refusal, law)
    if not law._has_density:
        raise refusal("it has no density, and is no set of points")
    try:
        form, error = tabulate.any_density(law, domain, slack)
    except (ArithmeticError, ModelError, np.linalg.LinAlgError) as fault:
        raise refusal("no table of it could be made") from fault
    if not error <= slack:
        raise refusal(f"the best table of it is {error:.1g} off, and {slack:.1g} is allowed")
    return form


def _refusal(law: Distribution, reason: str) -> SettingsError:
    return SettingsError(
        f"A posterior of the kind {type(law).__name__} cannot be stored faithfully: {reason}. "
        "Nothing was written. result.to_xarray().to_netcdf(path) keeps the moments."
    )
