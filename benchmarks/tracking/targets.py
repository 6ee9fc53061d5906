"""The cases that track a target of nearly constant velocity."""

from functools import partial
from importlib.util import find_spec

import numpy as np

import zakai
from benchmarks import tables
from benchmarks.measure import best_time, resident_bytes, threads, time_limit, timed
from benchmarks.tracking.bootstrap import bootstrap_means
from benchmarks.tracking.point_mass import point_mass_means
from benchmarks.tracking.target import Target, mean_error

_COLUMNS = "seconds", "error in sds", "estimate"
_PATIENCE = 20  # seconds for one run of ours


def four_dimensions(quick: bool) -> None:
    target = Target(2, 2 if quick else 10)
    tables.heading(f"4-D, mixture prior, Gaussian sensor, {target.steps} steps", *_COLUMNS)
    seconds, error = _ours(target, 1e-4)
    _against_bootstrap(target, seconds, error, quick)
    if rival := _point_mass(target, 9 if quick else 25):
        tables.at_least("Stone Soup's error / ours", rival[1] / error, 100)
        tables.at_most("our time / Stone Soup's", seconds / rival[0], 0.25)


def glint(quick: bool) -> None:
    """The fair case: these posteriors are not the Gaussian envelope that a lattice carries."""
    target = Target(2, 2 if quick else 8, glint=True)
    tables.heading(f"4-D, mixture prior, sensor with glint, {target.steps} steps", *_COLUMNS)
    _against_bootstrap(target, *_ours(target, 1e-4), quick)


def two_dimensions(quick: bool) -> None:
    target = Target(1, 3 if quick else 50)
    tables.heading(f"2-D, mixture prior, Gaussian sensor, {target.steps} steps", *_COLUMNS)
    seconds, error = _ours(target, 1e-8)
    tables.at_most("our error", error, 1e-8)
    if rival := _point_mass(target, 129):
        tables.at_most("our time / Stone Soup's", seconds / rival[0], 1)


def six_dimensions(quick: bool) -> None:
    target = Target(3, 1 if quick else 3)
    tables.heading(f"6-D, mixture prior, Gaussian sensor, {target.steps} steps", *_COLUMNS)
    peak, (_, error) = resident_bytes(partial(_ours, target, 1e-3))
    tables.at_most("our error", error, 1e-3)
    tables.at_most("peak GiB of the whole process", peak / 2**30, 8)


def second_thread(quick: bool) -> None:
    steps = 1 if quick else 2
    for name, target in {"6-D": Target(3, steps), "4-D with glint": Target(2, steps, True)}.items():
        tables.heading(f"{name}, {steps} steps, on one thread and then on two", *_COLUMNS)
        one, _ = _ours(target, 1e-2)
        with threads(2):
            two, _ = _ours(target, 1e-2)
        tables.row("gain from the second thread", one / two)


def _ours(target: Target, tol: float) -> tuple[float, float]:
    y, times = target.simulate(), np.arange(1, target.steps + 1)
    run = partial(zakai.GridFilter(tol).run, target.model(), y, times, t0=0)
    try:
        seconds, result = best_time(time_limit(_PATIENCE)(run))
    except TimeoutError as timeout:
        tables.row(f"GridFilter(tol={tol:g}): {timeout}")
        return np.nan, np.nan
    error = mean_error(result.mean, target.truth(y))
    tables.row(f"GridFilter(tol={tol:g})", seconds, error, tables.claim(result))
    return seconds, error


def _against_bootstrap(target: Target, seconds: float, error: float, quick: bool) -> None:
    y, count = target.simulate(), 10**4 if quick else 10**6
    theirs, means = best_time(partial(bootstrap_means, target, y, count))
    tables.row(f"bare bootstrap, {count:,} particles", theirs, mean_error(means, target.truth(y)))
    tables.at_most("our error", error, 1e-4)
    tables.at_most("our time / the bootstrap's", seconds / theirs, 1)


def _point_mass(target: Target, nodes: int) -> tuple[float, float] | None:
    """Stone Soup's seconds and error, at the extent that proves the most accurate."""
    if not find_spec("stonesoup"):
        tables.missing("stonesoup")
        return None
    y = target.simulate()
    truth, trials = target.truth(y), []
    for reach in (3.5, 4.0, 5.0) if target.axes > 1 else (4.0, 4.5, 5.0, 6.0):
        seconds, means = timed(partial(point_mass_means, target, y, nodes, reach))
        trials.append((seconds, mean_error(means, truth), reach))
    # The extent does not change the work, so the trials serve as repeats for the time.
    seconds, (_, error, reach) = min(trials)[0], min(trials, key=lambda trial: trial[1])
    tables.row(f"Stone Soup, {nodes}^{2 * target.axes} nodes over {reach:g} sds", seconds, error)
    return seconds, error
