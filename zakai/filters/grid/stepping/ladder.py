"""The efforts of a scheme. A moving grid grows finer and wider; on a fixed one, only the check."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Self

import numpy as np

from zakai.distributions import Distribution, Mixture
from zakai.filters.grid.ladder import TOP_LEVEL, Effort
from zakai.filters.grid.stepping.engine import Check, Later, SchemeEngine, Solutions
from zakai.filters.grid.stepping.placement import Fixed, Moving
from zakai.filters.grid.stepping.solution import Solution, Unmeshed
from zakai.filters.grid.summary import Summary
from zakai.model import Model
from zakai.schemes import Quadrature, Scheme
from zakai.schemes.default import TransitionSums
from zakai.schemes.grid import Grid
from zakai.schemes.switched import Switched
from zakai_grids.arrays import Array

_COARSER, _FINER = Check(1 / 1.5, 0.2), Check(1.5, 0.2)
_FAR_FINER = Check(2.5, 0.2)
"""Cheap on a short line, and then the difference is nearly the answer's own error."""
_A_LITTLE_FINER = Check(1.25, 0.1)
"""Enough where the error falls exponentially, and affordable in several dimensions."""
_FINER_UP_TO = 1000  # nodes; a named scheme on more is checked by a coarser grid
_SHORT_LINE = 200  # nodes, on which a far finer check costs next to nothing
_DEPTHS = (6.0, 30.0, 680.0)
"""By level, how far in logs beyond the tolerance a kernel is followed. The last is to underflow."""
_HIGHEST_ORDER = 10  # that of the interpolation from one mesh to the next
_LOST_TRACK = 0.3  # an error so large comes from the extent, and not from the spacing
_LEAST_REFINEMENT = 1.15  # less is not worth a replay
_LOWEST_ORDER = 0.4  # no scheme's is so low: if the error falls no faster, the extent is at fault
_AIM = 4.0  # times under the tolerance, since only the first step at fault has been seen
_LOST_REFINEMENT, _LOST_DEEPENING = 1.6, 2.5  # empirical: mostly wider, and a little finer
_FIRST_FINENESS = (
    2.5,
    8.0,
)  # nodes to a width: from barely resolved, to what costs little on a line
_SPARE_DEPTH = 10.0  # in logs beyond the tolerance, for the tails that later data bring forward


@dataclass(frozen=True)
class SchemeEffort(Effort[Solutions, Later]):
    scheme: Scheme

    def starts(self, model: Model) -> list[tuple[Array, Solutions]]:
        return [(np.zeros(2), (model.prior, model.prior))]

    def start_by_regime(
        self, model: Model, chances: Array, laws: Sequence[Distribution | None]
    ) -> Solutions:
        start = Unmeshed(Mixture(chances, [law or model.prior for law in laws]), by_regime=True)
        return start, start

    def advice(self, summary: Summary, errors: Array, state: Solutions) -> str:
        if np.isnan(summary.mean[1]).any():
            return "The run that checks this one broke down, so the error is unknown."
        return self._cure(summary, errors, state, " and shorten dt" if self.scheme.dt else "")

    @abstractmethod
    def _cure(self, summary: Summary, errors: Array, state: Solutions, shorter: str) -> str: ...


@dataclass(frozen=True)
class FixedEffort(SchemeEffort):
    """Sums of a kernel are often far better than a coarser check can show, and are cut off short.

    So for them the next level has a finer check, and the last follows the kernel to its end.
    """

    grid: Grid
    named: bool
    """Whether the user chose the scheme."""
    checked: bool
    climbs: bool
    """Whether there is any level but the first."""
    level: int = 0

    @classmethod
    def first(
        cls,
        tol: float,
        max_nodes: int,
        scheme: Scheme,
        grid: Grid,
        named: bool,
        checked: bool,
        discrete: bool,
    ) -> Self:
        inner = scheme.scheme if isinstance(scheme, Switched) else scheme
        sums = not named or (discrete and isinstance(inner, Quadrature))
        has_more = prod(grid.shape) > _SHORT_LINE or isinstance(scheme, TransitionSums)
        return cls(tol, max_nodes, scheme, grid, named, checked, checked and sums and has_more)

    @property
    def checks(self) -> bool:
        return self.checked

    @property
    def height(self) -> int:
        return self.level

    def engine(self, model: Model) -> SchemeEngine:
        mesh = (self.grid if self.named else self.grid._within(model))._mesh(model)
        if self.named:
            check = _FINER if self.level or mesh.size <= _FINER_UP_TO else _COARSER
        elif mesh.dim == 1 and mesh.size <= (2 * _FINER_UP_TO if self.level else _SHORT_LINE):
            check = _FAR_FINER
        else:
            check = _A_LITTLE_FINER if self.level or mesh.size <= _FINER_UP_TO / 2 else _COARSER
        scheme, differences = self.scheme, TransitionSums(solves=False)
        # Solving for a density is dear, so the answer turns to it at level 1 and the check at 2.
        if isinstance(scheme, TransitionSums) and self.level < 2:
            check = check._replace(scheme=differences)
            scheme = scheme if self.level else differences
        depth, chosen = _DEPTHS[self.level if self.climbs else -1], check if self.checked else None
        return SchemeEngine(model, scheme, Fixed(mesh), chosen, self.tol, depth, not self.named)

    def harder(self, errors: Sequence[float], state: Solutions) -> Self | None:
        climbs = self.climbs and self.level + 1 < len(_DEPTHS)
        return replace(self, level=self.level + 1) if climbs else None

    def easier(self) -> Self:
        return replace(self, level=min(self.level, 1))

    def conceded(self, error: float, capped: bool) -> tuple[Self, float]:
        return self.easier(), np.inf

    def _cure(self, summary: Summary, errors: Array, state: Solutions, shorter: str) -> str:
        assert summary.lost is not None
        if summary.lost.sum() > max(errors.max() / 10, self.tol):
            return ""  # the loss is named already
        if self.named:
            return f"Refine or widen the grid{shorter}, or take a scheme of higher order."
        return "The fixed grid is too coarse or too narrow. Refine or widen it, or leave grid out."


@dataclass(frozen=True)
class MovingEffort(SchemeEffort):
    rungs: tuple[tuple[float, float], ...]
    """The `Moving.fineness` and `Moving.depth` of every rung so far."""

    @classmethod
    def first(cls, tol: float, max_nodes: int, scheme: Scheme, dim: int, streams: bool) -> Self:
        """A cheap start; or for a stream, which cannot go back far, a guess at what `tol` needs."""
        depth, order = _SPARE_DEPTH - np.log(tol), min(scheme.space_order, _HIGHEST_ORDER)
        fineness = np.clip((0.3 / tol) ** (1 / order), *_FIRST_FINENESS)
        fineness = fineness if dim == 1 else _FIRST_FINENESS[0]
        if streams:  # aim a hundred times lower, on an eighth of the nodes at most
            affordable = (max_nodes / 8) ** (1 / dim) / 20  # a box is some 20 widths across
            fineness, depth = max(min((30 / tol) ** (1 / order), affordable), 2.0), 1.5 * depth
        return cls(tol, max_nodes, scheme, ((float(fineness), float(depth)),))

    @property
    def height(self) -> int:
        return len(self.rungs) - 1

    def engine(self, model: Model) -> SchemeEngine:
        placement = Moving(*self.rungs[-1], self.max_nodes)
        return SchemeEngine(model, self.scheme, placement, _COARSER, self.tol, placement.depth)

    def harder(self, errors: Sequence[float], state: Solutions) -> Self | None:
        (fineness, depth), answer = self.rungs[-1], state[0]
        if not errors:
            return self._then(2 * fineness, 2 * depth) if self.height < 2 else None
        if self.height >= TOP_LEVEL or not isinstance(answer, Solution):
            return None
        order, dim, error = (
            min(self.scheme.space_order, _HIGHEST_ORDER),
            answer.mesh.dim,
            errors[-1],
        )
        room, lost_track = (self.max_nodes / answer.mesh.size) ** (1 / dim), error > _LOST_TRACK
        if len(errors) > 1 and self.height and not lost_track:
            seen = np.log(errors[-2] / error) / np.log(fineness / self.rungs[-2][0])
            lost_track = seen < _LOWEST_ORDER
            order = min(order, max(seen, 1.0))
        ratio = (
            _LOST_REFINEMENT if lost_track else max((_AIM * error / self.tol) ** (1 / order), 1.2)
        )
        if not lost_track and (error / self.tol) ** (1 / order) > 1.1 * room:
            # The tolerance is out of reach: settle for a run that is soon over.
            ratio = 0.0 if self.height else min(room / 8 ** (1 / dim), 4.0)
        if min(ratio, room) < _LEAST_REFINEMENT:
            return None
        return self._then(
            fineness * min(ratio, room), _LOST_DEEPENING * depth if lost_track else depth + 4
        )

    def _then(self, fineness: float, depth: float) -> Self:
        return replace(self, rungs=(*self.rungs, (float(fineness), min(depth, _DEPTHS[-1]))))

    def easier(self) -> Self:
        """A surprise passes; but a spacing that was too wide once will be so again."""
        was_surprised = self.height and self.rungs[-1][1] >= 2 * self.rungs[-2][1]
        return replace(self, rungs=self.rungs[:-1]) if was_surprised else self

    def _cure(self, summary: Summary, errors: Array, state: Solutions, shorter: str) -> str:
        nodes = state[0].mesh.size if isinstance(state[0], Solution) else 1
        return (
            f"The moving grid ended with {nodes:,} nodes, and more would not do or would take too "
            f"long. Take a scheme of higher order{shorter}, or leave scheme out."
        )
