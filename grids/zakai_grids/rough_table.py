"""A function of two variables that no modest lattice resolves: it has jumps, kinks or thin ridges.

It is kept as the function itself, with a cubature rule for its sums. The lattice that failed still
says where it lives.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zakai_grids.arrays import NO_WEIGHT, Array, log_sum
from zakai_grids.cubature import Cover, Cubature
from zakai_grids.goal import Goal
from zakai_grids.lattice import Lattice, Region
from zakai_grids.lattice_fit import fit_lattice
from zakai_grids.lattice_table import LatticeTable
from zakai_grids.resolution import log_curvatures, peak_heights, significant
from zakai_grids.source import Factor, Source, as_source

_MODEST = 30_000  # nodes; empirical: beyond them a cubature is the cheaper


@dataclass(frozen=True)
class Product:
    """Of functions that are given as logs."""

    factors: tuple[Factor, ...]

    def __call__(self, x: Array) -> Array:
        first, *others = self.factors
        logs = first(x)
        for factor in others:
            if (is_live := logs > -np.inf).all():
                logs = logs + factor(x)
            elif is_live.any():
                logs[is_live] += factor(x[:, is_live])
        return np.fmax(logs, -np.inf)


class RoughTable(LatticeTable):
    def __init__(self, coarse: LatticeTable, function: Factor, goal: Goal) -> None:
        self.__dict__.update(coarse.__getstate__())
        self.function, self.shift = function, 0.0
        self.cubature = Cubature(function, cover_of(coarse, goal), goal)
        self.capped = self.cubature.capped
        x, logs, areas = self.cubature.atoms(goal.rim + 20)
        self._log_mass = float(log_sum(logs + areas))
        weights = np.exp(logs + areas - self._log_mass)
        anchor = x[:, np.argmax(weights)]
        self._mean = anchor + (x - anchor[:, None]) @ weights
        gaps = x - self._mean[:, None]
        self._cov = (gaps * weights) @ gaps.T

    @property
    def nbytes(self) -> int:
        return 16 * self.cubature.size + super().nbytes

    @property
    def log_mass(self) -> float:
        return self._log_mass + self.shift

    @property
    def mean(self) -> Array:
        return self._mean

    @property
    def cov(self) -> Array:
        return (self._cov + self._cov.T) / 2

    def scaled(self, log_factor: float) -> "RoughTable":
        table = super().scaled(log_factor)
        assert isinstance(table, RoughTable)
        table.shift += log_factor
        return table

    def nodes(self, smallest: float = NO_WEIGHT) -> tuple[Array, Array]:
        x, logs, areas = self.cubature.atoms(40 - np.log(max(smallest, 1e-240)))
        weights = np.exp(logs + areas - self._log_mass)
        return x[:, weights > smallest], weights[weights > smallest]

    def log_at(self, x: Array) -> Array:
        is_inside = np.isfinite(x).all(axis=0) & ~self.region.outside(x)
        logs = np.full(x.shape[1], -np.inf)
        if is_inside.any():
            logs[is_inside] = self.function(x[:, is_inside]) + self.shift
        return logs

    def on(self, lattice: Lattice) -> Array:
        return lattice.evaluate(self.log_at)

    def swapped(self, goal: Goal) -> "RoughTable":
        """The same function with its variables in the other order."""
        own, region = self.lattice, self.region.part([1, 0])
        lattice = Lattice(own.origin[::-1], own.basis[::-1], own.counts, own.kinds)
        coarse = LatticeTable(lattice, self.relative + self.top, region, self.depth)
        return RoughTable(coarse, lambda x: self.log_at(x[::-1]), goal)

    @cached_property
    def probes(self) -> Array:
        """A few thousand nodes that have equal shares of the mass."""
        x, weights = self.nodes()
        return x[:, np.searchsorted(np.cumsum(weights), (np.arange(3000) + 0.5) / 3001)]


def live_points(table: LatticeTable, rim: float) -> Array:
    """The nodes that matter, or that a ridge may pass beside."""
    heights = peak_heights(table, log_curvatures(table))
    return table.lattice.points_at(np.flatnonzero(significant(heights, rim, scout=True)))


def cover_of(table: LatticeTable, goal: Goal, basis: Array | None = None) -> Cover:
    """Blocks over `table`, along `basis`, or else along its own axes."""
    cell = table.lattice.basis
    points = live_points(table, goal.rim + 2)
    if table.exact_tails:  # such a table stops short of its rim
        centre = table.frame[0][:, None]
        points = np.hstack([points, centre + 1.4 * (points - centre)])
    return Cover.of(points, cell, cell if basis is None else basis, table.region, goal)


def fit_table(
    source: Source,
    goal: Goal,
    region: Region,
    factor: Factor | None = None,
    kept: Factor | None = None,
) -> LatticeTable:
    """Tabulate `source` times exp(`factor`); in the plane, as a `RoughTable` if it is rough.

    That holds on to `factor`, or to `kept` in its place.
    """
    if len(region.low) != 2 or region.periodic.any() or not source.at:
        return fit_lattice(source, goal, region, factor)
    budget = _MODEST // 3 if source.is_rough else max(_MODEST, 4 * source.guess().size)
    if budget >= goal.max_nodes:
        return fit_lattice(source, goal, region, factor)
    coarse = fit_lattice(
        replace(source, capped=False), replace(goal, max_nodes=budget), region, factor
    )
    if not coarse.capped:
        coarse.capped = source.capped
        return coarse
    if not source.quickly:
        return fit_table(as_source(fit_lattice(source, goal, region)), goal, region, factor, kept)
    factors = (source.quickly(), kept or factor) if factor else (source.quickly(),)
    table = RoughTable(coarse, Product(factors), goal)  # type: ignore[arg-type]
    table.capped |= source.capped
    return table


def on_lattice(table: LatticeTable, goal: Goal) -> LatticeTable:
    """`table` on a lattice alone, however large."""
    if not isinstance(table, RoughTable):
        return table
    plain = fit_lattice(as_source(table), goal, table.region)
    return plain.scaled(table.log_mass - plain.log_mass)
