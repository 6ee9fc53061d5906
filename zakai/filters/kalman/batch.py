"""Many rows of the Kalman filter at once, for a sampled model that does not change with time.

With S the root of the covariance, one triangularisation takes a whole step:

    [ H F S   H √Q   √R ]      [ √Σ     0  ]
    [   F S     √Q    0 ]  →   [ K √Σ   S⁺ ]

That is all that runs row by row; the rest works on stacks of matrices. A batch stops short of any
row at which rounding could matter, and leaves that row to the careful recursion.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtbtrs

from zakai.filters.kalman.algebra import ROUNDING, THIN, lengths, lower_triangle, magnifies_mean
from zakai.filters.kalman.flows import Flows
from zakai.filters.kalman.linear import LinearModel
from zakai.filters.kalman.normal import Normal
from zakai.model import Model, Series, Step
from zakai_grids.arrays import Array

_UNIT_STEP = Step(0.0, 1.0, 1.0)


class Batches:
    def __init__(self, model: Model, linear: LinearModel) -> None:
        self._linear, self._dim, self._is_discrete = linear, model.dim, model.signal._discrete

    def forward(self, state: Normal, rows: Series) -> list[Normal]:
        """The states after the first few of `rows`."""
        d, moving, seen = self._dim, rows.times > rows.starts, rows.y == rows.y
        flow, shift, noise = self._moves(rows)
        sensor, bias, error = self._readings(seen)
        y, m = np.where(seen, rows.y - bias, 0.0)[..., None], seen.shape[1]
        carry = np.concatenate([sensor @ flow, flow], axis=1)
        arrays = np.zeros((len(rows), m + d, d + noise.shape[2] + error.shape[2]))
        arrays[:, :, d : d + noise.shape[2]] = np.concatenate([sensor @ noise, noise], axis=1)
        arrays[:, :m, d + noise.shape[2] :] = error
        roots = _triangularise(arrays, carry, state.root)

        spread, scaled_gain = arrays[:, :m, :m] * lower_triangle(m), arrays[:, m:, :m]
        sd, pivots = lengths(roots), np.abs(np.einsum("kii->ki", spread))
        predicted = np.hypot(sd, lengths(scaled_gain))
        is_known = sd <= ROUNDING * predicted
        roots[is_known] = 0.0
        # What rounding left of a wide spread early in the batch may still be there.
        widest = np.maximum.accumulate(np.vstack([lengths(state.root), predicted[:-1]]))
        scale = lengths(spread) + (np.abs(carry[:, :m]) @ widest[..., None])[..., 0]
        count = _leading(pivots > THIN * scale, is_known | (sd > THIN * predicted), sd < 1e150)
        if not count:
            return []

        whitening = _inverses(spread[:count])
        surprise = (y - sensor @ shift[..., None])[:count]
        gain = scaled_gain[:count] @ whitening
        means = _follow(
            flow[:count] - gain @ carry[:count, :m],
            shift[:count] + (gain @ surprise)[..., 0],
            state.mean,
        )
        white = whitening @ (surprise - carry[:count, :m] @ means[:-1, :, None])
        terms = white[..., 0] ** 2 / 2 + np.log(pivots[:count] * np.sqrt(2 * np.pi))
        logliks = state.loglik - np.cumsum((terms * seen[:count]).sum(axis=1))
        count = _leading(np.isfinite(logliks[:, None] + means[1:]))
        roots = np.concatenate([state.root[None], roots[:count]])
        if not self._is_linear(means[: count + 1], roots, flow, shift, noise, moving, rows.seen):
            return []
        each = zip(means[1:], roots[1:], logliks.tolist(), strict=False)
        return [
            Normal(mean, root, loglik, state.error, state.trouble) for mean, root, loglik in each
        ]

    def backward(self, later: Normal, filtered: list[Normal], rows: Series) -> list[Normal]:
        """The first few smoothed states, going back. `filtered[k]` comes before `rows[k]`."""
        d, (flow, shift, noise) = self._dim, (part[::-1] for part in self._moves(rows))
        means, roots = (np.array([state[i] for state in reversed(filtered)]) for i in (0, 1))
        joint = np.zeros((len(rows), 2 * d, 2 * d))
        joint[:, :d, :d], joint[:, :d, d:], joint[:, d:, :d] = flow @ roots, noise, roots
        joint = _squares(joint)
        sd, pivots = lengths(roots), np.abs(np.einsum("kii->ki", joint[:, :d, :d]))
        scale, left = (np.abs(flow) @ sd[..., None])[..., 0] + lengths(noise), joint[:, d:, d:]
        is_known = lengths(left) <= ROUNDING * sd
        left[is_known] = 0.0
        count = _leading(pivots > THIN * scale, is_known | (lengths(left) > THIN * sd))
        whitening = _inverses(joint[:count, :d, :d])
        expected = (flow @ means[..., None])[..., 0] + shift
        is_far = magnifies_mean(whitening, noise[:count], expected[:count])
        is_wide = lengths(whitening * scale[:count, None]) < 1 / THIN  # pivots alone can miss this
        if not (count := _leading(is_wide, ~is_far[:, None])):
            return []
        gain = joint[:count, d:, :d] @ whitening[:count]
        arrays = np.concatenate([0 * gain, left[:count]], axis=2)
        # Gaps from the filtered means keep their digits when the state is far from zero.
        gaps = (np.vstack([later.mean, means[:-1]]) - expected)[:count, :, None]
        shifts = _follow(gain, (gain @ gaps)[..., 0], np.zeros(d))[1:]
        each = zip(means[:count] + shifts, _triangularise(arrays, gain, later.root), strict=True)
        return [Normal(mean, root, later.loglik, later.error, later.trouble) for mean, root in each]

    def _moves(self, rows: Series) -> tuple[Array, Array, Array]:
        """F, c and √Q for each row."""
        spans, d = rows.times - rows.starts, self._dim
        distinct, index = np.unique(spans, return_inverse=True)
        if self._is_discrete or not distinct[-1]:
            flow, shift = np.array([np.eye(d)] * 2), np.zeros((2, d))
            noise, index = np.zeros((2, d, d)), (spans > 0).astype(int)
            if distinct[-1]:
                step = self._linear.move(_UNIT_STEP).channel
                flow[1], shift[1] = step.matrix, step.offset
                noise[1, :, : step.noise.shape[1]] = step.noise
        else:
            flow, shift, noise = self._flows.over(distinct)
        return flow[index], shift[index], noise[index]

    @cached_property
    def _flows(self) -> Flows:
        return Flows(*self._linear.diffusion(_UNIT_STEP))

    def _readings(self, seen: Array) -> tuple[Array, Array, Array]:
        """H, the offset and √R. A missing component reads nothing but unit noise of its own."""
        m, blank = seen.shape[1], np.eye(seen.shape[1]) * ~seen[..., None]
        if not seen.any():
            return np.zeros((len(seen), m, self._dim)), np.zeros(m), blank
        reading = self._linear.sampled(_UNIT_STEP, np.ones(m, dtype=bool))
        error = np.concatenate([reading.noise * seen[..., None], blank], axis=2)
        return reading.matrix * seen[..., None], reading.offset, error

    def _is_linear(
        self,
        means: Array,
        roots: Array,
        flow: Array,
        shift: Array,
        noise: Array,
        moving: Array,
        seen: Array,
    ) -> bool:
        """Whether the functions bear out their matrices wherever the state has been."""
        count, sensor = len(means) - 1, self._linear.sensor
        moving, seen = moving[:count], seen[:count]
        checks = [(f, means[:-1][moving], roots[:-1][moving]) for f in self._linear.motion]
        if not sensor.trusted:
            expected = (flow[:count] @ means[:-1, :, None])[..., 0] + shift[:count]
            wide = np.concatenate([flow[:count] @ roots[:-1], noise[:count]], axis=2)[seen]
            spread = _squares(wide)
            checks += [(sensor, expected[seen], spread), (sensor, means[1:][seen], roots[1:][seen])]
        return all(f.holds(at, root, _UNIT_STEP) for f, at, root in checks if len(at))


def _triangularise(arrays: Array, carry: Array, root: Array) -> Array:
    """Each array in turn gets `carry` times the latest root, and leaves the next at its foot."""
    (_, height, _), d = arrays.shape, len(root)
    roots, mask = np.empty((len(arrays), d, d)), lower_triangle(d)
    feet = arrays[:, height - d :, height - d : height]
    for array, head, foot, matrix, kept in zip(
        arrays.swapaxes(1, 2), arrays[:, :, :d], feet, carry, roots, strict=True
    ):
        head[...] = matrix.dot(root)
        if (factored := dgeqrf(array, 8 * height, True)[0]) is not array:  # it may work in place
            array[...] = factored
        root = np.multiply(foot, mask, kept)
    return roots


def _squares(wide: Array) -> Array:
    """A lower triangular root for each of a stack of wide ones."""
    return np.asarray(np.linalg.qr(wide.swapaxes(1, 2), mode="r")).swapaxes(1, 2)


def _inverses(roots: Array) -> Array:
    """Rows are scaled first, or pivoting would lose a component far smaller than the others."""
    sd = lengths(roots)
    return np.linalg.inv(roots / sd[..., None]) / sd[:, None]


def _follow(matrices: Array, offsets: Array, first: Array) -> Array:
    """x₀ = first and xₖ₊₁ = matrices[k] xₖ + offsets[k], as one banded triangular system."""
    count, d = offsets.shape
    band = np.zeros((count + 1, d, 2 * d))
    for j in range(d):
        band[:-1, j, d - j : 2 * d - j] = -matrices[:, :, j]
    right = np.append(first, offsets)[:, None]
    return np.asarray(dtbtrs(band.reshape(-1, 2 * d).T, right, "L", "N", "U")[0].reshape(-1, d))


def _leading(*tests: Array) -> int:
    """How many rows pass every test before one fails."""
    return int(np.argmin(np.append(np.hstack(tests).all(axis=1), False)))
