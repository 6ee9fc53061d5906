"""One dimension, with a kernel: p′(x′) = ∫ K(x′ | x) p(x) dx, by adaptive quadrature.

The adjoint is β(x) = ∫ K(x′ | x) g(x′) dx′. Both are sums of positive terms, so they keep their
relative accuracy in the farthest tail. Convergence is exponential, kinks or not.
"""

from collections.abc import Callable

import numpy as np

from zakai.distributions import Gaussian
from zakai.errors import ModelError
from zakai.model import Domain
from zakai.schemes.adaptive.kernels import Kernel
from zakai_grids.arrays import Array
from zakai_grids.atom import Atom
from zakai_grids.cells import Ends
from zakai_grids.features import crossings, with_extremes
from zakai_grids.goal import Goal
from zakai_grids.panel_fit import LineFunction
from zakai_grids.panel_integrals import integrate
from zakai_grids.panel_table import PanelTable

_FIRST_EDGES = np.array([-40.0, -16, -8, -4, 0, 4, 8, 16, 40])  # in scales of the prediction
_MOST_TURNS = 1000
_NARROW_NOISE = 60
"""Empirical: where a cell spans this many scales of noise, marking the kernel's peak beats
bisecting for it."""
_NUDGES = np.array([2e-4, 2e-6, 2e-8, 2e-10])
"""In cell widths. The first balances order 4 against rounding; the others are for kinks."""


class LineQuadrature:
    def __init__(self, kernel: Kernel, domain: Domain, goal: Goal) -> None:
        self.kernel, self.domain, self.goal = kernel, domain, goal
        self.ends = Ends(float(domain.low[0]), float(domain.high[0]))
        self.period = domain.periods[0]
        noise = kernel.noise
        self.noise_scale = abs(float(noise._frame()[1][0, 0])) if noise else 0.0

    def forward(self, source: PanelTable | Atom) -> LineFunction | Atom:
        kernel = self.kernel
        x, weights = source.nodes()
        kernel.require_defined(x, weights, self.goal.accuracy)
        if isinstance(source, Atom):
            if not kernel.has_density:
                return Atom(self.domain.wrap(self._noiseless(x[0])[None])[:, 0])
            return self._function(lambda new: (kernel.log_matrix(new[None], x)[:, 0], 0.0), source)
        images = self._image(x[0])
        if not kernel.has_density:
            if np.all(images == images[0]):
                return self.forward(Atom(x[:, 0]))
            self._require_no_atom(x[0], images, weights)
            return self._function(lambda new: self._transport(source, new), source)
        narrow = self._needs_breaks(source, images)

        def evaluate(new: Array) -> tuple[Array, Array]:
            breaks = None
            if narrow:
                levels = self._with_turns(new[:, None] - self._landmarks(), images)
                which, places = crossings(self._image, x[0], images, levels.ravel())
                breaks = which // levels.shape[1], places
            return integrate(
                source,
                self._image,
                lambda target, image: kernel.log_pairs(new[None, target, None], image[None]),
                len(new),
                self.goal.accuracy,
                breaks,
            )

        return self._function(evaluate, source)

    def backward(self, message: PanelTable, source: PanelTable | Atom) -> LineFunction:
        kernel = self.kernel

        def evaluate(x: Array) -> tuple[Array, Array | float]:
            if not kernel.has_density:
                return np.fmax(message.log_at(self.domain.wrap(self._noiseless(x)[None])), -np.inf)[
                    0
                ], 0.0
            images, breaks = self._image(x), None
            if kernel.noise and self._needs_breaks(message, message.cells.points.ravel()):
                places = self._with_turns(images[:, None] + self._landmarks(), message.edges)
                breaks = np.repeat(np.arange(len(x)), places.shape[1]), places.ravel()
            return integrate(
                message,
                lambda new: new,
                lambda target, new: kernel.log_pairs(new[None], images[None, target, None]),
                len(x),
                self.goal.accuracy,
                breaks,
            )

        return LineFunction(evaluate, message.edges, self.ends, costly=True)

    def _image(self, x: Array) -> Array:
        return self.kernel.image(x.reshape(1, -1)).reshape(x.shape)

    def _noiseless(self, x: Array) -> Array:
        assert self.kernel.noise
        return self._image(x) + self.kernel.noise.mean[0]

    def _landmarks(self) -> Array:
        assert self.kernel.noise
        return self.kernel.noise._landmarks()

    def _needs_breaks(self, table: PanelTable, images: Array) -> bool:
        """Whether the noise has kinks, or is so narrow that bisection would be slow to find it."""
        if not isinstance(self.kernel.noise, Gaussian):
            return self.kernel.noise is not None
        heaviest = images.reshape(table.logs.shape)[np.argmax(table.log_cell_masses)]
        return bool(np.ptp(heaviest) > _NARROW_NOISE * self.noise_scale)

    def _with_turns(self, places: Array, within: Array, most: float = 8) -> Array:
        """Each row of `places` with its copies round the circle that can fall `within` a range."""
        if not self.period:
            return places
        first = places + self.period * np.ceil((np.nanmin(within) - places) / self.period)
        turns = int(min((np.nanmax(within) - np.nanmin(within)) / self.period + 1, most))
        return np.hstack([first + turn * self.period for turn in range(turns)])

    def _require_no_atom(self, x: Array, images: Array, weights: Array) -> None:
        flat = weights[1:-1] * ((images[:-2] == images[1:-1]) & (images[1:-1] == images[2:]))
        if flat.sum() > self.goal.accuracy * 1e-3:
            raise ModelError(
                f"f is flat round x = {x[1 + np.argmax(flat)]:.6g} at {self.kernel.step.describe()}"
                " and has no noise, so part of the mass lands on one point and has no density. "
                "Add some noise, or use ParticleFilter."
            )

    def _transport(self, source: PanelTable, new: Array) -> tuple[Array, float]:
        """Frobenius–Perron: Σ p(x) / |f′(x)| over the x that the map sends to each point."""
        x = with_extremes(self._noiseless, source.cells.points.ravel())
        images = self._noiseless(x)
        if self.period and np.nanmax(images) - np.nanmin(images) > _MOST_TURNS * self.period:
            raise ModelError(
                f"At {self.kernel.step.describe()} f has no noise, and winds the state over "
                f"{_MOST_TURNS:,} times round its circle. Add some noise, or use ParticleFilter."
            )
        levels = self._with_turns(new[:, None], images, np.inf)
        which, roots = crossings(self._noiseless, x, images, levels.ravel())
        if self.kernel.linear:
            slope, noise = self.kernel.linear.flow[0, 0], 0.0
        else:
            slope, noise = self._slope(roots, source.cells.width[source.cells.find(roots)]), 1e-11
        logs = np.full(len(new), -np.inf)
        terms = source.log_at(roots) - np.log(np.abs(slope))
        terms[~(terms < np.inf)] = -np.inf
        np.logaddexp.at(logs, which // levels.shape[1], terms)
        return logs, noise

    def _slope(self, x: Array, width: Array) -> Array:
        """f′ by differences of order 4, over less and less ground beside a kink or a turn."""
        slope, unsure = np.empty(len(x)), np.arange(len(x))
        for size in _NUDGES * (0.4 if self.goal.staggered else 1):
            here, nudge = x[unsure], size * width[unsure]
            near, far = (
                self._image(here + k * nudge) - self._image(here - k * nudge) for k in (1, 2)
            )
            slope[unsure] = (8 * near - far) / (12 * nudge)
            rounding = 1e-15 * (np.abs(self._image(here)) + np.abs(here * slope[unsure]))
            unsure = unsure[np.abs(2 * near - far) > 1e-5 * np.abs(near) + 10 * rounding]
            if not len(unsure):
                break
        return slope

    def _function(
        self, evaluate: Callable[[Array], tuple[Array, Array | float]], source: PanelTable | Atom
    ) -> LineFunction:
        edges = self._first_edges(source)
        if self.period:
            edges = np.append(self.domain.wrap(edges[None])[0], self.ends[:2])
        return LineFunction(evaluate, edges, self.ends, costly=isinstance(source, PanelTable))

    def _first_edges(self, source: PanelTable | Atom) -> Array:
        """Cells round the bulk of the prediction, and round the image of each of its modes."""
        x, weights = source.nodes()
        images = self._image(x[0])
        known = np.isfinite(images)
        order = np.argsort(images[known])
        images, total = images[known][order], np.cumsum(weights[known][order])
        low, middle, high = images[np.searchsorted(total, np.array([0.16, 0.5, 0.84]) * total[-1])]
        scale = np.hypot((high - low) / 2, self.noise_scale) or max(abs(middle) * 1e-3, 1e-3)
        noise = self.kernel.noise
        shift = noise._frame()[0][0] if noise else 0.0
        edges = [middle + shift + scale * (_FIRST_EDGES + self.goal.edge_shift)]
        if isinstance(source, Atom):
            return np.append(edges, middle + self._landmarks() if noise else [])
        peaks = self._image(source.peaks())
        peaks = peaks[np.abs(peaks - middle) > 4 * scale]
        edges.append(np.unique(np.round(peaks / scale)) * scale + shift)
        if noise and len(parts := noise._components()) > 1:
            edges += [middle + part._frame()[0] for _, part in parts]
        ends = images[[0, -1]] + shift
        edges.append(ends[np.abs(ends - middle) > 60 * scale] if self.noise_scale else ends)
        return np.concatenate(edges)
