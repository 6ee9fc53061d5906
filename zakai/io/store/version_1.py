"""A checkpoint of format version 1, in the terms of the present format.

Those files name the classes of release 0.1.0. The names here are theirs, and never change. Only the
states that have a lasting tag become objects again; the rest are read as plain data.
"""

from math import log, sqrt
from types import SimpleNamespace
from typing import Any

import numpy as np

from zakai.io.store.forms import domain_form, law_of
from zakai.io.store.records import Record
from zakai.io.store.state_codec import Place, Unpacker
from zakai.io.store.state_tags import class_of
from zakai.model import Domain, Model, Series, Step

_TAGS = {
    "zakai.model.step:Step": "step",
    "zakai.results.result:ErrorEstimate": "error",
    "zakai.filters.kalman.normal:Normal": "normal",
    "zakai.filters.gaussian.imm:Bank": "normal by regime",
    "zakai.filters.gaussian.ensemble:Ensemble": "ensemble",
    "zakai.filters.finite.wonham:Chances": "chain",
    "zakai.filters.finite.benes:Branches": "benes",
    "zakai.filters.finite.benes:Branch": "benes branch",
    "zakai.filters.finite.benes:Origin": "benes origin",
    "zakai.filters.particle.cloud:Cloud": "cloud",
    "zakai.filters.particle.meshfree:Scatter": "meshfree",
    "zakai.filters.particle.shepard:Shepard": "interpolant",
    "zakai.filters.particle.indistinguishable:Shadow": "shadow",
    "zakai.filters.particle.shadowing:Leg": "shadow leg",
}
_BELIEFS = {"x", "rest", "log_weights", "cells", "mesh", "lattice"}
"""A field of each: an atom, a slice, regimes, and the three kinds of table."""
_PERIODIC, _WALLS = 1, np.array([2, 4])  # the bits in the kind of a lattice's axis


class _Data(SimpleNamespace):
    """The fields of an object, with the `items` of a named tuple."""

    def __new__(cls, *items: object) -> "_Data":
        data = super().__new__(cls)
        data.items = items
        return data


def upgraded(record: Record, model: Model) -> tuple[Record, object]:
    """The record with a `position` and what a restart needs; and the snapshot, if that lasts."""

    def given_at(place: Place) -> object:
        return model._domain if place == ["model", "_domain"] else _Data()

    unpacker = Unpacker(lambda name: class_of(_TAGS[name]) if name in _TAGS else _Data, given_at)
    stream = {"_is_split": False} | unpacker.unpack(record["workings"]["value"])
    tracker, domain = stream["_tracker"], model._domain
    position = {name.lstrip("_"): value for name, value in stream.items()}
    record = record | {"position": position, "origin": None, "start": None, "steps": []}
    if hasattr(tracker, "_solver"):
        return record | _grid(tracker, domain), None
    if not isinstance(tracker._state, _Data):
        return record, (tracker._state, list(tracker._rows))
    if hasattr(tracker._state, "answer"):  # a named scheme
        rows = list(tracker._rows)[len(tracker._rows) == position["rows"] :]
        held = (rows[0][0][0] if rows else tracker._state).answer.held
        start = [[(1.0, _form(held, domain))]] if held else []
        return record | {"start": start, "steps": [s for row in rows for _, s in row]}, None
    if record["posterior"]:  # HybridFilter's state is its posterior, with any prediction taken
        is_cut_short = model.observation._integrated and position["time"] > position["last_time"]
        position |= {
            "last_time": position["time"],
            "is_split": position["is_split"] or is_cut_short,
        }
        record["start"] = [[(1.0, record["posterior"])]]
    return record, None


def _grid(tracker: _Data, domain: Domain) -> Record:
    """From the oldest state that was held, which is the prior until 80 steps have passed."""
    if (held := tracker._series) is None:
        return {"start": []}
    series = Series(held.starts, held.times, held.gaps, held.inputs, held.y, held.rows, held.shown)
    start = []
    for branch in tracker._solver.branches:
        state = branch.sweep.segments[0].state if branch.sweep.segments else branch.sweep.state
        answer = state[0] if isinstance(state, tuple) else _even_masses(state, branch, domain)
        if not vars(answer).keys() & _BELIEFS:  # it is the prior, or a component of that
            break
        by_regime = getattr(answer, "log_weights", np.zeros(1)), getattr(answer, "parts", [answer])
        weights = np.exp(branch.log_weight[0] + by_regime[0])
        pairs = zip(weights, by_regime[1], strict=True)
        start.append([(weight, _form(part, domain)) if weight else None for weight, part in pairs])
    steps: list[Step] = [series.step(k) for k in range(len(series))]
    return {"start": [parts for parts in start if any(parts)], "steps": steps}


def _even_masses(state: _Data, branch: _Data, domain: Domain) -> SimpleNamespace:
    """The answer's masses with their nodes, which were placed by this rule and not stored."""
    window, masses = state.window, state.after[0]
    if period := domain.periods[0]:
        low = domain.low[0] + period / len(masses) / 2
        high, ends = low + period, ("periodic", "periodic")
    else:
        digits = -log(branch.sweep.segments[0].engine.goals[1].accuracy)
        half = window.spacing / sqrt(1 + 2.3 / min(digits, 20)) * (len(masses) - 1) / 2
        low, high = (window.low + window.high) / 2 + np.array([-half, half])
        ends = ("open", "open")
    line = SimpleNamespace(low=low, high=high, n=len(masses), ends=ends, stretch=None)
    return SimpleNamespace(mesh=SimpleNamespace(lines=[line]), values=masses, logarithmic=False)


def _form(belief: Any, domain: Domain) -> Record:
    if hasattr(belief, "x"):
        return {"form": "point", "x": belief.x}
    if hasattr(belief, "rest"):
        known = ~np.isnan(belief.values)
        if known.all():
            return {"form": "point", "x": belief.values}
        rest = _form(belief.rest, domain.part(np.flatnonzero(~known).tolist()))
        axes, values = np.flatnonzero(known).tolist(), belief.values[known]
        return {"form": "fixed", "law": rest, "axes": axes, "values": values} if axes else rest
    form = _table(belief, domain) | {"domain": domain_form(domain)}
    unknown = {"mean": np.zeros(domain.dim), "cov": np.eye(domain.dim)}
    mean, cov = domain.moments(*law_of(form | unknown)._nodes())
    return form | {"mean": mean, "cov": cov}


def _table(belief: Any, domain: Domain) -> Record:
    if hasattr(belief, "cells"):
        edges, ends = np.append(belief.cells.low, belief.cells.high[-1]), belief.cells.ends.items
        return {"form": "panels", "edges": edges, "logs": belief.logs, "ends": np.array(ends)}
    if hasattr(belief, "mesh"):
        form = {"form": "mesh", "masses": belief.values, "logarithmic": belief.logarithmic}
        return form | {"lines": list(map(vars, belief.mesh.lines))}
    lattice, region, (order, of_logs) = belief.lattice, belief.region, belief.interpolation.items
    kinds = np.where(region.periodic, "periodic", "line").tolist()
    return {
        "form": "lattice",
        "origin": lattice.origin,
        "basis": lattice.basis,
        "shape": lattice.shape,
        "closed": lattice.kinds == _PERIODIC,
        "walls": (lattice.kinds[:, None] & _WALLS) > 0,
        "support": {"bounds": np.column_stack([region.low, region.high]), "kinds": kinds},
        "logs": belief.relative + belief.top,
        "envelope": {} if belief.exact_tails else None,
        "order": order,
        "interpolates": "logs" if of_logs else "values",
        "accuracy": np.exp(-belief.depth),
        "depth": belief.depth,
        "widening": belief.jitter and belief.jitter.items[0],
    }
