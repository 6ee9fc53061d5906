"""Which families make up each suite, and the ids that reproduce their problems."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from zlib import crc32

import numpy as np

from benchmarks.trust.families import (
    bounded,
    curved,
    diffusions,
    heavy,
    kinks,
    nonlinear,
    ordinary,
    planar,
    surprises,
    tracking,
)
from benchmarks.trust.records import Problem

Family = Callable[[np.random.Generator], Problem]

_STANDARD: list[Family] = [
    surprises.outlier,
    surprises.level_shift,
    surprises.swing,
    surprises.faint_mode,
    surprises.narrow_likelihood,
    surprises.spike_on_clutter,
    surprises.narrow_noise,
    surprises.far_from_zero,
    ordinary.long_series,
    ordinary.uneven_times,
    ordinary.point_prior,
    ordinary.inputs,
    ordinary.benes,
    ordinary.benes_continuous,
    ordinary.kalman_bucy,
    nonlinear.volatility,
    nonlinear.many_to_one,
    nonlinear.map_counts,
    nonlinear.folding_map,
    nonlinear.kitagawa,
    nonlinear.varying_noise,
    heavy.heavy_signal,
    heavy.heavy_sensor,
    heavy.cauchy_throughout,
    kinks.kinked_sensor,
    kinks.kinked_signal,
    kinks.threshold_map,
    kinks.censored,
    kinks.quantised,
    bounded.reflecting,
    bounded.absorbing,
    bounded.half_line,
    bounded.leaking_map,
    bounded.square_root,
    bounded.singular_root,
    bounded.wright_fisher,
    curved.geometric_brownian,
    curved.stretched_line,
    diffusions.circle,
    diffusions.heading,
    diffusions.double_well,
    diffusions.cox_process,
    # The rest have two axes.
    tracking.sets_off,
    tracking.many_modes,
    tracking.unlike_scales,
    curved.curved_map,
    curved.curved_diffusion,
    planar.odd_sensors,
    planar.pendulum,
]
_ANY_DIMENSION = [
    tracking.sets_off,
    tracking.many_modes,
    tracking.unlike_scales,
    tracking.rotating,
    tracking.extreme_noise,
    tracking.watched_rotation,
    curved.curved_map,
    curved.curved_diffusion,
]
_PLANAR: list[Family] = [planar.ring, planar.thin_ring, planar.bearings, planar.terrain]

SUITES: dict[str, dict[str, Family]] = {
    "standard": {family.__name__: family for family in _STANDARD},
    "moving": {family.__name__: family for family in _PLANAR}
    | {
        f"{family.__name__}_{dim}d": partial(family, dim=dim)
        for family in _ANY_DIMENSION
        for dim in (2, 3, 4)
    },
}
FAMILIES = SUITES["standard"] | SUITES["moving"]
_MOST_DIGITS = {1: 9, 2: 9, 3: 6, 4: 5}


def problem_ids(
    count: int, suite: str = "standard", family: str | None = None, seed: int = 0
) -> list[str]:
    """`count` ids, of the form family-seed-number, that take the families in turn."""
    names = list(SUITES[suite]) if family is None else [family]
    return [f"{names[i % len(names)]}-{seed}-{i // len(names)}" for i in range(count)]


def problem(id: str) -> Problem:
    """The problem with this id, tolerance included."""
    name, *numbers = id.split("-")
    if name not in FAMILIES or len(numbers) != 2 or not all(part.isdecimal() for part in numbers):
        raise ValueError(
            f"An id is family-seed-number, such as outlier-0-3; got {id!r}. "
            f"The families are {', '.join(FAMILIES)}."
        )
    content, strictness = np.random.default_rng([crc32(name.encode()), *map(int, numbers)]).spawn(2)
    drawn = FAMILIES[name](content)
    most = min(_MOST_DIGITS[drawn.model.dim], int(-np.log10(drawn.tightest) + 1e-9))
    return replace(drawn, id=id, tol=float(f"1e-{strictness.integers(3, most + 1)}"))
