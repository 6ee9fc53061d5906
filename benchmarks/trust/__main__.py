"""Count GridFilter's false claims on random problems. The exit status is 1 if there are any."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from benchmarks.trust import report
from benchmarks.trust.examiner import Solver, grid_filter
from benchmarks.trust.suites import FAMILIES, SUITES, problem, problem_ids
from benchmarks.trust.workers import examine_all


def main(arguments: Sequence[str] | None = None, solver: Solver = grid_filter) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.trust", description=__doc__)
    parser.add_argument("--problems", type=int, default=1000, help="how many to draw")
    parser.add_argument("--suite", choices=SUITES, default="standard")
    parser.add_argument("--family", choices=FAMILIES, metavar="NAME", help="draw from one family")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", metavar="ID", help="run just these problems")
    parser.add_argument("--jobs", type=int, default=2, help="worker processes")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds allowed per problem")
    parser.add_argument("--smooth", action="store_true", help="judge smooth in place of run")
    parser.add_argument("--out", type=Path, help="write every outcome to this JSON file")
    parser.add_argument("--plot", type=Path, help="draw estimated against true error in this file")
    options = parser.parse_args(arguments)
    if min(options.problems, options.jobs, options.limit) <= 0 or options.seed < 0:
        parser.error("--problems, --jobs and --limit are positive, and --seed is not negative.")
    for path in filter(None, (options.out, options.plot)):
        if not path.parent.is_dir():
            parser.error(f"There is no folder {path.parent} to write {path.name} in.")
    try:
        ids = [problem(id).id for id in options.only or []]
    except ValueError as error:
        parser.error(str(error))
    ids = ids or problem_ids(options.problems, options.suite, options.family, options.seed)

    finished = examine_all(ids, options.jobs, options.limit, options.smooth, solver)
    outcomes = sorted(tqdm(finished, total=len(ids), disable=None), key=lambda o: ids.index(o.id))
    print(report.as_text(outcomes))
    if options.only:
        print(*(outcome for outcome in outcomes if outcome.met), sep="\n")
    if options.out:
        report.write_json(outcomes, options.out)
    if options.plot:
        report.write_plot(outcomes, options.plot)
    return int(any(outcome.false_claim for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
