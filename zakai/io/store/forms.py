"""The forms in which a law is stored, and the law that each stands for.

This is the file format, as docs/saving.md states it: a form's fields never change their meaning.
When the classes behind a form change, adapt the function here that builds them.
"""

from collections.abc import Callable
from math import log, prod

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
from zakai.filters.grid.line_posterior import LinePosterior
from zakai.filters.grid.posterior import Posterior
from zakai.filters.grid.slice_posterior import SlicePosterior
from zakai.filters.grid.stepping.masses import Masses
from zakai.filters.grid.stepping.posterior import MeshPosterior
from zakai.filters.mixed import mixture_on
from zakai.filters.particle.empirical import Empirical
from zakai.io.store.records import Record
from zakai.io.store.sketched import Sketched
from zakai.model import Absorbing, Domain, Periodic
from zakai_grids.arrays import Array
from zakai_grids.cells import Cells, Ends
from zakai_grids.goal import Goal
from zakai_grids.mesh import Line, Mesh, Stretch
from zakai_grids.panel_table import PanelTable

_MOST_NODES = 10**9


def law_of(form: Record) -> Distribution:
    return _BUILDERS[form["form"]](form)


def domain_form(domain: Domain) -> Record:
    kinds = np.where(domain.periodic, "periodic", np.where(domain.absorbing, "absorbing", "line"))
    return {"bounds": np.column_stack([domain.low, domain.high]), "kinds": kinds.tolist()}


def domain_of(form: Record) -> Domain:
    kinds = {"periodic": Periodic, "absorbing": Absorbing, "line": lambda *ends: ends}
    pairs = zip(form["kinds"], form["bounds"].tolist(), strict=True)
    return Domain([kinds[kind](*ends) for kind, ends in pairs], len(form["kinds"]))


def _mixture(form: Record) -> Distribution:
    weights, laws = form["weights"], [law_of(law) for law in form["laws"]]
    if "domain" not in form:
        return Mixture(weights, laws)
    return mixture_on(domain_of(form["domain"]), weights, laws)


def _wound(form: Record) -> Distribution:
    law, periods = law_of(form["law"]), form["periods"].tolist()
    return Wrapped(law, periods) if form["low"] is None else OnCircles(law, periods, form["low"])


def _fixed(form: Record) -> Distribution:
    rest = law_of(form["law"])
    values = np.full(rest.dim + len(form["axes"]), np.nan)
    values[form["axes"]] = form["values"]
    return SlicePosterior(values, rest)


def _points(form: Record) -> Distribution:
    return Empirical(form["points"], form["weights"], domain_of(form["domain"]))


def _panels(form: Record) -> Distribution:
    edges, logs = form["edges"], form["logs"]
    cells = Cells(edges[:-1], edges[1:], logs.shape[1], Ends(*form["ends"].tolist()))
    domain = domain_of(form["domain"])
    return LinePosterior(PanelTable(cells, logs), form["mean"], form["cov"], domain)


def _mesh(form: Record) -> Distribution:
    mesh = Mesh(tuple(map(_line, form["lines"])))
    if form["masses"].shape != (mesh.size,):
        raise ValueError("the masses do not fit their mesh")
    held = Masses(mesh, form["masses"], form["logarithmic"])
    return MeshPosterior(held, form["mean"], form["cov"], domain_of(form["domain"]))


def _line(form: Record) -> Line:
    stretch = None
    if (uneven := form["stretch"]) is not None:
        low, high = form["stretched"]
        stretch = Stretch(low, high, lambda _: (uneven - low) / (high - low))
    return Line(form["low"], form["high"], form["n"], tuple(form["ends"]), stretch)


def _rough(form: Record) -> Distribution:
    marginals = [law_of(law) for law in form["laws"]]
    sketch = _lattice(form["sketch"])
    return Sketched(sketch, form["off"], form["points"], form["weights"], marginals)


def _lattice(form: Record) -> Posterior:
    # Imported late, so that a file in one dimension never waits for numba.
    from zakai.filters.grid.lattice_posterior import LatticePosterior
    from zakai_grids import compiled
    from zakai_grids.lattice import Lattice, Region
    from zakai_grids.lattice_table import Interpolation, Jitter, LatticeTable

    _check_lattice(form)
    walls = form["walls"] @ np.array([compiled.LOW_WALL, compiled.HIGH_WALL])
    kinds = np.where(form["closed"], compiled.PERIODIC, walls).astype(np.int64)
    lattice = Lattice(form["origin"], form["basis"], np.array(form["shape"]), kinds)
    logs, envelope = form["logs"], form["envelope"]
    if logs is None:
        logs = envelope["peak"] + lattice.bell(envelope["centre"], envelope["whitening"])
    support, depth, accuracy = domain_of(form["support"]), form["depth"], form["accuracy"]
    region = Region(support.low, support.high, support.periodic)
    table = LatticeTable(lattice, logs, region, depth, envelope is not None)
    table.interpolation = Interpolation(form["order"], form["interpolates"] == "logs")
    if form["widening"] is not None:
        table.jitter = Jitter(form["widening"], np.diag(form["cov"]) == 0)
    goal = Goal(accuracy, depth + log(accuracy))
    return LatticePosterior(table, form["mean"], form["cov"], domain_of(form["domain"]), goal)


def _check_lattice(form: Record) -> None:
    """Compiled loops trust these shapes."""
    shape, d = tuple(form["shape"]), len(form["shape"])
    shapes = {"origin": (d,), "basis": (d, d), "closed": (d,), "walls": (d, 2), "mean": (d,)}
    arrays: dict[str, Array] = {name: form[name] for name in shapes}
    if form["logs"] is None:
        shapes |= {"centre": (d,), "whitening": (d, d)}
        arrays |= form["envelope"]
    else:
        shapes["logs"], arrays["logs"] = shape, form["logs"]
    if (
        any(arrays[name].shape != wanted for name, wanted in shapes.items())
        or min(shape) < 2
        or prod(shape) > _MOST_NODES
        or form["order"] not in range(2, 42, 2)
    ):
        raise ValueError("the parts of a lattice do not fit together")


_BUILDERS: dict[str, Callable[[Record], Distribution]] = {
    "gaussian": lambda form: Gaussian(form["mean"], form["cov"]),
    "point": lambda form: Point(form["x"]),
    "mixture": _mixture,
    "independent": lambda form: Independent([law_of(law) for law in form["laws"]]),
    "wound": _wound,
    "fixed": _fixed,
    "points": _points,
    "panels": _panels,
    "lattice": _lattice,
    "rough": _rough,
    "mesh": _mesh,
}
