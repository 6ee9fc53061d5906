"""Random ingredients that many families share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.trust.records import Array


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def length(rng: Generator, low: int = 3, high: int = 40) -> int:
    return int(log_uniform(rng, low, high + 1))


def coin(rng: Generator, chance: float = 0.5) -> bool:
    return bool(rng.random() < chance)


def sign(rng: Generator) -> float:
    return 1.0 if coin(rng) else -1.0


def clock(rng: Generator, rows: int, typical: float) -> Array:
    """Times after zero: evenly spaced half of the time, else with gaps of ½ to 2 `typical`."""
    gaps = np.ones(rows) if coin(rng) else 2.0 ** rng.uniform(-1, 1, rows)
    return np.cumsum(typical * gaps)


def spans_of(times: Array, t0: float = 0.0) -> Array:
    return np.diff(times, prepend=t0)


def with_holes(rng: Generator, y: Array, chance: float = 0.15) -> Array:
    """`y` with some entries missing, but none in the first row."""
    missing = rng.random(y.shape) < chance
    missing[0] = False
    return np.where(missing, np.nan, y)


def orbit(start: Any, step: Callable[[Any], Any], rows: int) -> Array:
    """`rows` states, of which the first is `start`."""
    states = [start]
    for _ in range(rows - 1):
        states.append(step(states[-1]))
    return np.array(states)


def euler_paths(
    rng: Generator,
    start: float,
    drift: Callable[[Any], Any],
    sigma: Callable[[Any], Any],
    spans: Array,
    fold: Callable[[Any], Any] = float,
) -> Array:
    """A rough path of a diffusion, one row per span. It only has to make plausible data."""
    path, x = np.empty((len(spans), 20)), start
    for k, j in np.ndindex(path.shape):
        step = spans[k] / path.shape[1]
        path[k, j] = x = fold(x + drift(x) * step + sigma(x) * np.sqrt(step) * rng.normal())
    return path
