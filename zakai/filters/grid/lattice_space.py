"""Densities of several variables, on lattices that move, turn and rescale with them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from zakai.distributions import Distribution, Gaussian
from zakai.errors import ModelError
from zakai.filters.grid.engine import GridExtent
from zakai.filters.grid.lattice_operators import Move, Operator, centre_and_scale, operator_for
from zakai.filters.grid.lattice_posterior import LatticePosterior, lattice_moments, line_law
from zakai.filters.grid.rough_posterior import RoughPosterior
from zakai.filters.grid.space import LogLikelihood, Space, l1_distance, normalised, on_domain
from zakai.model import Domain, Map, Model, Step
from zakai.schemes.adaptive.kernels import Kernel, kernel_of
from zakai.schemes.adaptive.path_weights import Coefficients, weighs_paths
from zakai_grids.arrays import Array
from zakai_grids.atom import Atom
from zakai_grids.blending import blend
from zakai_grids.goal import EmptyError, Goal
from zakai_grids.lattice import Lattice, Region, square_root
from zakai_grids.lattice_fit import fit_lattice
from zakai_grids.lattice_table import Jitter, LatticeTable
from zakai_grids.rough_table import RoughTable, fit_table
from zakai_grids.source import Factor, Source, as_source, first_lattice

_SPIKE_WIDTH = 0.4
"""In spacings. The trapezoid rule misses 2 exp(−2π²σ²) of a Gaussian's mass, which here is 8%."""
_MIRROR_REACH = 18.0
"""In standard deviations. Empirical: in the plane, nodes are few enough to seek a mirror image."""
_MOST_DOUBT = 0.01
"""With more of its mass where the prediction is a guess, a posterior counts as wholly wrong."""
_CHEAP_TEST = 30_000
"""Nodes. Empirical: a larger lattice skips the second test of the distance, to save time."""


@dataclass(frozen=True)
class _LawLogs:
    law: Distribution
    domain: Domain
    region: Region

    def __call__(self, x: Array) -> Array:
        return np.where(self.region.outside(x), -np.inf, self.law._logpdf(self.domain.wrap(x)))


class LatticeSpace(Space[LatticeTable, Source | LatticeTable, Factor]):
    def __init__(self, model: Model, goal: Goal) -> None:
        super().__init__(model, goal)
        self.region = Region(self.domain.low, self.domain.high, self.domain.periodic)

    def transition(self, centre: Array, scale: Array, step: Step) -> Kernel | None:
        if weighs_paths(self.model, step):
            return None
        return kernel_of(self.model.signal, self.domain, centre, scale, step)

    def _operator(
        self, belief: LatticeTable | Atom, step: Step, smoothed: LatticeTable | None = None
    ) -> Operator:
        kernel = self.transition(*centre_and_scale(belief), step)
        return operator_for(
            Move(self.model, self.goal, self.region, step, kernel, belief, smoothed, self.spread)
        )

    def predict(self, belief: LatticeTable | Atom, step: Step) -> Source | LatticeTable | Gaussian:
        if isinstance(belief, Atom):
            kernel = self.transition(*centre_and_scale(belief), step)
            if kernel and kernel.noise and not kernel.has_density:
                image = kernel.image(belief.x[:, None])[:, 0]
                return Gaussian(image + kernel.noise.mean, kernel.noise.cov)
        return self._operator(belief, step).forward()

    def spread(self, belief: LatticeTable | Atom, coefficients: Coefficients) -> LatticeTable:
        """A known state, as a Gaussian too narrow to matter by the end of the step."""
        if not isinstance(belief, Atom):
            return belief
        x, span = belief.x[:, None], coefficients.step.span
        scale = np.linalg.norm(coefficients.sigma(x)[..., 0], axis=1) * np.sqrt(span)
        table = self.settled(Gaussian(belief.x, np.diag(self._jitter(belief.x, scale) ** 2)))
        assert isinstance(table, LatticeTable)
        return table

    def _jitter(self, centre: Array, scale: Array) -> Array:
        """Widths to add to a singular law. The pair add different ones, so the harm is seen."""
        scale = np.where(scale > 0, scale, np.min(scale, where=scale > 0, initial=1.0))
        return self.goal.negligible_widths(centre, scale)

    def _tabulate(
        self, density: Source | LatticeTable | Distribution, likelihood: LogLikelihood | None
    ) -> LatticeTable:
        region, jitter = self.region, getattr(density, "jitter", None)
        if isinstance(density, Distribution):
            source, region, jitter = self._law_source(density)
        else:
            source = as_source(density) if isinstance(density, LatticeTable) else density
        guarded = likelihood and likelihood.guarded(_possible_points(source, region, self.goal))
        if jitter is None and not (likelihood and likelihood.components()):
            return fit_table(source, self.goal, region, guarded, kept=likelihood)
        table = fit_lattice(source, self.goal, region, guarded)
        if guarded:
            table = self._with_spikes(table, source, guarded)
        table.jitter = jitter
        return table

    def _with_spikes(
        self, table: LatticeTable, source: Source, likelihood: LogLikelihood
    ) -> LatticeTable:
        """`table`, made again if a narrow component of a sensor's noise fell between its nodes."""
        for part in likelihood.components():
            try:
                spike = fit_lattice(
                    source, replace(self.goal, accuracy=1e-2, depth=1.0), table.region, part
                )
            except EmptyError:
                continue
            widths = np.linalg.norm(table.lattice.inverse @ spike.frame[1], axis=1)
            share = np.exp(min(spike.log_mass - table.log_mass, 0))
            if widths.min() < _SPIKE_WIDTH and share > self.goal.accuracy:
                finer = table.lattice.respaced(np.minimum(widths, 1.0))
                table = fit_lattice(
                    _starting_from(source, finer), self.goal, table.region, likelihood
                )
                if finer.size > self.goal.max_nodes:
                    table.capped, table.doubt = True, 1.0
        return table

    def _law_source(self, law: Distribution) -> tuple[Source, Region, Jitter | None]:
        (centre, root), jitter = law._frame(), None
        support, region = law._support(), self.region
        low, high = np.maximum(region.low, support[:, 0]), np.minimum(region.high, support[:, 1])
        region = Region(
            np.where(region.periodic, region.low, low),
            np.where(region.periodic, region.high, high),
            region.periodic,
        )
        if np.any(region.low >= region.high):
            raise EmptyError
        if not law._has_density:
            if not isinstance(law, Gaussian):
                raise ModelError(
                    f"GridFilter takes a singular prior only if it is Gaussian; got {law!r}."
                )
            jitter = Jitter(self._jitter(centre, law.sd), law.sd == 0)
            root = square_root(root, jitter.widths)
        gaussian = (centre, root) if isinstance(law, Gaussian) else None
        logs = _LawLogs(on_domain(law, self.domain), self.domain, region)
        if gaussian and (region.is_free or jitter is not None):
            whitening = np.linalg.inv(root)
            constant = np.linalg.slogdet(root)[1] + law.dim * np.log(2 * np.pi) / 2

            def on(lattice: Lattice) -> Array:
                return lattice.bell(centre, whitening) - constant
        else:

            def on(lattice: Lattice) -> Array:
                return lattice.evaluate(logs)

        reach = _MIRROR_REACH if law.dim == 2 else self.goal.reach + 1
        source = Source(
            on,
            lambda: first_lattice(centre, root, reach, region, self.goal),
            gaussian,
            at=logs,
            quickly=lambda: logs,
        )
        return source, region, jitter

    def pull_back(
        self,
        beta: Factor | None,
        likelihood: LogLikelihood | None,
        smoothed: LatticeTable,
        earlier: LatticeTable,
        step: Step,
    ) -> Factor:
        def message(x: Array) -> Array:
            logs = beta(x) if beta else np.zeros(x.shape[1])
            return logs + likelihood(x) if likelihood else logs

        if not step.span:
            return message
        return self._operator(earlier, step, smoothed).adjoint(message, smoothed)

    def _product(self, filtered: LatticeTable, beta: Factor) -> LatticeTable:
        fit = fit_table if filtered.jitter is None else fit_lattice
        table = fit(replace(as_source(filtered), noisy=True), self.goal, filtered.region, beta)
        table.jitter = filtered.jitter
        return table

    def _blend(self, log_weights: Array, beliefs: Sequence[LatticeTable]) -> LatticeTable:
        return normalised(blend(log_weights, beliefs, self.goal))[0]

    def _logs(self, density: Source | LatticeTable | Factor) -> Factor:
        if isinstance(density, Source):
            return density.at or self._tabulate(density, None)
        return density

    def from_factor(self, factor: Factor, like: LatticeTable | Atom) -> Factor:
        return factor

    def from_logs(self, logs: Factor, guess: Distribution) -> Source:
        (centre, root), goal = guess._frame(), self.goal
        return Source(
            lambda lattice: lattice.evaluate(logs),
            lambda: first_lattice(centre, root, goal.reach + 1, self.region, goal),
            noisy=True,
            at=logs,
        )

    def moments(self, belief: LatticeTable) -> tuple[Array, Array]:
        mean, cov = lattice_moments(belief, self.domain)
        if belief.jitter is not None:
            known = belief.jitter.known
            mean, cov = np.where(known, belief.frame[0], mean), cov * np.outer(~known, ~known)
        return mean, cov

    def distance(self, answer: LatticeTable, check: LatticeTable) -> float:
        if answer.jitter is not None or check.jitter is not None:
            return 0.0  # a singular law has no density to be wrong about
        signal = self.model.signal
        is_thin = isinstance(signal, Map) and not (signal.noise and signal.noise._has_density)
        if self.goal.blurs and is_thin:
            return 1.0  # the true density is thinner than any that was computed
        if answer.doubt > _MOST_DOUBT:  # the data have pulled it off the prediction's lattice
            return 1.0
        if rough := [table for table in (answer, check) if isinstance(table, RoughTable)]:
            x = rough[0].probes
            other = check if rough[0] is answer else answer
            return l1_distance(rough[0](x), other(x), np.full(x.shape[1], 1 / x.shape[1]))
        # Each is tested between its own nodes by the other's; the answer's test matters most.
        pairs = [(check, answer)]
        if not answer.exact_tails and answer.lattice.size < _CHEAP_TEST:
            pairs.append((answer, check))
        return max(
            l1_distance(one.on(one.lattice), other.on(one.lattice), one.weights())
            for one, other in pairs
        )

    def law(self, belief: LatticeTable, mean: Array, cov: Array) -> Distribution:
        if isinstance(belief, RoughTable):
            return RoughPosterior(belief, mean, cov, self.domain, self.goal)
        make = line_law if belief.dim == 1 else LatticePosterior
        return make(belief, mean, cov, self.domain, self.goal)

    def extent(self, belief: LatticeTable) -> GridExtent:
        lattice = belief.lattice
        sides = lattice.basis * (lattice.counts - 1)
        low = lattice.origin + np.minimum(sides, 0).sum(axis=1)
        nodes = belief.cubature.size if isinstance(belief, RoughTable) else lattice.size
        return GridExtent(low, low + np.abs(sides).sum(axis=1), nodes)

    def is_capped(self, belief: LatticeTable | Atom) -> bool:
        return isinstance(belief, LatticeTable) and belief.capped


def _starting_from(source: Source, lattice: Lattice) -> Source:
    return replace(source, gaussian=None, guess=lambda: lattice)


def _possible_points(source: Source, region: Region, goal: Goal) -> Factor:
    """A test of whether the prediction is more than negligible at each point."""

    @cache
    def table() -> LatticeTable:
        lattice = source.guess()
        return LatticeTable(lattice, source.on(lattice), region, goal.rim)

    return lambda x: table().log_at(x) - table().top > np.log(100 * goal.accuracy)
