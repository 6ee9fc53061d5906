"""python -m benchmarks.loops [RACE ...]"""

import sys
from functools import partial

import numpy as np

from benchmarks import measure, tables
from benchmarks.loops import diffusions, kernels, places

RACES = {race.__name__: race for module in (kernels, diffusions, places) for race in module.RACES}
_ROUNDS = 3


def main(names: list[str]) -> None:
    if unknown := set(names) - set(RACES):
        sys.exit(f"No race is called {', '.join(unknown)}. The races are {', '.join(RACES)}.")
    tables.heading(
        "One thread",
        "tol",
        "loop's nodes",
        "loop, µs/row",
        "ours over it",
        "true error",
        "smooth/run",
        "10 × rows",
    )
    ratios, smoothing, growth = [], [], []
    for name in names or RACES:
        race = RACES[name]()
        nodes, rows = race.coarsest(), len(race.y)
        longer = RACES[name](10 * rows)
        works = [partial(race.loop, nodes), race.ours, partial(race.ours, "smooth"), longer.ours]
        with measure.threads(1):
            (loop, _), (ours, result), (smooth, _), (long, _) = measure.best_in_turn(works, _ROUNDS)
        error = race.error(result)
        ratios.append(ours / loop if result.converged and error <= race.tol else np.inf)
        smoothing.append(smooth / ours)
        growth.append(long / ours if len(longer.y) > rows else 0.0)  # real series have no more
        tables.row(
            name,
            race.tol,
            nodes,
            1e6 * loop / rows,
            ratios[-1],
            error,
            smoothing[-1],
            growth[-1] or "",
        )
    tables.heading("Over all races")
    tables.at_most("geometric mean of our time over the loop's", np.exp(np.log(ratios).mean()), 3)
    tables.at_most("the greatest", max(ratios), 9)
    tables.at_most("smoothing over filtering", max(smoothing), 3)
    tables.at_most("ten times the rows, over the rows", max(growth), 12)


if __name__ == "__main__":
    main(sys.argv[1:])
