"""`python -m benchmarks.volatility [bare] [particles] [length] [--quick]`"""

from functools import partial
from importlib.util import find_spec

import zakai
from benchmarks import tables
from benchmarks.command import run_cases
from benchmarks.measure import allocated_bytes, best_time
from benchmarks.volatility import sampling
from benchmarks.volatility.bare import bare_filter, best_grid, true_answer
from benchmarks.volatility.problem import EXCHANGE_RATE, OIL, distance
from zakai import gallery

TOL = 1e-6
FILTER = zakai.GridFilter(tol=TOL)


def against_bare_loop(quick: bool) -> None:
    steps = _steps(quick)
    oil = gallery.observations("volatility").y[: steps if quick else None, None]
    series = {"Simulated": (EXCHANGE_RATE, EXCHANGE_RATE.simulate(steps, 1)), "Oil": (OIL, oil)}
    for name, (setting, y) in series.items():
        tables.heading(f"{name} returns, {len(y):,} steps", "seconds", "true error", "estimate")
        truth = true_answer(setting, y)
        nodes = best_grid(setting, y, truth, TOL)
        ours, result = best_time(partial(FILTER.run, setting.model(), y))
        theirs, answer = best_time(partial(bare_filter, setting, y, nodes))
        tables.row(f"GridFilter(tol={TOL:g})", ours, distance(result, truth), tables.claim(result))
        grid = f"{len(nodes)} nodes on [{nodes[0]:.2f}, {nodes[-1]:.2f}]"
        tables.row(f"bare loop, {grid}", theirs, distance(answer, truth))
        tables.at_most("our true error", distance(result, truth), TOL)
        tables.at_most("our time / the bare loop's", ours / theirs, 3)


def against_particles(quick: bool) -> None:
    steps = _steps(quick)
    counts, runs = ((256, 4096), 2) if quick else ((256, 1024, 4096), 4)
    title = f"Log-likelihood of {steps:,} simulated returns; rms of {runs} runs for particles"
    tables.heading(title, "seconds", "true error")
    if not find_spec("particles"):
        return tables.missing("particles")
    y = EXCHANGE_RATE.simulate(steps, 1)
    loglik = true_answer(EXCHANGE_RATE, y).loglik
    ours, result = best_time(partial(FILTER.run, EXCHANGE_RATE.model(), y))
    tables.row(f"GridFilter(tol={TOL:g})", ours, abs(result.loglik - loglik))
    for method, assumed in sampling.RATES.items():
        trials = [sampling.trial(EXCHANGE_RATE, y, loglik, method, n, runs) for n in counts]
        for trial in trials:
            tables.row(f"{method}, N = {trial.size:,}", trial.seconds, trial.error)
        needed, theirs = sampling.extrapolate(trials, assumed, 1e-3)
        tables.row(f"{method}, N = {needed:.2g}: EXTRAPOLATED, not run", theirs, 1e-3)
        measured = sampling.measured_rate(trials)
        print(f"    taking error ~ N^-{assumed:g}; these few runs suggest N^{-measured:.2f}")
        tables.at_least("its extrapolated time / ours", theirs / ours, 100)


def at_ten_times_the_length(quick: bool) -> None:
    steps = _steps(quick)
    tables.heading("Growth with the length", "seconds", "peak MiB", "true error", "estimate")
    costs = []
    for length in (steps, 10 * steps):
        y = EXCHANGE_RATE.simulate(length, 1)
        work = partial(FILTER.run, EXCHANGE_RATE.model(), y)
        (seconds, result), peak = best_time(work), allocated_bytes(work) / 2**20
        error = distance(result, true_answer(EXCHANGE_RATE, y))
        tables.row(f"{length:,} steps", seconds, peak, error, tables.claim(result))
        costs.append((seconds, peak))
    tables.at_most("ratio of the times", costs[1][0] / costs[0][0], 10)
    tables.at_most("ratio of the peaks of allocated memory", costs[1][1] / costs[0][1], 10)


def _steps(quick: bool) -> int:
    return 200 if quick else 3000


CASES = {
    "bare": against_bare_loop,
    "particles": against_particles,
    "length": at_ten_times_the_length,
}
NOTE = "A true error is that of loglik, or of the worst mean in sds, against a fine wide grid."

if __name__ == "__main__":
    run_cases("benchmarks.volatility", CASES, NOTE)
