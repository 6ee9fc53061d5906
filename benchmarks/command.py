"""The command line of a speed benchmark."""

import argparse
from collections.abc import Callable, Mapping

from benchmarks.measure import threads


def run_cases(module: str, cases: Mapping[str, Callable[[bool], None]], note: str) -> None:
    """Run the cases that the command line names. Each is told whether to be quick."""
    parser = argparse.ArgumentParser(prog=f"python -m {module}")
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(cases)}; all if none")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(cases):
        parser.error(f"the cases are {', '.join(cases)}; got {', '.join(sorted(unknown))}")
    print("One thread, best of a few runs. Our time includes our error estimate (* unconverged).")
    print(note)
    if options.quick:
        print("At these tiny sizes the ratios mean nothing.")
    with threads(1):
        for name in options.cases or cases:
            cases[name](options.quick)
