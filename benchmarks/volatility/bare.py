"""The loop that an expert writes by hand, and a search for its best grid."""

from bisect import bisect_left
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.trust.records import Array
from benchmarks.volatility.problem import Volatility, distance, log_likelihood


class Answer(NamedTuple):
    mean: Array
    sd: Array
    loglik: float


def bare_filter(setting: Volatility, y: Array, nodes: Array) -> Answer:
    """The trapezoid rule on fixed, even nodes. It knows nothing of its own error."""
    spacing = abs(nodes[1] - nodes[0])  # the search turns its grids round
    gaps = (nodes[:, None] - setting.pull(nodes)) / setting.sigma
    kernel = np.exp(-(gaps**2) / 2) * (spacing / setting.sigma / np.sqrt(2 * np.pi))
    kernel[kernel < 1e-100] = 0  # subnormal products are slow
    masses = np.exp(-(((nodes - setting.mean) / setting.spread) ** 2) / 2)
    masses *= spacing / setting.spread / np.sqrt(2 * np.pi)
    powers = np.vander(nodes, 3, increasing=True).T.copy()
    moments = np.empty((len(y), 3))
    for reading, seen, found in zip(y, (~np.isnan(y[:, 0])).tolist(), moments, strict=True):
        if seen:
            masses *= np.exp(log_likelihood(reading, nodes))
        powers.dot(masses, out=found)
        masses = kernel.dot(masses)
        masses /= found[0]
    mean, square = moments[:, 1:].T / moments[:, 0]
    return Answer(mean, np.sqrt(square - mean**2), float(np.log(moments[:, 0]).sum()))


def true_answer(setting: Volatility, y: Array) -> Answer:
    """The same loop on a grid that is far finer and wider than it needs to be."""
    return bare_filter(setting, y, _wide_grid(setting, setting.sigma / 2.5))


def best_grid(setting: Volatility, y: Array, truth: Answer, tol: float) -> Array:
    """The fewest nodes found to meet `tol`, with hindsight: each spacing is cut from both ends."""

    def fails(nodes: Array) -> bool:
        with np.errstate(all="ignore"):
            return len(nodes) < 2 or distance(bare_filter(setting, y, nodes), truth) > tol

    def fails_when_cut(nodes: Array, count: int) -> bool:
        return fails(nodes[count:])

    found = []
    for ratio in np.arange(1.2, 0.5, -0.025):
        nodes = _wide_grid(setting, ratio * setting.sigma)
        if fails(nodes):
            continue
        for _ in ("low end", "high end"):
            cut = bisect_left(range(1, len(nodes)), True, key=partial(fails_when_cut, nodes))
            nodes = nodes[cut:][::-1]
        found.append(nodes.copy())
        if len(found) == 3:  # finer spacings only add nodes
            break
    return min(found, key=len)


def _wide_grid(setting: Volatility, spacing: float) -> Array:
    return setting.mean + np.arange(-12 * setting.spread, 12 * setting.spread, spacing)
