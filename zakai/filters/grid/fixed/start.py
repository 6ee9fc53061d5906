"""From the prior to masses at an operator's nodes.

A prior may be a point, or have an edge or a pole, which no layout resolves. So it has a quadrature
rule of its own, and enters the chain by the adjoint of reading β at that rule's points.
"""

from functools import reduce

import numpy as np

from zakai.distributions import Distribution, wrap_law
from zakai.filters.grid.quick.layout import Nodes, Rule, Unsuitable
from zakai.filters.grid.quick.operator import Operator
from zakai.filters.grid.quick.pair import log_likelihoods
from zakai.model import Domain, Series, Switching
from zakai.schemes.sampling import blocks, fine_rule
from zakai_grids.arrays import Array, log, log_sum

_NODES_PER_CELL = 2  # of the layout, to each cell of the prior's Gauss rule
_GRADING = 5.0 ** -np.arange(1, 9)  # cells that close in on an edge, which may be a pole
_NEGLIGIBLE = 1e-18  # a share of the mass that is below rounding


def first_move(series: Series) -> int:
    moving = np.flatnonzero(series.times > series.starts)
    if not len(moving):
        raise Unsuitable
    return int(moving[0])


def entered(operator: Operator, series: Series) -> tuple[Array, Array]:
    """Masses that sum to about one, and the log-evidence of each step before the first move.

    A kernel's masses have made that move, and those of a generator have not.
    """
    model, first = operator.model, first_move(series)
    rules, logs = [], []
    for share, law in model.prior._components():
        nodes, masses = _rule(law, model._domain, operator.nodes)
        table = log(share * masses)[None]
        if first:
            read = log_likelihoods(model, operator.layout, nodes.points, series.part(0, first))
            table = np.cumsum(np.vstack([table, np.fmax(read, -np.inf)]), axis=0)
        rules.append(nodes)
        logs.append(table)
    totals = log_sum(np.hstack(logs), axis=1)
    if not np.isfinite(totals).all():
        raise Unsuitable
    step, signal = series.part(first, first + 1), model.signal
    parts = [
        _deposited(operator, step, nodes, np.exp(table[-1] - totals[-1]))
        for nodes, table in zip(rules, logs, strict=True)
    ]
    shares = signal.initial if isinstance(signal, Switching) else np.ones(1)
    shares = shares @ operator.regimes_back(np.eye(operator.regimes))
    return (shares[:, None] * sum(parts)).ravel(), np.diff(totals)


def _deposited(operator: Operator, step: Series, nodes: Nodes, masses: Array) -> Array:
    """`(regimes, the operator's nodes)`."""
    live = [nodes.marginal(masses[None], axis)[0] > _NEGLIGIBLE for axis in range(len(nodes.shape))]
    if not live[0].any():
        return np.zeros((operator.regimes, operator.nodes.size))
    table = masses.reshape(nodes.shape)[np.ix_(*live)]
    points = [rule.x[kept] for rule, kept in zip(nodes.rules, live, strict=True)]
    regimes = [
        [operator.reading(regime, axis, step, x, True).T for axis, x in enumerate(points)]
        for regime in range(operator.regimes)
    ]
    return np.array(
        [reduce(lambda part, matrix: part.T @ matrix, axes, table).ravel() for axes in regimes]
    )


def _rule(law: Distribution, domain: Domain, layout: Nodes) -> tuple[Nodes, Array]:
    """Points and masses of a law that is no mixture. What lies outside the domain is left out."""
    parts = blocks(law)
    is_product = len(parts) == law.dim
    parts = parts if is_product else [law.marginal(axis) for axis in range(law.dim)]
    nodes = Nodes(
        [_line(part, domain.part([i]), layout.rules[i].x) for i, part in enumerate(parts)]
    )
    if is_product:
        return nodes, nodes.weights
    if not law._has_density:
        raise Unsuitable
    x, periods = nodes.points, domain.periods
    apart = sum(wrap_law(part, [periods[i]])._logpdf(x[[i]]) for i, part in enumerate(parts))
    return nodes, np.nan_to_num(nodes.weights * np.exp(wrap_law(law, periods)._logpdf(x) - apart))


def _line(law: Distribution, domain: Domain, x: Array) -> Rule:
    if not law._has_density:
        point = domain.wrap(law.mean[:, None])
        return Rule(point[0], 1.0 * domain.contains(point))
    marks, support, cuts = law._landmarks(), law._support()[0], x[::_NODES_PER_CELL]
    if period := domain.periods[0]:
        turns = np.floor((marks[[0, -1]] - domain.low[0]) / period)
        cuts = (cuts + period * np.arange(turns[0], turns[1] + 1)[:, None]).ravel()
    else:
        support = np.clip(support, domain.low[0], domain.high[0])
    graded = [
        end + (np.median(marks) - end) * _GRADING for end in law._support()[0] if np.isfinite(end)
    ]
    edges = np.unique(np.clip(np.concatenate([cuts, marks, *graded]), *support))
    points, weights = fine_rule(law, [edges])
    return Rule(domain.wrap(points)[0], weights)
