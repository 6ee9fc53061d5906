"""Several dimensions, with a kernel: p′(x′) = Σⱼ K(x′ | xⱼ) p(xⱼ) wⱼ over a lattice of sources.

The sum is positive, so tails keep their relative accuracy, and the map may fold. The sources are
made finer until the sum settles. Where the noise factors along the target's axes, so does K, and
the sum is a matrix product.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from zakai.distributions import Distribution, Gaussian
from zakai.schemes.adaptive.atoms import Atoms, converged_rule, on_cubatures, on_lattices, resolving
from zakai.schemes.adaptive.kernels import Kernel, wrapped
from zakai.schemes.adaptive.separable import (
    PAIRS_AT_ONCE,
    AxisKernel,
    axis_nodes,
    independent_parts,
    separable_sum,
)
from zakai_grids.arrays import Array, log_sum
from zakai_grids.atom import Atom
from zakai_grids.batches import in_batches
from zakai_grids.goal import Goal
from zakai_grids.lattice import Lattice, Region, square_root
from zakai_grids.lattice_fit import fit_lattice
from zakai_grids.lattice_table import LatticeTable
from zakai_grids.live_cells import LiveCells
from zakai_grids.resolution import SCOUTING
from zakai_grids.rough_table import RoughTable
from zakai_grids.source import Factor, Source, first_lattice

_PROBES = 24
_MANY_ATOMS = 20_000  # beyond which live cells are quicker than a matrix product
_Probe = Callable[[Atoms], Array]


class Scatter:
    def __init__(
        self, kernel: Kernel, source: LatticeTable | Atom, goal: Goal, region: Region
    ) -> None:
        self.kernel, self.source, self.goal, self.region = kernel, source, goal, region
        self.dim = len(region.low)
        x, weights = source.nodes()
        kernel.require_defined(x, weights, goal.accuracy)
        self._peak = x[:, np.argmax(weights)]
        self.shift, self.noise_root = self._noise_frame()
        images = kernel.image(x) + self.shift[:, None]
        known = np.isfinite(images).all(axis=0)
        x, images, weights = x[:, known], images[:, known], weights[known]
        anchor = images[:, [np.argmax(weights)]]
        self._images, self._weights = anchor + region.shortest(images - anchor), weights
        self._x = x
        self.centre = self._images @ weights / weights.sum()
        spread = (self._images - self.centre[:, None]) * np.sqrt(weights)
        self.image_root = square_root(np.hstack([spread, np.zeros((self.dim, self.dim))]))
        self._independent = independent_parts(kernel.noise)
        self._is_plain_gaussian = (
            self.dim == 2 and isinstance(kernel.noise, Gaussian) and not region.periodic.any()
        )

    def _noise_frame(self) -> tuple[Array, Array]:
        """The noise's centre and scale; for a black box, those of a step from the peak."""
        if self.kernel.noise:
            return self.kernel.noise._frame()
        scale = (
            np.diag(np.maximum(np.abs(self._peak), 1.0))
            if isinstance(self.source, Atom) or self.source.jitter is not None
            else self.source.frame[1]
        )
        old = self._peak[:, None]
        step = Source(
            lambda lattice: lattice.evaluate(lambda new: self.kernel.log_matrix(new, old)[:, 0]),
            lambda: first_lattice(self._peak, scale, 8.0, self.region, self.goal),
        )
        centre, root = fit_lattice(step, Goal(1e-1, 2.0, 50_000), self.region).frame
        return self.region.shortest(centre[:, None] - old)[:, 0], root

    def source_lattice(self) -> Lattice:
        """A lattice that should resolve both the density and the kernel."""
        table = self.source
        assert isinstance(table, LatticeTable)
        x = self._x[:, self._weights > self._weights.max() * np.sqrt(self.goal.accuracy)]
        x = x[:, :: max(1, x.shape[1] // 2000)]
        here, stretches = self.kernel.image(x), []
        for step in table.lattice.basis.T:
            moved = self.region.shortest(self.kernel.image(x + 0.01 * step[:, None]) - here) * 100
            lengths = np.linalg.norm(np.linalg.solve(self.noise_root, moved), axis=0)
            stretches.append(np.quantile(np.nan_to_num(lengths), 0.99))
        return resolving(table, np.array(stretches), self.goal)

    def suits_cells(self) -> bool:
        """Whether a cubature can afford to resolve the kernel all over the source."""
        if self.dim != 2 or self.region.periodic.any() or not self.kernel.has_density:
            return False
        live = self._weights > self._weights.max() * self.goal.accuracy / 100
        cells = np.linalg.solve(self.noise_root, self._images[:, live] - self.centre[:, None])
        side = max(np.ptp(cells, axis=1).max() / 40, 4.0)
        blocks = np.unique([2**20, 1] @ np.floor(cells / side))
        return bool(len(blocks) * side**2 * self.goal.digits < self.goal.max_nodes)

    def _atoms(
        self, table: LatticeTable, lattice: Callable[[], Lattice], probe: _Probe, forward: bool
    ) -> tuple[Atoms, bool]:
        """Point masses for `table`, and whether they are a cubature's."""
        goal, most = self.goal, self._most_atoms() // (1 if forward else 8)
        is_rough = isinstance(table, RoughTable) and self.suits_cells()
        if not is_rough:
            may_be_rough = self._is_plain_gaussian and self.suits_cells()
            first = lattice()
            most = min(most, max(3 * first.size, 20_000)) if may_be_rough else most
            found = converged_rule(on_lattices(table, first, goal, most), probe, goal)
            if not (found.capped and may_be_rough):
                return found, False
        whitening = np.linalg.inv(self.noise_root)

        def centres(x: Array) -> Array:
            return whitening @ ((self.kernel.image(x) if forward else x) - self.centre[:, None])

        if self._is_plain_gaussian:
            return next(on_cubatures(table, centres, goal, goal.rim + SCOUTING[-1])), True
        rules = on_cubatures(table, centres, replace(goal, max_nodes=2 * most), goal.rim + 6)
        return converged_rule(rules, probe, goal), True

    def _live_cells(self, centres: Array, logs: Array) -> LiveCells:
        known = np.isfinite(centres).all(axis=0) & np.isfinite(logs)
        return LiveCells(centres[:, known], logs[known], self.noise_root, self.goal)

    def forward(self) -> Source:
        kernel, is_rough = self.kernel, False
        if isinstance(self.source, Atom):
            atoms = Atoms(self.source.x[:, None], np.zeros(1))
        else:
            probes = self._probes(self._images, self._weights, self.noise_root)
            atoms, is_rough = self._atoms(
                self.source,
                self.source_lattice,
                lambda found: self._sum_over_sources(probes, kernel.image(found.x), found.logs),
                forward=True,
            )
        images, logs = kernel.image(atoms.x), atoms.logs
        cells = cache(lambda: self._live_cells(images + self.shift[:, None], logs))
        is_on_cells = self._is_plain_gaussian and (is_rough or len(logs) > _MANY_ATOMS)

        def on(lattice: Lattice) -> Array:
            if is_on_cells:
                return lattice.evaluate(cells())
            if axes := self._factors(lattice, images):
                return separable_sum(axes, logs, lattice.shape, self.goal.rim)
            return lattice.evaluate(lambda new: self._sum_over_sources(new, images, logs))

        is_gaussian = isinstance(kernel.noise, Gaussian) and not self.region.periodic.any()
        upright = self._independent is not None and not is_gaussian
        metric = self.noise_root if is_gaussian else None
        root = square_root(np.hstack([self.image_root, self.noise_root]))
        if metric is not None:
            root = metric @ _scaled_turn(np.linalg.solve(metric, root))
        live = self._images[:, self._weights > self._weights.max() * np.exp(-self.goal.rim)]
        reach = (
            max(self.goal.reach, np.abs(np.linalg.solve(root, live - self.centre[:, None])).max())
            + 1
        )
        gaussian = (self.centre, root) if is_gaussian and isinstance(self.source, Atom) else None
        return Source(
            on,
            lambda: first_lattice(self.centre, root, reach, self.region, self.goal, upright),
            gaussian,
            None if is_on_cells else metric,
            upright,
            atoms.capped,
            at=lambda new: self._sum_over_sources(new, images, logs),
            quickly=cells if self._is_plain_gaussian else None,
            is_rough=is_rough,
        )

    def backward(self, message: Factor, smoothed: LatticeTable) -> Factor:
        """β(x) = ∫ K(x′ | x) exp(message(x′)) dx′, summed where the smoothed density lives."""
        kernel = self.kernel
        stretches = np.linalg.norm(np.linalg.solve(self.noise_root, smoothed.lattice.basis), axis=0)
        x, weights = smoothed.nodes()
        probes = self._probes(x, weights, 0 * self.noise_root) - self.shift[:, None]

        def weighed(atoms: Atoms) -> tuple[Array, Array]:
            return atoms.x, np.fmax(
                atoms.logs - smoothed.log_at(atoms.x) + message(atoms.x), -np.inf
            )

        def total(images: Array, new: Array, logs: Array) -> Array:
            def work(first: int, stop: int) -> Array:
                return log_sum(
                    kernel.log_pairs(new[:, None, :], images[:, first:stop, None]) + logs, axis=1
                )

            return in_batches(work, images.shape[1], max(1, PAIRS_AT_ONCE // len(logs)))

        atoms, is_rough = self._atoms(
            smoothed,
            lambda: resolving(smoothed, stretches, self.goal),
            lambda found: total(probes, *weighed(found)),
            forward=False,
        )
        new, logs = weighed(atoms)
        if self._is_plain_gaussian and (is_rough or len(logs) > _MANY_ATOMS):
            cells = self._live_cells(new - self.shift[:, None], logs)
            return lambda x: cells(kernel.image(x))
        if is_rough and self._independent:
            return self._tabulated_message(self._independent, new, logs)
        return lambda x: total(kernel.image(x), new, logs)

    def _tabulated_message(self, laws: list[Distribution], new: Array, logs: Array) -> Factor:
        """β through a table over f(x), which a wide bell keeps from spreading without end."""
        root = np.diag(2 * np.linalg.norm(np.hstack([self.image_root, self.noise_root]), axis=1))
        centre, whitening = self.centre - self.shift, np.linalg.inv(root)
        free = Region(np.full(2, -np.inf), np.full(2, np.inf), self.region.periodic)

        def on(lattice: Lattice) -> Array:
            axes = [AxisKernel(-axis_nodes(lattice, i), -new[i], law) for i, law in enumerate(laws)]
            sums = separable_sum(axes, logs, lattice.shape, self.goal.rim)
            return sums + lattice.bell(centre, whitening)

        first = first_lattice(centre, root, self.goal.reach, free, self.goal, upright=True)
        table = fit_lattice(Source(on, lambda: first, upright=True, noisy=True), self.goal, free)

        def log_beta(x: Array) -> Array:
            images = self.kernel.image(x)
            whitened = whitening @ (images - centre[:, None])
            return np.fmax(table(images) + (whitened**2).sum(axis=0) / 2, -np.inf)

        return log_beta

    def _most_atoms(self) -> int:
        return self.goal.max_nodes // (
            8 if self._independent or isinstance(self.kernel.noise, Gaussian) else 40
        )

    def _probes(self, points: Array, weights: Array, root: Array) -> Array:
        rng = np.random.default_rng(0)
        chosen = rng.choice(len(weights), _PROBES, p=weights / weights.sum())
        probes = points[:, chosen] + root @ rng.standard_normal((self.dim, _PROBES))
        return np.where(self.region.outside(probes), points[:, chosen], probes)

    def _sum_over_sources(self, new: Array, images: Array, logs: Array) -> Array:
        def work(first: int, stop: int) -> Array:
            return log_sum(
                self.kernel.log_pairs(new[:, first:stop, None], images[:, None, :]) + logs, axis=1
            )

        sums = in_batches(work, new.shape[1], max(1, PAIRS_AT_ONCE // len(logs)))
        return sums if self.region.is_free else np.where(self.region.outside(new), -np.inf, sums)

    def _factors(self, lattice: Lattice, images: Array) -> "list[AxisKernel] | None":
        """The log-kernel along each axis of `lattice`, if it factors so."""
        noise, d = self.kernel.noise, self.dim
        if noise is None:
            return None
        if self._independent and not np.any(lattice.basis - np.diag(np.diag(lattice.basis))):
            periods = self.region.periods
            laws = [
                wrapped(law, (float(period) or None,))
                for law, period in zip(self._independent, periods, strict=True)
            ]
            return [AxisKernel(axis_nodes(lattice, i), images[i], laws[i]) for i in range(d)]
        if not isinstance(noise, Gaussian) or self.region.periodic.any():
            return None
        cov = (lattice.inverse @ self.noise_root) @ (lattice.inverse @ self.noise_root).T
        sd = np.sqrt(np.diag(cov))
        if np.abs(cov / np.outer(sd, sd) - np.eye(d)).max() > 1e-11:
            return None
        positions = lattice.inverse @ (images + (self.shift - lattice.origin)[:, None])
        offset = -lattice.log_volume / d
        return [
            AxisKernel(np.arange(float(n)), positions[i], Gaussian(0.0, cov[i, i]), offset)
            for i, n in enumerate(lattice.shape)
        ]


def _scaled_turn(root: Array) -> Array:
    left, sizes, _ = np.linalg.svd(root)
    return left * sizes
