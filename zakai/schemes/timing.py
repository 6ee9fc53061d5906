"""How many steps a row takes: those of `dt`, or enough to put their error below the spacing's."""

from math import ceil

import numpy as np

from zakai.errors import SettingsError
from zakai.schemes.base import Scheme
from zakai.schemes.equation import Equation
from zakai_grids.arrays import Array, log_sum
from zakai_grids.mesh import Mesh, outer
from zakai_grids.propagators import Operator, blend

Plan = tuple[tuple[int, float], ...]
"""Counts of steps, and the weights with which their results are added."""

ONE_STEP: Plan = ((1, 1.0),)
_MOST_STEPS = 10_000_000  # in one row: minutes of work even on a short line
_MOST_DEFAULT_STEPS = 1024  # beyond them the check is left to report the error
_MOST_RUNGS = 3000  # the work grows as their square
_STALLED = 100  # times the allowance, within which an error that has stopped falling is accepted
_SMALL = 1e-3  # the same as an L1 error, once the extrapolation is at its deepest
_DEEPEST_EXTRAPOLATION = 4  # counts of steps; more would magnify the spacing's own error


class Interval:
    """A scheme across one row, from masses to masses."""

    def __init__(self, scheme: Scheme, equation: Equation) -> None:
        self.scheme, self.equation = scheme, equation
        self._rungs = int(np.prod(equation.counts + 1.0))
        if self._rungs > _MOST_RUNGS:
            raise SettingsError(
                f"{equation.row.describe()} holds the counts {equation.counts.tolist()}; the "
                f"product of (count + 1) is limited to {_MOST_RUNGS}. Use shorter intervals, or a "
                "Poisson Likelihood, which reads the rate at the row's time."
            )

    def forward(self, values: Array, plan: Plan) -> Array:
        return self._through(self._operator(plan), values, 0, -1)

    def backward(self, values: Array, plan: Plan) -> Array:
        return self._through(self._operator(plan).T, values, -1, 0)

    def _operator(self, plan: Plan) -> Operator:
        terms = [(weight, self.scheme.steps(self.equation, count)) for count, weight in plan]
        return terms[0][1] if len(terms) == 1 else blend(terms)

    def _through(self, operator: Operator, values: Array, entry: int, exit: int) -> Array:
        if self._rungs == 1:
            return operator @ values
        ladder = np.full((len(values), self._rungs), -np.inf if self.scheme.logarithmic else 0.0)
        ladder[:, entry] = values
        return (operator @ ladder)[:, exit]

    def cross(self, values: Array, floor: float) -> tuple[Array, Plan]:
        """The masses at the end, and how they were reached. No error below `floor` is sought."""
        scheme, equation = self.scheme, self.equation
        if equation.signal._discrete:
            plan = ONE_STEP
        elif scheme.dt:
            plan = ((self._fixed_count(scheme.dt), 1.0),)
        elif scheme.is_exact(equation):
            plan = ONE_STEP
        else:
            return self._controlled(values, floor)
        return self.forward(values, plan), plan

    def plan_for_any_density(self) -> Plan:
        """The steps that suit a bump a sixth as wide as the mesh, for want of a density."""
        mesh = self.equation.mesh
        bump = outer(np.exp(-18 * np.linspace(-1, 1, n) ** 2) for n in mesh.shape) * mesh.weights
        bump = np.tile(bump, len(self.equation.regimes))
        return self.cross(bump / bump.sum(), 1e-10)[1]

    def _fixed_count(self, dt: float) -> int:
        count = self.equation.span / dt
        if count > _MOST_STEPS:
            raise SettingsError(
                f"dt={dt:g} cuts {self.equation.row.describe()} into {count:.3g} steps, over the "
                f"limit of {_MOST_STEPS:,}. Take a longer one, or leave it out."
            )
        return max(ceil(count * (1 - 1e-9)), 1)

    def _controlled(self, values: Array, floor: float) -> tuple[Array, Plan]:
        scheme = self.scheme
        order, stride = scheme.error_series(self.equation)
        count = self._fixed_count(self.equation.span / scheme.fewest_steps(self.equation))
        most = max(_MOST_DEFAULT_STEPS, 8 * count)
        done: dict[int, Array] = {}

        def result(counts: list[int]) -> tuple[Array, Plan]:
            plan = _extrapolated(counts, order, stride)
            done.update({n: self.forward(values, ((n, 1.0),)) for n in counts if n not in done})
            return sum(weight * done[n] for n, weight in plan), plan  # type: ignore[return-value]

        counts, last_error = [count], np.inf
        found, plan = result(counts)
        while counts[-1] < most:
            if len(done) == 1:
                count = 2 * count
            earlier, ratio = found, min(count, most) / counts[-1]
            counts = [*counts, min(count, most)][-_DEEPEST_EXTRAPOLATION if stride else -1 :]
            found, plan = result(counts)
            masses, other = self._scaled(found, earlier)
            error = np.abs(masses - other).sum() / (3 if stride else ratio**order - 1)
            total = masses.reshape(-1, self.equation.mesh.size).sum(axis=0)
            allowed = min(allowance(scheme, one, total, floor) for one in self.equation.regimes)
            # The spacing's error may itself vary with the step; then the gaps stop falling fast.
            stalled = stride and (
                last_error / 6 < error < _STALLED * allowed
                or (len(done) > _DEEPEST_EXTRAPOLATION and last_error / 3 < error < _SMALL)
            )
            if error <= allowed or stalled:
                break
            last_error = error
            # Counts stay powers of two apart, so that their operators can be used again.
            needed = np.log2(error / allowed) / order if np.isfinite(error / allowed) else 2
            count *= 2 if stride else 2 ** int(np.clip(np.ceil(needed), 1, 4))
        return found, plan

    def _scaled(self, values: Array, other: Array) -> tuple[Array, Array]:
        if self.scheme.logarithmic:
            total = log_sum(values)
            return np.exp(values - total), np.exp(other - total)
        total = np.abs(values).sum()
        return values / total, other / total


def _extrapolated(counts: list[int], order: float, stride: int) -> Plan:
    """Richardson's weights, which cancel the first terms of a series in the step."""
    powers = np.append(0, order + stride * np.arange(len(counts) - 1))
    system = (counts[0] / np.array(counts)) ** powers[:, None]
    return tuple(zip(counts, np.linalg.solve(system, np.eye(len(counts))[0]).tolist(), strict=True))


def allowance(scheme: Scheme, equation: Equation, masses: Array, floor: float) -> float:
    """A small share of the error that the spacing makes in one row, in L1.

    That is about (spacing / the width of the density's features) to the scheme's order, times the
    share of that width through which the signal moves.
    """
    sharpness = 1 / widths_in_nodes(equation.mesh, masses)
    drift, diffusion = equation.in_nodes()
    rates = sharpness @ np.abs(drift) + sharpness**2 @ np.einsum("iin->in", diffusion)
    activity = np.clip(rates @ np.abs(masses) * equation.span, 1e-3, 1.0)
    if scheme.space_order < np.inf:
        spacing = 0.01 * min(0.7 * sharpness.max(), 1.0) ** scheme.space_order
    else:
        spacing = 0.01 * np.exp(-((np.pi / sharpness.max()) ** 2) / 2)
    return max(float(activity * max(spacing, floor)), 1e-14)


def widths_in_nodes(mesh: Mesh, masses: Array) -> Array:
    """Along each axis, the sd of a Gaussian as sharp as the density: by its Fisher information."""
    roots = np.sqrt(np.abs(masses) / mesh.weights).reshape(mesh.shape)
    total, widths = np.vdot(roots, roots), np.empty(mesh.dim)
    for axis, line in enumerate(mesh.lines):
        steps = roots - np.roll(roots, 1, axis) if line.periodic else np.diff(roots, axis=axis)
        widths[axis] = np.sqrt(total / (4 * np.vdot(steps, steps) + 16 * total / line.n**2))
    return widths
