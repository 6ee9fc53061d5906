"""The Zakai equation over one interval, on one mesh: all that a scheme is told."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from zakai.model import Continuous, Counts, Diffusion, Model, Step
from zakai.model.functions import dependence
from zakai.model.step import round_span
from zakai_grids.arrays import Array
from zakai_grids.cache import Cache
from zakai_grids.goal import Goal
from zakai_grids.mesh import Mesh

_Value = TypeVar("_Value")
_TO_UNDERFLOW = Goal(1e-14, 680.0)


@dataclass(frozen=True)
class Equation:
    """∂q/∂t = −∇·(drift q) + ½ ∇∇:(diffusion q) + potential q, from `start` for `span`.

    Continuous data are a straight path over the row, so they enter as the potential; with shared
    noise they change the drift and the diffusion too. Coefficients are taken at the mesh's nodes
    unless `x`, `(d, n)`, is given, and `at` that fraction of the interval.
    """

    model: Model
    mesh: Mesh
    row: Step
    start: float
    span: float
    cache: Cache = field(default_factory=lambda: Cache(16))
    weighted: bool = True
    """Whether any potential and counts of the row are part of it."""
    jumping: bool = True
    """Whether any jumps of the signal are part of it."""
    level: float = 0.0
    """A constant taken off the potential, so that masses stay in range."""
    goal: Goal = _TO_UNDERFLOW
    """How accurate a transition density need be, and how far into its tails."""
    regime: int | None = None
    """Which regime of a Switching signal `model` stands for."""

    @property
    def regimes(self) -> list["Equation"]:
        """The equation within each regime of a Switching signal; otherwise, itself alone."""
        if "switching" not in self.model._traits:
            return [self]
        models = self.cache.get("regimes", self.model._regimes)
        return [replace(self, model=model, regime=i) for i, model in enumerate(models)]

    @property
    def has_potential(self) -> bool:
        return self.weighted and self._accrues

    @property
    def reads_a_path(self) -> bool:
        return self.has_potential and isinstance(self.model.observation, Continuous)

    @property
    def has_jumps(self) -> bool:
        return self.jumping and "jumps" in self.model._traits

    @property
    def counts(self) -> Array:
        """The row's count in each channel that is seen; empty for other data."""
        if not (self.has_potential and isinstance(self.model.observation, Counts)):
            return np.zeros(0, dtype=int)
        return self._data[~np.isnan(self._data)].astype(int)

    @property
    def is_steady(self) -> bool:
        """Whether the coefficients stay the same throughout the interval."""
        return "t" not in self._uses

    def drift(self, x: Array | None = None, at: float = 0.5) -> Array:
        """Shape `(d, n)`."""
        return self._defined(self._drift, x, at)

    def sigma(self, x: Array | None = None, at: float = 0.5) -> Array:
        """Shape `(d, r, n)`, with n = 1 if it is constant."""
        sigma = self._defined(self._sigma, x, at)
        if not self._shares_noise:
            return sigma
        values, vectors = np.linalg.eigh(np.eye(sigma.shape[1]) - self._shared @ self._shared.T)
        return np.einsum("irn,rs->isn", sigma, vectors * np.sqrt(np.maximum(values, 0)))

    def diffusion(self, x: Array | None = None, at: float = 0.5) -> Array:
        """σσᵀ, shape `(d, d, n)`, with n = 1 if it is constant."""
        sigma = self.sigma(x, at)
        return np.einsum("irn,jrn->ijn", sigma, sigma)

    def potential(self, at: float = 0.5) -> Array:
        """Shape `(n,)`."""
        if not self.has_potential:
            return np.zeros(self.mesh.size)
        return self._defined(self._potential, None, at) - self.level

    def in_nodes(self, x: Array | None = None, at: float = 0.5) -> tuple[Array, Array]:
        """The drift and diffusion of the mesh's index, in which every spacing is one (by Itô)."""
        drift, diffusion, mesh = self.drift(x, at), self.diffusion(x, at), self.mesh
        if mesh.is_even:
            widths = np.array([[line.spacing] for line in mesh.lines])
            return drift / widths, diffusion / (widths * widths[:, None])
        u = mesh.indices(mesh.points if x is None else x)
        widths = mesh.positions(u, 1)
        diffusion = diffusion / (widths * widths[:, None])
        return (
            drift - np.einsum("iin->in", diffusion) * mesh.positions(u, 2) / 2
        ) / widths, diffusion

    def sensors(self, x: Array | None = None, at: float = 0.5) -> Array:
        """For continuous data: h of the channels seen, mixed to have unit noise, `(m, n)`."""
        return self._defined(self._sensors, x, at)

    @cached_property
    def slopes(self) -> Array:
        """For continuous data: dY/dt in those channels."""
        return self._whitening @ self._data[~np.isnan(self._data)] / self.row.span

    def couplings(self, x: Array | None = None, at: float = 0.5) -> Array:
        """How each of those channels' noises moves the state, `(d, m, n)`."""
        return np.einsum("irn,rm->imn", self._defined(self._sigma, x, at), self._shared)

    def rates(self, at: float = 0.5) -> Array:
        """For counts: the intensity of each channel seen, `(m, n)`."""
        return self._defined(self._rates, None, at)

    def image(self, x: Array) -> Array:
        """For a map: f at the points `x`, and NaN where it is undefined."""
        with np.errstate(all="ignore"):
            return self._image(self.model._domain.wrap(x), self.row)

    def jump_rate(self, at: float = 0.5) -> Array:
        return self._defined(self._jump_rate, None, at)

    def part(self, k: int, count: int) -> "Equation":
        """The `k`th of `count` equal intervals."""
        return replace(self, start=self.start + k * self.span / count, span=self.span / count)

    def without_data(self) -> "Equation":
        """The Fokker–Planck equation alone."""
        return replace(self, row=self.row._replace(y=None))

    def cached(self, name: Hashable, build: Callable[[], _Value]) -> _Value:
        """`build()`, or what it gave for an equal equation of any length."""
        if self.has_potential or self._shares_noise:
            data: Hashable = (self._data.tobytes(), self.row.span, self.weighted, self.level)
        else:
            data = None
        moment = (self.start, self.span) if "t" in self._uses else None
        seen = dependence(self._uses, self.row)
        return self.cache.get(
            (name, self.mesh, self.regime, self.has_jumps, data, moment, seen), build
        )

    def cached_step(self, name: Hashable, build: Callable[[], _Value]) -> _Value:
        """The same, for something that depends on the length too."""
        return self.cached((name, round_span(self.span)), build)

    def cached_before_data(self, name: Hashable, build: Callable[[], _Value]) -> _Value:
        """The same, for something that depends on which channels are seen, but not on the data."""
        uses = self.model.observation._uses
        reads = (np.isnan(self._data).tobytes(), dependence(uses, self.moment(0.5)))
        return self.without_data().cached_step((name, reads), build)

    def undefined(self) -> dict[str, Array]:
        """By name, the nodes at which a function is NaN. The coefficients are zero there."""
        if "switching" in self.model._traits:
            return {
                f"{name} of regime {within.regime}": nodes
                for within in self.regimes
                for name, nodes in within.undefined().items()
            }
        if not isinstance(self.signal, Diffusion):
            with np.errstate(all="ignore"):
                values = self.signal._probe(self.model._domain.wrap(self.mesh.points), self.row)
            return {name: ~np.isfinite(np.atleast_2d(v)).all(axis=0) for name, v in values.items()}
        functions = {"drift": self._drift, "sigma": self._sigma}
        if self.has_potential:
            functions[self.model.observation._name] = self._potential
        if self.has_jumps:
            functions["The jumps' rate is negative, or it"] = self._jump_rate
        found = {name: self._evaluate(f, self.mesh.points, 0.5)[1] for name, f in functions.items()}
        return {name: bad for name, bad in found.items() if bad is not None}

    def moment(self, at: float) -> Step:
        return self.row.at(self.start + at * self.span)

    @property
    def signal(self) -> Any:
        return self.model.signal

    @property
    def _data(self) -> Array:
        assert self.row.y is not None
        return self.row.y

    @property
    def _accrues(self) -> bool:
        continuous = not self.signal._discrete
        return continuous and self.row.y is not None and self.model.observation._integrated

    @property
    def _shares_noise(self) -> bool:
        return self._accrues and "correlation" in self.model._traits

    @property
    def _uses(self) -> tuple[str, ...]:
        reads = self.has_potential or self._shares_noise
        return self.signal._uses + (self.model.observation._uses if reads else ())

    @cached_property
    def _root(self) -> Array:
        assert isinstance(self.model.observation, Continuous)
        return self.model.observation._root(len(self._data))[~np.isnan(self._data)]

    @cached_property
    def _whitening(self) -> Array:
        noise = self._root @ self._root.T
        return noise**-0.5 if len(noise) == 1 else np.linalg.inv(np.linalg.cholesky(noise))

    @cached_property
    def _shared(self) -> Array:
        """The correlation of the signal's noises with the whitened channels."""
        observation: Any = self.model.observation
        return observation.correlation @ (self._whitening @ self._root).T

    def _sigma(self, x: Array, step: Step) -> Array:
        return self.signal._sigma(x, step)

    def _image(self, x: Array, step: Step) -> Array:
        return self.signal._f(x, step, len(x))

    def _sensors(self, x: Array, step: Step) -> Array:
        observation: Any = self.model.observation
        return self._whitening @ observation._h(x, step, len(self._data))[~np.isnan(self._data)]

    def _rates(self, x: Array, step: Step) -> Array:
        observation: Any = self.model.observation
        return observation._rate(x, step)[~np.isnan(self._data)]

    def _jump_rate(self, x: Array, step: Step) -> Array:
        return self.signal.jumps._rate(x, step)

    def _couplings(self, x: Array, step: Step) -> Array:
        return np.einsum("irn,rm->min", self._sigma(x, step), self._shared)

    # With Mf = h f + c·∇f in each channel, a straight path adds ẏ M − M²/2 to the generator.

    def _drift(self, x: Array, step: Step) -> Array:
        drift = self.signal._drift(x, step, len(x))
        if not self._shares_noise:
            return drift
        for k, (c, h) in enumerate(
            zip(self._couplings(x, step), self._sensors(x, step), strict=True)
        ):
            drift = drift + c * (self.slopes[k] - h)
            if c.shape[1] > 1:
                drift = drift - self.derivative(lambda z: self._couplings(z, step), x, c)[k] / 2
        return drift

    def _potential(self, x: Array, step: Step) -> Array:
        if isinstance(self.model.observation, Counts):
            return -self._rates(x, step).sum(axis=0)
        h = self._sensors(x, step)
        potential = (h * (self.slopes[:, None] - h / 2)).sum(axis=0)
        for k, c in enumerate(self._couplings(x, step) if self._shares_noise else []):
            potential -= self.derivative(lambda z: self._sensors(z, step), x, c)[k] / 2
        return potential

    def derivative(self, f: Callable[[Array], Array], x: Array, direction: Array) -> Array:
        """direction·∇f, by differences over a hundredth of a cell."""
        widths = np.array([[line.widths.min()] for line in self.mesh.lines])
        length = 0.01 / np.maximum(np.abs(direction / widths).max(axis=0), 1e-100)
        near, far = (f(x + k * length * direction) - f(x - k * length * direction) for k in (1, 2))
        return (8 * near - far) / (12 * length)

    def _defined(self, f: Callable[[Array, Step], Array], x: Array | None, at: float) -> Array:
        return self._evaluate(f, self.mesh.points if x is None else x, at)[0]

    def _evaluate(
        self, f: Callable[[Array, Step], Array], x: Array, at: float
    ) -> tuple[Array, Array | None]:
        step, x = self.moment(at), self.model._domain.wrap(x)
        with np.errstate(all="ignore"):
            values = f(x, step)
            if np.isfinite(values.sum()):
                return values, None
            # A function may be singular on a wall itself, and fine a little inside.
            last = np.array(self.mesh.shape)[:, None] - 1.25
            inside = self.mesh.positions(np.clip(self.mesh.indices(x), 0.25, last))
            values = np.where(np.isfinite(values), values, f(inside, step))
        bad = np.asarray(~np.isfinite(values).reshape(-1, values.shape[-1]).all(axis=0))
        return np.where(bad, 0.0, values), bad
