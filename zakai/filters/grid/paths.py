"""Whole paths of the state: random ones by backward sampling, and the most probable one.

They need only a run's posteriors and the model's transition density, so they serve every engine.
A regime is one more coordinate of the state, and is left out at the end.
"""

from collections.abc import Iterator
from typing import Generic

import numpy as np

from zakai.distributions import Distribution, Gaussian
from zakai.filters.grid.engine import Message, State
from zakai.filters.grid.solver import Solver
from zakai.filters.grid.space import LogLikelihood
from zakai.filters.grid.transitions import LogMove, Transitions, too_narrow
from zakai.model import Series
from zakai.schemes.adaptive.path_weights import weighs_paths
from zakai_grids.arrays import Array, log_sum

_SAMPLING_NODES = {1: (400, 1500, 6000), 2: (90,), 3: (30,), 4: (16,)}
"""By dimension, the counts on each axis that are tried in turn."""
_SEARCH_NODES = {1: 200, 2: 30, 3: 11, 4: 7}
_NODES_BEYOND = 4  # on each axis, in more dimensions
_STENCILS = {1: 33, 2: 5}  # on each axis, round a path that is being refined; otherwise 3
_PAIRS_AT_ONCE = 2_000_000
_REACH = 6.5  # sd; a Gaussian has 1e-10 of its mass beyond
_MISSED = 1e-5  # of the mass, that nodes placed by the moments alone may fail to find
_AMPLE, _FEWEST = 12.0, 1.6
"""The sum of a draw's weights over the largest, on each axis: about 2.5 sd of them, in nodes."""
_MOST_REFINEMENTS = 400
_FINEST = 1e-7  # sd; the joint density is flat to rounding over less


class Paths(Generic[State, Message]):
    def __init__(self, solver: Solver[State, Message], series: Series) -> None:
        self._solver, self._series, self._model = solver, series, solver.model
        self._transitions = Transitions(solver.model)
        self._regimes = len(solver.model._regimes())
        with np.errstate(all="ignore"):
            self._weights = solver.weights(len(series), False)[:, 0]

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Each state is drawn from filtered(x) K(next | x), on nodes at a random offset.

        Averaged over the offset, that draw is exact up to the error of the trapezoid rule.
        """
        paths = np.empty((n, len(self._series), self._model.dim))
        owners, weights, laws = zip(*self._parts(len(self._series) - 1), strict=True)
        picked = rng.choice(len(laws), n, p=np.divide(weights, sum(weights)))
        for index in np.unique(picked):
            paths[picked == index, -1] = laws[index]._sample(np.sum(picked == index), rng).T
        regimes = np.array(owners)[picked]
        with np.errstate(all="ignore"):
            for k in range(len(self._series) - 2, -1, -1):
                paths[:, k], regimes = self._draw(k, paths[:, k + 1], regimes, rng)
        return paths

    def _draw(
        self, k: int, later: Array, regimes: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The states `(n, d)` and regimes after step `k`, given the next ones."""
        step = self._series.step(k + 1)
        if not step.span:
            return later, regimes
        smoothed = self._solver.law(k, self._series, True)
        centre, root = self._frame(smoothed)
        if not root.size and self._regimes == 1:
            return centre, regimes
        move, rank = self._transitions.over(step, centre, smoothed.sd), root.shape[1]
        for count in _SAMPLING_NODES.get(rank, (_NODES_BEYOND,)):
            x = self._nodes(smoothed, count, rng)
            logs, chosen, sums = self._filtered(k, x), [], []
            for batch in np.array_split(np.arange(len(later)), self._batches(len(later), logs)):
                table = (move(later[batch].T, regimes[batch], x) + logs).reshape(len(batch), -1)
                table -= table.max(axis=1, keepdims=True)
                totals = np.cumsum(np.exp(table, out=table), axis=1, out=table)
                chosen.append((totals < totals[:, -1:] * rng.random((len(batch), 1))).sum(axis=1))
                sums.append(totals[:, -1].copy())
            if (spread := np.median(np.concatenate(sums))) > _AMPLE:
                break
        if not spread >= _FEWEST**rank:
            raise too_narrow(step)
        regimes, places = np.divmod(np.concatenate(chosen), x.shape[1])
        return x[:, places].T, regimes

    @staticmethod
    def _batches(n: int, logs: Array) -> int:
        return min(n * logs.size // _PAIRS_AT_ONCE + 1, n)

    def most_probable(self) -> Array:
        """Viterbi's algorithm on nodes over each smoothed posterior, then on ever smaller boxes."""
        series, d, rng = self._series, self._model.dim, np.random.default_rng(0)
        roots, moves, wide = np.zeros((len(series), d, d)), [], []
        with np.errstate(all="ignore"):
            for k in reversed(range(len(series))):  # in the order of the backward pass
                law = self._solver.law(k, series, True)
                centre, root = self._frame(law)
                roots[k, :, : root.shape[1]] = root
                wide.append(self._nodes(law, _SEARCH_NODES.get(root.shape[1], _NODES_BEYOND), rng))
                step = series.step(min(k + 1, len(series) - 1))
                moves.append(self._transitions.over(step, centre, law.sd) if step.span else None)
            moves = moves[:0:-1]
            # Rows at one time share their nodes.
            owners = np.maximum.accumulate([0] + [k * bool(m) for k, m in enumerate(moves, 1)])
            path, roots = self._viterbi(moves, [wide[-1 - k] for k in owners]), roots[owners]
            side, inverses = _STENCILS.get(d, 3), np.linalg.pinv(roots)
            stencil = np.indices((side,) * d).reshape(d, -1) / (side // 2) - 1
            size = 24 / _SEARCH_NODES.get(d, _NODES_BEYOND)  # two of the first nodes' spacings
            for _ in range(_MOST_REFINEMENTS):
                better = self._viterbi(moves, list(path[:, :, None] + size * roots @ stencil))
                moved = np.abs(inverses @ (better - path)[:, :, None]).max()
                # The next box keeps two of these spacings, and room for a move like this one.
                path, size = better, min(size, max(2.5 * moved, size / max(side // 4, 2)))
                if size < _FINEST:
                    break
        return self._model._domain.wrap(path.T).T

    def _viterbi(self, moves: list[LogMove | None], nodes: list[Array]) -> Array:
        model, sources = self._model, []
        scores: Array = self._filtered(0, nodes[0]).ravel()
        is_bounded = model.mask or model._domain.walled.any()
        for k, (move, old, new) in enumerate(zip(moves, nodes, nodes[1:], strict=False), start=1):
            step, source = self._series.step(k), np.arange(len(scores))
            if move:
                regimes = np.repeat(np.arange(self._regimes), new.shape[1])
                table = move(np.tile(new, self._regimes), regimes, old).reshape(len(regimes), -1)
                table += scores
                source = table.argmax(axis=1)
                scores = table[np.arange(len(table)), source]
            scores = scores.reshape(self._regimes, -1)
            if step.y is not None and not (weighs_paths(model, step) or "exact" in model._traits):
                scores = scores + LogLikelihood(model, step)(new)
            if is_bounded:
                scores = np.where(model._domain.allows(new), scores, -np.inf)
            scores = (scores - scores.max()).ravel()
            sources.append(source)
        chosen = [int(scores.argmax())]
        for source in reversed(sources):
            chosen.append(source[chosen[-1]])
        return np.array([x[:, j % x.shape[1]] for x, j in zip(nodes, chosen[::-1], strict=True)])

    def _parts(self, k: int) -> Iterator[tuple[int, float, Distribution]]:
        """The filtered law after step `k`, as weighted laws that each belong to one regime."""
        for parts in self._solver.parts(k, self._series, self._weights[:, k]):
            yield from ((regime, *part) for regime, part in enumerate(parts) if part)

    def _filtered(self, k: int, x: Array) -> Array:
        """The log-density after step `k`, `(regimes, points)`."""
        logs = np.full((self._regimes, x.shape[1]), -np.inf)
        for regime, weight, law in self._parts(k):
            if law.cov.any():
                density = law._logpdf(x)
            else:  # a point is the only node of its law, or one among those of a mixture
                density = np.where(np.isclose(x.T, law.mean, 1e-12, 0).all(axis=1), 0.0, -np.inf)
            logs[regime] = np.logaddexp(logs[regime], np.log(weight) + density)
        return logs

    def _frame(self, law: Distribution) -> tuple[Array, Array]:
        """The mean, and a root of the covariance with a column for each direction that varies."""
        parts = [part for _, part in law._components()]
        # A mixture's moments blur by rounding a component that all its parts are sure of.
        sure = np.all([(part.sd == 0) & (part.mean == parts[0].mean) for part in parts], axis=0)
        mean, sd = np.where(sure, parts[0].mean, law.mean), law.sd * ~sure
        if len(sd) == 1 or self._model._domain.periodic.any():
            return mean, np.diag(sd)[:, sd > 0]
        return mean, Gaussian(mean, law.cov * np.outer(~sure, ~sure))._root

    def _nodes(self, law: Distribution, count: int, rng: np.random.Generator) -> Array:
        """Evenly spaced nodes, at a random offset, over nearly all of a law."""
        (mean, root), domain = self._frame(law), self._model._domain
        if not (rank := root.shape[1]):
            return mean[:, None]
        places = (np.indices((count,) * rank).reshape(rank, -1) + rng.random((rank, 1))) / count
        if law.dim == 1 and law._has_density and not domain.periods[0]:
            # This saves tabulating the law, if its moments prove enough to find it.
            x, width = mean + root * _REACH * (2 * places - 1), root[0, 0] * 2 * _REACH / count
            if abs(log_sum(law._logpdf(x)) + np.log(width)) < _MISSED:
                return x[:, domain.contains(x)]
        x, weights = law._nodes()
        if not law._has_density and all(not part.cov.any() for _, part in law._components()):
            return x
        live = x[:, weights > 1e-7 * weights.max()]
        whitened = np.linalg.pinv(root) @ domain.offset(live, mean[:, None])
        low, high = whitened.min(axis=1, keepdims=True), whitened.max(axis=1, keepdims=True)
        x = domain.wrap(mean[:, None] + root @ (low + (high - low) * places))
        return x[:, domain.contains(x)]
