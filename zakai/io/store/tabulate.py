"""Densities as tables, and the test of whether a stored table is the density."""

from typing import TYPE_CHECKING

import numpy as np

from zakai.distributions import Distribution
from zakai.filters.grid.line_posterior import STORED
from zakai.io.store.forms import domain_form, law_of
from zakai.io.store.records import Record
from zakai.model import Domain, Periodic
from zakai_grids.arrays import Array
from zakai_grids.cells import Ends
from zakai_grids.goal import Goal
from zakai_grids.panel_fit import LineFunction, fit_panels
from zakai_grids.panel_table import PanelTable

if TYPE_CHECKING:
    from zakai_grids.lattice_table import LatticeTable

_FLAT = 1e-11  # logs this near their envelope are not worth keeping
_PROBES = 256


def panels_form(law: Distribution, table: PanelTable, domain: Domain) -> Record:
    form = {"form": "panels", "edges": table.edges, "logs": table.logs}
    return form | {"ends": np.array(table.ends)} | common(law, domain)


def lattice_form(
    law: Distribution, table: "LatticeTable", domain: Domain, accuracy: float
) -> Record:
    from zakai_grids.compiled import HIGH_WALL, LOW_WALL, PERIODIC

    lattice, region = table.lattice, table.region
    logs, envelope = table.on(lattice), None
    if table.exact_tails:
        centre, root = table.frame
        peak = table.top + float(table.residual.mean())
        envelope = {"centre": centre, "whitening": np.linalg.inv(root), "peak": peak}
    return {
        "form": "lattice",
        "origin": lattice.origin,
        "basis": lattice.basis,
        "shape": lattice.shape,
        "closed": lattice.kinds == PERIODIC,
        "walls": (lattice.kinds[:, None] & np.array([LOW_WALL, HIGH_WALL])) > 0,
        "support": domain_form(_domain(region.low, region.high, region.periodic)),
        "logs": None if envelope and np.ptp(table.residual) < _FLAT else logs,
        "envelope": envelope,
        "order": table.interpolation.order,
        "interpolates": "logs" if table.interpolation.of_logs else "values",
        "accuracy": accuracy,
        "depth": table.depth,
        "widening": table.jitter and table.jitter.widths,
    } | common(law, domain)


def common(law: Distribution, domain: Domain) -> Record:
    return {"mean": law.mean, "cov": law.cov, "domain": domain_form(domain)}


def _domain(low: Array, high: Array, periodic: Array) -> Domain:
    axes = zip(low, high, periodic, strict=True)
    return Domain([Periodic(a, b) if wraps else (a, b) for a, b, wraps in axes], len(low))


def any_density(law: Distribution, domain: Domain, slack: float) -> tuple[Record, float]:
    """A table of `law.logpdf`, and its distance from the law."""
    low, high = law._support().T
    low = np.where(domain.periodic, domain.low, np.maximum(low, domain.low))
    high = np.where(domain.periodic, domain.high, np.minimum(high, domain.high))
    domain, draws = _domain(low, high, domain.periodic), law.sample(_PROBES, 0)
    if law.dim == 1:
        edges = domain.wrap(np.append(law._landmarks(), [draws.min(), draws.max()])[None])[0]
        edges = np.append(edges, [low, high]) if domain.periodic[0] else edges
        function = LineFunction(lambda x: (law._logpdf(x[None]), 0.0), edges, Ends(*low, *high))
        table = fit_panels(function, STORED)
        form, log_mass = panels_form(law, table, domain), table.log_mass
    else:
        form, log_mass = _any_lattice(law, domain, slack)
    # The draws see a mode that the table missed, and the mass sees one too faint to be drawn.
    missed = _distance(law_of(form), law, draws, np.full(_PROBES, 1 / _PROBES))
    return form, max(missed, discrepancy(law, form), abs(log_mass))


def _any_lattice(law: Distribution, domain: Domain, slack: float) -> tuple[Record, float]:
    from zakai_grids.lattice import Region
    from zakai_grids.lattice_fit import fit_lattice
    from zakai_grids.source import Source, first_lattice

    goal, region = Goal(slack / 30, 3.0), Region(domain.low, domain.high, domain.periodic)
    centre, root = law._frame()
    source = Source(
        lambda lattice: lattice.evaluate(
            lambda x: np.where(region.outside(x), -np.inf, law._logpdf(domain.wrap(x)))
        ),
        lambda: first_lattice(centre, root, goal.reach + 1, region, goal),
    )
    table = fit_lattice(source, goal, region)
    return lattice_form(law, table, domain, goal.accuracy), table.log_mass


def discrepancy(law: Distribution, form: Record) -> float:
    """The L1 distance of a table from `law`, judged between its nodes, where its mass is."""
    copy = law_of(form)
    if form["form"] == "panels":
        edges, places = form["edges"], np.array([0.07, 0.31, 0.58, 0.86])
        x = (edges[:-1, None] + np.diff(edges)[:, None] * places).reshape(1, -1)
        weights = copy.pdf(x) * np.repeat(np.diff(edges), len(places))
    else:
        if form["logs"] is None:
            centre, whitening = form["envelope"]["centre"], form["envelope"]["whitening"]
            noise = np.random.default_rng(0).standard_normal((law.dim, _PROBES))
            x = centre[:, None] + np.linalg.solve(whitening, noise)
        else:
            running = np.cumsum(np.exp(form["logs"] - form["logs"].max()))
            nodes = np.searchsorted(running, running[-1] * (np.arange(_PROBES) + 0.5) / _PROBES)
            indices = np.array(np.unravel_index(nodes, form["logs"].shape)) + 0.37
            x = form["origin"][:, None] + form["basis"] @ indices
        weights = np.ones(_PROBES)
    return _distance(law, copy, x, weights / weights.sum())


def _distance(other: Distribution, law: Distribution, x: Array, weights: Array) -> float:
    """The mean of |other / law − 1|, over points that follow `law`."""
    theirs, ours = other.logpdf(x), law.logpdf(x)
    gaps = np.where(theirs == ours, 0.0, np.abs(np.expm1(np.minimum(theirs - ours, 50))))
    distance = float(np.where(weights > 0, gaps, 0.0) @ weights)
    return np.inf if np.isnan(distance) else distance
